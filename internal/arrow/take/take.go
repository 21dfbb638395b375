// Package take gathers rows of any Arrow type by index, from one array or many.
//
// It works a column at a time on raw buffers, and trusts them: validate
// foreign data first.
package take

import (
	"errors"
	"fmt"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// ErrTooLarge means that the rows do not fit in one batch, and fewer would.
var ErrTooLarge = errors.New("too much data for one batch")

// A Ref names a row of one of several sources.
type Ref struct{ Source, Row int32 }

// Null gathers a null.
var Null = Ref{Source: -1}

// A Gatherer builds the columns of one batch.
type Gatherer struct {
	buffer func(size int) *memory.Buffer
	room   int64
}

// NewGatherer returns a Gatherer whose columns may take limit bytes in all, or
// any number if limit is 0.
func NewGatherer(mem memory.Allocator, limit int64) *Gatherer {
	return NewGathererFrom(func(size int) *memory.Buffer {
		buffer := memory.NewResizableBuffer(mem)
		buffer.Resize(size)
		return buffer
	}, limit)
}

// NewGathererFrom is NewGatherer with a source of buffers, which may hold anything.
func NewGathererFrom(buffer func(size int) *memory.Buffer, limit int64) *Gatherer {
	if limit == 0 {
		limit = math.MaxInt64
	}
	return &Gatherer{buffer: buffer, room: limit}
}

// Rows returns the given rows of record, in that order.
func Rows(mem memory.Allocator, record arrow.Record, rows []int32) (arrow.Record, error) {
	refs := make([]Ref, len(rows))
	for i, row := range rows {
		refs[i].Row = row
	}
	return NewGatherer(mem, 0).Record(record.Schema(), []arrow.Record{record}, refs)
}

// Record gathers whole rows from records of one schema.
func (g *Gatherer) Record(schema *arrow.Schema, records []arrow.Record, refs []Ref) (arrow.Record, error) {
	columns := make([]arrow.Array, 0, schema.NumFields())
	defer func() {
		for _, column := range columns {
			column.Release()
		}
	}()
	sources := make([]arrow.ArrayData, len(records))
	for c := range schema.NumFields() {
		for i, record := range records {
			sources[i] = record.Column(c).Data()
		}
		column, err := g.Array(schema.Field(c).Type, sources, refs)
		if err != nil {
			return nil, fmt.Errorf("column %q: %w", schema.Field(c).Name, err)
		}
		columns = append(columns, column)
	}
	return array.NewRecord(schema, columns, int64(len(refs))), nil
}

// Array gathers one column from sources of type t.
func (g *Gatherer) Array(t arrow.DataType, sources []arrow.ArrayData, refs []Ref) (arrow.Array, error) {
	data, err := g.data(t, sources, refs)
	if err != nil {
		return nil, err
	}
	defer data.Release()
	return array.MakeFromData(data), nil
}

// parts holds an array under construction, and owns what it holds.
type parts struct {
	buffers    []*memory.Buffer
	children   []arrow.ArrayData
	dictionary arrow.ArrayData
	nulls      int
}

func (p *parts) release() {
	for _, buffer := range p.buffers {
		if buffer != nil {
			buffer.Release()
		}
	}
	for _, child := range p.children {
		child.Release()
	}
	if p.dictionary != nil {
		p.dictionary.Release()
	}
}

func (g *Gatherer) data(t arrow.DataType, sources []arrow.ArrayData, refs []Ref) (arrow.ArrayData, error) {
	p := parts{buffers: make([]*memory.Buffer, 1, 3)}
	defer p.release()
	if err := g.fill(&p, Storage(t), sources, refs); err != nil {
		return nil, err
	}
	data := array.NewData(t, len(refs), p.buffers, p.children, p.nulls, 0)
	if p.dictionary != nil {
		data.SetDictionary(p.dictionary)
	}
	return data, nil
}

func (g *Gatherer) fill(p *parts, t arrow.DataType, sources []arrow.ArrayData, refs []Ref) error {
	switch t := t.(type) { // These have no validity bitmap.
	case *arrow.NullType:
		p.nulls = len(refs)
		return nil
	case arrow.UnionType:
		return g.union(p, t, sources, refs)
	case *arrow.RunEndEncodedType:
		return g.runs(p, t, sources, refs)
	}
	g.validity(p, sources, refs)
	switch t.ID() {
	case arrow.BOOL:
		g.booleans(p, sources, refs)
		return nil
	case arrow.STRING, arrow.BINARY:
		return gatherBytes[int32](g, p, sources, refs)
	case arrow.LARGE_STRING, arrow.LARGE_BINARY:
		return gatherBytes[int64](g, p, sources, refs)
	case arrow.STRING_VIEW, arrow.BINARY_VIEW:
		return g.views(p, sources, refs)
	case arrow.LIST, arrow.MAP, arrow.LIST_VIEW:
		return gatherLists[int32](g, p, t, sources, refs)
	case arrow.LARGE_LIST, arrow.LARGE_LIST_VIEW:
		return gatherLists[int64](g, p, t, sources, refs)
	}
	switch t := t.(type) {
	case *arrow.FixedSizeListType:
		return g.fixedLists(p, t, sources, refs)
	case *arrow.StructType:
		return g.fields(p, t.Fields(), sources, shifted(sources, refs))
	case *arrow.DictionaryType:
		return g.dictionary(p, t, sources, refs)
	case arrow.FixedWidthDataType:
		return g.fixed(p, t.BitWidth()/8, sources, refs)
	}
	return fmt.Errorf("cannot copy rows of type %s", t)
}

// spend claims bytes of the limit before they are allocated.
func (g *Gatherer) spend(bytes int64) error {
	if g.room -= bytes; g.room < 0 {
		return ErrTooLarge
	}
	return nil
}

// Storage returns the type whose layout t has: t itself, unless it is an extension.
func Storage(t arrow.DataType) arrow.DataType {
	if extension, ok := t.(arrow.ExtensionType); ok {
		return Storage(extension.StorageType())
	}
	return t
}
