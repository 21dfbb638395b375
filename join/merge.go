package join

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/keys"
)

// Merge returns all rows of inputs that are ordered by the On columns, or by
// the Time column, in that order. Ties go by input position and then row order.
// Columns are matched by name and widened to a common type. The inputs'
// watermarks come out as the merge passes them.
func Merge(inputs []array.RecordReader, options ...Option) (array.RecordReader, error) {
	c, err := configure("a merge", options, "--on", "--time", "--lateness", "--late-output", "--source-column")
	if err != nil {
		return nil, err
	}
	if c.given["--on"] == c.given["--time"] {
		return nil, usage("a merge needs the columns that its inputs are ordered by: give either --on or --time")
	}
	j, err := newUnion(c, inputs)
	if err != nil {
		return nil, err
	}
	if err := j.requireOrder(); err != nil {
		return nil, err
	}
	r := j.united(j.merge)
	r.merges = true
	return r, nil
}

// before orders cursors by their next rows.
func (c *cursor) before(other *cursor) bool { //nolint:unused // The heap calls it, through its type parameter.
	order := keys.Compare(c.b.order, c.pos, other.b.order, other.pos)
	return order < 0 || order == 0 && c.index < other.index
}

func (j *job) merge() {
	var ready heap[*cursor]
	var sweeps sweeper
	absent := slices.Clone(j.cursors) // Not in the heap, and not ended.
	for {
		absent = j.refill(&ready, absent)
		if len(ready) == 0 {
			return
		}
		c := j.takeBatch(ready, &sweeps)
		for _, idle := range absent {
			idle.passed(c.b.order, c.end-1, false)
		}
		ready.pop()
		absent = append(absent, c)
	}
}

// refill moves cursors to the heap until only idle ones are absent.
func (j *job) refill(ready *heap[*cursor], absent []*cursor) []*cursor {
	for {
		awaited := false
		absent = slices.DeleteFunc(absent, func(c *cursor) bool {
			awaited = !c.poll() || awaited
			if c.has() {
				ready.push(c.b.order.Words[c.pos], c)
			}
			return c.has() || c.ended
		})
		if !awaited && (len(*ready) > 0 || len(absent) == 0) {
			return absent
		}
		j.sleep(forever, absent...)
	}
}

// takeBatch gives out rows in order until the batch of a cursor is used up. It
// returns that cursor, which is on top.
func (j *job) takeBatch(ready heap[*cursor], sweeps *sweeper) *cursor {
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

// Concat returns all rows of the inputs in the order in which they arrive; each
// input's rows keep their order. Columns are matched by name and widened to a
// common type.
func Concat(inputs []array.RecordReader, options ...Option) (array.RecordReader, error) {
	c, err := configure("rows in arrival order", options, "--source-column")
	if err != nil {
		return nil, err
	}
	j, err := newUnion(c, inputs)
	if err != nil {
		return nil, err
	}
	return j.united(j.concat), nil
}

func (j *job) concat() {
	open := slices.Clone(j.cursors)
	for len(open) > 0 {
		progress := false
		open = slices.DeleteFunc(open, func(c *cursor) bool {
			progress = c.poll() || progress
			if c.has() {
				j.send(message{record: array.NewRecord(j.out.schema, c.b.record.Columns(), int64(c.end))})
				c.pos = c.end
			}
			return c.ended
		})
		if !progress {
			j.sleep(forever)
		}
	}
}
