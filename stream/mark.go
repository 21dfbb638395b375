package stream

import (
	"bytes"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrowipc"
	"github.com/braid-fabric/braid/internal/watermark"
)

// encodeMark returns a bound with its schema and dictionaries. It stands alone,
// so that a later one can replace it unsent.
func encodeMark(bound arrow.Record) ([]byte, error) {
	columns := make([]arrow.Array, bound.NumCols())
	for i, column := range bound.Columns() {
		columns[i] = trimDictionary(column)
		defer columns[i].Release()
	}
	bound = array.NewRecord(bound.Schema(), columns, 1)
	defer bound.Release()
	var payload bytes.Buffer
	w, err := arrowipc.NewWriter(&payload, bound.Schema())
	if err != nil {
		return nil, err
	}
	err = w.Write(bound)
	size := payload.Len()
	_ = w.Close() // the frame's length stands for the end marker
	if err == nil && size > maxMark {
		err = fmt.Errorf("a watermark takes %d bytes, and the limit is %d", size, maxMark)
	}
	return payload.Bytes()[:size], err
}

// trimDictionary cuts the dictionary of a one-value column down to that value.
func trimDictionary(column arrow.Array) arrow.Array {
	encoded, ok := column.(*array.Dictionary)
	if !ok || column.IsNull(0) {
		column.Retain()
		return column
	}
	index := int64(encoded.GetValueIndex(0))
	value := array.NewSlice(encoded.Dictionary(), index, index+1)
	defer value.Release()
	zero := memory.NewBufferBytes(make([]byte, arrow.Int64SizeBytes))
	data := array.NewDataWithDictionary(column.DataType(), 1, []*memory.Buffer{nil, zero}, 0, 0, value.Data().(*array.Data))
	defer data.Release()
	return array.MakeFromData(data)
}

func decodeMark(a arrival, schema *arrow.Schema) (arrow.Record, error) {
	metadata, at, err := arrowipc.Metadata(a.payload.Bytes(), 0)
	if err != nil {
		return nil, err
	}
	decoder, err := newPlainDecoder(metadata)
	if err != nil {
		return nil, err
	}
	defer decoder.Release()
	bound, err := decodeRecord(decoder, a, at, 1)
	if err != nil {
		return nil, err
	}
	defer bound.Release()
	return watermark.New(schema, bound), nil
}
