package fabric

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/net/grouprun"
	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport/cc"
)

// An outlet feeds one sink.
type outlet struct {
	*publication
	sink   *candidate
	sender *stream.Sender
	terms  stream.Terms
	link   *link
	flow   *grouprun.Flow
	// capped is the rate that this node's own cap allows, while that is the limit.
	capped atomic.Int64

	// queue is closed at the end of the input, and over when run takes no more.
	queue chan batch
	over  chan struct{}
}

func (p *publication) newOutlet(sink *candidate) *outlet {
	o := &outlet{
		publication: p, sink: sink, sender: sink.sender, terms: sink.sender.Terms(),
		queue: make(chan batch), over: make(chan struct{}),
	}
	o.link = &link{
		stream: p.offer.Stream, peer: sink.member.Name, end: o.sender, began: time.Now(),
		control: sink.hear, grant: sink.grant, report: o.report,
	}
	o.flow = p.fabric.uplink.Add(grouprun.Outbound{
		Name:    sink.member.Name,
		Observe: func() groupcc.Observation { return grouprun.ObserveOutgoing(o.link.open()...) },
		SetRate: o.setRate,
	})
	sink.follow(o.flow)
	p.fabric.board.add(o.link)
	return o
}

func (o *outlet) setRate(rate cc.Rate) {
	o.sender.SetRateLimit(rate)
	if o.fabric.config.Rate == 0 || rate == o.sink.grant().Rate {
		rate = 0
	}
	o.capped.Store(int64(rate))
}

func (o *outlet) run(ctx context.Context) {
	err := o.send(ctx)
	close(o.over)
	state := Committed
	if err != nil && !errors.Is(err, stream.ErrCommitted) {
		state = Failed
		o.cancel(fmt.Errorf("sink %s: %w", o.sink, err))
	}
	o.sender.Abort(context.Cause(ctx))
	o.flow.Remove()
	o.fabric.board.finish(o.link, state)
}

func (o *outlet) send(ctx context.Context) error {
	tick := time.NewTicker(reportEvery)
	defer tick.Stop()
	// A sink that needs no rows waits for this before it commits.
	o.link.send(o.report().encode())
	for {
		select {
		case b, more := <-o.queue:
			if !more {
				return o.finish(ctx, tick.C)
			}
			err := b.sendTo(ctx, o.sender, o.terms)
			if b.release(); err != nil {
				return err
			}
		case <-tick.C:
			o.link.send(o.report().encode())
		case <-o.sender.Done():
			return o.sender.Err()
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// finish ends the stream. The reports go on, as many rows may still be on their way.
func (o *outlet) finish(ctx context.Context, tick <-chan time.Time) error {
	finished := make(chan error, 1)
	o.link.send(o.report().encode())
	go func() { finished <- o.sender.Finish(ctx) }()
	for {
		select {
		case err := <-finished:
			return err
		case <-tick:
			if o.sender.Stats().Backlog > 0 {
				o.link.send(o.report().encode())
			}
		}
	}
}

func (o *outlet) report() report {
	stats, limit := o.sender.Stats(), cc.Rate(o.capped.Load())
	r := report{rows: stats.Rows, capped: limit > 0 && cc.RateOf(stats.WireBytes, time.Since(o.link.began)) > 0.8*limit}
	if since := o.asked.Load(); since != nil {
		r.quiet = time.Since(*since)
	}
	return r
}
