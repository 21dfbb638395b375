// Package summary keeps the running results of aggregate functions for groups of
// rows, with DuckDB's types and results. It does no I/O, and knows nothing of time.
//
// A table gives its groups in two forms. Their results are final. Their partial
// results can be stored, and merged into another table, which then goes on as if it had seen the rows.
package summary

import (
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A Column is a function of some values.
type Column struct {
	// Function is count, sum, avg, min, max, stddev, first or last.
	Function string
	// Values has the column's name, and describes the function's argument. Its Type is nil for count(*).
	Values arrow.Field
}

// An accumulator is one column of a table.
type accumulator interface {
	// types returns those of the results and of the partial results.
	types() (result, partial arrow.DataType)
	// add takes a value for each row, and merge a partial result.
	add(g *grouping, values arrow.ArrayData) error
	merge(g *grouping, partials arrow.ArrayData) error
	// result and partial return a value for each of some groups.
	result(groups []int32) (arrow.ArrayData, error)
	partial(groups []int32) (arrow.ArrayData, error)
	size() int64
	reset()
}

// A Table numbers its groups from 0, in order of first sight. Its columns are the keys and then the functions.
type Table struct {
	grouper
	columns          []accumulator
	results, partial *arrow.Schema
}

// New returns an empty table. Recycled gives buffers for passing use. An error is a keys.ErrType.
func New(mem memory.Allocator, recycled func(int) *memory.Buffer, by []arrow.Field, columns []Column) (*Table, error) {
	t := &Table{grouper: grouper{scratch: keys.Scratch{Get: recycled}}}
	var results, partials []arrow.Field
	add := func(a accumulator, field arrow.Field) {
		result, partial := a.types()
		t.columns = append(t.columns, a)
		partials = append(partials, arrow.Field{Name: field.Name, Type: partial, Nullable: true})
		field.Type = result
		results = append(results, field)
	}
	for _, field := range by {
		codec, err := codecOf(mem, "the `by` column "+suggest.Quote(field.Name), field)
		if err != nil {
			return nil, err
		}
		t.keys = append(t.keys, keyColumn{mem: mem, codec: codec})
		add(&first{newStore(mem, field.Type)}, field)
	}
	t.pairs = make([]pairing, max(len(by)-1, 0))
	for _, c := range columns {
		a, err := newAccumulator(mem, c)
		if err != nil {
			return nil, fmt.Errorf("`agg` %s: %w", suggest.Quote(c.Values.Name), err)
		}
		field := arrow.Field{Name: c.Values.Name, Nullable: c.Function != "count"}
		if slices.Contains([]string{"min", "max", "first", "last"}, c.Function) {
			field.Metadata = c.Values.Metadata
		}
		add(a, field)
	}
	t.results, t.partial = arrow.NewSchema(results, nil), arrow.NewSchema(partials, nil)
	return t, nil
}

func codecOf(mem memory.Allocator, label string, field arrow.Field) (*keys.Codec, error) {
	return keys.NewCodec(mem, [][]keys.Source{{{Label: label, Name: field.Name, Type: field.Type}}})
}

func newAccumulator(mem memory.Allocator, c Column) (accumulator, error) {
	switch c.Function {
	case "count":
		return &count{cells: cells[int64]{mem: mem}}, nil
	case "first":
		return &first{newStore(mem, c.Values.Type)}, nil
	case "last":
		return &last{store: newStore(mem, c.Values.Type)}, nil
	case "min", "max":
		return newExtreme(mem, c)
	}
	return newArithmetic(mem, c)
}

// Schema describes the records of Results.
func (t *Table) Schema() *arrow.Schema { return t.results }

// PartialSchema describes the records of Partials.
func (t *Table) PartialSchema() *arrow.Schema { return t.partial }

// Len returns the number of groups.
func (t *Table) Len() int { return t.count }

// Size returns about the bytes that the groups take.
func (t *Table) Size() int64 {
	size := t.size()
	for _, c := range t.columns {
		size += c.size()
	}
	return size
}

// Add takes rows, as the values of each column, with nil for count(*). Before each of the
// rows that breaks lists, a new section begins, whose rows form groups of their own.
func (t *Table) Add(rows int, values []arrow.ArrayData, breaks []int) error {
	return t.take(rows, values, breaks, accumulator.add)
}

// Merge takes the partial results of rows that come after those so far.
func (t *Table) Merge(partials arrow.Record) error {
	values := make([]arrow.ArrayData, len(t.columns))
	for i := range values {
		values[i] = partials.Column(i).Data()
	}
	return t.take(int(partials.NumRows()), values, nil, accumulator.merge)
}

func (t *Table) take(rows int, values []arrow.ArrayData, breaks []int, take func(accumulator, *grouping, arrow.ArrayData) error) error {
	defer t.scratch.Release()
	g, err := t.group(rows, values[:len(t.keys)], breaks)
	if err != nil {
		return err
	}
	for i, c := range t.columns {
		if err := take(c, g, values[i]); err != nil {
			return t.blame(i, err)
		}
	}
	return nil
}

func (t *Table) blame(column int, err error) error {
	setting := "`agg`"
	if column < len(t.keys) {
		setting = "`by`"
	}
	return fmt.Errorf("%s %s: %w", setting, suggest.Quote(t.results.Field(column).Name), err)
}

// Sections returns the first group of each section after the first.
func (t *Table) Sections() []int { return t.sections }

// Keys returns the keys of some groups. The caller releases them, as it does the other records.
func (t *Table) Keys(groups []int32) (arrow.Record, error) {
	return t.record(arrow.NewSchema(t.results.Fields()[:len(t.keys)], nil), groups, accumulator.result)
}

// Results returns the keys and the results of some groups. The number Len stands for a group without rows.
func (t *Table) Results(groups []int32) (arrow.Record, error) {
	return t.record(t.results, groups, accumulator.result)
}

// Partials returns the keys and the partial results of some groups. Snapshots
// hold these, so a change to their form needs a new version of those.
func (t *Table) Partials(groups []int32) (arrow.Record, error) {
	return t.record(t.partial, groups, accumulator.partial)
}

func (t *Table) record(schema *arrow.Schema, groups []int32, values func(accumulator, []int32) (arrow.ArrayData, error)) (arrow.Record, error) {
	columns := make([]arrow.Array, schema.NumFields())
	for i := range columns {
		data, err := values(t.columns[i], groups)
		if err != nil {
			return nil, t.blame(i, err)
		}
		columns[i] = array.MakeFromData(data)
		data.Release()
		defer columns[i].Release()
	}
	return array.NewRecord(schema, columns, int64(len(groups))), nil
}

// Reset lets go of all groups.
func (t *Table) Reset() {
	t.reset()
	for _, c := range t.columns {
		c.reset()
	}
}
