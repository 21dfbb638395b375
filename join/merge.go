package join

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// Merge returns all rows of inputs that are ordered by the On columns, or by
// the Time column, in that order. Ties go by input position and then row order.
// Columns are matched by name and widened to a common type. The inputs'
// watermarks come out as the merge passes them.
func Merge(inputs []array.RecordReader, options ...Option) (array.RecordReader, error) {
	c, err := configure("a merge", options, onSetting, timeSetting, latenessSetting, maxAheadSetting, lateOutputSetting, sourceColumnSetting, unionSetting)
	if err != nil {
		return nil, err
	}
	if c.given[onSetting] == c.given[timeSetting] {
		return nil, usage("a merge needs the columns that its inputs are ordered by: give either `on` or `time`")
	}
	j, err := newUnion(c, inputs)
	if err != nil {
		return nil, err
	}
	if err := j.requireOrder(); err != nil {
		return nil, err
	}
	j.merges = true
	return j.united(&merge{job: j, absent: slices.Clone(j.cursors)}), nil
}

// merge keeps the inputs that show a row in a heap. It passes their watermarks
// on as they reach the top, and so needs none of its own.
type merge struct {
	stateless
	job    *job
	ready  heap[*cursor]
	absent []*cursor // Not in the heap, and not ended.
	sweeps sweeper
	given  keys.Column // The greatest key without a null that has gone out.
}

func (m *merge) grow() { m.absent = nil }

func (m *merge) enrol(c *cursor) {
	if m.absent = append(m.absent, c); m.given.Len() > 0 {
		c.passed(&m.given, 0, false)
	}
}

// before orders cursors by their next rows.
func (c *cursor) before(other *cursor) bool { //nolint:unused // The heap calls it, through its type parameter.
	order := keys.Compare(c.b.order, c.pos, other.b.order, other.pos)
	return order < 0 || order == 0 && c.index < other.index
}

func (m *merge) step() need {
	awaited := false
	m.absent = slices.DeleteFunc(m.absent, func(c *cursor) bool {
		awaited = !c.poll() || awaited
		if c.has() {
			m.ready.push(c.b.order.Words[c.pos], c)
		}
		return c.has() || c.ended
	})
	switch {
	case len(m.ready) == 0 && len(m.absent) == 0:
		return need{finished: true}
	case len(m.ready) == 0 || awaited:
		return await(forever, m.absent...)
	}
	c := m.takeBatch()
	m.noteGiven(c)
	for _, idle := range m.absent {
		if m.given.Len() > 0 {
			idle.passed(&m.given, 0, false)
		}
	}
	m.ready.pop()
	m.absent = append(m.absent, c)
	return need{}
}

// noteGiven follows takeBatch. It passes over nulls, after which every row would be late.
func (m *merge) noteGiven(last *cursor) {
	from := m.ready
	if !last.b.order.IsNull(last.end - 1) {
		from = from[:1]
	}
	for _, entry := range from {
		order, row := entry.item.b.order, entry.item.pos-1
		for row >= 0 && order.IsNull(row) {
			row--
		}
		if row >= 0 && (m.given.Len() == 0 || keys.Compare(order, row, &m.given, 0) > 0) {
			m.given.Set(order, row)
		}
	}
}

// takeBatch gives out rows in order until the batch of a cursor is used up. It
// returns that cursor, which is on top.
func (m *merge) takeBatch() *cursor {
	j, ready, sweeps := m.job, m.ready, &m.sweeps
	for {
		c := ready.top()
		switch words := c.b.order.Words; {
		case c.b.mark:
			c.pos++
			j.out.watermark(c.b.record)
		case ready.leads(words[c.end-1]):
			j.out.alone(0, c.b, c.pos, c.end)
			c.pos = c.end
		case sweeps.debt == 0:
			sweeps.sweep(j, ready)
			continue
		default:
			sweeps.debt--
			j.out.sides[0].add(c.head())
			j.out.added()
			c.pos++
		}
		if !c.has() {
			return c
		}
		ready.sink(c.b.order.Words[c.pos])
	}
}
