package job

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/braid-fabric/braid/connector"
)

// A watchRig has one stream whose sources are quiet after a minute.
type watchRig struct {
	*testing.T
	run   *run
	input *Input
	logs  *observer.ObservedLogs
}

func withWatch(t *testing.T, in *Input, test func(*watchRig)) {
	synctest.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.WarnLevel)
		in.Stream, in.QuietAfter = "readings", time.Minute
		p := &plan{Job: Job{Activity: &Activity{}, Logger: zap.New(core)}, tables: []Table{in}}
		rig := &watchRig{t, &run{plan: p, intake: newPhase(t.Context())}, in, logs}
		rig.run.watchExpected()
		test(rig)
	})
}

// said checks the warnings since the last call, each up to its colon.
func (r *watchRig) said(want string) {
	r.Helper()
	synctest.Wait()
	var got []string
	for _, entry := range r.logs.TakeAll() {
		start, _, _ := strings.Cut(entry.Message, ":")
		got = append(got, start)
	}
	if strings.Join(got, "; ") != want {
		r.Errorf("the warnings were %q, want %q", got, want)
	}
}

// A pacedSource gives its next event after a pause.
type pacedSource struct {
	name  string
	pause time.Duration
	event connector.Event
	err   error
}

func (s *pacedSource) Info() connector.Info {
	return connector.Info{Name: s.name, Lifetime: connector.Live}
}
func (s *pacedSource) Close(error) error { return nil }

func (s *pacedSource) Next(context.Context) (connector.Event, error) {
	time.Sleep(s.pause)
	return s.event, s.err
}

var (
	oneRow   = connector.Event{Kind: connector.Batch, Record: array.NewRecord(arrow.NewSchema(nil, nil), nil, 1)}
	idleNote = connector.Event{Kind: connector.Idle}
	cleanEnd = connector.Event{Kind: connector.End}
	cutEnd   = connector.Event{Kind: connector.End, Cut: true}
)

// join adds a source, and returns a function that reads one event of it.
func (r *watchRig) join(name string) func(after time.Duration, event connector.Event) {
	source := &pacedSource{name: name}
	reader := r.run.watched(r.input, source)
	return func(after time.Duration, event connector.Event) {
		if source.pause, source.event = after, event; event.Kind == 0 {
			source.err = errors.New("it broke off")
		}
		_, _ = reader.Next(r.Context())
	}
}

func TestAQuietSourceIsReportedOnceAndSoIsItsReturn(t *testing.T) {
	withWatch(t, &Input{}, func(r *watchRig) {
		read := r.join("north")
		read(59*time.Second, oneRow)
		read(59*time.Second, oneRow)
		lastRow := time.Now()
		read(40*time.Second, idleNote)
		r.said("")
		read(40*time.Second, idleNote) // Other events do not start the clock again.
		r.said("source north is quiet")
		if got := r.run.Activity.Sources(); len(got) != 1 || got[0] != (SourceActivity{"readings", "north", lastRow, true}) {
			r.Errorf("the sources are %v", got)
		}
		read(time.Hour, oneRow)
		r.said("source north is back")
		read(2*time.Minute, cleanEnd)
		r.said("source north is quiet")
	})
}

func TestASourceThatIsNotBeingReadIsNotQuiet(t *testing.T) {
	withWatch(t, &Input{Expect: []string{"ahead"}}, func(r *watchRig) {
		read := r.join("ahead")
		read(0, oneRow)
		time.Sleep(time.Hour)
		read(time.Second, oneRow)
		read(0, cleanEnd) // A stream of one source is now whole.
		time.Sleep(time.Hour)
		r.said("")
	})
}

func TestAbsentSourcesAreMissedIfExpectedOrBrokenOff(t *testing.T) {
	withWatch(t, &Input{Sources: AnySources, Expect: []string{"never", "left"}}, func(r *watchRig) {
		for i, name := range []string{"left", "cut", "failed", "done"} {
			read := r.join(name)
			read(time.Second, oneRow)
			read(0, []connector.Event{cleanEnd, cutEnd, {}, cleanEnd}[i])
		}
		time.Sleep(time.Hour)
		r.said("source never is quiet; source left is quiet; source cut is quiet; source failed is quiet")
		r.join("cut")(0, oneRow)
		r.said("source cut is back")
	})
}

func TestSourcesThatComeAndGoAreNotAllRemembered(t *testing.T) {
	withWatch(t, &Input{Sources: AnySources, Expect: []string{"north"}}, func(r *watchRig) {
		for i := range 3 * mostDeparted {
			r.join(fmt.Sprint("broken", i))(0, cutEnd)
			r.join(fmt.Sprint("done", i))(0, cleanEnd)
		}
		if got := len(r.run.Activity.Sources()); got != mostDeparted+1 {
			r.Errorf("%d sources are remembered", got)
		}
	})
}
