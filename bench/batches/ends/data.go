package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// batch is one record, and the same as an IPC stream for the other Arrow.
type batch struct {
	record arrow.Record
	ipc    []byte
}

// generate returns 8 MiB or so of random batches, which a source sends in turn.
func generate(shape string) ([]batch, error) {
	rows, ok := map[string]int{"numbers": 1 << 16, "mixed": 1 << 15, "small": 1 << 10, "readings": 1 << 16}[shape]
	if !ok {
		return nil, fmt.Errorf("unknown shape %q", shape)
	}
	fields := []arrow.Field{
		{Name: "a", Type: arrow.PrimitiveTypes.Int64}, {Name: "b", Type: arrow.PrimitiveTypes.Int64},
		{Name: "c", Type: arrow.PrimitiveTypes.Float64}, {Name: "d", Type: arrow.PrimitiveTypes.Float64},
	}
	if shape == "mixed" {
		fields[3].Nullable = true
		fields = append(fields, arrow.Field{Name: "e", Type: arrow.BinaryTypes.String})
	}
	random := rand.New(rand.NewPCG(1, 1))
	builder := array.NewRecordBuilder(memory.DefaultAllocator, arrow.NewSchema(fields, nil))
	var batches []batch
	for size := 0; size < 8<<20; size += len(batches[len(batches)-1].ipc) {
		for i, field := range fields {
			if shape == "readings" {
				fillReadings(builder.Field(i), rows, random)
			} else {
				fill(builder.Field(i), rows, field.Nullable, random)
			}
		}
		record := builder.NewRecord()
		var ipc bytes.Buffer
		w, err := arrowipc.NewWriter(&ipc, record.Schema())
		if err == nil {
			err = w.Write(record)
		}
		if err != nil {
			return nil, err
		}
		batches = append(batches, batch{record, ipc.Bytes()})
	}
	return batches, nil
}

func fill(column array.Builder, rows int, nullable bool, random *rand.Rand) {
	for row := range rows {
		if nullable && row%10 == 0 {
			column.AppendNull()
			continue
		}
		switch column := column.(type) {
		case *array.Int64Builder:
			column.Append(int64(random.Uint64()))
		case *array.Float64Builder:
			column.Append(random.Float64())
		case *array.StringBuilder:
			column.Append(fmt.Sprintf("%016x%016x", random.Uint64(), random.Uint64())[:8+row%24])
		}
	}
}

// fillReadings adds numbers that each carry ten bits.
func fillReadings(column array.Builder, rows int, random *rand.Rand) {
	for range rows {
		switch reading := random.Int64N(1 << 10); column := column.(type) {
		case *array.Int64Builder:
			column.Append(reading)
		case *array.Float64Builder:
			column.Append(float64(reading) / 10)
		}
	}
}

// valueBytes counts a batch the same way for both Arrows: 8 bytes for a number,
// and for a string its text and a 4-byte offset.
func valueBytes[Column interface{ Len() int }](columns []Column) (total int) {
	for _, column := range columns {
		if text, ok := any(column).(interface{ ValueBytes() []byte }); ok {
			total += len(text.ValueBytes()) + 4*column.Len()
		} else {
			total += 8 * column.Len()
		}
	}
	return total
}
