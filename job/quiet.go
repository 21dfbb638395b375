package job

// A source is quiet once the job has waited for its next row for QuietAfter. Only the time
// inside its Next counts, so a source that is ahead of the others, and is not being read, is
// never quiet. While a source is away from its stream, all time counts.

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
)

// mostDeparted is how many sources are remembered that broke off and are not expected.
const mostDeparted = 1024

// An Activity shows how a running job's sources are doing. The zero value is ready for
// [Job.Activity], and any goroutine may read it.
type Activity struct {
	late atomic.Int64

	mu      sync.Mutex
	sources map[sourceKey]*sourceWatch
	// departed lists the sources that broke off and are not expected, the oldest first.
	departed []*sourceWatch
}

// A SourceActivity is what has been seen of one live or expected source.
type SourceActivity struct {
	// Stream is empty for a local input, whose Source is then its name in messages.
	Stream, Source string
	// LastRow is when the job last read a row of it, or zero if it has not in this run.
	LastRow time.Time
	// Quiet says that it has passed its input's QuietAfter, and is not yet back.
	Quiet bool
}

// LateRows counts the rows that have gone to a LateOutput in this run.
func (a *Activity) LateRows() int64 { return a.late.Load() }

// Sources lists the sources by stream and name. One that has ended is left out unless it is expected.
func (a *Activity) Sources() []SourceActivity {
	a.mu.Lock()
	defer a.mu.Unlock()
	sources := make([]SourceActivity, 0, len(a.sources))
	for _, w := range a.sources {
		sources = append(sources, w.SourceActivity)
	}
	slices.SortFunc(sources, func(x, y SourceActivity) int {
		return cmp.Or(cmp.Compare(x.Stream, y.Stream), cmp.Compare(x.Source, y.Source))
	})
	return sources
}

type sourceKey struct {
	input *Input
	name  string
}

// A sourceWatch follows one source, through all its visits. The Activity's lock guards it.
type sourceWatch struct {
	SourceActivity
	input *Input
	// reader is that of the present visit, or nil while the source is away.
	reader *watchedReader
	// waited is the time that has counted since the last row, before the wait that began at since.
	waited time.Duration
	since  time.Time
	// alarm is nil without QuietAfter, and until the first wait.
	alarm *time.Timer
}

// watchExpected starts the clocks of the expected sources, which count even if they never come.
func (r *run) watchExpected() {
	a := r.Activity
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, in := range r.inputs() {
		for _, name := range in.Expect {
			r.beginWait(a.watch(in, name))
		}
	}
}

// watched returns the events of a source that has joined an input, and notes when it gives rows.
func (r *run) watched(in *Input, source connector.Reader) connector.Reader {
	info := source.Info()
	if in.Stream == "" && info.Lifetime == connector.Finite {
		return source
	}
	a := r.Activity
	a.mu.Lock()
	defer a.mu.Unlock()
	w := a.watch(in, info.Name)
	w.endWait()
	a.departed = slices.DeleteFunc(a.departed, func(other *sourceWatch) bool { return other == w })
	w.reader = &watchedReader{Reader: source, run: r, watch: w}
	return w.reader
}

func (a *Activity) watch(in *Input, name string) *sourceWatch {
	key := sourceKey{in, name}
	if a.sources == nil {
		a.sources = map[sourceKey]*sourceWatch{}
	}
	if a.sources[key] == nil {
		a.sources[key] = &sourceWatch{SourceActivity: SourceActivity{Stream: in.Stream, Source: name}, input: in}
	}
	return a.sources[key]
}

func (a *Activity) forget(w *sourceWatch) {
	w.endWait()
	delete(a.sources, sourceKey{w.input, w.Source})
}

func (r *run) beginWait(w *sourceWatch) {
	if w.input.QuietAfter == 0 || w.Quiet || !w.since.IsZero() {
		return
	}
	w.since = time.Now()
	if left := w.input.QuietAfter - w.waited; w.alarm != nil {
		w.alarm.Reset(left)
	} else {
		w.alarm = time.AfterFunc(left, func() { r.raiseAlarm(w) })
	}
}

func (w *sourceWatch) endWait() {
	if !w.since.IsZero() {
		w.alarm.Stop()
		w.waited, w.since = w.waited+time.Since(w.since), time.Time{}
	}
}

func (r *run) raiseAlarm(w *sourceWatch) {
	r.Activity.mu.Lock()
	// A row may have come while the timer was firing.
	due := !w.since.IsZero() && w.waited+time.Since(w.since) >= w.input.QuietAfter && r.intake.Err() == nil
	if due {
		w.endWait()
		w.Quiet = true
	}
	seen, away := w.SourceActivity, w.reader == nil
	r.Activity.mu.Unlock()
	if !due {
		return
	}
	message := "source " + seen.Source + " is quiet: it has given no row for " + w.input.QuietAfter.String()
	if away {
		message += ", and is not connected"
	}
	r.Logger.Warn(message, seen.fields()...)
}

func (s SourceActivity) fields() []zap.Field {
	fields := []zap.Field{zap.String("source", s.Source)}
	if s.Stream != "" {
		fields = append(fields, zap.String("stream", s.Stream))
	}
	if !s.LastRow.IsZero() {
		fields = append(fields, zap.Time("last_row", s.LastRow))
	}
	return fields
}

// A watchedReader is one visit of a source. A later visit under the same name takes its watch over.
type watchedReader struct {
	connector.Reader
	run   *run
	watch *sourceWatch
}

// update changes the watch, unless this visit is over.
func (v *watchedReader) update(change func(*sourceWatch)) {
	v.run.Activity.mu.Lock()
	defer v.run.Activity.mu.Unlock()
	if v.watch.reader == v {
		change(v.watch)
	}
}

func (v *watchedReader) Next(ctx context.Context) (connector.Event, error) {
	v.update(v.run.beginWait)
	event, err := v.Reader.Next(ctx)
	var before SourceActivity
	v.update(func(w *sourceWatch) {
		switch w.endWait(); {
		case err != nil, event.Kind == connector.End:
			v.leave(err == nil && !event.Cut)
		case event.Kind == connector.Batch && event.Record.NumRows() > 0:
			before = w.SourceActivity
			w.LastRow, w.Quiet, w.waited = time.Now(), false, 0
		}
	})
	if before.Quiet {
		// It has the level of the warning that it ends, so that whoever saw the one sees the other.
		v.run.Logger.Warn("source "+before.Source+" is back: it gives rows again", before.fields()...)
	}
	return event, err
}

func (v *watchedReader) Close(failure error) error {
	v.update(func(*sourceWatch) { v.leave(false) })
	return v.Reader.Close(failure)
}

// leave ends the visit. Where sources come and go, the job still waits for one that is expected or broke off.
func (v *watchedReader) leave(finished bool) {
	a, w := v.run.Activity, v.watch
	w.reader = nil
	switch expected := slices.Contains(w.input.Expect, w.Source); {
	case w.input.Sources != AnySources, finished && !expected:
		a.forget(w)
		return
	case !expected:
		if a.departed = append(a.departed, w); len(a.departed) > mostDeparted {
			a.forget(a.departed[0])
			a.departed = slices.Delete(a.departed, 0, 1)
		}
	}
	v.run.beginWait(w)
}
