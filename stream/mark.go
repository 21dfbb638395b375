package stream

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/stream/internal/columnar"
)

// mark returns the frame for a bound. It needs nothing from earlier frames, so
// that a later one can replace it unsent.
func (f *framer) mark(bound arrow.Record, read int64) (*frame, error) {
	columns := make([]arrow.Array, bound.NumCols())
	for i, column := range bound.Columns() {
		columns[i] = trimDictionary(column)
		defer columns[i].Release()
	}
	bound = array.NewRecord(bound.Schema(), columns, 1)
	defer bound.Release()
	h := header{kind: kindMark, codec: codecColumnar, value: read}
	payload, size, packed := f.packMark(bound)
	if !packed {
		var err error
		if payload, err = encodeMark(bound); err != nil {
			return nil, err
		}
		h.codec, size = codecNone, int64(len(payload))
	}
	h.length, h.size = int64(len(payload)), size
	return &frame{header: h, pieces: [][]byte{payload}}, nil
}

// packMark returns the numbers of a bound's columns and its packed row, if it has
// only columns of the stream. That saves a schema in each mark.
func (f *framer) packMark(bound arrow.Record) (payload []byte, size int64, ok bool) {
	if f.packer == nil {
		return nil, 0, false
	}
	payload = binary.AppendUvarint(nil, uint64(bound.NumCols()))
	for _, field := range bound.Schema().Fields() {
		at := f.schema.FieldIndices(field.Name)
		if len(at) != 1 || len(bound.Schema().FieldIndices(field.Name)) != 1 || !field.Equal(f.schema.Field(at[0])) {
			return nil, 0, false
		}
		payload = binary.AppendUvarint(payload, uint64(at[0]))
	}
	packer := columnar.NewEncoder(bound.Schema(), 0)
	defer packer.Release()
	row, size, err := packer.Encode(bound, 0, 1, 0)
	if err != nil {
		return nil, 0, false
	}
	defer row.Release()
	return append(payload, row.Bytes()...), size, true
}

// encodeMark returns a bound with its schema and dictionaries.
func encodeMark(bound arrow.Record) ([]byte, error) {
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

func unpackBound(a arrival, schema *arrow.Schema, shared *columnar.Memory) (arrow.Record, error) {
	payload := bytes.NewBuffer(a.payload.Bytes())
	columns, err := binary.ReadUvarint(payload)
	if err != nil {
		return nil, errMarkColumns
	}
	var fields []arrow.Field
	seen := map[uint64]bool{}
	for range columns {
		at, err := binary.ReadUvarint(payload)
		if err != nil || at >= uint64(schema.NumFields()) || seen[at] {
			return nil, errMarkColumns
		}
		fields, seen[at] = append(fields, schema.Field(int(at))), true
	}
	unpacker := columnar.NewDecoder(arrow.NewSchema(fields, nil), 0, shared)
	defer unpacker.Release()
	return unpacker.Decode(payload.Bytes(), 1, a.size)
}

var errMarkColumns = errors.New("a watermark's columns are not those of the stream")

func decodeBound(a arrival) (arrow.Record, error) {
	metadata, at, err := arrowipc.Metadata(a.payload.Bytes(), 0)
	if err != nil {
		return nil, err
	}
	decoder, err := newPlainDecoder(metadata)
	if err != nil {
		return nil, err
	}
	defer decoder.Release()
	return decodeRecord(decoder, a, at, 1)
}
