package join

import (
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// AsOf joins each left row with the right row of the same On key, if there is
// one, that is closest in Time. Both inputs are ordered by Time. The kind is
// Left unless set to Inner, Semi or Anti.
//
// Rows come out in left order. Looking forward, a row that is certain overtakes
// those that still wait if a live input stalls or memory runs short.
func AsOf(left, right array.RecordReader, options ...Option) (array.RecordReader, error) {
	c, err := configure("an as-of join", options, append(timeJoinOptions, asOfSetting, toleranceSetting, strictSetting)...)
	if err != nil {
		return nil, err
	}
	if !c.given[howSetting] {
		c.kind = Left
	}
	if c.kind.keeps(1) {
		return nil, usage("`how %s` has no meaning for an as-of join, which finds one right row for each left row: use left, inner, semi or anti, or swap the inputs", c.kind)
	}
	j, err := newTimeJoin(c, left, right)
	if err != nil {
		return nil, err
	}
	rule := timeRule{reach: math.MaxUint64}
	if c.given[toleranceSetting] {
		step, err := j.step(toleranceSetting, c.tolerance, 0)
		if err != nil {
			return nil, err
		}
		rule.reach, j.spans = step.Distance(), []string{c.tolerance.exact()}
	}
	return j.timeJoined(rule), nil
}

func newAsOf(j *job, rule timeRule) *asOf {
	a := &asOf{job: j, left: j.cursors[0], right: j.cursors[1], reach: rule.reach, now: math.MinInt64, progress: math.MinInt64}
	a.right.refusesGaps, a.right.usesPassed = true, j.search != Forward
	return a
}

// asOf sweeps both inputs in time order. It remembers the latest right row of
// each key, and the left rows that a later right row may yet be closer to.
type asOf struct {
	*job
	left, right *cursor
	reach       uint64 // The tolerance, as a distance.
	now         int64  // The time of the last left row.
	progress    int64  // No right row that is still to come is before this.

	table  keys.Table
	latest []timedRow // By key number.
	waiters

	held      []*batch // Every batch that latest and the waiters may point into.
	heldBytes int64
	compacted int64 // The size of the state after the last compaction.
	baseline  int64 // The same with the current batches, which no compaction frees.
}

type timedRow struct {
	rowAt
	time int64
}

func (a *asOf) step() need {
	left, right := a.left, a.right
	a.settle(a.progress)
	if left.poll(); !left.has() && !left.ended {
		return a.awaitLeft()
	}
	if left.ended && a.waiting == 0 {
		return a.finish()
	}
	if !right.poll() {
		return a.awaitRight()
	}
	if right.has() {
		a.progress = right.b.times[right.pos]
	} else if right.whole() {
		a.giveUp()
	}
	switch {
	case right.whole() && !a.kind.keeps(0) && a.search == Forward:
		return need{finished: true}
	case left.has():
		a.sweep()
	case right.has():
		a.compactIfDue()
		a.adopt(right)
		a.absorb(math.MaxInt64)
	case right.idle: // No left row will move time on again.
		right.passed(&keys.Column{Words: []int64{a.now}}, 0, true)
		a.giveUp()
	case right.cut:
		a.setWaitersAside()
	}
	return need{}
}

func (a *asOf) awaitRight() need {
	if limit := a.right.patience(forever); limit > 0 {
		return await(limit, a.right)
	}
	if a.overtake(a.progress); a.left.ended && a.waiting == 0 {
		return need{}
	}
	return await(forever, a.right)
}

// finish follows the last left row. If more were to come, the right rows that
// the sweep has not reached might have been their matches.
func (a *asOf) finish() need {
	right := a.right
	if !a.left.cut || a.kind.filters() {
		return need{finished: true}
	}
	if right.poll(); right.has() {
		right.setAside(right.b, right.pos, right.end)
		right.pos = right.end
	} else if !right.ended {
		return await(forever)
	}
	return need{finished: right.ended}
}

func (a *asOf) holds(c *cursor) bool { return c == a.left && a.waiting > 0 }

// watermark bounds the left time, which is that of the oldest row that has not come out.
func (a *asOf) watermark() arrow.Record {
	switch left := a.left; {
	case a.queue.len() > 0:
		return a.out.leftBound(a.queue.front().left.time)
	case left.has():
		return a.out.leftBound(left.b.times[left.pos])
	}
	return a.out.leftBound(a.now)
}

func (a *asOf) discard() { releaseAll(a.held) }

// sweep goes on until one of the current batches is used up.
func (a *asOf) sweep() {
	left, right := a.left, a.right
	a.compactIfDue()
	a.adopt(left)
	more := right.has()
	if more {
		a.adopt(right)
	}
	// Right rows of its very time go before a left row that may look back at them, or must not look forward to them.
	sameTimeFirst := a.search != Forward && !a.strict || a.search == Forward && a.strict
	for b := left.b; left.has(); left.pos++ {
		a.now = b.times[left.pos]
		if more {
			if sameTimeFirst {
				a.absorb(a.now)
			} else if a.now > math.MinInt64 {
				a.absorb(a.now - 1)
			}
			if !right.has() {
				break
			}
		} else if right.idle && !b.mark {
			right.passed(b.order, left.pos, !a.strict || a.search != Backward)
		}
		if b.mark {
			continue
		}
		var match timedRow
		dead := b.isDead(left.pos)
		if !dead && a.search != Forward {
			if right.cut && !right.covers(b.order, left.pos) {
				left.setAside(b, left.pos, left.pos+1)
				continue
			}
			if match = a.latest[b.ids[left.pos]]; a.reach < math.MaxUint64 && a.clock.Distance(match.time, a.now) > a.reach {
				match = timedRow{}
			}
		}
		if a.search == Backward {
			a.emit(left.head(), match.rowAt)
		} else {
			a.enqueue(match, !dead && !right.whole())
			a.settle(a.progress)
		}
	}
	if right.idle {
		a.progress = max(a.progress, a.now)
	}
}

// absorb takes the right rows up to a time from the current batch.
func (a *asOf) absorb(until int64) {
	b, row, remember := a.right.b, a.right.pos, a.search != Forward && !a.left.ended
	for ; row < b.rows && b.times[row] <= until; row++ {
		if b.isDead(row) {
			continue
		}
		at, id := timedRow{rowAt{b, int32(row)}, b.times[row]}, b.ids[row]
		if remember {
			a.latest[id] = at
		}
		if a.waiting > 0 {
			a.offer(id, at)
		}
	}
	a.right.pos, a.progress = row, b.times[min(row, b.rows-1)]
}

// adopt readies the current batch of a cursor for the state to point into.
func (a *asOf) adopt(c *cursor) { a.adoptBatch(c.b, c == a.right || a.search != Backward) }

func (a *asOf) adoptBatch(b *batch, hold bool) {
	if b.ids != nil || b.mark {
		return
	}
	if b.key == nil {
		b.ids = keys.Make[int32](&b.idScratch, b.rows)
		clear(b.ids)
	} else {
		b.ids = a.table.Number(b.key, b.hashes, &b.idScratch)
	}
	if added := max(a.table.Len(), 1) - len(a.latest); added > 0 {
		a.latest = append(a.latest, make([]timedRow, added)...)
		if a.newest = append(a.newest, make([]int64, added)...); a.strict {
			a.tied = append(a.tied, make([]int64, added)...)
		}
	}
	if hold {
		b.retain()
		a.held, a.heldBytes = append(a.held, b), a.heldBytes+b.size+12*int64(b.rows)
	}
}
