package job_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/internal/disk/disktest"
	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/job/internal/state"
	"github.com/braid-fabric/braid/join"
)

// A site is a machine of the simulation on which a test starts and stops jobs itself.
type site struct {
	t       *testing.T
	name    string
	disk    *disktest.Disk
	network *simNetwork
	timeout time.Duration
	log     *observer.ObservedLogs
}

// inVirtualTime gives a test a way to make sites that reach each other.
func inVirtualTime(t *testing.T, test func(t *testing.T, newSite func(name string) *site)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		network := &simNetwork{dice: newDice(1, 1)}
		test(t, func(name string) *site { return &site{t: t, name: name, disk: disktest.New(1), network: network} })
	})
}

// A started job is paused at the end of the test.
type started struct {
	stop context.CancelFunc
	done chan struct{}
	err  error
}

func (s *site) start(j job.Job) *started {
	ctx, stop := context.WithCancel(context.Background())
	run, fs := &started{stop: stop, done: make(chan struct{})}, s.disk.Start(nil)
	core, log := observer.New(zap.WarnLevel)
	j.State.Dir, j.Logger, s.log = "state", zap.New(core), log
	go func() {
		defer close(run.done)
		defer fs.Kill()
		_, run.err = j.RunOn(disk.With(ctx, fs), &simHost{simNetwork: s.network, name: s.name, dead: fs.Killed, timeout: s.timeout})
	}()
	s.t.Cleanup(func() { _ = run.pause() })
	return run
}

func (r *started) pause() error {
	r.stop()
	<-r.done
	return r.err
}

var errStillRuns = errors.New("the job still runs")

func (r *started) wait() error {
	select {
	case <-r.done:
		return r.err
	case <-time.After(time.Hour):
		return errStillRuns
	}
}

// runFor runs a job for a while, and pauses it.
func (s *site) runFor(d time.Duration, j job.Job) {
	s.t.Helper()
	run := s.start(j)
	time.Sleep(d)
	if err := run.pause(); !errors.Is(err, job.ErrPaused) {
		s.t.Fatalf("got %v, want a pause", err)
	}
}

func (s *site) manifest() state.Manifest {
	fs := s.disk.Start(nil)
	defer fs.Kill()
	m, err := state.Read(fs, "state")
	check(s.t, err)
	return m
}

func (s *site) write(path string, content []byte) {
	fs := s.disk.Start(nil)
	defer fs.Kill()
	check(s.t, disk.MakeDir(fs, filepath.Dir(path), 0o700))
	if content == nil {
		check(s.t, fs.Remove(path))
	} else {
		check(s.t, fs.WriteFile(path, content))
	}
}

func (s *site) forget(peer string) {
	fs := s.disk.Start(nil)
	defer fs.Kill()
	check(s.t, job.State{Dir: "state"}.ForgetOn(fs, peer))
}

// holds checks that the site's output has these rows, each once.
func (s *site) holds(rows ...[]row) {
	s.t.Helper()
	check(s.t, simResult{hosts: []*simProcess{{name: s.name, disk: s.disk}}, names: []string{"out"}, want: simOperators[0].oracle(slices.Concat(rows...), nil), fifo: true}.check())
}

func says(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("got %v, want an error with %q", err, word)
		}
	}
}

func (s *site) warned(word string) {
	s.t.Helper()
	if s.log.FilterMessageSnippet(word).Len() == 0 {
		s.t.Errorf("%s gave no warning with %q, but %v", s.name, word, s.log.All())
	}
}

func input(kind inputKind, source, rows int) *simInput {
	in := &simInput{kind: kind, dice: newDice(uint64(source), 3)}
	for i := range rows {
		in.rows = append(in.rows, row{int64(source*idsPerSource + i), int64(i % 5), int64(i)})
	}
	return in
}

func endless(in *simInput) *simInput {
	in.endless = true
	return in
}

func sending(in *simInput) job.Job {
	return job.Job{Outputs: []job.Output{{From: &job.Input{From: in}, Stream: "s"}}}
}

func receiving(sources int) job.Job {
	return job.Job{Outputs: []job.Output{{From: &job.Input{Stream: "s", Sources: sources}, To: simSink{file.Sink{Path: "out.csv", RollEvery: time.Second}}}}}
}

// relaying keeps rows in an operator and in a spool.
func relaying(key string) job.Job {
	tables := []job.Table{&job.Input{From: endless(input(log, 1, 50))}, &job.Input{From: input(table, 2, 50)}}
	return job.Job{Outputs: []job.Output{{From: &job.Join{Inputs: tables, On: []string{key}}, Stream: "s"}}}
}

func TestBadStateIsRefusedAndLeftAsItIs(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		s := newSite("relay")
		s.runFor(time.Minute, relaying("k"))
		good := s.disk.Files("state")
		refuses := func(j job.Job, words ...string) {
			t.Helper()
			before := s.disk.Files("state")
			says(t, s.start(j).wait(), words...)
			if !maps.EqualFunc(before, s.disk.Files("state"), bytes.Equal) {
				t.Errorf("the refusal %q changed the state", words)
			}
		}
		tried := 0
		for name, content := range good {
			if len(content) == 0 {
				continue
			}
			tried++
			flipped := slices.Clone(content)
			flipped[len(content)/2] ^= 4
			for _, bad := range [][]byte{flipped, content[:len(content)-1], {}, nil} {
				s.write("state/"+name, bad)
				refuses(relaying("k"), "damaged", name, "move the folder away")
			}
			s.write("state/"+name, content)
		}
		same(t, tried, 3) // The manifest, a snapshot and a segment.

		s.write("state/manifest", bytes.Replace(good["manifest"], []byte("braid-state 1"), []byte("braid-state 2"), 1))
		refuses(relaying("k"), "newer release", "format 2")
		s.write("state/manifest", good["manifest"])

		refuses(relaying("t"), "another query", "on k", "on t", "new `state` folder")
		changed := relaying("k")
		changed.Outputs[0].From.(*job.Join).Inputs[1].(*job.Input).From.(*simInput).digest = "other"
		refuses(changed, "table has changed")

		resized := relaying("k")
		resized.Memory, resized.State.CheckpointEvery = 64<<20, time.Hour
		first := s.start(resized)
		time.Sleep(time.Second)
		refuses(relaying("k"), "another process holds the lock")
		same(t, first.pause(), job.ErrPaused)

		s = newSite("other")
		s.write("state/notes.txt", []byte("mine"))
		refuses(relaying("k"), "not a state folder", "notes.txt")
	})
}

func TestAJobThatHasSavedNothingMayChangeItsQuery(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		s := newSite("relay")
		says(t, s.start(relaying("misspelt")).wait(), "misspelt")
		s.runFor(time.Minute, relaying("k"))
	})
}

func TestAFinishedJobDoesNothingAgain(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		source, sink, in := newSite("north"), newSite("sink"), input(table, 1, 40)
		for range 2 {
			receiver := sink.start(receiving(1))
			check(t, source.start(sending(in)).wait())
			check(t, receiver.wait())
			sink.holds(in.rows)
		}
		source.warned("finished before")
		sink.warned("finished before")
		in.digest = "other"
		says(t, source.start(sending(in)).wait(), "has changed")
	})
}

func TestAPipeGoesOnAfterItsEnd(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		source, sink, all := newSite("north"), newSite("sink"), input(pipe, 1, 900).rows
		part := func(from, to int) job.Job {
			j := sending(&simInput{kind: pipe, rows: all[from:to], dice: newDice(uint64(from), 1)})
			j.State.SpoolLimit = 1000 // Rows then wait before the spool while checkpoints are taken.
			return j
		}
		source.runFor(time.Minute, part(0, 1)) // It ends while the sink is away.
		sink.start(receiving(job.AnySources))
		for _, rows := range [][2]int{{1, 300}, {300, 300}, {300, 600}, {600, 900}} {
			check(t, source.start(part(rows[0], rows[1])).wait())
			time.Sleep(time.Minute)
		}
		sink.holds(all)
	})
}

func TestRowsAfterAnEndThatCannotBeTakenBackAreAnError(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		source, sink := newSite("north"), newSite("sink")
		sink.start(receiving(2))
		newSite("south").start(sending(endless(input(log, 3, 5))))
		source.runFor(time.Minute, sending(input(pipe, 1, 10)))
		says(t, source.start(sending(input(pipe, 2, 10))).wait(), "has had this source's end")

		local := func(in *simInput) job.Job {
			return job.Job{Outputs: []job.Output{{From: &job.Input{From: in}, To: simSink{file.Sink{Path: "out.csv"}}}}}
		}
		alone := newSite("alone")
		check(t, alone.start(local(input(pipe, 1, 10))).wait())
		check(t, alone.start(local(input(pipe, 1, 0))).wait())
		says(t, alone.start(local(input(pipe, 2, 10))).wait(), "was not taken")
	})
}

func TestTwoSourcesWithOneNameAreToldSo(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		sink, first, second := newSite("sink"), endless(input(log, 1, 20)), input(log, 2, 20)
		receiver := sink.start(receiving(job.AnySources))
		newSite("north").runFor(time.Minute, sending(first))
		twin := newSite("north")
		says(t, twin.start(sending(second)).wait(), "two sources are named north", "`forget` north")
		sink.warned("refused a source")

		same(t, receiver.pause(), job.ErrPaused)
		sink.forget("north")
		sink.start(receiving(job.AnySources))
		check(t, twin.start(sending(second)).wait())
		time.Sleep(time.Minute)
		sink.holds(first.rows, second.rows)
	})
}

func TestASinkThatHasLostItsStateIsNotGivenHalfAStream(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		source, in := newSite("north"), endless(input(log, 1, 20))
		sender := source.start(sending(in))
		newSite("sink").runFor(time.Minute, receiving(1))
		fresh := newSite("sink")
		says(t, fresh.start(receiving(1)).wait(), "another state folder", "`forget`")

		same(t, sender.pause(), job.ErrPaused)
		source.forget("sink")
		in.rows = input(log, 1, 50).rows
		source.start(sending(in))
		fresh.runFor(time.Minute, receiving(1))
		fresh.holds(in.rows[20:])
	})
}

func TestStateFromABackupIsRefused(t *testing.T) {
	for _, restored := range []string{"north", "sink"} {
		inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
			sites, in := map[string]*site{"north": newSite("north"), "sink": newSite("sink")}, endless(input(log, 1, 10))
			both := func() (source, sink *started) {
				return sites["north"].start(sending(in)), sites["sink"].start(receiving(1))
			}
			var backup map[string][]byte
			for round := range 3 {
				in.rows = input(log, 1, 10*(round+1)).rows
				source, sink := both()
				time.Sleep(time.Minute)
				same(t, errors.Join(source.pause(), sink.pause()).Error(), errors.Join(job.ErrPaused, job.ErrPaused).Error())
				if round == 0 {
					backup = sites[restored].disk.Files("/")
				}
			}
			sites[restored] = newSite(restored)
			for path, content := range backup {
				sites[restored].write(path, append([]byte{}, content...))
			}
			source, sink := both()
			says(t, map[string]*started{"north": source, "sink": sink}[restored].wait(), "a backup")
		})
	}
}

func TestStateStaysBoundedAsSourcesComeAndGo(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		sink := newSite("sink")
		run := sink.start(receiving(job.AnySources))
		var all []row
		var sizes []int
		for i := 1; i <= 60; i++ {
			in := input(table, i, 5)
			check(t, newSite(fmt.Sprint("probe", i)).start(sending(in)).wait())
			if i%3 == 1 { // The source has gone for good, and the next regular checkpoint is seconds away.
				time.Sleep(100 * time.Millisecond)
				sink.disk.CutPower()
				_ = run.pause()
				run = sink.start(receiving(job.AnySources))
			}
			if all = append(all, in.rows...); i%20 == 0 {
				time.Sleep(time.Minute)
				sizes = append(sizes, len(bytes.Join(slices.Collect(maps.Values(sink.disk.Files("state"))), nil)))
			}
		}
		// One source takes 200 bytes.
		if sink.holds(all); len(sink.manifest().Inputs[0].Sources) > 1 || sizes[2] > sizes[0]+300 {
			t.Errorf("the state grows: %v bytes, with the sources %+v", sizes, sink.manifest().Inputs[0].Sources)
		}
	})
}

func TestAQuietJobWritesNothing(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		source, sink := newSite("north"), newSite("sink")
		source.start(sending(endless(input(pipe, 1, 30))))
		sink.start(receiving(job.AnySources))
		time.Sleep(time.Minute)
		before := source.disk.Stats().Writes + sink.disk.Stats().Writes
		time.Sleep(24 * time.Hour)
		same(t, source.disk.Stats().Writes+sink.disk.Stats().Writes, before)
		same(t, source.manifest().Outputs[0].Sinks[0].Confirmed, 30)
	})
}

func TestASourceStopsReadingWhenItHasNoRoom(t *testing.T) {
	for warning, limit := range map[string]func(*site, *job.Job){
		"`spool-limit`": func(_ *site, j *job.Job) { j.State.SpoolLimit = 4000 },
		"nearly full":   func(s *site, _ *job.Job) { s.disk.SetCapacity(400 << 10) },
	} {
		inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
			source, sink, in := newSite("north"), newSite("sink"), input(pipe, 1, 3000)
			j := sending(in)
			limit(source, &j)
			source.runFor(time.Hour, j)
			if source.warned(warning); in.piped == len(in.rows) {
				t.Errorf("%s: the source read all of its pipe", warning)
			}
			sink.start(receiving(1))
			check(t, source.start(j).wait())
			sink.holds(in.rows)
		})
	}
}

func TestATimeoutEndsTheWaitForAPeer(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		source, sink, in := newSite("north"), newSite("sink"), endless(input(log, 1, 20))
		source.timeout, sink.timeout = time.Minute, time.Minute
		timesOut := func(run *started) {
			t.Helper()
			if err := run.wait(); !errors.Is(err, fabric.ErrTimeout) {
				t.Errorf("got %v, want a timeout", err)
			}
		}
		timesOut(sink.start(receiving(1)))
		timesOut(source.start(sending(in)))
		receiver := sink.start(receiving(1))
		source.runFor(10*time.Minute, sending(in))
		timesOut(receiver)
		sink.holds(in.rows)
	})
}

func TestInspectOfAMissingFolder(t *testing.T) {
	if _, err := (job.State{Dir: filepath.Join(t.TempDir(), "none")}).Inspect(); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestPartitionsMustShareTheirKey(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		share := func(index int, key string) job.Job {
			j := receiving(1)
			j.Outputs[0].From.(*job.Input).Partition = job.Partition{Index: index, Count: 2, On: []string{key}}
			return j
		}
		newSite("north").start(sending(input(table, 1, 20)))
		check(t, newSite("first").start(share(0, "k")).wait())
		says(t, newSite("second").start(share(1, "t")).wait(), "the same `on`")
	})
}

func TestAPausePrintsNoRowTwice(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		s, in := newSite("alone"), input(table, 1, 900)
		var printed []map[string]string
		for err := job.ErrPaused; errors.Is(err, job.ErrPaused); {
			out := &slowWriter{}
			merged := &job.Merge{Inputs: []job.Table{&job.Input{From: in}}, On: []string{"t"}}
			run := s.start(job.Job{Outputs: []job.Output{{From: merged, To: simSink{file.Sink{Stdout: out}}}}})
			time.Sleep(100 * time.Second)
			err = run.pause()
			printed = append(printed, parseCSV(out.Bytes())...)
		}
		same(t, len(printed), len(in.rows))
		check(t, simResult{order: "t", fifo: true}.checkOrder(printed))
	})
}

// A slowWriter keeps rows waiting before the output.
type slowWriter struct{ bytes.Buffer }

func (w *slowWriter) Write(p []byte) (int, error) {
	time.Sleep(5 * time.Second)
	return w.Buffer.Write(p)
}

func TestASinkThatHasEndedEarlyNeedsNoRowsAfterARestart(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		source, in := newSite("north"), endless(input(pipe, 1, 500))
		j := sending(in)
		j.Outputs[0].Sinks = 2
		first := source.start(j)
		short := func() job.Job {
			joined := &job.Join{Inputs: []job.Table{&job.Input{From: input(table, 2, 3)}, &job.Input{Stream: "s"}}, Time: "t", AsOf: new(join.Backward)}
			return job.Job{Outputs: []job.Output{{From: joined, To: simSink{file.Sink{Path: "out.csv"}}}}}
		}
		check(t, newSite("one").start(short()).wait())
		same(t, first.pause(), job.ErrPaused)
		second := source.start(j)
		check(t, newSite("two").start(short()).wait())
		check(t, second.wait())
	})
}
