// Package watermark carries a stream's progress in band, between its records.
//
// A watermark is a record of no rows, so a reader that does not know of
// watermarks passes over it. One that does finds a bound: a one-row record
// that holds the ordering columns, by name. The bound counts as a row for
// ordering, and for nothing else: the stream has advanced to it, and later
// rows may equal it.
package watermark

import (
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

type mark struct {
	arrow.Record
	bound arrow.Record
	refs  atomic.Int64
}

// New returns a watermark for a stream of the given schema. It retains bound.
func New(schema *arrow.Schema, bound arrow.Record) arrow.Record {
	columns := make([]arrow.Array, schema.NumFields())
	for i := range columns {
		columns[i] = array.MakeFromData(arrowipc.Empty(schema.Field(i).Type))
	}
	m := &mark{Record: array.NewRecord(schema, columns, 0), bound: bound}
	for _, column := range columns {
		column.Release()
	}
	bound.Retain()
	m.refs.Store(1)
	return m
}

// Bound returns the bound of a watermark, valid for as long as record is.
func Bound(record arrow.Record) (bound arrow.Record, ok bool) {
	m, ok := record.(*mark)
	if !ok {
		return nil, false
	}
	return m.bound, true
}

func (m *mark) Retain() { m.refs.Add(1) }

func (m *mark) Release() {
	if m.refs.Add(-1) == 0 {
		m.Record.Release()
		m.bound.Release()
	}
}
