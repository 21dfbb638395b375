package job

import (
	"context"
	"sync"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
)

// A guarded table gives an End that is Cut in place of an error, which goes to the
// run. So whatever has failed, the stages after it can still give up their rows.
type guarded struct {
	connector.Reader
	run      *run
	isInput  bool
	position int64
	// countsSkipped keeps the positions of an input that leaves rows out, by which a stream's errors name a row.
	countsSkipped bool
	close         func()
}

func (r *run) guard(events connector.Reader, isInput bool) *guarded {
	g := &guarded{Reader: events, run: r, isInput: isInput}
	g.close = sync.OnceFunc(func() { _ = events.Close(errOver) }) // Only a commit can fail.
	return g
}

func (g *guarded) Close(error) error {
	g.close()
	return nil
}

func (g *guarded) Next(ctx context.Context) (connector.Event, error) {
	until := g.run.work
	if g.isInput && g.Info().Lifetime != connector.Finite {
		until = g.run.intake
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if until.Err() != nil {
		cancel(context.Cause(until))
	}
	defer context.AfterFunc(until, func() { cancel(context.Cause(until)) })()

	event, err := g.Reader.Next(ctx)
	if err != nil {
		if event = (connector.Event{Kind: connector.End, Cut: true}); ctx.Err() == nil && until.Err() == nil {
			g.run.fail(g.blame(err))
		}
	} else if event.Cut && ctx.Err() == nil && g.run.intake.Err() == nil {
		g.run.fail(g.blame(flow.ErrCut))
	}
	g.run.events.Add(1)
	switch event.Kind {
	case connector.Batch:
		g.position += event.Record.NumRows()
	case connector.End:
		g.close() // An operator lets go of its state, and of the branches that it did not read to their end.
	}
	if !g.countsSkipped || event.Position < g.position {
		event.Position = g.position
	}
	return event, nil
}

// blame makes sure that the error of an input names it.
func (g *guarded) blame(err error) error {
	if g.isInput {
		return flow.Blame(g.Info().Name, err)
	}
	return err
}

// A draining branch goes on to its End once the whole job is stopping, even if its
// operator asks it to stop. The rows that its source gives up are yet to reach it.
type draining struct {
	connector.Reader
	run *run
}

func (d draining) Next(ctx context.Context) (connector.Event, error) {
	event, err := d.Reader.Next(ctx)
	if err != nil && ctx.Err() != nil && d.run.intake.Err() != nil {
		return d.Reader.Next(d.run.work)
	}
	return event, err
}
