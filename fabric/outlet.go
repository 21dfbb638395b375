package fabric

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/net/feature"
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
	// asked is what the sink leaves to the source, and chooser picks its rows.
	asked   feature.Filter
	chooser chooser
	link    *link
	flow    *grouprun.Flow
	granted chan struct{}
	// capped is the rate that this node's own cap allows, while that is the limit.
	capped atomic.Int64

	// served, unless it is nil, has the sink's rows ready to send, and takes the place of queue.
	served connector.Reader
	// inFlight, unless it is nil, says how many bytes may be on their way now.
	inFlight func() int64
	// queue is closed at the end of the input, and over when run takes no more.
	queue chan batch
	over  chan struct{}
}

func (p *publication) newOutlet(sink *candidate) *outlet {
	o := &outlet{
		publication: p, sink: sink, sender: sink.sender, terms: sink.sender.Terms(),
		queue: make(chan batch), over: make(chan struct{}), granted: make(chan struct{}),
	}
	if asked := o.terms.Features.Filter; asked != nil {
		o.asked = *asked
	}
	o.asked.Sort = (o.asked.Sort || p.alwaysSorts) && len(o.terms.Order) > 0
	o.link = &link{
		stream: p.offer.Stream, peer: sink.member.Name, returns: p.durable(), end: o.sender, began: time.Now(),
		control: sink.hear, grant: sink.grant, report: o.report,
	}
	o.flow = p.fabric.uplink.Add(grouprun.Outbound{
		Name:    sink.member.Name,
		Observe: func() groupcc.Observation { return grouprun.ObserveOutgoing(o.link.open()...) },
		SetRate: o.setRate,
	})
	sink.follow(o.flow, o.granted)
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

// run feeds the sink from an input that info describes, until the stream is over.
func (o *outlet) run(ctx context.Context, info connector.Info) {
	sending, stop := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	// A sink that needs no rows waits for this before it commits.
	o.link.send(o.report().encode())
	watching.Go(func() {
		o.watch(sending)
		stop(o.sender.Err())
	})
	err := o.send(sending, info)
	close(o.over)
	stop(err)
	watching.Wait()
	state := Committed
	if !errors.Is(o.sender.Err(), stream.ErrCommitted) {
		state = Failed
		o.cancel(fmt.Errorf("sink %s: %w", o.sink, err))
	}
	// Parting from a dead sink takes a while, for which a session does not keep its successor waiting.
	if state == Committed || !o.durable() {
		o.sender.Abort(context.Cause(ctx))
	}
	o.flow.Remove()
	switch cause := context.Cause(ctx); {
	case o.served != nil: // A server has no end of sinks.
		o.fabric.board.drop(o.link)
	case state == Committed || !o.durable() || !errors.Is(cause, stream.ErrGone):
		o.fabric.board.finish(o.link, state)
	case errors.Is(cause, errPausing):
		o.fabric.board.finish(o.link, Paused)
	default:
		o.fabric.board.drop(o.link)
	}
}

func (o *outlet) send(ctx context.Context, info connector.Info) error {
	next, rows := o.next, o.served
	if rows == nil && o.asked.Sort {
		var err error
		if rows, err = o.sorted(info); err != nil {
			return err
		}
		defer rows.Close(ErrClosed)
	}
	if rows != nil {
		next = func(ctx context.Context) (feature.Step, error) { return nextRows(ctx, rows) }
	}
	for {
		step, err := next(ctx)
		if err == io.EOF { //nolint:errorlint // A wrapped EOF is a failure.
			return o.sender.Finish(ctx)
		} else if err != nil {
			return err
		}
		if o.inFlight != nil {
			step.InFlight = o.inFlight()
		}
		err = o.sender.Send(ctx, step)
		if release(step); err != nil {
			return err
		}
	}
}

// next returns the sink's part of the next event of the input, or io.EOF.
func (o *outlet) next(ctx context.Context) (step feature.Step, err error) {
	var b batch
	var more bool
	select {
	case b, more = <-o.queue:
	case <-ctx.Done():
		return step, context.Cause(ctx)
	}
	switch {
	case !more:
		return step, io.EOF
	case b.kind == connector.Idle:
		return feature.Step{Idle: true}, nil
	case b.kind == connector.Watermark && o.takes(b.record.Schema()):
		return feature.Step{Bound: b.record, BoundAt: b.read}, nil
	case b.kind == connector.Batch:
		if step, err = o.chooser.choose(b); o.durable() {
			step.Barrier = b.read
		}
	}
	b.release()
	return step, err
}

// takes reports whether all the columns of a bound cross to the sink.
func (o *outlet) takes(bound *arrow.Schema) bool {
	return len(o.terms.Columns) == 0 || !slices.ContainsFunc(bound.Fields(), func(field arrow.Field) bool {
		path, err := fieldpath.Find(o.offer.Schema, field.Name)
		return err != nil || !slices.Contains(o.terms.Columns, path.Names[0])
	})
}

// watch reports to the sink, and passes on what that confirms, until the stream or ctx ends.
func (o *outlet) watch(ctx context.Context) {
	tick := time.NewTicker(reportEvery)
	defer tick.Stop()
	var last report
	var lastAt time.Time
	for {
		// A quiet source answers the grants, which a sink sends to all its sources at
		// once. So the sink is woken once for all of their reports.
		var granted <-chan struct{}
		if last.pause() == reportSeldom {
			granted = o.granted
		}
		answers := false
		select {
		case <-tick.C:
		case <-granted:
			answers = true
		case <-o.sender.Done():
			return
		case <-ctx.Done():
			return
		}
		stats, r := o.sender.Stats(), o.report()
		if r.rows != last.rows || r.quiet < last.quiet {
			lastAt = time.Time{}
		}
		pause := r.pause()
		if o.durable() && max(stats.Confirmed, o.from) < o.read.Load() {
			pause = min(pause, reportUnconfirmed)
		}
		if answers {
			pause /= 2
		}
		o.confirm(stats.Confirmed)
		if time.Since(lastAt) >= pause-reportEvery/2 && (!stats.Ended || stats.Backlog > 0 || o.durable()) {
			o.link.send(r.encode())
			last, lastAt = r, time.Now()
		}
	}
}

func (o *outlet) report() report {
	stats, limit := o.sender.Stats(), cc.Rate(o.capped.Load())
	r := report{rows: stats.Rows, capped: limit > 0 && cc.RateOf(stats.WireBytes, time.Since(o.link.began)) > 0.8*limit}
	if since := o.waiting.Load(); since != nil {
		r.quiet = time.Since(*since)
	}
	return r
}
