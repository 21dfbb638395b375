package join

// Keys with a null in them sort last here, and first in Spark and Polars. So such a
// row may come early. The cursor parks it until the rows before it have come.

import (
	"slices"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// A parking holds the rows that have come early.
type parking struct {
	parked      []segment   // Each is in order, and holds a reference to its batch.
	leastParked keys.Column // The least key among them, if there are any.
	parkedBytes int64
}

// A nullTaker is a machine that need not have rows with a null key in their place.
type nullTaker interface {
	// takeNulls deals with some such rows, or reports that it cannot.
	takeNulls(c *cursor, rows segment) bool
}

func compareRows(a, b rowAt) int { return keys.Compare(a.b.order, int(a.row), b.b.order, int(b.row)) }

func parks(b *batch, row int) bool { return !b.mark && b.order.IsNull(row) }

// parkedBefore reports whether some parked row must be queued before a row.
func (p *parking) parkedBefore(b *batch, row int) bool {
	return len(p.parked) > 0 && keys.Compare(&p.leastParked, 0, b.order, row) <= 0
}

// park copies rows that are in order.
func (c *cursor) park(rows []rowAt) {
	for _, b := range c.feed.rebatch(pickRows(rows), 0) {
		c.keepParked(segment{b, 0, b.rows})
	}
	if c.parkedBytes <= c.job.stateLimit()/int64(2*len(c.job.cursors)) {
		return
	}
	if taker, ok := c.job.machine.(nullTaker); ok {
		c.siftParked(func(rows *segment) {
			if taker.takeNulls(c, *rows) {
				rows.from = rows.to
			}
		})
	}
	if len(c.parked) > 0 { // So many are taken for the input's tail, and a key after them is disorder.
		c.unpark(nil, rowAt{})
		c.lastText = "more nulls than `memory` can set aside"
	}
}

func (p *parking) keepParked(rows segment) {
	if len(p.parked) == 0 || keys.Compare(rows.b.order, rows.from, &p.leastParked, 0) < 0 {
		p.leastParked.Set(rows.b.order, rows.from)
	}
	p.parked, p.parkedBytes = append(p.parked, rows), p.parkedBytes+rows.b.size
}

// siftParked lets take shorten each segment, and lets go of those that it empties.
func (p *parking) siftParked(take func(*segment)) {
	all := p.parked
	p.parked, p.parkedBytes = nil, 0
	for _, rows := range all {
		if take(&rows); rows.from < rows.to {
			p.keepParked(rows)
		} else {
			rows.b.release()
		}
	}
}

// unpark queues the parked rows up to a limit, or all if that is zero, in order with some later rows.
func (c *cursor) unpark(later []rowAt, limit rowAt) {
	var rows []rowAt
	var sources []*batch
	if limit.b == nil || c.parkedBefore(limit.b, int(limit.row)) {
		c.siftParked(func(parked *segment) {
			parked.b.retain()
			for sources = append(sources, parked.b); parked.from < parked.to; parked.from++ {
				at := rowAt{parked.b, int32(parked.from)}
				if limit.b != nil && compareRows(at, limit) > 0 {
					break
				}
				rows = append(rows, at)
			}
		})
	}
	defer releaseAll(sources)
	rows = append(rows, later...)
	slices.SortStableFunc(rows, compareRows)
	c.enqueueCopies(pickRows(rows))
}

func pickRows(rows []rowAt) (picked picks) {
	for _, at := range rows {
		picked.add(at)
	}
	return picked
}

// takeNulls gives nulls that lead their input first, which keeps the result in order too.
func (m *merge) takeNulls(c *cursor, rows segment) bool {
	if c.last.Len() == 0 {
		m.job.out.alone(0, rows.b, rows.from, rows.to)
	}
	return c.last.Len() == 0
}

func (j *job) takeUnmatched(c *cursor, rows segment) bool {
	if !j.nullsEqual && j.kind.keeps(c.index) {
		j.out.alone(c.index, rows.b, rows.from, rows.to)
	}
	return !j.nullsEqual
}

func (s *sorted) takeNulls(c *cursor, rows segment) bool {
	return (c.last.Len() == 0 || !s.kind.keeps(c.index)) && s.takeUnmatched(c, rows)
}

func (k *keyed) takeNulls(c *cursor, rows segment) bool { return k.takeUnmatched(c, rows) }
func (r *rest) takeNulls(*cursor, segment) bool         { return true }
