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
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow/array"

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
	if paced, ok := reader.(interface{ Live() bool }); ok && !paced.Live() && o.fingerprint == "" {
		// The sink takes a fingerprint to mean an input that ends by itself. This
		// one says so, but matches no other run.
		p.offer.Fingerprint = rand.Text()
	}
	sinks, err := p.findSinks(ctx)
	if err == nil {
		err = p.run(ctx, reader, sinks)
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

func (p *publication) run(ctx context.Context, reader array.RecordReader, sinks []*candidate) error {
	outlets := make([]*outlet, len(sinks))
	for i, sink := range sinks {
		outlets[i] = p.newOutlet(sink)
	}
	read := make(chan struct{})
	reader.Retain()
	go func() {
		defer close(read)
		defer reader.Release()
		if err := p.read(ctx, reader, outlets); err != nil {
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

func (p *publication) read(ctx context.Context, reader array.RecordReader, outlets []*outlet) error {
	var d dealer
	for ctx.Err() == nil {
		p.asked.Store(new(time.Now()))
		more := reader.Next()
		p.asked.Store(nil)
		if !more {
			break
		}
		if err := d.deal(reader.Record(), outlets); err != nil {
			return err
		}
	}
	if err := reader.Err(); err != nil && err != io.EOF { //nolint:errorlint // A wrapped EOF is a failure.
		return err
	}
	// Only an input that was read to its end gets an end mark.
	if ctx.Err() == nil {
		for _, o := range outlets {
			close(o.queue)
		}
	}
	return nil
}
