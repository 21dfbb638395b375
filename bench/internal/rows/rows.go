// Package rows makes streams whose every row can be checked at the sink.
package rows

import (
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

var schema = arrow.NewSchema([]arrow.Field{
	{Name: "time", Type: arrow.PrimitiveTypes.Int64},
	{Name: "value", Type: arrow.PrimitiveTypes.Int64},
}, nil)

// A Source gives the times First, First+Step and so on. Step sources that start
// from 0, 1 and so on merge into every whole number.
type Source struct {
	First, Step int64
	// More returns the size of the next batch, given the rows so far. Zero ends the stream.
	More func(given int64) int64

	given  int64
	record arrow.Record
}

// Count returns a More for so many rows in all.
func Count(rows int64) func(int64) int64 {
	return func(given int64) int64 { return min(rows-given, 4096) }
}

func valueAt(time int64) int64 { return time * 0x1e3779b97f4a7c15 }

// Next makes the next batch.
func (s *Source) Next() bool {
	n := s.More(s.given)
	times, values := make([]int64, n), make([]int64, n)
	for i := range times {
		times[i] = s.First + s.Step*(s.given+int64(i))
		values[i] = valueAt(times[i])
	}
	s.given += n
	s.record = array.NewRecord(schema, []arrow.Array{column(times), column(values)}, n)
	return n > 0
}

func column(values []int64) arrow.Array {
	buffers := []*memory.Buffer{nil, memory.NewBufferBytes(arrow.Int64Traits.CastToBytes(values))}
	return array.NewInt64Data(array.NewData(arrow.PrimitiveTypes.Int64, len(values), buffers, nil, 0, 0))
}

func (s *Source) Record() arrow.Record { return s.record }
func (*Source) Schema() *arrow.Schema  { return schema }
func (*Source) Err() error             { return nil }
func (*Source) Retain()                {}
func (*Source) Release()               {}

// Check reads a merge of sources to its end, and returns how many rows it had.
// A row that is missing, doubled, misplaced or altered is an error.
func Check(merged array.RecordReader) (rows int64, err error) {
	for merged.Next() {
		record := merged.Record()
		if record.NumRows() == 0 {
			continue
		}
		values := record.Column(1).(*array.Int64).Int64Values()
		for i, time := range record.Column(0).(*array.Int64).Int64Values() {
			if time != rows || values[i] != valueAt(rows) {
				return rows, fmt.Errorf("row %d has the time %d and the value %d", rows, time, values[i])
			}
			rows++
		}
	}
	return rows, merged.Err()
}
