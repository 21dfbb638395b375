package job

import (
	"context"
	"time"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/flow"
)

// lastRows is for how long a live stream is still read once the job is stopping, to take what has already arrived.
const lastRows = 200 * time.Millisecond

// A streamInput is a subscription.
type streamInput struct{ *fabric.Subscription }

func (r *run) openStream(in *Input) (openInput, error) {
	options := []fabric.SubscribeOption{
		fabric.Sources(max(in.Sources, 1)), fabric.OrderedBy(r.firstWanted(in, stage.order)...), fabric.Columns(r.columns(in)...),
	}
	if share := in.Partition; share.Count > 1 {
		options = append(options, fabric.Partition(share.Index, share.Count, r.partitionKeys(in)...))
	}
	subscription, err := r.Node.Subscribe(r.life, in.Stream, options...)
	if err != nil {
		return nil, err
	}
	return streamInput{subscription}, nil
}

func (s streamInput) sources() (sources []connector.Reader) {
	for _, reader := range s.Readers() {
		source := flow.Events(reader)
		if source.Info().Lifetime != connector.Finite {
			source = &liveSource{Reader: source, results: make(chan result, 1)}
		}
		sources = append(sources, source)
	}
	return sources
}

func (s streamInput) end(failure error) error {
	defer s.Release()
	if failure != nil {
		s.Abort(failure)
		return nil
	}
	return s.Commit(context.Background()) // The outputs are final by now, so nothing stops this.
}

// A liveSource can be stopped while it waits. Only an abort would interrupt the
// subscription's own reader, and the job may yet commit.
type liveSource struct {
	connector.Reader
	results  chan result
	deadline time.Time
}

type result struct {
	event connector.Event
	err   error
}

func (l *liveSource) Next(ctx context.Context) (connector.Event, error) {
	if !l.deadline.IsZero() && time.Now().After(l.deadline) {
		return connector.Event{}, context.Cause(ctx)
	}
	go func() {
		event, err := l.Reader.Next(ctx)
		l.results <- result{event, err}
	}()
	select {
	case r := <-l.results:
		if ctx.Err() == nil {
			return r.event, r.err
		}
		l.results <- r
	case <-ctx.Done():
	}
	if l.deadline.IsZero() {
		l.deadline = time.Now().Add(lastRows)
	}
	select {
	case r := <-l.results:
		return r.event, r.err
	case <-time.After(time.Until(l.deadline)):
		return connector.Event{}, context.Cause(ctx)
	}
}

// A streamSink publishes an output.
type streamSink struct {
	node *fabric.Fabric
	Output
}

func (streamSink) Check() (connector.Traits, error) { return connector.Traits{}, nil }

func (s streamSink) Open(ctx context.Context, offer connector.Offer) (connector.Writer, error) {
	options := []fabric.PublishOption{fabric.Sinks(max(s.Sinks, 1))}
	if s.Resume && offer.Repeatable && offer.Lifetime == connector.Finite {
		options = append(options, fabric.Fingerprint(offer.Digest))
	}
	return flow.Pull(ctx, offer, "committed as @"+s.Stream, func(ctx context.Context, rows array.RecordReader) error {
		return s.node.Publish(ctx, s.Stream, rows, options...)
	}), nil
}
