package join

import (
	"fmt"
	"math"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// compactionSlack is how much garbage is always allowed, so that a small state
// is not copied for every batch.
const compactionSlack = 4 << 20

func (a *asOf) stateBytes() int64 {
	return a.heldBytes + a.table.Size() + 32*int64(len(a.latest)) + waiterSize*int64(a.queue.len())
}

// compactIfDue copies the rows that the state points to, so that a few old rows
// do not pin whole batches, and forgets the keys that can match no more. It
// waits for the state to double, which keeps its cost in step with the input.
func (a *asOf) compactIfDue() {
	limit := a.stateLimit()
	if a.stateBytes() < a.baseline+min(a.baseline+compactionSlack, limit/4) {
		return
	}
	if a.compacted > limit/4 {
		a.overtake(a.progress)
	}
	a.compact()
	if a.compacted > limit && a.queue.len() > a.waiting {
		a.overtake(a.progress)
		a.compact()
	}
	if a.compacted <= limit || a.aborted() || a.overBudget {
		return
	}
	if a.waiting > len(a.latest) {
		first := a.queue.front().left
		a.outOfMemory(fmt.Sprintf("the %d rows of %s that wait for a later match, the first with %s at %s,", a.waiting,
			a.left.feed.name, a.left.feed.describeKey(first.rowAt), a.left.feed.describeOrder(first.b, int(first.row))), "bound the wait with `tolerance`")
		return
	}
	a.outOfMemory(fmt.Sprintf("the rows kept for %d different values of key %s", len(a.latest), a.right.feed.columnNames(a.right.feed.keyColumns)),
		"let old keys expire with `tolerance`")
}

func (a *asOf) compact() {
	var lefts, rights picks
	for _, at := range a.latest {
		if at.b != nil && (at.time > a.now || a.clock.Distance(at.time, a.now) <= a.reach) {
			rights.add(at.rowAt)
		}
	}
	kept := len(rights.refs)
	queued := a.restart()
	matches := map[rowAt]int{}
	for _, w := range queued {
		lefts.add(w.left.rowAt)
		if _, known := matches[w.match.rowAt]; !known && w.match.b != nil {
			matches[w.match.rowAt] = len(rights.refs)
			rights.add(w.match.rowAt)
		}
	}
	releaseAll(a.held)
	for _, b := range a.pinned() {
		b.dropIDs()
	}
	a.table, a.latest, a.newest, a.tied, a.held, a.heldBytes = keys.Table{}, nil, nil, nil, nil, 0
	newLefts, newRights := a.readopt(a.left, lefts), a.readopt(a.right, rights)
	if a.aborted() {
		return
	}
	for _, at := range newRights[:kept] {
		a.latest[at.b.ids[at.row]] = timedRow{at, at.b.times[at.row]}
	}
	for i, w := range queued {
		if w.left.rowAt = newLefts[i]; w.match.b != nil {
			w.match.rowAt = newRights[matches[w.match.rowAt]]
		}
		a.link(w)
	}
	a.compacted = a.stateBytes()
	for _, c := range a.cursors {
		if c.has() {
			a.adopt(c)
		}
	}
	a.baseline = a.stateBytes()
}

// readopt copies rows into new batches of the state, and returns their new places.
func (a *asOf) readopt(c *cursor, picked picks) []rowAt {
	rows := make([]rowAt, 0, len(picked.refs))
	for _, b := range c.feed.rebatch(picked, math.MinInt64) {
		a.adoptBatch(b, true)
		for row := range b.rows {
			rows = append(rows, rowAt{b, int32(row)})
		}
		b.release()
	}
	return rows
}
