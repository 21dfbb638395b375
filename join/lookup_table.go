package join

import (
	"cmp"
	"math"
	"slices"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// A lookupTable holds the right rows of a lookup by the number of their key.
type lookupTable struct {
	tableRows
	baseline int64 // Its size after it was last tidied.
	recent   int64 // The least time in the last left batch.
	horizon  int64 // Rows that only left rows before this time could match have been dropped.
}

type tableRows struct {
	numbers   keys.Table
	latest    []rowAt   // Without Time.
	histories []history // With it.
	held      []*batch  // In the order in which they came, so that inserting them again gives the same table.
	heldRows  int
	heldBytes int64
}

// A history is the rows of one key. Those of equal times are in the order in which they came.
type history struct {
	rows     []rowAt
	unsorted bool
}

func (t *tableRows) bytes() int64 {
	size := t.heldBytes + t.numbers.Size() + 16*int64(len(t.latest))
	if len(t.histories) > 0 {
		size += 32*int64(len(t.histories)) + 24*int64(t.heldRows)
	}
	return size
}

func (t *tableRows) insert(b *batch) {
	if b.mark {
		return
	}
	b.retain()
	t.held, t.heldRows, t.heldBytes = append(t.held, b), t.heldRows+b.rows, t.heldBytes+b.size
	ids := make([]int32, b.rows)
	if b.key != nil {
		b.needHashes()
		ids = t.numbers.Number(b.key, b.hashes, nil)
		b.dropHashes()
	}
	if count := max(t.numbers.Len(), 1); b.times == nil {
		t.latest = append(t.latest, make([]rowAt, count-len(t.latest))...)
	} else {
		t.histories = append(t.histories, make([]history, count-len(t.histories))...)
	}
	for row, id := range ids {
		switch at := (rowAt{b, int32(row)}); {
		case b.isDead(row):
		case b.times == nil:
			t.latest[id] = at
		default:
			h := &t.histories[id]
			h.unsorted = h.unsorted || len(h.rows) > 0 && at.time() < h.rows[len(h.rows)-1].time()
			h.rows = append(h.rows, at)
		}
	}
}

// insertAll takes over some batches.
func (t *tableRows) insertAll(batches []*batch) {
	for _, b := range batches {
		t.insert(b)
		b.release()
	}
}

// numberOf returns the number of a left row's key, or -1 if nothing can match it.
func (t *tableRows) numberOf(b *batch, row int) int32 {
	switch {
	case b.isDead(row) || len(t.held) == 0:
		return -1
	case b.key == nil:
		return 0
	}
	return t.numbers.Find(b.key, row, b.hashes[row])
}

// history returns the rows of a key in time order.
func (t *tableRows) history(id int32) []rowAt {
	if id < 0 {
		return nil
	}
	h := &t.histories[id]
	if h.unsorted {
		slices.SortStableFunc(h.rows, func(a, b rowAt) int { return cmp.Compare(a.time(), b.time()) })
		h.unsorted = false
	}
	return h.rows
}

// tidyIfDue frees the rows that others have replaced. If the rest do not fit, it
// also drops those that the left input has passed. It waits for the table to
// double, which keeps its cost in step with the input.
func (l *lookup) tidyIfDue() {
	limit := l.stateLimit()
	if l.bytes() < l.baseline+min(l.baseline+compactionSlack, limit/4) || l.overBudget {
		return
	}
	if l.tidy(); l.bytes() > limit && l.recent > l.horizon {
		l.horizon = l.recent
		l.tidy()
	}
	// One batch is allowed whatever the budget.
	if l.baseline = l.bytes(); l.baseline > limit && len(l.held) > 1 && !l.aborted() {
		l.outOfMemory("the rows of the table "+l.right.feed.name, "leave out `lookup`")
	}
}

func (l *lookup) tidy() {
	var live picks
	for _, at := range l.latest {
		if at.b != nil {
			live.add(at)
		}
	}
	for id := range l.histories {
		rows := l.history(int32(id))
		if l.horizon > math.MinInt64 {
			rows = l.inReach(rows, l.horizon)
		}
		for i, at := range rows {
			// Of equal times an as-of join takes the first looking forward, and otherwise the last.
			first, last := i == 0 || rows[i-1].time() != at.time(), i == len(rows)-1 || rows[i+1].time() != at.time()
			if !l.picksOne() || first && l.search != Backward || last && l.search != Forward {
				live.add(at)
			}
		}
	}
	const smallBatch = 256
	if len(live.refs) > l.heldRows*3/4 && len(l.held) <= 1+l.heldRows/smallBatch {
		releaseAll(live.sources)
		return
	}
	l.out.flush()
	releaseAll(l.held)
	l.tableRows = tableRows{}
	l.insertAll(l.right.feed.rebatch(live, math.MinInt64))
}
