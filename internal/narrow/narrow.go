// Package narrow does for a local input what a source does for a subscribed
// one: it keeps only one partition's rows.
package narrow

import (
	"fmt"
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/keys"
	"github.com/braid-fabric/braid/internal/take"
)

// An Input is a reader of files or a pipe. It has no watermarks.
type Input interface {
	array.RecordReader
	Name() string
	Live() bool
}

// Partition keeps the rows whose key columns hash to share i of n. It takes over input.
func Partition(input Input, i, n int, columns []string) (Input, error) {
	if err := keys.CheckPartition(input.Schema(), columns); err != nil {
		return nil, fmt.Errorf("%s: %w", input.Name(), err)
	}
	return newReader(input, func(record arrow.Record) (arrow.Record, error) {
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
	apply  func(arrow.Record) (arrow.Record, error)
	refs   atomic.Int64
	record arrow.Record
	err    error
}

func newReader(input Input, apply func(arrow.Record) (arrow.Record, error)) *reader {
	r := &reader{Input: input, apply: apply}
	r.refs.Store(1)
	return r
}

func (r *reader) Record() arrow.Record { return r.record }
func (r *reader) Err() error           { return r.err }
func (r *reader) Retain()              { r.refs.Add(1) }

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
