package join

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/flow"
)

const (
	forever = time.Duration(math.MaxInt64)
	// maxInputRows cuts up huge records, which bounds the size of their keys.
	maxInputRows = 1 << 17
	// drainGrace is how long an interrupted input may take to give the rows that it has.
	drainGrace = 5 * time.Second
)

// A feed reads one input on a goroutine of its own.
type feed struct {
	job      *job
	input    array.RecordReader // Nil for a member of a growing job.
	events   connector.Reader   // Nil until the feed has an input to read.
	tracker  flow.Tracker       // Nil unless the input is one.
	inner    *reader            // Set if the input is the result of another operator.
	name     string
	lifetime connector.Lifetime
	silence  func() time.Duration // The input's Quiet, or nil.
	// grace is how long the input is read once it is interrupted. It is 0 if the
	// input has no rows to hand over, or cannot be told to.
	grace time.Duration

	layout

	ctx         context.Context
	cancel      context.CancelFunc
	batches     chan *batch // Closed when the goroutine ends.
	demand      chan struct{}
	blocked     atomic.Pointer[time.Time] // When the current call of Next began.
	interrupted atomic.Pointer[time.Time]
	saidIdle    atomic.Bool // Its last event was Idle.
	caughtUp    atomic.Bool // Some event was.
	exhausted   atomic.Bool
	dropped     atomic.Int64 // See warnOfDropped.

	// The rest belongs to the goroutine until batches is closed.
	rows   int64 // So far.
	latest int64 // The greatest time so far.
	gaps   bool  // See flow.Gaps.
	whole  bool  // The input has come to its real end.
}

func blankFeed(j *job, name string) *feed {
	return &feed{
		job: j, name: name, layout: layout{timeColumn: -1}, latest: math.MinInt64,
		batches: make(chan *batch, 1), demand: make(chan struct{}, 1),
	}
}

func newFeed(j *job, input array.RecordReader, name string) *feed {
	events := flow.Events(input)
	defer events.Close(errClosed)
	info := events.Info()
	f := blankFeed(j, cmp.Or(info.Name, name))
	f.input, f.lifetime, f.silence, f.schema = input, info.Lifetime, info.Quiet, info.Schema
	origin := flow.Origin(input)
	f.tracker, _ = origin.(flow.Tracker)
	if r, ok := origin.(*reader); ok {
		f.inner, f.grace = r, forever
	} else if origin != nil && !f.finite() {
		f.grace = drainGrace
	}
	return f
}

func (f *feed) finite() bool { return f.lifetime == connector.Finite }

func (f *feed) start() {
	if f.whole { // It had ended when the snapshot was taken.
		f.exhausted.Store(true)
		return
	}
	if f.events == nil {
		f.events = flow.Events(f.input)
	}
	j, events := f.job, f.events
	j.reading.Go(func() {
		defer func() {
			f.exhausted.Store(true)
			close(f.batches)
			signal(j.wake)
		}()
		defer events.Close(errClosed)
		defer j.rescue("reading " + f.name)
		switch err := f.read(events); {
		case f.whole || j.aborted():
		case err == nil, errors.Is(err, flow.ErrCut), f.ctx.Err() != nil && errors.Is(err, context.Canceled):
			j.stop(nil)
		default:
			j.stop(f.blame(err))
		}
	})
}

func (f *feed) read(events connector.Reader) error {
	schema := events.Info().Schema
	for grace := f.grace; !f.job.aborted(); {
		began, draining := time.Now(), f.interrupted.Load() != nil
		if draining && grace <= 0 {
			break
		}
		f.blocked.Store(&began)
		event, view, err := f.next(events)
		f.blocked.Store(nil)
		if err != nil || event.Kind == connector.End {
			f.whole = err == nil && !event.Cut
			return err
		}
		if draining {
			grace -= time.Since(began)
		}
		f.saidIdle.Store(event.Kind == connector.Idle)
		if view != nil {
			f.deliver(view)
		} else if err := f.accept(event, schema); err != nil {
			return err
		}
	}
	return nil
}

// next returns an event, or a view in place of a batch.
func (f *feed) next(events connector.Reader) (connector.Event, *batch, error) {
	if f.takesViews() {
		return f.inner.next(f.ctx, f.view)
	}
	event, err := events.Next(f.ctx)
	return event, nil, err
}

// accept takes over an event.
func (f *feed) accept(event connector.Event, schema *arrow.Schema) error {
	defer event.Release()
	switch event.Kind {
	case connector.Batch:
		end := f.rows + event.Record.NumRows()
		err := f.acceptRows(event.Record, schema)
		if err != nil {
			f.dropped.Add(end - f.rows)
		}
		return err
	case connector.Watermark:
		b, err := f.prepareMark(event.Record)
		if b != nil {
			f.deliver(b)
		}
		return err
	case connector.Idle:
		f.caughtUp.Store(true)
		signal(f.job.wake)
	case flow.Gaps:
		f.gaps = true
	}
	return nil
}

func (f *feed) acceptRows(record arrow.Record, schema *arrow.Schema) error {
	// The gathers read buffers by the declared types.
	if err := arrowipc.Conforms(record, schema); err != nil {
		return markedError{err, ErrType}
	}
	for from, rows := int64(0), record.NumRows(); from < rows && !f.job.aborted(); from += maxInputRows {
		part := record
		if rows > maxInputRows {
			part = record.NewSlice(from, min(from+maxInputRows, rows))
		} else {
			part.Retain()
		}
		b, err := f.convert(part)
		part.Release()
		if err != nil {
			return err
		}
		f.deliver(b)
	}
	return nil
}

func (f *feed) deliver(b *batch) {
	j := f.job
	b.first, b.afterGap = f.rows, f.gaps
	if !b.mark {
		f.rows += int64(b.rows)
	}
	if f.byTime() {
		f.latest = max(f.latest, b.latest())
	}
	// Reading ahead keeps up to three batches of each input in memory.
	ahead := 3*b.size*int64(len(j.inputs())) <= j.budget/4
	select {
	case <-f.demand:
	default:
	}
	select {
	case f.batches <- b:
		signal(j.wake)
	case <-j.ctx.Done():
		b.release()
	}
	if !ahead {
		select {
		case <-f.demand:
		case <-j.ctx.Done():
		}
	}
	if j.aborted() {
		f.discard() // The driver may have gone before the send.
	}
}

func (f *feed) discard() {
	for {
		select {
		case b, ok := <-f.batches:
			if !ok {
				return
			}
			b.release()
		default:
			return
		}
	}
}

// interrupt asks the input to end. Any goroutine may call it.
func (f *feed) interrupt() {
	if f.interrupted.Load() == nil {
		f.interrupted.Store(new(time.Now()))
		f.cancel()
	}
}

// unresponsive reports whether an input that was interrupted is no longer worth waiting for.
func (f *feed) unresponsive() bool {
	since := f.interrupted.Load()
	return since != nil && min(f.waited(), time.Since(*since)) >= max(f.grace, releaseGrace)
}

// blame makes sure that an error names the input.
func (f *feed) blame(err error) error {
	if f.inner != nil || strings.Contains(err.Error(), f.name) {
		return err
	}
	return fmt.Errorf("%s: %w", f.name, err)
}

// waited returns how long the input has been asked for an event.
func (f *feed) waited() time.Duration {
	if since := f.blocked.Load(); since != nil {
		return time.Since(*since)
	}
	return 0
}

// quiet returns how long the input has had nothing to give.
func (f *feed) quiet() time.Duration {
	waited := f.waited()
	if waited == 0 || f.finite() && !f.saidIdle.Load() {
		return 0
	}
	if f.silence != nil {
		return min(waited, f.silence())
	}
	return waited
}
