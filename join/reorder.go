package join

import (
	"fmt"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// A reorder holds each row until no row that Lateness allows can precede it.
type reorder struct {
	delay      keys.Step     // Minus the lateness.
	latest     int64         // The greatest time so far.
	threshold  int64         // Rows before this time are late.
	announced  int64         // The threshold when the operator was last told of it.
	flushing   bool          // The input is idle, so nothing waits.
	inOrder    fifo[heldRow] // Most rows are, and need no heap.
	stragglers heap[heldRow]
	arrivals   int64
	largest    int64 // Of the batches.
}

func newReorder(delay keys.Step) *reorder {
	return &reorder{delay: delay, latest: math.MinInt64, threshold: math.MinInt64, announced: math.MinInt64}
}

type heldRow struct {
	rowAt
	arrival int64
}

const heldRowSize = 32

func (r heldRow) before(other heldRow) bool {
	order := keys.Compare(r.b.order, int(r.row), other.b.order, int(other.row))
	return order < 0 || order == 0 && r.arrival < other.arrival
}

func (r *reorder) len() int { return r.inOrder.len() + len(r.stragglers) }

func (r *reorder) push(at rowAt) {
	row := heldRow{at, r.arrivals}
	r.arrivals++
	at.b.held++
	if r.inOrder.len() == 0 || r.inOrder.back().before(row) {
		r.inOrder.push(row)
	} else {
		r.stragglers.push(at.b.order.Words[at.row], row)
	}
}

func (r *reorder) first() (at rowAt, straggler bool) {
	if r.inOrder.len() == 0 || len(r.stragglers) > 0 && r.stragglers.top().before(*r.inOrder.front()) {
		return r.stragglers.top().rowAt, true
	}
	return r.inOrder.front().rowAt, false
}

func (r *reorder) tooLate(b *batch, row int) bool {
	return !b.isTimeless(row) && b.times[row] < r.threshold
}

// hold adds the rows of b that are not late.
func (c *cursor) hold(b *batch) {
	r, greatest := c.reorder, -1
	var late picks
	r.flushing = false
	for row := range b.rows {
		at := rowAt{b, int32(row)}
		switch {
		case b.mark || c.anywhere(b, row):
		case r.tooLate(b, row) || c.beforeLast(b, row):
			c.reject(&late, at, greatest)
			continue
		case c.belowFloor(b, row) && !c.rejectPassed(&late, at, greatest):
			continue
		}
		if !b.isTimeless(row) && b.times[row] > r.latest {
			r.latest, r.threshold, greatest = b.times[row], r.delay.AtLeast(b.times[row]), row
		}
		if !b.mark {
			r.push(at)
		}
	}
	c.noteGreatest(b, greatest)
	c.report(late)
	// What was held before this batch could not be released, so that is the
	// state, less one batch of each input, which a single row can pin.
	if r.len() > 0 && c.job.reordering > c.job.stateLimit() && !c.job.overBudget {
		first, _ := r.first()
		c.job.outOfMemory(fmt.Sprintf("the rows within `lateness %s`, such as those of %s from %s,",
			c.lateness, c.feed.name, c.feed.describeOrder(first.b, int(first.row))), "lower `lateness`")
	}
	if b.held > 0 {
		c.pin(b)
	}
}

// pin keeps a batch until letGo has been called for each of its held rows.
func (c *cursor) pin(b *batch) {
	b.retain()
	size := b.size + heldRowSize*int64(b.rows)
	c.job.reordering += min(size, c.reorder.largest)
	c.reorder.largest = max(c.reorder.largest, size)
}

// releasable reports whether nothing can come before a held row any more.
func (c *cursor) releasable(at rowAt) bool {
	r := c.reorder
	switch {
	case c.closed:
		return true
	case at.b.isTimeless(int(at.row)) && !c.feed.byTime():
		return false // A null key sorts last.
	case len(c.feed.orderColumns()) > 1: // The other columns order rows of the same time.
		return r.flushing || at.b.times[at.row] < r.threshold
	}
	return r.flushing || at.b.times[at.row] <= r.threshold
}

// releaseHeld queues some rows that are ready, or else a watermark if time has
// advanced. It reports whether it did.
func (c *cursor) releaseHeld() bool {
	r := c.reorder
	var ready picks
	for r.len() > 0 && len(ready.refs) < c.job.out.maxRows {
		at, straggler := r.first()
		if !c.releasable(at) {
			break
		}
		if ready.add(at); straggler {
			r.stragglers.pop()
		} else {
			r.inOrder.pop()
		}
		c.letGo(at.b)
	}
	if len(ready.refs) > 0 {
		c.job.out.flush()
		c.enqueueCopies(ready)
		return true
	}
	if c.closed || r.threshold == r.announced {
		return false
	}
	r.announced = r.threshold
	mark := c.feed.markAt(r.threshold)
	if mark == nil {
		return false
	}
	if c.beforeLast(mark, 0) || c.belowFloor(mark, 0) {
		mark.release()
		return false
	}
	c.enqueue(mark)
	return true
}

func (c *cursor) letGo(b *batch) {
	if b.held--; b.held == 0 {
		c.job.reordering -= b.size + heldRowSize*int64(b.rows)
		b.release()
	}
}

func (c *cursor) discardHeld() {
	for _, entry := range c.reorder.stragglers {
		c.letGo(entry.item.b)
	}
	for _, row := range c.reorder.inOrder.items() {
		c.letGo(row.b)
	}
	c.job.reordering += c.reorder.largest
	c.reorder = nil
}

// boundAt returns a watermark's bound for a time, or nil if the column has no value that early.
func (f *feed) boundAt(time int64) arrow.Record {
	field := f.schema.Field(f.timeColumn)
	value := f.job.clock.Value(time, field.Type)
	if value == nil {
		return nil
	}
	defer value.Release()
	return array.NewRecord(arrow.NewSchema([]arrow.Field{{Name: field.Name, Type: value.DataType()}}, nil), []arrow.Array{value}, 1)
}

// markAt is boundAt as a batch.
func (f *feed) markAt(time int64) *batch {
	bound := f.boundAt(time)
	if bound == nil {
		return nil
	}
	defer bound.Release()
	mark, err := f.prepareMark(bound)
	if err != nil {
		return nil
	}
	return mark
}
