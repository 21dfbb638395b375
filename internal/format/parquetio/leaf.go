package parquetio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/apache/arrow/go/v15/parquet"
	"github.com/apache/arrow/go/v15/parquet/file"
	"github.com/apache/arrow/go/v15/parquet/schema"

	"github.com/braid-fabric/braid/internal/format/limit"
	"github.com/braid-fabric/braid/internal/take"
)

// leafType corrects the type that pqarrow chose for a column, and restores from
// the writer's Arrow type, if it left one, what Parquet cannot say.
func leafType(column *schema.Column, chosen, original arrow.DataType) arrow.DataType {
	switch logical := column.LogicalType().(type) {
	case *schema.TimestampLogicalType:
		t := &arrow.TimestampType{Unit: chosen.(*arrow.TimestampType).Unit}
		if logical.IsAdjustedToUTC() {
			t.TimeZone = "UTC"
			if o, ok := original.(*arrow.TimestampType); ok && o.TimeZone != "" {
				t.TimeZone = o.TimeZone
			}
		}
		return t
	case schema.EnumLogicalType, schema.JSONLogicalType, schema.UUIDLogicalType:
		return arrow.BinaryTypes.String
	case schema.IntervalLogicalType:
		return arrow.FixedWidthTypes.MonthDayNanoInterval
	}
	if column.PhysicalType() == parquet.Types.Int96 {
		// Nanoseconds cannot reach the year 9999, which such files often hold.
		return &arrow.TimestampType{Unit: arrow.Microsecond}
	}
	if original != nil && original.ID() == arrow.DURATION && chosen.ID() == arrow.INT64 {
		return original
	}
	return chosen
}

// leafData returns the values that reader holds as an array of type t.
func leafData(reader file.RecordReader, t arrow.DataType) (arrow.ArrayData, error) {
	n := reader.ValuesWritten()
	if t.ID() == arrow.NULL {
		return array.NewNull(n).Data(), nil
	}
	if reader, ok := reader.(file.BinaryRecordReader); ok {
		chunks := reader.GetBuilderChunks()
		if len(chunks) != 1 {
			return nil, errors.New("its values are too large")
		}
		return fromBytes(chunks[0].Data(), t)
	}
	var values []byte
	var err error
	switch physical, width := reader.Type(), t.(arrow.FixedWidthDataType).BitWidth()/8; {
	case physical == parquet.Types.Boolean:
		values = make([]byte, (n+7)/8)
		for i, b := range reader.Values()[:n] {
			values[i>>3] |= (b & 1) << (i & 7)
		}
	case physical == parquet.Types.Int96:
		values, err = fromInt96(reader.Values()[:12*n])
	case physical.ByteSize() == width:
		values = slices.Clone(reader.Values()[:n*width])
	default: // narrow integers, and decimals
		from := physical.ByteSize()
		values = make([]byte, n*width)
		for i, source := 0, reader.Values(); i < n; i++ {
			value := source[i*from:][:from]
			extend(values[i*width:][:width], copy(values[i*width:][:width], value), value[from-1])
		}
	}
	validity := reader.ReleaseValidBits()
	if reader.NullCount() == 0 {
		validity = nil
	}
	return array.NewData(t, n, []*memory.Buffer{validity, memory.NewBufferBytes(values)}, nil, int(reader.NullCount()), 0), err
}

// extend fills a little-endian integer, from a byte on, with the sign of top.
func extend(out []byte, from int, top byte) {
	for i := from; i < len(out); i++ {
		out[i] = byte(int8(top) >> 7)
	}
}

func fromInt96(source []byte) ([]byte, error) {
	const julianEpoch, dayMicros = 2440588, 24 * 60 * 60 * 1e6
	out := make([]byte, 0, len(source))
	for value := range slices.Chunk(source, 12) {
		nanos, day := int64(binary.LittleEndian.Uint64(value)), int64(int32(binary.LittleEndian.Uint32(value[8:])))
		if nanos%1000 != 0 {
			return nil, fmt.Errorf("%w: INT96 times finer than a microsecond; write them as INT64 timestamps", ErrUnsupported)
		}
		out = binary.LittleEndian.AppendUint64(out, uint64((day-julianEpoch)*dayMicros+nanos/1000))
	}
	return out, nil
}

// fromBytes gives byte arrays their logical type.
func fromBytes(data arrow.ArrayData, t arrow.DataType) (arrow.ArrayData, error) {
	at, validity := take.Bytes(data), take.ValidityOf(data)
	convert := func(width int, one func(out, in []byte) error) (arrow.ArrayData, error) {
		values := make([]byte, data.Len()*width)
		buffers := []*memory.Buffer{data.Buffers()[0], memory.NewBufferBytes(values)}
		for i := range data.Len() {
			if !validity.Null(i) {
				if err := one(values[i*width:][:width], at(i)); err != nil {
					return nil, err
				}
			}
		}
		if t.ID() == arrow.STRING {
			offsets := make([]int32, data.Len()+1)
			for i := range offsets {
				offsets[i] = int32(i * width)
			}
			buffers = slices.Insert(buffers, 1, memory.NewBufferBytes(arrow.Int32Traits.CastToBytes(offsets)))
		}
		return array.NewData(t, data.Len(), buffers, nil, data.NullN(), 0), nil
	}
	switch {
	case arrow.IsDecimal(t.ID()):
		return convert(t.(arrow.FixedWidthDataType).BitWidth()/8, func(out, in []byte) error {
			for len(in) > len(out) && in[0] == byte(int8(in[1])>>7) {
				in = in[1:]
			}
			if len(in) == 0 || len(in) > len(out) {
				return fmt.Errorf("a decimal has %d bytes", len(in))
			}
			slices.Reverse(out[:copy(out, in)])
			extend(out, len(in), in[0])
			return nil
		})
	case t.ID() == arrow.INTERVAL_MONTH_DAY_NANO:
		return convert(16, func(out, in []byte) error {
			copy(out, in[:8])
			binary.LittleEndian.PutUint64(out[8:], uint64(binary.LittleEndian.Uint32(in[8:]))*1e6)
			return nil
		})
	case t.ID() == arrow.STRING && data.DataType().ID() == arrow.FIXED_SIZE_BINARY:
		return convert(36, func(out, in []byte) error {
			_ = fmt.Appendf(out[:0], "%x-%x-%x-%x-%x", in[:4], in[4:6], in[6:8], in[8:10], in[10:16])
			return nil
		})
	}
	return array.NewData(t, data.Len(), data.Buffers(), nil, data.NullN(), 0), nil
}

// bounded refuses the vast allocations that a damaged file asks for, which
// would end the process, with a panic that the reader recovers from.
type bounded struct{ memory.Allocator }

func (b bounded) Allocate(size int) []byte { return b.Reallocate(size, nil) }

func (b bounded) Reallocate(size int, old []byte) []byte {
	if size > limit.Page {
		panic("a batch of one column is larger than 1 GiB")
	}
	return b.Allocator.Reallocate(size, old)
}
