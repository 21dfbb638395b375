// Package narrow does for a local input what a source does for a subscribed
// one: it keeps only some columns, or one partition's rows.
package narrow

import (
	"fmt"
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/keys"
	"github.com/braid-fabric/braid/internal/suggest"
	"github.com/braid-fabric/braid/internal/take"
)

// An Input is a reader of files or a pipe. It has no watermarks.
type Input interface {
	array.RecordReader
	Name() string
	Live() bool
}

// Columns keeps the named columns, in that order and each once. It takes over input.
func Columns(input Input, names []string) (Input, error) {
	var picked []int
	var fields []arrow.Field
	seen := map[int]bool{}
	for _, name := range names {
		at, err := suggest.Column(input.Schema(), name)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", input.Name(), err)
		}
		if !seen[at] {
			seen[at] = true
			picked, fields = append(picked, at), append(fields, input.Schema().Field(at))
		}
	}
	schema := arrow.NewSchema(fields, nil)
	return newReader(input, schema, func(record arrow.Record) (arrow.Record, error) {
		columns := make([]arrow.Array, len(picked))
		for i, at := range picked {
			columns[i] = record.Column(at)
		}
		return array.NewRecord(schema, columns, record.NumRows()), nil
	}), nil
}

// Partition keeps the rows whose key columns hash to share i of n. It takes over input.
func Partition(input Input, i, n int, columns []string) (Input, error) {
	if err := keys.CheckPartition(input.Schema(), columns); err != nil {
		return nil, fmt.Errorf("%s: %w", input.Name(), err)
	}
	return newReader(input, input.Schema(), func(record arrow.Record) (arrow.Record, error) {
		shares := make([]int32, record.NumRows())
		if err := keys.Partition(record, columns, n, shares); err != nil {
			return nil, err
		}
		rows := shares[:0]
		for row, share := range shares {
			if int(share) == i {
				rows = append(rows, int32(row))
			}
		}
		return take.Rows(memory.DefaultAllocator, record, rows)
	}), nil
}

type reader struct {
	Input
	schema *arrow.Schema
	apply  func(arrow.Record) (arrow.Record, error)
	refs   atomic.Int64
	record arrow.Record
	err    error
}

func newReader(input Input, schema *arrow.Schema, apply func(arrow.Record) (arrow.Record, error)) *reader {
	r := &reader{Input: input, schema: schema, apply: apply}
	r.refs.Store(1)
	return r
}

func (r *reader) Schema() *arrow.Schema { return r.schema }
func (r *reader) Record() arrow.Record  { return r.record }
func (r *reader) Err() error            { return r.err }
func (r *reader) Retain()               { r.refs.Add(1) }

func (r *reader) Next() bool {
	r.drop()
	if r.err != nil {
		return false
	}
	if !r.Input.Next() {
		r.err = r.Input.Err()
		return false
	}
	record, err := r.apply(r.Input.Record())
	if err != nil {
		r.err = fmt.Errorf("%s: %w", r.Name(), err)
		return false
	}
	r.record = record
	return true
}

func (r *reader) Release() {
	if r.refs.Add(-1) == 0 {
		r.drop()
		r.Input.Release()
	}
}

func (r *reader) drop() {
	if r.record != nil {
		r.record.Release()
		r.record = nil
	}
}
