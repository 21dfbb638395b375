package fabric

import (
	"fmt"
	"iter"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/net/feature"
)

// A chooser picks one sink's rows from each batch, and bounds those that it leaves out.
type chooser struct {
	// where is nil if the sink has no filter.
	where *filter
	// order leads to the values by which the rows are ordered, and ordering describes those as columns.
	order    []fieldpath.Path
	ordering *arrow.Schema
	// boundsRejected says that the rows which where rejects make watermarks too. That keeps the
	// sink from waiting for rows that will not come, but needs those rows to be in order as well.
	boundsRejected bool
	// plausible, unless it is nil, is what such a row must still meet: the
	// conditions on the order alone, as those may be there to remove wrong times.
	plausible *expr.Filter
}

// newChooser bounds rejected rows where a sink could wait for them: those of a live input, or with always those of any.
func newChooser(where *filter, schema *arrow.Schema, order []string, live, always bool) (chooser, error) {
	c := chooser{where: where, boundsRejected: live || always}
	var fields []arrow.Field
	for _, name := range order {
		path, err := fieldpath.Find(schema, name)
		if err != nil {
			return c, err
		}
		c.order, fields = append(c.order, path), append(fields, path.Field)
	}
	if c.ordering = arrow.NewSchema(fields, nil); where != nil && !always {
		c.plausible = where.parsed.Implied(c.ordering)
	}
	return c, nil
}

// choose returns the sink's part of a batch. The caller releases it.
func (c chooser) choose(b batch) (step feature.Step, err error) {
	total := int(b.record.NumRows())
	rows, whole := b.rows, !b.divided
	var passed []int32
	if c.where != nil && total > 0 {
		if passed, err = c.where.rows(b.record, b.skipped+b.read-int64(total)); err != nil {
			return step, err
		}
		if whole {
			rows, whole = passed, false
		} else {
			rows = intersect(rows, passed)
		}
	}
	if whole || len(rows) == total {
		b.record.Retain()
		return feature.Step{Rows: b.record}, nil
	}
	sent := -1
	if len(rows) > 0 {
		if step.Rows, err = take.Rows(memory.DefaultAllocator, b.record, rows); err != nil {
			return step, err
		}
		sent = int(rows[len(rows)-1])
	}
	if len(c.order) > 0 && sent < total-1 {
		if step.Bound, step.BoundAt, err = c.bound(b, sent, passed); err != nil {
			release(step)
			return feature.Step{}, fmt.Errorf("watermark: %w", err)
		}
	}
	return step, nil
}

// bound returns the watermark of the last row that may give one, if that is after the last that was sent.
func (c chooser) bound(b batch, sent int, passed []int32) (bound arrow.Record, at int64, err error) {
	ordering, err := fieldpath.Project(c.ordering, c.order, b.record)
	if err != nil {
		return nil, 0, err
	}
	defer ordering.Release()
	for row := range c.eligible(ordering, passed) {
		if row <= sent {
			break
		}
		// A row without a time may stand anywhere, so it bounds nothing.
		if len(c.order) == 1 && timeless(ordering.Column(0), row) {
			continue
		}
		// A bound has whole columns of the stream, also where the order is by a nested field.
		columns := columnsAt(b.record, holders(nil, c.order))
		bound, err = take.Rows(memory.DefaultAllocator, columns, []int32{int32(row)})
		columns.Release()
		return bound, b.read - ordering.NumRows() + int64(row) + 1, err
	}
	return nil, 0, nil
}

// eligible gives the rows that may make a watermark, from the last to the first.
func (c chooser) eligible(ordering arrow.Record, passed []int32) iter.Seq[int] {
	return func(yield func(int) bool) {
		if c.where == nil || c.boundsRejected && c.plausible == nil {
			for row := int(ordering.NumRows()) - 1; row >= 0 && yield(row); row-- {
			}
			return
		}
		rows := passed
		// Without the other conditions these may fail, as by an overflow, where the whole filter does not.
		if c.boundsRejected {
			if plausible, err := c.plausible.Rows(ordering); err == nil {
				rows = plausible
			}
		}
		for i := len(rows) - 1; i >= 0 && yield(int(rows[i])); i-- {
		}
	}
}

// columnsAt returns some columns of a record. The caller releases the result.
func columnsAt(record arrow.Record, places []int) arrow.Record {
	columns := make([]arrow.Array, len(places))
	for i, place := range places {
		columns[i] = record.Column(place)
	}
	return array.NewRecord(annotation.Select(record.Schema(), places), columns, record.NumRows())
}

// intersect returns the rows that are in both of two ordered lists.
func intersect(a, b []int32) (both []int32) {
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0] < b[0]:
			a = a[1:]
		case a[0] > b[0]:
			b = b[1:]
		default:
			both, a, b = append(both, a[0]), a[1:], b[1:]
		}
	}
	return both
}

func timeless(column arrow.Array, row int) bool {
	if column.IsNull(row) {
		return true
	}
	switch column := column.(type) {
	case *array.Float64:
		return math.IsNaN(column.Value(row))
	case *array.Float32:
		return math.IsNaN(float64(column.Value(row)))
	}
	return false
}

func release(step feature.Step) {
	for _, record := range [...]arrow.Record{step.Rows, step.Bound} {
		if record != nil {
			record.Release()
		}
	}
}
