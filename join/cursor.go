package join

import (
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
)

// unknownPatience is how long an input that does not say whether it is live may
// block before an operator gives up row order to stay prompt.
const unknownPatience = 50 * time.Millisecond

// A cursor is the machine's place in one input. If the job is ordered, it
// shows rows in order and none that are late.
type cursor struct {
	job    *job
	feed   *feed
	index  int
	member flow.Member // In a growing job.
	timing
	position int64 // How many rows it has taken from the feed.
	latest   int64 // The greatest time among them.

	b        *batch
	pos, end int
	queue    []*batch // Those after b.
	closed   bool     // The feed has nothing more.
	ended    bool     // Nor has the cursor.
	idle     bool     // It is not waited for until it gives something.
	// retire, if it is set, is shown each batch when that is used up.
	retire func(b *batch)

	checker
	cutState
}

func (c *cursor) has() bool   { return c.pos < c.end }
func (c *cursor) head() rowAt { return rowAt{c.b, int32(c.pos)} }

// whole reports whether the cursor has shown all rows that its input has.
func (c *cursor) whole() bool { return c.ended && !c.cut }

// poll moves on to the next batch if it must and can. It reports whether there
// is no need to wait: the cursor has a row, has ended or is idle.
func (c *cursor) poll() bool {
	for !c.has() && !c.ended {
		if c.b != nil {
			if c.retire != nil {
				c.retire(c.b)
			}
			c.b.release()
			c.b = nil
		}
		if len(c.queue) > 0 {
			c.b, c.pos, c.end = c.queue[0], 0, c.queue[0].rows
			c.queue[0] = nil
			c.queue = c.queue[1:]
			c.job.taken++
		} else if !c.fetch() {
			c.ended = c.closed
			return c.ended || c.idle
		}
	}
	return true
}

// fetch tries to lengthen the queue without waiting, and reports whether it got anywhere.
func (c *cursor) fetch() bool {
	j := c.job
	if j.aborted() {
		c.closed = true
		return false
	}
	if c.reorder != nil && c.releaseHeld() {
		return true
	}
	if c.closed {
		if len(c.parked) == 0 {
			return false
		}
		c.unpark(nil, rowAt{})
		return true
	}
	select {
	case b, ok := <-c.feed.batches:
		j.out.flush()
		if c.idle {
			j.log.Info("an idle input is back", zap.String("input", c.feed.name))
		}
		if c.idle, c.closed = false, !ok; ok && b.afterGap || !ok && !c.feed.whole {
			c.cutHere()
		}
		if ok {
			c.receive(b)
		} else {
			c.settleSuspects()
		}
		return true
	default:
	}
	if c.feed.unresponsive() && len(c.feed.batches) == 0 {
		c.idle, c.closed = false, true
		c.cutHere()
		c.settleSuspects()
		return true
	}
	signal(c.feed.demand)
	return false
}

// receive takes over the feed's next batch.
func (c *cursor) receive(b *batch) {
	if !b.mark {
		if c.position += int64(b.rows); c.feed.tracker != nil {
			c.feed.tracker.Taken(c.position)
		}
	}
	if c.feed.byTime() {
		c.latest = max(c.latest, b.latest())
	}
	switch {
	case !c.job.ordered || c.unordered:
		c.queue = append(c.queue, b)
	case c.screen != nil:
		c.examine(b)
	default:
		c.admit(b)
	}
}

// patience returns how much longer to wait for the input before taking it for
// stalled, and giving what is certain without it. A finite input gets so long in
// all; if that is for ever, files always give the same order of rows.
func (c *cursor) patience(finite time.Duration) time.Duration {
	switch {
	case c.feed.lifetime == connector.Live:
		return 0
	case c.feed.lifetime == connector.Unknown:
		return unknownPatience - c.feed.waited()
	case finite == forever:
		return forever
	}
	return finite - c.feed.waited()
}

func (c *cursor) close() {
	if c.b != nil {
		c.b.release()
	}
	releaseAll(c.queue)
	c.siftParked(func(rows *segment) { rows.from = rows.to })
	if c.screen != nil {
		for _, at := range c.screen.pending {
			at.b.release()
		}
	}
	releaseAll(c.unsettled.sources)
	if c.reorder != nil {
		c.discardHeld()
	}
	c.b, c.queue, c.screen, c.unsettled = nil, nil, nil, picks{}
	c.feed.discard()
}
