package fabric

// Publish runs one goroutine that reads the input and one for each sink:
//
//	reader ─► deal (hash once) ─┬► outlet: take and filter its share, write, watermark
//	                            └► outlet: ...
//
// No sink gets a batch until every sink has been handed the one before, and a
// watermark never waits for credit. So whenever one sink holds a source back,
// every other sink knows how far that source has come. A sink that merges waits
// only for the source that is farthest behind, which therefore cannot be the one
// that is held back elsewhere, and an all-to-all exchange cannot deadlock.

import (
	"cmp"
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
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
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
	ctx, cancel, end, err := f.beginOffer(ctx, name)
	if err != nil {
		return err
	}
	defer end()

	input := flow.Events(reader)
	p := &publication{
		fabric: f, publishOptions: o, lifetime: input.Info().Lifetime, cancel: cancel,
		offer: stream.Offer{
			Stream: name, Source: cmp.Or(o.source, f.Name()), Fingerprint: o.fingerprint, Schema: reader.Schema(), Features: o.features,
		},
	}
	if flow.Origin(reader) != nil {
		p.offer.Features.Idle = &struct{}{}
	}
	if o.fingerprint != "" {
		p.lifetime = connector.Finite
	} else if p.lifetime == connector.Finite {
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

// A publication sends one input to a fixed set of sinks. It is a call of Publish, or a durable session.
type publication struct {
	publishOptions
	fabric   *Fabric
	offer    stream.Offer
	lifetime connector.Lifetime
	cancel   context.CancelCauseFunc
	// sorts is how many of the sinks need their rows sorted.
	sorts int
	// The input starts after from rows, and has given those up to read.
	from int64
	read atomic.Int64
	// waiting is when the input's Next was called, while it has not returned.
	waiting atomic.Pointer[time.Time]
	// onConfirm is set for a durable session, and has been told of confirmed rows.
	onConfirm func(input int64)
	confirmed int64
}

func (p *publication) durable() bool { return p.offer.Features.Durable != nil }

func (p *publication) confirm(input int64) {
	if input > p.confirmed && p.durable() {
		p.confirmed = input
		p.onConfirm(input)
	}
}

// run closes the input, once a call of its Next that waits has returned.
func (p *publication) run(ctx context.Context, input connector.Reader, sinks []*candidate) error {
	outlets := make([]*outlet, len(sinks))
	for i, sink := range sinks {
		outlets[i] = p.newOutlet(sink)
	}
	if err := p.prepare(input, outlets); err != nil {
		p.cancel(err)
	}
	info := input.Info()
	read := make(chan struct{})
	go func() {
		defer close(read)
		defer input.Close(ErrClosed)
		if err := p.deal(ctx, input, outlets); err != nil {
			p.cancel(err)
		}
	}()

	var sending sync.WaitGroup
	for _, o := range outlets {
		sending.Go(func() { o.run(ctx, info) })
	}
	sending.Wait()
	p.cancel(nil)
	var grace <-chan time.Time // A session's input returns with its context.
	if !p.durable() {
		grace = time.After(readerGrace)
	}
	select {
	case <-read:
	case <-grace:
	}
	for _, o := range outlets {
		if !errors.Is(o.sender.Err(), stream.ErrCommitted) {
			return context.Cause(ctx)
		}
	}
	return nil
}

// prepare tells the input which columns and parts no sink needs, and each outlet how to choose its rows.
func (p *publication) prepare(input connector.Reader, outlets []*outlet) error {
	if info := input.Info(); info.Select != nil {
		places, err := wantedColumns(info.Schema, outlets)
		if err != nil {
			return err
		}
		if 0 < len(places) && len(places) < info.Schema.NumFields() {
			info.Select(places)
		}
	}
	info := input.Info()
	// Where filters differ, one sink can hold the source back over rows that another never gets.
	differ := slices.ContainsFunc(outlets, func(o *outlet) bool { return o.asked.Where != outlets[0].asked.Where })
	var filters []*filter
	for _, o := range outlets {
		where, err := newFilter(o.asked.Where, info.Schema)
		if err == nil {
			o.chooser, err = newChooser(where, info.Schema, o.terms.Order, p.lifetime != connector.Finite, differ)
		}
		if err != nil {
			return fmt.Errorf("sink %s: %w", o.sink, err)
		}
		filters = append(filters, where)
		if o.asked.Sort {
			o.chooser.order = nil
			p.sorts++
		}
	}
	// A durable position counts every row of the input, since a later release may skip others.
	if !p.durable() {
		skipUnwanted(info, filters)
	}
	askForOrder(info, outlets)
	return nil
}

// askForOrder tells an input of several files by which columns to merge them, if all sinks agree.
func askForOrder(info connector.Info, outlets []*outlet) {
	order, exact := outlets[0].terms.Order, true
	for _, o := range outlets {
		if o.asked.Sort || !slices.Equal(o.terms.Order, order) {
			return
		}
		exact = exact && o.asked.Exact
	}
	if info.Order != nil && len(order) > 0 {
		info.Order(order, exact)
	}
}

// wantedColumns returns the places of the columns that any sink takes, or by which its rows are chosen.
// It returns none if some sink takes them all.
func wantedColumns(schema *arrow.Schema, outlets []*outlet) ([]int, error) {
	var names []string
	for _, o := range outlets {
		if len(o.terms.Columns) == 0 {
			return nil, nil
		}
		filtered, err := filterColumns(o.asked.Where)
		if err != nil {
			return nil, err
		}
		names = slices.Concat(names, o.terms.Columns, o.terms.Keys, o.terms.Order, filtered)
	}
	places, err := fieldpath.Columns(schema, names)
	slices.Sort(places)
	return places, err
}

// deal reads the input, and hands its events to the outlets.
func (p *publication) deal(ctx context.Context, input connector.Reader, outlets []*outlet) error {
	d := dealer{schema: input.Info().Schema, read: p.from}
	// The stream has no way to say that rows are missing, so it stops at the first gap.
	for gaps := false; ctx.Err() == nil; {
		p.waiting.Store(new(time.Now()))
		event, err := input.Next(ctx)
		p.waiting.Store(nil)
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
		case !gaps && (event.Kind == connector.Batch || event.Kind == connector.Watermark || event.Kind == connector.Idle):
			if p.durable() && event.Kind == connector.Batch && event.Position > 0 {
				d.read = event.Position - event.Record.NumRows()
			}
			err = d.deal(event, outlets)
			p.read.Store(d.read)
		}
		if event.Release(); err != nil {
			return err
		}
	}
	return nil
}
