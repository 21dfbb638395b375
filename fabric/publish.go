package fabric

// Publish runs one goroutine that reads the input and one for each sink:
//
//	reader ─► deal (hash once) ─┬► outlet: take its share, write, watermark
//	                            └► outlet: ...
//
// No sink gets a batch until every sink has been handed the one before, and a
// watermark never waits for credit. So whenever one sink holds a source back,
// every other sink knows how far that source has come. A sink that merges waits
// only for the source that is farthest behind, which therefore cannot be the one
// that is held back elsewhere, and an all-to-all exchange cannot deadlock.

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/stream"
)

// readerGrace is how long Publish waits for a call of Next that it no longer
// needs, so that a reader that is not blocked is out of use when it returns.
const readerGrace = 100 * time.Millisecond

// Publish sends a reader's records as this node's part of the named stream. It
// waits for the sinks, and returns nil only when each has committed. If any one
// fails, the others are aborted.
//
// Records are retained, not copied, until the sinks have them. A sink may commit
// before the end, when its result needs no more rows. If the reader is blocked
// when Publish returns, it stays retained until its Next returns.
func (f *Fabric) Publish(ctx context.Context, name string, reader array.RecordReader, options ...PublishOption) error {
	o, err := newPublishOptions(options)
	if err != nil {
		return err
	}
	ctx, cancel, err := f.begin(ctx)
	if err != nil {
		return err
	}
	defer f.running.Done()
	defer cancel(nil)
	withdraw, err := f.node.Offer(name)
	if err != nil {
		return err
	}
	defer withdraw()

	p := &publication{
		fabric: f, sinks: o.sinks, cancel: cancel,
		offer: stream.Offer{Stream: name, Source: f.Name(), Fingerprint: o.fingerprint, Schema: reader.Schema()},
	}
	input := flow.Events(reader)
	if input.Info().Lifetime == connector.Finite && o.fingerprint == "" {
		// The sink takes a fingerprint to mean an input that ends by itself. This
		// one says so, but matches no other run.
		p.offer.Fingerprint = rand.Text()
	}
	sinks, err := p.findSinks(ctx)
	if err == nil {
		err = p.run(ctx, input, sinks)
	} else {
		_ = input.Close(err) // Only a commit can fail.
	}
	if err != nil {
		return fmt.Errorf("stream %s: %w", name, err)
	}
	return nil
}

// A publication is one call of Publish.
type publication struct {
	fabric *Fabric
	offer  stream.Offer
	sinks  int
	cancel context.CancelCauseFunc
	// asked is when the input's Next was called, while it has not returned.
	asked atomic.Pointer[time.Time]
}

// run closes the input, once a call of its Next that waits has returned.
func (p *publication) run(ctx context.Context, input connector.Reader, sinks []*candidate) error {
	outlets := make([]*outlet, len(sinks))
	for i, sink := range sinks {
		outlets[i] = p.newOutlet(sink)
	}
	read := make(chan struct{})
	if info := input.Info(); info.Select != nil {
		if places := wantedColumns(info.Schema, outlets); len(places) < info.Schema.NumFields() {
			info.Select(places)
		}
	}
	go func() {
		defer close(read)
		defer input.Close(ErrClosed)
		if err := p.read(ctx, input, outlets); err != nil {
			p.cancel(err)
		}
	}()

	var sending sync.WaitGroup
	for _, o := range outlets {
		sending.Go(func() { o.run(ctx) })
	}
	sending.Wait()
	p.cancel(nil)
	select {
	case <-read:
	case <-time.After(readerGrace):
	}
	for _, o := range outlets {
		if !errors.Is(o.sender.Err(), stream.ErrCommitted) {
			return context.Cause(ctx)
		}
	}
	return nil
}

// wantedColumns returns the places of the columns that any sink takes, or by which its rows are chosen.
func wantedColumns(schema *arrow.Schema, outlets []*outlet) (places []int) {
	for place, field := range schema.Fields() {
		if slices.ContainsFunc(outlets, func(o *outlet) bool {
			return len(o.terms.Columns) == 0 || slices.Contains(slices.Concat(o.terms.Columns, o.terms.Keys, o.terms.Order), field.Name)
		}) {
			places = append(places, place)
		}
	}
	return places
}

func (p *publication) read(ctx context.Context, input connector.Reader, outlets []*outlet) error {
	d := dealer{schema: input.Info().Schema}
	// The stream has no way to say that rows are missing, so it stops at the first gap.
	for gaps := false; ctx.Err() == nil; {
		p.asked.Store(new(time.Now()))
		event, err := input.Next(ctx)
		p.asked.Store(nil)
		switch gaps = gaps || event.Kind == flow.Gaps; {
		case err != nil:
		case event.Cut:
			err = flow.ErrCut
		case event.Kind == connector.End && ctx.Err() == nil:
			// Only an input that was read to its end gets an end mark.
			for _, o := range outlets {
				close(o.queue)
			}
			return nil
		case !gaps && (event.Kind == connector.Batch || event.Kind == connector.Watermark):
			err = d.deal(event, outlets)
		}
		if event.Release(); err != nil {
			return err
		}
	}
	return nil
}
