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
	floorIsLate bool     // Whether a row at the floor is late too.
	reorder     *reorder // Nil without Lateness.
	screen      *screen  // Nil without MaxAhead.
	unordered   bool     // The input is exempt from the job's order.
	// usesPassed says that a row before the floor is late, but is shown too, since rows to come may match it.
	usesPassed bool
	parking
}

// divert is the last remedy for any late row.
const divert = "set such rows aside with `late-output`"

// fresh returns a checker with the same settings, which has seen no row.
func (c *checker) fresh() (other checker) {
	if c.reorder != nil {
		other.reorder = newReorder(c.reorder.delay)
	}
	if c.screen != nil {
		other.screen = newScreen(c.screen.jumpLimits)
	}
	return other
}

// requireOrder makes the cursors check order, and restore it within Lateness.
func (j *job) requireOrder() error {
	j.ordered = true
	for _, c := range j.cursors {
		j.watchesIdle = j.watchesIdle || c.idleTimeout > 0
		if err := c.allowDisorder(); err != nil {
			return err
		}
	}
	return nil
}

// allowDisorder applies Lateness and MaxAhead.
func (c *cursor) allowDisorder() error {
	amount, err := c.lateness.ratio(latenessSetting)
	if err != nil {
		return err
	}
	var limits jumpLimits
	if amount.Sign() != 0 {
		lateness, err := c.job.measure(latenessSetting, c.lateness, 0)
		if err != nil {
			return err
		}
		if limits.behind = lateness.Negated(); !c.feed.isMergedAlike() {
			c.reorder = newReorder(limits.behind)
		}
	}
	if c.maxAhead != nil {
		if limits.ahead, err = c.job.measure(maxAheadSetting, *c.maxAhead, 1); err == nil && !c.feed.isMergedAlike() {
			c.screen = newScreen(limits)
		}
	}
	return err
}

// measure is step along the time column, or else the first key column.
func (j *job) measure(of setting, span Span, leastSign int) (keys.Step, error) {
	if j.clock == nil {
		for _, f := range j.feeds {
			f.timeColumn = f.keyColumns[0]
		}
		var err error
		if j.clock, err = keys.NewClock(j.mem, j.sources(func(f *feed) int { return f.timeColumn })); err != nil {
			return keys.Step{}, fmt.Errorf("%s measures along the first `on` column: %w", of, err)
		}
	}
	return j.step(of, span, leastSign)
}

// isMergedAlike reports whether the input is a Merge in the order wanted, which
// has allowed for disorder already.
func (f *feed) isMergedAlike() bool {
	if f.inner == nil || !f.inner.job.merges {
		return false
	}
	inner := f.inner.job.feeds[0]
	return inner.byTime() == f.byTime() && slices.EqualFunc(inner.orderColumns(), f.orderColumns(), func(a, b int) bool {
		return inner.schema.Field(a).Name == f.schema.Field(b).Name
	})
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
	case b.ascending && !parks(b, b.rows-1) && !c.beforeLast(b, 0) && !c.belowFloor(b, 0) && (b.mark || !c.parkedBefore(b, b.rows-1)):
		if c.parkedBefore(b, 0) {
			c.unpark(nil, rowAt{b, 0})
		}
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
	var late picks
	var kept, early []rowAt
	greatest := -1
	for row := range b.rows {
		at := rowAt{b, int32(row)}
		switch {
		case c.anywhere(b, row):
			kept = append(kept, at)
		case greatest >= 0 && keys.Compare(b.order, row, b.order, greatest) < 0, c.beforeLast(b, row):
			c.reject(&late, at, greatest)
		case c.belowFloor(b, row) && !c.rejectPassed(&late, at, greatest):
		case parks(b, row):
			early = append(early, at)
		default:
			kept, greatest = append(kept, at), row
		}
	}
	c.noteGreatest(b, greatest)
	c.report(late)
	slices.SortStableFunc(early, compareRows)
	if len(early) == 0 && len(c.parked) == 0 {
		c.enqueueCopies(pickRows(kept))
		return
	}
	if greatest >= 0 {
		limit := rowAt{b, int32(greatest)}
		due, _ := slices.BinarySearchFunc(early, limit, compareRows)
		c.unpark(append(kept, early[:due]...), limit)
		early = early[due:]
	}
	c.park(early)
}

// rejectPassed is reject for a row before the floor. It reports whether the row is to be shown too.
func (c *cursor) rejectPassed(late *picks, at rowAt, greatest int) bool {
	c.reject(late, at, greatest)
	return c.usesPassed && c.job.lateRows != nil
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

// refuse adds a row to late, or stops the job if late rows have nowhere to go.
func (c *cursor) refuse(late *picks, at rowAt, why func() string) {
	j, f, row := c.job, c.feed, int(at.row)
	if j.lateRows != nil {
		late.add(at)
		return
	}
	c.cutAt(at)
	if c.setAside(at.b, row, row+1); j.failure.Load() == nil {
		j.stop(f.orderError(f.name, at, why()))
	}
}

// orderError is the error for a row of an input, or of a part of it, that cannot be let through.
func (f *feed) orderError(name string, at rowAt, why string) error {
	return fmt.Errorf("%s is %w by %s: row %d has %s, %s",
		name, ErrOrder, f.columnNames(f.orderColumns()), at.b.first+int64(at.row)+1, f.describeOrder(at.b, int(at.row)), why)
}

// reject refuses a row that is out of order. Greatest is the greatest row before it in its batch, or -1.
func (c *cursor) reject(late *picks, at rowAt, greatest int) {
	c.refuse(late, at, func() string {
		previous, row := c.lastText, int(at.row)
		if greatest >= 0 {
			previous = c.feed.describeOrder(at.b, greatest)
		}
		switch {
		case c.belowFloor(at.b, row) && c.job.roster != nil:
			return "which the output passed while this input was away or idle: " + divert
		case c.belowFloor(at.b, row) || c.reorder != nil && !c.reorder.tooLate(at.b, row) && c.idleTimeout > 0:
			return fmt.Sprintf("which the output passed while this input was idle: raise `idle-timeout` (%s), or %s", c.idleTimeout, divert)
		}
		return "after " + previous + c.disorderAdvice()
	})
}

// disorderAdvice lists the settings that would let a row out of order through.
func (c *cursor) disorderAdvice() string {
	j, text := c.job, ": "
	if c.reorder != nil {
		text = fmt.Sprintf(", which is more than `lateness %s` allows: raise that, ", c.lateness)
	}
	if c.feed.lifetime != connector.Live {
		text += "put the input in order with `sort`, "
	}
	switch {
	case c.reorder != nil || j.byKey:
	case j.joins && j.time != "" && len(j.on) > 0 && c.feed.finite():
		text += "say that it is ordered by key first with `sorted`, allow some disorder with `lateness`, "
	case j.clock != nil || j.codec.HasDistance():
		text += "allow some disorder with `lateness`, "
	}
	if text == ": " {
		return text + divert
	}
	return text + "or " + divert
}

func (c *cursor) report(late picks) {
	if len(late.refs) == 0 {
		return
	}
	c.feed.copyRows(late, func(record arrow.Record) {
		c.job.send(message{Event: connector.Event{Record: c.feed.reveal(record)}, late: c.feed})
	})
}
