// Package flow connects series of events: to the array.RecordReader of the
// packages' older functions, and to each other.
//
// A RecordReader has no room for anything but rows. At that edge a watermark
// travels as a record of package watermark, and the rest of an Info as optional
// methods. Events and Records convert at that edge, and each undoes the other,
// so events that pass through such a function lose nothing.
package flow

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/watermark"
)

// ErrCut is the error of a RecordReader whose events end early.
var ErrCut = errors.New("the rows end early, as the job was stopped")

// Events returns the events of a reader, which it retains until they are closed.
// Unless the reader came from Records, a call of Next that waits cannot be interrupted.
func Events(reader array.RecordReader) connector.Reader {
	reader.Retain()
	if r, ok := reader.(*records); ok {
		return unwrapped{r}
	}
	return &events{reader: reader}
}

// Origin returns the events that were given to Records, or nil if reader has another origin.
func Origin(reader array.RecordReader) connector.Reader {
	if r, ok := reader.(*records); ok {
		return r.events
	}
	return nil
}

type unwrapped struct{ *records }

func (u unwrapped) Info() connector.Info { return u.events.Info() }

func (u unwrapped) Next(ctx context.Context) (connector.Event, error) { return u.events.Next(ctx) }

func (u unwrapped) Close(error) error {
	u.Release()
	return nil
}

type events struct {
	reader   array.RecordReader
	position int64
}

func (e *events) Info() connector.Info {
	info := connector.Info{Schema: e.reader.Schema()}
	if named, ok := e.reader.(interface{ Name() string }); ok {
		info.Name = named.Name()
	}
	if paced, ok := e.reader.(interface{ Live() bool }); ok {
		if info.Lifetime = connector.Finite; paced.Live() {
			info.Lifetime = connector.Live
		}
	}
	if source, ok := e.reader.(interface{ Quiet() time.Duration }); ok {
		info.Quiet = source.Quiet
	}
	return info
}

func (e *events) Next(context.Context) (connector.Event, error) {
	for e.reader.Next() {
		event := connector.Event{Kind: connector.Batch, Record: e.reader.Record()}
		if bound, ok := watermark.Bound(event.Record); ok {
			event = connector.Event{Kind: connector.Watermark, Record: bound}
		} else if e.position += event.Record.NumRows(); event.Record.NumRows() == 0 {
			continue
		}
		event.Position = e.position
		event.Retain()
		return event, nil
	}
	if err := e.reader.Err(); err != nil && err != io.EOF { //nolint:errorlint // A wrapped EOF is a failure.
		return connector.Event{}, err
	}
	return connector.Event{Kind: connector.End, Position: e.position}, nil
}

func (e *events) Close(error) error {
	e.reader.Release()
	return nil
}

// Records returns a reader of events, which it takes over. Its last Release
// interrupts a call of Next that waits, and closes them.
func Records(events connector.Reader) array.RecordReader {
	r := &records{events: events}
	r.ctx, r.cancel = context.WithCancelCause(context.Background())
	r.refs.Store(1)
	return r
}

var errReleased = errors.New("the reader was released")

type records struct {
	events connector.Reader
	ctx    context.Context
	cancel context.CancelCauseFunc
	refs   atomic.Int64

	mu     sync.Mutex // Held through Next.
	record arrow.Record
	ended  bool
	err    error
}

func (r *records) Schema() *arrow.Schema { return r.events.Info().Schema }
func (r *records) Record() arrow.Record  { return r.record }
func (r *records) Err() error            { return r.err }
func (r *records) Retain()               { r.refs.Add(1) }
func (r *records) Name() string          { return r.events.Info().Name }
func (r *records) Live() bool            { return r.events.Info().Lifetime != connector.Finite }

func (r *records) Quiet() time.Duration {
	if quiet := r.events.Info().Quiet; quiet != nil {
		return quiet()
	}
	return 0
}

func (r *records) Next() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.drop(); r.record == nil && !r.ended; {
		switch event, err := r.events.Next(r.ctx); {
		case err != nil:
			r.ended, r.err = true, err
		case event.Kind == connector.Batch:
			r.record = event.Record
		case event.Kind == connector.Watermark:
			r.record = watermark.New(r.Schema(), event.Record)
			event.Release()
		case event.Cut:
			r.ended, r.err = true, ErrCut
		default:
			r.ended = event.Kind == connector.End
			event.Release()
		}
	}
	return !r.ended
}

func (r *records) drop() {
	if r.record != nil {
		r.record.Release()
		r.record = nil
	}
}

func (r *records) Release() {
	if r.refs.Add(-1) != 0 {
		return
	}
	r.cancel(errReleased)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.drop()
	r.ended = true
	_ = r.events.Close(errReleased) // Only a commit can fail.
}
