package join

import (
	"fmt"
	"math"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// A checker is the part of a cursor that keeps its input in order.
type checker struct {
	last     keys.Column // The last key in the queue; empty at first.
	lastText string      // The greatest key of earlier batches, for errors.
	// floor is how far the operator went while this input was idle.
	floor       keys.Column
	floorIsLate bool // Whether a row at the floor is late too.
	reorder     *reorder
	// parked holds the null times of an input that is ordered by a key of
	// times. They may stand anywhere, and sort last.
	parked      []*batch
	parkedBytes int64
}

// fresh returns a checker with the same settings, which has seen no row.
func (c *checker) fresh() (other checker) {
	if c.reorder != nil {
		other.reorder = newReorder(c.reorder.delay)
	}
	return other
}

// requireOrder makes the cursors check order, and restore it within Lateness.
func (j *job) requireOrder() error {
	j.ordered = true
	j.parksNulls = j.time == "" && j.codec.IsTime()
	for _, c := range j.cursors {
		j.watchesIdle = j.watchesIdle || c.idleTimeout > 0
		if err := c.allowLateness(); err != nil {
			return err
		}
	}
	return nil
}

func (c *cursor) allowLateness() error {
	j := c.job
	if amount, err := c.lateness.ratio(latenessSetting); err != nil || amount.Sign() == 0 {
		return err
	}
	if j.clock == nil {
		for _, f := range j.feeds {
			f.timeColumn = f.keyColumns[0]
		}
		var err error
		if j.clock, err = keys.NewClock(j.mem, j.sources(func(f *feed) int { return f.timeColumn })); err != nil {
			return fmt.Errorf("`lateness` measures along the first `on` column: %w", err)
		}
	}
	step, err := j.step(latenessSetting, c.lateness, 0)
	if err == nil && !c.feed.isMergedAlike() {
		c.reorder = newReorder(step.Negated())
	}
	return err
}

// isMergedAlike reports whether the input is a Merge in the order wanted, which
// has allowed for lateness already.
func (f *feed) isMergedAlike() bool {
	if f.inner == nil || !f.inner.job.merges {
		return false
	}
	inner := f.inner.job.feeds[0]
	return inner.byTime() == f.byTime() && slices.Equal(inner.orderColumns(), f.orderColumns())
}

// passed notes that the operator has gone on to a key without this idle input.
func (c *cursor) passed(order *keys.Column, row int, inclusive bool) {
	if c.floor.Len() == 0 || keys.Compare(order, row, &c.floor, 0) >= 0 {
		c.floor.Set(order, row)
		c.floorIsLate = inclusive
	}
}

func (c *cursor) belowFloor(b *batch, row int) bool {
	if c.floor.Len() == 0 {
		return false
	}
	order := keys.Compare(b.order, row, &c.floor, 0)
	return order < 0 || order == 0 && c.floorIsLate
}

func (c *cursor) beforeLast(b *batch, row int) bool {
	return c.last.Len() > 0 && keys.Compare(b.order, row, &c.last, 0) < 0
}

// admit takes over a batch, and queues those of its rows that are in order.
func (c *cursor) admit(b *batch) {
	switch {
	case c.reorder != nil:
		c.hold(b)
	case b.ascending && !c.parks(b, b.rows-1) && !c.beforeLast(b, 0) && !c.belowFloor(b, 0):
		c.noteGreatest(b, b.rows-1)
		c.enqueue(b)
		return
	case !b.mark: // A stale watermark says nothing new.
		c.sift(b)
	}
	b.release()
}

func (c *cursor) enqueue(b *batch) {
	c.last.Set(b.order, b.rows-1)
	if c.cut && c.refusesGaps {
		c.setAside(b, 0, b.rows)
		b.release()
		return
	}
	c.queue = append(c.queue, b)
}

// anywhere reports whether a row is exempt from order.
func (c *cursor) anywhere(b *batch, row int) bool { return c.feed.byTime() && b.isTimeless(row) }

// noteGreatest remembers a row for errors. Only rows without a time come after it.
func (c *cursor) noteGreatest(b *batch, row int) {
	for row >= 0 && c.anywhere(b, row) {
		row--
	}
	if row >= 0 {
		c.lastText = c.feed.describeOrder(b, row)
	}
}

// sift queues the rows of b that are in order.
func (c *cursor) sift(b *batch) {
	var kept, late, parked picks
	greatest := -1
	for row := range b.rows {
		at := rowAt{b, int32(row)}
		switch {
		case c.anywhere(b, row):
			kept.add(at)
		case c.parks(b, row):
			parked.add(at)
		case c.belowFloor(b, row), c.beforeLast(b, row), greatest >= 0 && keys.Compare(b.order, row, b.order, greatest) < 0:
			c.reject(&late, at, greatest)
		default:
			kept.add(at)
			greatest = row
		}
	}
	c.noteGreatest(b, greatest)
	c.report(late)
	c.enqueueCopies(kept)
	for _, b := range c.feed.rebatch(parked, 0) {
		c.parked, c.parkedBytes = append(c.parked, b), c.parkedBytes+b.size
	}
	// So many are taken for the input's tail, and a time after them is disorder.
	if c.parkedBytes > c.job.stateLimit()/int64(2*len(c.job.cursors)) {
		c.unpark()
	}
}

func (c *cursor) parks(b *batch, row int) bool {
	return c.job.parksNulls && !b.mark && b.key.IsNull(row)
}

func (c *cursor) unpark() {
	for _, b := range c.parked {
		c.enqueue(b)
	}
	c.parked, c.parkedBytes, c.lastText = nil, 0, "more nulls than `memory` can set aside"
}

func (c *cursor) enqueueCopies(picked picks) {
	latest := int64(math.MinInt64)
	if c.last.Len() > 0 {
		latest = c.last.Words[0]
	}
	for _, b := range c.feed.rebatch(picked, latest) {
		c.enqueue(b)
	}
}

// reject adds a row to late, or stops the job if late rows have nowhere to go. Greatest
// is the greatest row before it in its batch, or -1.
func (c *cursor) reject(late *picks, at rowAt, greatest int) {
	j, f, row := c.job, c.feed, int(at.row)
	if j.lateRows != nil {
		late.add(at)
		return
	}
	c.cutAt(at)
	if c.setAside(at.b, row, row+1); j.failure.Load() != nil {
		return
	}
	previous := c.lastText
	if greatest >= 0 {
		previous = f.describeOrder(at.b, greatest)
	}
	const divert = "set such rows aside with `late-output`"
	var why string
	switch {
	case c.belowFloor(at.b, row) && j.roster != nil:
		why = "which the output passed while this input was away or idle: " + divert
	case c.belowFloor(at.b, row) || c.reorder != nil && !c.reorder.tooLate(at.b, row) && c.idleTimeout > 0:
		why = fmt.Sprintf("which the output passed while this input was idle: raise `idle-timeout` (%s), or %s", c.idleTimeout, divert)
	case c.reorder != nil:
		why = fmt.Sprintf("after %s, which is more than `lateness %s` allows: raise that, or %s", previous, c.lateness, divert)
	case j.clock != nil || j.codec.HasDistance():
		why = fmt.Sprintf("after %s: sort the input (nulls last), allow some disorder with `lateness`, or %s", previous, divert)
	default:
		why = fmt.Sprintf("after %s: sort the input (text by its bytes, nulls last), or %s", previous, divert)
	}
	j.stop(fmt.Errorf("%s is %w by %s: row %d has %s, %s",
		f.name, ErrOrder, f.columnNames(f.orderColumns()), at.b.first+int64(row)+1, f.describeOrder(at.b, row), why))
}

func (c *cursor) report(late picks) {
	if len(late.refs) == 0 {
		return
	}
	c.feed.copyRows(late, func(record arrow.Record) {
		record.Retain()
		c.job.send(message{Event: connector.Event{Record: record}, late: c.feed})
	})
}
