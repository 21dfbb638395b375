// Package tee gives one series of events to several readers that go at their own pace.
//
// Each branch has a queue of bounded size. While a queue is full the others wait,
// so a slow reader holds the source back. But a reader may be slow because it
// waits for another branch to get further, as when both meet again in a join. So
// when such a partner has run dry, the full branch's further events go to disk.
// Branches can also depend on each other through other processes, which shows only
// in that a full queue stands still; it then goes to disk after a while too. The
// tee therefore cannot deadlock, and its memory is bounded.
package tee

import (
	"context"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

const (
	// patience is how long a full queue may stand still while another branch waits.
	patience = time.Second
	// columnBytes is about what an array takes beside its values.
	columnBytes = 256
)

// Options are a tee's resources.
type Options struct {
	// Memory is the bytes of each branch's queue, which holds at least one event.
	Memory   int64
	SpillDir string
	Logger   *zap.Logger
}

type tee struct {
	Options
	ctx    context.Context
	cancel context.CancelFunc
	source connector.Reader
	info   connector.Info
	start  sync.Once

	mu       sync.Mutex
	branches []*branch
	// wake tells the pump that a branch has changed.
	wake chan struct{}
	// cut says that the last event was a barrier.
	cut bool
}

type branch struct {
	*tee
	// ready tells a reader that there is something new.
	ready  chan struct{}
	circle int

	// The tee's lock guards the rest.
	queue []connector.Event
	bytes int64
	// spill holds the events after those in the queue, while there are any.
	spill           *spill
	spilled         bool
	moved           time.Time
	waiting, closed bool
	err             error
}

// New returns a reader of the same events for each of circles. Branches that may wait for each other
// have the same circle. Source is read once the first is, and closed once all are, or it has ended.
func New(ctx context.Context, source connector.Reader, circles []int, options Options) []connector.Reader {
	t := &tee{Options: options, source: source, info: source.Info(), wake: make(chan struct{}, 1)}
	t.ctx, t.cancel = context.WithCancel(ctx)
	t.info.Select = nil // No branch may take columns away from the others.
	readers := make([]connector.Reader, len(circles))
	for i := range readers {
		b := &branch{tee: t, circle: circles[i], ready: make(chan struct{}, 1)}
		t.branches, readers[i] = append(t.branches, b), b
	}
	return readers
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func sizeOf(event connector.Event) int64 {
	if event.Record == nil {
		return columnBytes
	}
	return take.Size(event.Record) + columnBytes*event.Record.NumCols()
}

func (t *tee) pump() {
	defer t.source.Close(context.Canceled)
	for ended := false; !ended; {
		var event connector.Event
		err := t.awaitRoom()
		if err == nil {
			event, err = t.source.Next(t.ctx)
		}
		t.mu.Lock()
		for _, b := range t.branches {
			if b.err == nil && !b.closed {
				if b.err = err; err == nil {
					b.err = b.push(event)
				}
				signal(b.ready)
			}
		}
		t.cut = event.Kind == connector.Barrier
		t.mu.Unlock()
		event.Release()
		ended = err != nil || event.Kind == connector.End
	}
}

// awaitRoom returns once every branch can take another event, and one would soon miss it.
func (t *tee) awaitRoom() error {
	for {
		t.mu.Lock()
		wait, err := t.makeRoom()
		t.mu.Unlock()
		if wait == 0 || err != nil {
			return err
		}
		select {
		case <-t.wake:
		case <-time.After(wait):
		case <-t.ctx.Done():
			return context.Cause(t.ctx)
		}
	}
}

// makeRoom returns how long to wait before another look, or 0 if there is room.
func (t *tee) makeRoom() (wait time.Duration, err error) {
	const untilWoken = time.Hour
	var starved []int // By their circles.
	for _, b := range t.branches {
		if b.waiting && len(b.queue) == 0 && b.spill == nil {
			starved = append(starved, b.circle)
		}
	}
	if t.cut && starved == nil {
		return untilWoken, nil // A checkpoint has emptied the queues, which does not mean that anyone wants more.
	}
	for _, b := range t.branches {
		switch stood := time.Since(b.moved); {
		case b.closed || b.err != nil || (b.spill == nil && (len(b.queue) == 0 || b.bytes < t.Memory)):
		case starved == nil:
			return untilWoken, nil
		case b.spill != nil:
		case stood < patience && !slices.Contains(starved, b.circle):
			wait = max(wait, patience-stood)
		default:
			if !b.spilled {
				t.Logger.Info("one use of a table is far behind another, so its rows wait on disk", zap.String("table", t.info.Name))
			}
			b.spill, err = newSpill(t.SpillDir)
			if b.spilled = true; err != nil {
				return 0, err
			}
		}
	}
	return wait, nil
}

func (b *branch) push(event connector.Event) error {
	if b.spill != nil {
		return b.spill.write(event)
	}
	if len(b.queue) == 0 {
		b.moved = time.Now()
	}
	event.Retain()
	b.queue, b.bytes = append(b.queue, event), b.bytes+sizeOf(event)
	return nil
}

func (b *branch) Info() connector.Info { return b.info }

func (b *branch) Next(ctx context.Context) (connector.Event, error) {
	b.start.Do(func() { go b.pump() })
	for {
		event, ok, err := b.pop()
		if signal(b.wake); ok || err != nil {
			return event, err
		}
		select {
		case <-b.ready:
		case <-ctx.Done():
			return event, context.Cause(ctx)
		}
	}
}

func (b *branch) pop() (event connector.Event, ok bool, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.moved, b.waiting = time.Now(), false
	if len(b.queue) > 0 {
		event, b.queue[0], b.queue = b.queue[0], connector.Event{}, b.queue[1:]
		b.bytes -= sizeOf(event)
		return event, true, nil
	}
	if b.spill != nil && !b.spill.empty() {
		event, err = b.spill.read(b.info.Schema)
		return event, true, err
	}
	b.dropSpill()
	b.waiting = true
	return event, false, b.err
}

func (b *branch) dropSpill() {
	if b.spill != nil {
		b.spill.remove()
		b.spill = nil
	}
}

func (b *branch) Close(error) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, event := range b.queue {
		event.Release()
	}
	b.dropSpill()
	b.queue, b.closed, b.waiting, b.err = nil, true, false, context.Canceled
	signal(b.wake)
	signal(b.ready)
	for _, other := range b.branches {
		if !other.closed {
			return nil
		}
	}
	b.cancel()
	b.start.Do(func() { go b.pump() }) // It closes the source.
	return nil
}
