package join

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
)

// releaseGrace is how long an operator that ends waits for calls of an input's
// Next to return, so that an input that is not blocked is out of use afterwards.
const releaseGrace = 100 * time.Millisecond

// A reader gives the events of an operator's result.
type reader struct {
	job        *job
	info       connector.Info
	builder    builder
	position   int64
	places     []place // Those of the inputs in the last snapshot.
	running    bool
	lateFailed bool
	// unreported are the inputs whose late rows could not be handed over. They may be members that have gone.
	unreported []*feed
}

func (j *job) result(schema *arrow.Schema, columns []origin, sides int, m machine) array.RecordReader {
	j.ctx, j.abort = context.WithCancelCause(j.parent)
	j.machine, j.out = m, newOutput(j, schema, sides)
	for _, f := range j.feeds {
		f.ctx, f.cancel = context.WithCancel(j.ctx)
		f.input.Retain()
	}
	return flow.Records(&reader{
		job: j, builder: newBuilder(j, schema, columns),
		info: connector.Info{Name: j.name(), Schema: schema, Lifetime: j.lifetime, Quiet: j.quiet},
	})
}

func (r *reader) Info() connector.Info { return r.info }

// Next stops the job when ctx ends, and then gives what remains and a Cut End.
func (r *reader) Next(ctx context.Context) (connector.Event, error) {
	event, _, err := r.next(ctx, nil)
	return event, err
}

// next offers each plan to view, if that is not nil, and copies only those that it leaves.
func (r *reader) next(ctx context.Context, view func(*plan) *batch) (connector.Event, *batch, error) {
	if !r.running {
		r.running = true
		r.job.start()
	}
	for {
		event, err := r.advance(ctx)
		if err != nil {
			r.halt(err)
			return connector.Event{}, nil, err
		}
		if p := r.builder.plan; view != nil && p != nil && r.builder.done == 0 {
			if b := view(p); b != nil {
				r.builder.plan, r.position = nil, r.position+int64(b.rows)
				return connector.Event{}, b, nil
			}
		}
		if event.Kind == connector.Batch {
			r.position += event.Record.NumRows()
		}
		if event.Position = r.position; event.Kind != 0 {
			return event, nil, nil
		}
	}
}

// advance takes one step toward the next event, which has no kind if there is none yet.
func (r *reader) advance(ctx context.Context) (none connector.Event, err error) {
	j, done := r.job, ctx.Done()
	if err := context.Cause(j.parent); err != nil {
		return none, err
	}
	if ctx.Err() != nil {
		if flow.Abandoned(ctx) {
			return none, errClosed
		}
		j.stop(nil)
		done = nil
	}
	if r.builder.plan != nil {
		record, err := r.builder.next()
		return connector.Event{Kind: connector.Batch, Record: record}, err
	}
	select {
	case <-done:
		return none, nil
	case m, ok := <-j.messages:
		switch {
		case !ok:
			return r.end()
		case m.late != nil:
			r.handleLate(m)
			return none, nil
		case m.Kind == connector.Barrier:
			r.places = m.places
		}
		r.builder.plan = m.plan
		return m.Event, nil
	}
}

func (r *reader) handleLate(m message) {
	defer m.release()
	if !r.lateFailed {
		if err := r.job.lateRows(m.late.name, m.Record); err != nil {
			r.lateFailed = true
			r.job.stop(err)
		}
	}
	if r.lateFailed {
		if m.late.dropped.Add(m.Record.NumRows()); !slices.Contains(r.unreported, m.late) {
			r.unreported = append(r.unreported, m.late)
		}
	}
}

func (r *reader) end() (none connector.Event, err error) {
	j := r.job
	j.warnOfDropped(slices.Concat(j.inputs(), r.unreported))
	if failure := j.failure.Load(); failure != nil {
		return none, *failure
	}
	if cause := context.Cause(j.ctx); !errors.Is(cause, errFinished) {
		return none, cause
	}
	return connector.Event{Kind: connector.End, Cut: j.out.gaps}, nil
}

// halt aborts the job, and waits until its state and spill files are gone.
func (r *reader) halt(cause error) {
	r.job.abort(cause)
	r.builder.drop()
	if r.running {
		for m := range r.job.messages {
			m.release()
		}
	}
}

func (r *reader) Close(error) error {
	j := r.job
	if r.halt(errClosed); !r.running {
		j.discard()
	}
	stopped := make(chan struct{})
	go func() {
		j.reading.Wait()
		close(stopped)
	}()
	select {
	case <-stopped:
	case <-time.After(releaseGrace):
	}
	for _, f := range j.feeds {
		f.input.Release()
	}
	return nil
}

// name lists the first few inputs.
func (j *job) name() string {
	var names []string
	for i, f := range j.feeds {
		if i == 3 {
			names = append(names, "others")
			break
		}
		names = append(names, f.name)
	}
	return strings.Join(names, " + ")
}

// quiet returns how long all the inputs that have not ended have been silent.
func (j *job) quiet() time.Duration {
	least := forever
	for _, f := range j.inputs() {
		if !f.exhausted.Load() {
			least = min(least, f.quiet())
		}
	}
	switch {
	case least < forever:
		return least
	case j.expectsMembers():
		return j.roster.vacantFor()
	}
	return 0
}
