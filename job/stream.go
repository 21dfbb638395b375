package job

import (
	"context"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/flow"
)

// A streamInput is a subscription.
type streamInput struct{ *fabric.Subscription }

func (r *run) openStream(in *Input) (openInput, error) {
	options := []fabric.SubscribeOption{
		fabric.Sources(max(in.Sources, 1)), fabric.OrderedBy(r.firstWanted(in, stage.order)...), fabric.Columns(r.columns(in)...),
		fabric.Snapshot(in.Snapshot),
	}
	if share := in.Partition; share.Count > 1 {
		options = append(options, fabric.Partition(share.Index, share.Count, r.partitionKeys(in)...))
	}
	if in.Where != "" {
		options = append(options, fabric.Where(in.Where))
	}
	if in.Sort {
		options = append(options, fabric.Sorted(r.budget.stage, r.SpillDir))
	}
	if in.Union {
		options = append(options, fabric.Union())
	}
	if r.exactOrder(in) {
		options = append(options, fabric.ExactOrder())
	}
	subscription, err := r.Node.Subscribe(r.life, in.Stream, options...)
	if err != nil {
		return nil, err
	}
	r.noteSchema(in, subscription.Schema())
	return streamInput{subscription}, nil
}

func (s streamInput) sources() (sources []connector.Reader) {
	for _, reader := range s.Readers() {
		sources = append(sources, flow.Events(reader))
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

// A streamSink publishes an output.
type streamSink struct {
	job *run
	Output
}

func (streamSink) Check() (connector.Traits, error) { return connector.Traits{}, nil }

func (s streamSink) Open(ctx context.Context, offer connector.Offer) (connector.Writer, error) {
	options := []fabric.PublishOption{fabric.SortWith(s.job.Memory/2, s.job.SpillDir, s.job.sortsForSinks(s.From))}
	if s.Sinks > 0 {
		options = append(options, fabric.Sinks(s.Sinks))
	}
	if s.Resume && offer.Repeatable && offer.Lifetime == connector.Finite {
		options = append(options, fabric.Fingerprint(offer.Digest))
	}
	return flow.Pull(ctx, offer, "committed as @"+s.Stream, func(ctx context.Context, rows array.RecordReader) error {
		return s.job.Node.Publish(ctx, s.Stream, rows, options...)
	}), nil
}
