package join

// An input is cut when it ends although more rows may exist: the job was
// stopped, or something failed. One cut stops the whole job, in three stages.
//
//  1. The feeds of live inputs are interrupted, and give the rows that they have.
//  2. The machine goes on. Finite inputs are read while rows of the cut ones wait for them.
//  3. The finite inputs are cut too, and the machine runs to its end.
//
// A match is certain whatever else may come, but the lack of one is not. So each
// cut input has a frontier, before which all of its rows are known. A row whose
// result depends on what lies past a frontier is unsettled, and is set aside.

import (
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// stop begins to end the job early. Failure may be nil. Any goroutine may call it.
func (j *job) stop(failure error) {
	if failure != nil {
		j.failure.CompareAndSwap(nil, &failure)
	}
	if !j.stopping.Swap(true) {
		for _, f := range j.inputs() {
			if !f.finite() {
				f.interrupt()
			}
		}
		signal(j.wake)
	}
}

// stopReading is stop for a failure that more rows would make worse.
func (j *job) stopReading(failure error) {
	j.stop(failure)
	for _, f := range j.inputs() {
		f.interrupt()
	}
}

// cutSettledInputs cuts the finite inputs once no row of another input needs them.
func (j *job) cutSettledInputs() {
	for _, c := range j.cursors {
		if !c.feed.finite() && (!c.ended || c.cut && j.machine.holds(c)) {
			return
		}
	}
	j.stopReading(nil)
}

// A cutState is the part of a cursor that knows whether its input has gaps.
type cutState struct {
	cut      bool
	frontier keys.Column // Empty if nothing is known.
	// refusesGaps is set if rows past the frontier could settle nothing. They are then set aside as they come.
	refusesGaps bool
	unsettled   picks // On their way to LateRows.
}

// cutHere notes that rows may be missing after those that the cursor has queued.
func (c *cursor) cutHere() {
	if c.cut {
		return
	}
	c.cut = true
	c.job.out.beginGaps()
	if c.last.Len() > 0 {
		c.frontier.Set(&c.last, 0)
	}
}

// cutAt notes that a row is missing, which may be before the frontier so far.
func (c *cursor) cutAt(at rowAt) {
	if c.cutHere(); c.covers(at.b.order, int(at.row)) {
		c.frontier.Set(at.b.order, int(at.row))
	}
}

// covers reports whether the cursor shows all rows that its input has up to a key, inclusive.
func (c *cursor) covers(order *keys.Column, row int) bool {
	return !c.cut || c.frontier.Len() > 0 && keys.Compare(order, row, &c.frontier, 0) < 0
}

// coversHead reports whether the cursor has shown all rows that come before its next one, or its end.
func (c *cursor) coversHead() bool {
	return !c.cut || c.has() && c.frontier.Len() > 0 && keys.Compare(c.b.order, c.pos, &c.frontier, 0) <= 0
}

// setAside gives up on some rows of a batch of this input.
func (c *cursor) setAside(b *batch, from, to int) {
	switch {
	case b.mark:
	case c.job.lateRows == nil:
		c.feed.dropped.Add(int64(to - from))
	default:
		c.unsettled.addRun(b, from, to-from)
	}
}

func (c *cursor) flushUnsettled() {
	c.report(c.unsettled)
	c.unsettled = picks{}
}

// warnOfDropped counts the rows that were read, and neither settled nor given to LateRows.
func (j *job) warnOfDropped(feeds []*feed) {
	for _, f := range feeds {
		if rows := f.dropped.Swap(0); rows > 0 {
			j.log.Warn("the job ended before some rows that were read could be settled", zap.String("input", f.name), zap.Int64("rows", rows))
		}
	}
}
