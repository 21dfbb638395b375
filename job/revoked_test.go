package job_test

import (
	"testing"
	"time"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/job"
)

func TestASourceCannotTakeAnothersPlaceWithItsJobID(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		sink, north, south, in := newSite("sink"), newSite("north"), newSite("south"), endless(input(log, 1, 20))
		sink.start(receiving(job.AnySources))
		north.runFor(time.Minute, sending(in))
		for path, content := range north.disk.Files("/") {
			south.write(path, append([]byte{}, content...))
		}
		in.rows = input(log, 1, 50).rows
		for range 3 { // Each run raises the epoch, which would then fence north out.
			says(t, south.start(sending(in)).wait(), "source south has the state folder of source north", "`name north`")
		}
		north.runFor(time.Minute, sending(in))
		sink.holds(in.rows)
	})
}

func TestAnOrderedJobGoesOnWithoutARevokedSourceAndTakesItBack(t *testing.T) {
	for _, restart := range []bool{false, true} {
		inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
			sink, north, south := newSite("sink"), newSite("north"), newSite("south")
			merged := &job.Merge{Inputs: []job.Table{&job.Input{Stream: "s", Sources: job.AnySources}}, On: []string{"t"}}
			merging := job.Job{Outputs: []job.Output{{From: merged, To: simSink{file.Sink{Path: "out.csv", RollEvery: time.Second}}}}}
			receiver := sink.start(merging)
			all, other := input(log, 1, 200).rows, input(log, 2, 100)
			in := endless(input(log, 1, 20))
			southern := south.start(sending(other))
			north.runFor(time.Minute, sending(in))

			sink.network.revoke("north")
			check(t, southern.wait())
			time.Sleep(time.Minute)
			sink.warned("a source is revoked")
			sink.holds(in.rows, other.rows)

			if restart {
				same(t, receiver.pause(), job.ErrPaused)
				sink.start(merging)
			}
			sink.network.revoke("")
			in.rows, in.endless = append(in.rows, all[100:]...), false
			check(t, north.start(sending(in)).wait())
			time.Sleep(time.Minute)
			sink.holds(in.rows, other.rows)
		})
	}
}

func TestAJobWithAFixedNumberOfSourcesWaitsForARevokedOne(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		sink, north := newSite("sink"), newSite("north")
		receiver := sink.start(receiving(1))
		north.runFor(time.Minute, sending(endless(input(log, 1, 20))))
		sink.network.revoke("north")
		same(t, receiver.wait(), errStillRuns)
	})
}
