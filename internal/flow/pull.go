package flow

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
)

// A Consumer reads rows at its own pace, and returns nil once they are safe with it.
// It may do so before their end, if it needs no more.
type Consumer func(ctx context.Context, rows array.RecordReader) error

// Pull returns the writer of an output that reads for itself, as a stream's sender
// does. It returns once consume asks for its first rows, so that consume may
// first choose columns. Such an output is out of the job's hands from its End
// on: Prepare waits for its verdict, and Publish only reports the outcome.
func Pull(ctx context.Context, offer connector.Offer, outcome string, consume Consumer) connector.Writer {
	p := &puller{outcome: outcome, events: make(chan connector.Event), asked: make(chan struct{}), done: make(chan struct{})}
	p.ask = sync.OnceFunc(func() { close(p.asked) })
	p.describe(offer.Info)
	p.ctx, p.cancel = context.WithCancelCause(ctx)
	go func() {
		rows := Records(p)
		p.err = consume(p.ctx, rows)
		close(p.done)
		p.cancel(cmp.Or(p.err, connector.ErrEnough))
		rows.Release()
		offer.Interrupt(cmp.Or(p.err, connector.ErrEnough))
	}()
	select {
	case <-p.asked:
	case <-p.done:
	}
	return p
}

// A puller is a Writer at one end and a Reader at the other.
type puller struct {
	outcome string
	info    atomic.Pointer[connector.Info]
	ctx     context.Context
	cancel  context.CancelCauseFunc
	events  chan connector.Event

	ask   func()
	asked chan struct{}
	done  chan struct{}
	err   error // Set before done is closed.
}

func (p *puller) describe(info connector.Info) {
	if choose, schema := info.Select, info.Schema; choose != nil {
		info.Select = func(places []int) {
			choose(places)
			info.Schema, info.Select = annotation.Select(schema, places), nil
			p.info.Store(&info)
		}
	}
	p.info.Store(new(info))
}

func (p *puller) Info() connector.Info { return *p.info.Load() }
func (p *puller) Close(error) error    { return nil }

func (p *puller) Next(ctx context.Context) (connector.Event, error) {
	p.ask()
	select {
	case event := <-p.events:
		return event, nil
	case <-ctx.Done():
		return connector.Event{}, context.Cause(ctx)
	case <-p.ctx.Done():
		return connector.Event{}, context.Cause(p.ctx)
	}
}

func (p *puller) Write(event connector.Event) error {
	event.Retain()
	select {
	case p.events <- event:
		return nil
	case <-p.done:
		event.Release()
		return cmp.Or(p.err, connector.ErrEnough)
	}
}

func (p *puller) Prepare() error {
	<-p.done
	return p.err
}

func (p *puller) Publish() (string, error) { return p.outcome, nil }

func (p *puller) Abort(cause error) {
	p.cancel(cause)
	<-p.done
}
