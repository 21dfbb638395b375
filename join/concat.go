package join

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
)

// Concat returns all rows of the inputs in the order in which they arrive, or as
// InTurn says; each input's rows keep their order. Columns are matched by name and
// widened to a common type. The watermarks of a single input come out too.
func Concat(inputs []array.RecordReader, options ...Option) (array.RecordReader, error) {
	c, err := configure("rows in arrival order", options, sourceColumnSetting, unionSetting, inTurnSetting)
	if err != nil {
		return nil, err
	}
	j, err := newUnion(c, inputs)
	if err != nil {
		return nil, err
	}
	m := &concat{job: j, open: slices.Clone(j.cursors)}
	for _, input := range c.inTurn {
		at := slices.IndexFunc(m.open, func(c *cursor) bool { return c.index == input })
		if at < 0 {
			return nil, usage("input %d cannot take a turn: it has one already, or is not one of the %d inputs", input, len(inputs))
		}
		m.turns, m.open = append(m.turns, m.open[at]), slices.Delete(m.open, at, at+1)
	}
	return j.united(m), nil
}

// concat needs no state of its own in a snapshot, since an input that has had its turn stays ended.
type concat struct {
	stateless
	job   *job
	open  []*cursor // Those that come as they arrive.
	turns []*cursor // Of these, only the first is read.
}

func (m *concat) grow()           { m.open, m.turns = nil, nil }
func (m *concat) enrol(c *cursor) { m.open = append(m.open, c) }

func (m *concat) step() need {
	progress := false
	m.open = slices.DeleteFunc(m.open, func(c *cursor) bool {
		progress = m.pass(c) || progress
		return c.ended
	})
	if len(m.turns) > 0 {
		if progress = m.pass(m.turns[0]) || progress; m.turns[0].ended {
			m.turns = m.turns[1:]
		}
	}
	open := len(m.open) + len(m.turns)
	if !progress && open > 0 {
		return await(forever)
	}
	return need{finished: open == 0}
}

// pass gives out a cursor's next batch, and reports whether it had one or has ended.
func (m *concat) pass(c *cursor) bool {
	out, polled := &m.job.out, c.poll()
	if c.has() && c.b.mark {
		out.watermark(c.b.record)
	} else if c.has() {
		out.event(connector.Event{Kind: connector.Batch, Record: array.NewRecord(out.schema, c.b.record.Columns(), int64(c.end))})
	}
	c.pos = c.end
	return polled
}
