package unify

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/watermark"
	"github.com/braid-fabric/braid/internal/text/option"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Record returns a record under a schema that was made from its own, or that it Fits. Columns that
// the schema lacks are dropped, and those that the record lacks are null. The caller releases the result.
func Record(mem memory.Allocator, record arrow.Record, to *arrow.Schema) (arrow.Record, error) {
	return newPlan(record.Schema(), to).apply(mem, record, 0)
}

// A Converter is Record for the batches of one input, whose rows it counts for its errors.
type Converter struct {
	plan plan
	from *arrow.Schema
	rows int64
}

// NewConverter returns a converter to a schema.
func NewConverter(to *arrow.Schema) *Converter { return &Converter{plan: plan{to: to}} }

// Convert returns the input's next batch under the schema. The caller releases both.
func (c *Converter) Convert(record arrow.Record) (arrow.Record, error) {
	if record.Schema() != c.from {
		c.from, c.plan = record.Schema(), newPlan(record.Schema(), c.plan.to)
	}
	c.rows += record.NumRows()
	return c.plan.apply(memory.DefaultAllocator, record, c.rows-record.NumRows())
}

// Places returns where each column of to is found in a schema from which it was made, or -1.
func Places(from, to *arrow.Schema) []int { return newPlan(from, to).positions }

// plan says where each column of a schema is found in the input.
type plan struct {
	to        *arrow.Schema
	positions []int
}

func newPlan(from, to *arrow.Schema) plan { return plan{to, match(to.Fields(), from.Fields())} }

// apply converts a record that follows so many rows of its input.
func (p plan) apply(mem memory.Allocator, record arrow.Record, before int64) (arrow.Record, error) {
	if bound, ok := watermark.Bound(record); ok {
		return p.applyBound(mem, bound)
	}
	columns := make([]arrow.Array, len(p.positions))
	for i, at := range p.positions {
		field := p.to.Field(i)
		var from arrow.Array
		switch {
		case at >= 0:
			from = record.Column(at)
		case field.Nullable:
			from = array.NewNull(int(record.NumRows()))
		default:
			return nil, fmt.Errorf("%w: column %s is missing", ErrIncompatible, suggest.Quote(field.Name))
		}
		column, err := cast(mem, from, field.Type)
		if m, ok := errors.AsType[*misfit](err); ok {
			return nil, fmt.Errorf("column %s, row %d: %w; read it as one type everywhere, as with %s",
				suggest.Quote(field.Name), before+int64(m.row)+1, err, option.Type(field.Name, "text"))
		} else if err != nil {
			return nil, fmt.Errorf("column %s: %w", suggest.Quote(field.Name), err)
		}
		defer column.Release()
		columns[i] = column
	}
	return array.NewRecord(p.to, columns, record.NumRows()), nil
}

// applyBound converts a watermark, whose bound has only some of the columns.
func (p plan) applyBound(mem memory.Allocator, bound arrow.Record) (arrow.Record, error) {
	fields := bound.Schema().Fields()
	for i, at := range match(fields, p.to.Fields()) {
		if at >= 0 {
			fields[i] = p.to.Field(at)
		}
	}
	converted, err := Record(mem, bound, arrow.NewSchema(fields, nil))
	if err != nil {
		return nil, fmt.Errorf("watermark: %w", err)
	}
	defer converted.Release()
	return watermark.New(p.to, converted), nil
}

// Reader returns input under the schema to, with its name and its watermarks.
// It retains input, and the caller releases the result.
func Reader(input array.RecordReader, to *arrow.Schema) array.RecordReader {
	input.Retain()
	if slices.EqualFunc(input.Schema().Fields(), to.Fields(), arrow.Field.Equal) {
		return input
	}
	r := &reader{input: input, plan: newPlan(input.Schema(), to)}
	r.refs.Store(1)
	return r
}

type reader struct {
	input  array.RecordReader
	plan   plan
	record arrow.Record
	rows   int64
	err    error
	refs   atomic.Int64
}

func (r *reader) Schema() *arrow.Schema { return r.plan.to }
func (r *reader) Record() arrow.Record  { return r.record }
func (r *reader) Retain()               { r.refs.Add(1) }

func (r *reader) Name() string {
	if named, ok := r.input.(interface{ Name() string }); ok {
		return named.Name()
	}
	return ""
}

func (r *reader) Next() bool {
	r.forget()
	if r.err != nil || !r.input.Next() {
		return false
	}
	r.record, r.err = r.plan.apply(memory.DefaultAllocator, r.input.Record(), r.rows)
	r.rows += r.input.Record().NumRows()
	if r.err != nil && r.Name() != "" {
		r.err = fmt.Errorf("%s: %w", suggest.Printable(r.Name()), r.err)
	}
	return r.err == nil
}

func (r *reader) Err() error {
	if r.err != nil {
		return r.err
	}
	return r.input.Err()
}

func (r *reader) Release() {
	if r.refs.Add(-1) == 0 {
		r.forget()
		r.input.Release()
	}
}

func (r *reader) forget() {
	if r.record != nil {
		r.record.Release()
	}
	r.record = nil
}
