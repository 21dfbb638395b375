package join

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
)

// releaseGrace is how long Release waits for calls of an input's Next to
// return, so that an input that is not blocked is out of use afterwards.
const releaseGrace = 100 * time.Millisecond

// A reader is an operator's result.
type reader struct {
	job      *job
	operator func()
	merges   bool
	refs     atomic.Int64

	mu      sync.Mutex // Held by Next, so that Release may interrupt it.
	running bool
	ended   bool
	builder builder
	record  arrow.Record
	err     error
}

func (j *job) reader(schema *arrow.Schema, columns []origin, sides int, operator func()) *reader {
	j.ctx, j.cancel = context.WithCancelCause(j.parent)
	j.out = newOutput(j, schema, sides)
	for _, f := range j.feeds {
		f.input.Retain()
	}
	r := &reader{job: j, operator: operator, builder: newBuilder(j, schema, columns)}
	r.refs.Store(1)
	return r
}

func (r *reader) Schema() *arrow.Schema { return r.builder.schema }
func (r *reader) Record() arrow.Record  { return r.record }
func (r *reader) Err() error            { return r.err }
func (r *reader) Retain()               { r.refs.Add(1) }

func (r *reader) Next() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.dropRecord()
	if !r.running && !r.ended {
		r.running = true
		r.job.start(r.operator)
	}
	for !r.ended && r.record == nil {
		if err := r.advance(); err != nil {
			r.stop(err)
			if !errors.Is(err, errFinished) {
				r.err = err
			}
		}
	}
	return !r.ended
}

// advance takes one step toward the next record.
func (r *reader) advance() (err error) {
	j := r.job
	if err := context.Cause(j.parent); err != nil {
		return err
	}
	if r.builder.plan != nil {
		r.record, err = r.builder.next()
		return err
	}
	m, ok := <-j.messages
	switch {
	case !ok:
		return context.Cause(j.ctx)
	case m.late != nil:
		defer m.release()
		return j.lateRows(m.late.name, m.record)
	}
	r.builder.plan, r.record = m.plan, m.record
	return nil
}

func (r *reader) dropRecord() {
	if r.record != nil {
		r.record.Release()
		r.record = nil
	}
}

// stop ends the operator and waits until its state and spill files are gone.
func (r *reader) stop(cause error) {
	r.job.cancel(cause)
	r.builder.drop()
	if r.running {
		for m := range r.job.messages {
			m.release()
		}
	}
	r.ended = true
}

func (r *reader) Release() {
	if r.refs.Add(-1) != 0 {
		return
	}
	j := r.job
	j.cancel(errReleased)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stop(errReleased)
	r.dropRecord()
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
}

// Name lists the first few inputs.
func (r *reader) Name() string {
	var names []string
	for i, f := range r.job.feeds {
		if i == 3 {
			names = append(names, "others")
			break
		}
		names = append(names, f.name)
	}
	return strings.Join(names, " + ")
}

// Live reports whether any input may go on for ever.
func (r *reader) Live() bool { return r.pace() != finite }

func (r *reader) pace() pace {
	most := finite
	for _, f := range r.job.feeds {
		most = max(most, f.pace)
	}
	return most
}

// Quiet returns how long all the inputs that have not ended have been silent.
func (r *reader) Quiet() time.Duration {
	least := forever
	for _, f := range r.job.feeds {
		if !f.exhausted.Load() {
			least = min(least, f.quiet())
		}
	}
	if least == forever {
		return 0
	}
	return least
}

var _ array.RecordReader = (*reader)(nil)
