package parquetio

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/parquet"
	"github.com/apache/arrow/go/v15/parquet/file"
	"github.com/apache/arrow/go/v15/parquet/pqarrow"
	"github.com/apache/arrow/go/v15/parquet/schema"

	"github.com/braid-fabric/braid/internal/take"
)

// leafWriter writes what a leaf has gathered.
type leafWriter func(to file.ColumnChunkWriter, leaf *shredder) error

// layout is how an Arrow type that has no children lies in Parquet.
type layout struct {
	physical parquet.Type
	logical  schema.LogicalType
	width    int
	stored   arrow.DataType
	write    leafWriter
}

func layoutOf(t arrow.DataType) (layout, bool) {
	types, none := parquet.Types, schema.NoLogicalType{}
	units := [...]schema.TimeUnitType{schema.TimeUnitMillis, schema.TimeUnitMillis, schema.TimeUnitMicros, schema.TimeUnitNanos}
	switch t := t.(type) {
	case *arrow.NullType:
		return layout{types.Int32, schema.NullLogicalType{}, -1, t, gather(func(arrow.ArrayData) func(int32) int32 { return nil })}, true
	case *arrow.BooleanType:
		return layout{types.Boolean, none, -1, t, gather(booleans)}, true
	case *arrow.Float32Type:
		return layout{types.Float, none, -1, t, gather(scaled[float32, float32](1, 1))}, true
	case *arrow.Float64Type:
		return layout{types.Double, none, -1, t, gather(scaled[float64, float64](1, 1))}, true
	case *arrow.Float16Type:
		return layout{types.FixedLenByteArray, schema.Float16LogicalType{}, 2, t, blobs[parquet.FixedLenByteArray](0)}, true
	case *arrow.FixedSizeBinaryType:
		return layout{types.FixedLenByteArray, none, t.ByteWidth, t, blobs[parquet.FixedLenByteArray](0)}, t.ByteWidth > 0
	case *arrow.StringType, *arrow.LargeStringType, *arrow.StringViewType:
		return layout{types.ByteArray, schema.StringLogicalType{}, -1, arrow.BinaryTypes.String, blobs[parquet.ByteArray](0)}, true
	case *arrow.BinaryType, *arrow.LargeBinaryType, *arrow.BinaryViewType:
		return layout{types.ByteArray, none, -1, arrow.BinaryTypes.Binary, blobs[parquet.ByteArray](0)}, true
	case arrow.DecimalType:
		if t.GetScale() < 0 || t.GetScale() > t.GetPrecision() {
			return layout{}, false
		}
		width := int(pqarrow.DecimalSize(t.GetPrecision()))
		return layout{types.FixedLenByteArray, schema.NewDecimalLogicalType(t.GetPrecision(), t.GetScale()), width, t, blobs[parquet.FixedLenByteArray](width)}, true
	case *arrow.Date32Type:
		return layout{types.Int32, schema.DateLogicalType{}, -1, t, gather(scaled[int32, int32](1, 1))}, true
	case *arrow.Date64Type:
		return layout{types.Int32, schema.DateLogicalType{}, -1, arrow.FixedWidthTypes.Date32, gather(scaled[int64, int32](1, 24*60*60*1000))}, true
	case *arrow.TimestampType:
		stored := &arrow.TimestampType{Unit: max(t.Unit, arrow.Millisecond), TimeZone: t.TimeZone}
		factor := int64(t.Unit.Multiplier() / stored.Unit.Multiplier())
		return layout{types.Int64, schema.NewTimestampLogicalType(t.TimeZone != "", units[t.Unit]), -1, stored, gather(scaled[int64, int64](factor, 1))}, true
	case *arrow.Time32Type:
		factor := int32(t.Unit.Multiplier() / arrow.Millisecond.Multiplier())
		return layout{types.Int32, schema.NewTimeLogicalType(false, schema.TimeUnitMillis), -1, arrow.FixedWidthTypes.Time32ms, gather(scaled[int32, int32](factor, 1))}, true
	case *arrow.Time64Type:
		return layout{types.Int64, schema.NewTimeLogicalType(false, units[t.Unit]), -1, t, gather(scaled[int64, int64](1, 1))}, true
	case *arrow.DurationType, *arrow.Int64Type:
		return layout{types.Int64, none, -1, t, gather(scaled[int64, int64](1, 1))}, true
	case *arrow.Uint64Type:
		return layout{types.Int64, schema.NewIntLogicalType(64, false), -1, t, gather(scaled[int64, int64](1, 1))}, true
	}
	if !arrow.IsInteger(t.ID()) {
		return layout{}, false
	}
	logical := schema.NewIntLogicalType(int8(t.(arrow.FixedWidthDataType).BitWidth()), arrow.IsSignedInteger(t.ID()))
	return layout{types.Int32, logical, -1, t, gather(func(data arrow.ArrayData) func(int32) int32 {
		at := take.Integers(t, data)
		return func(row int32) int32 { return int32(at(int(row))) }
	})}, true
}

// gather returns the writer of values that reader finds in an array.
func gather[T any](reader func(arrow.ArrayData) func(row int32) T) leafWriter {
	type batchWriter interface {
		WriteBatch(values []T, definitions, repetitions []int16) (int64, error)
	}
	var values []T
	return func(to file.ColumnChunkWriter, leaf *shredder) error {
		if len(leaf.definitions) == 0 {
			return nil
		}
		values = slices.Grow(values[:0], len(leaf.rows)+1)
		if len(leaf.rows) > 0 {
			at := reader(leaf.values)
			for _, row := range leaf.rows {
				values = append(values, at(row))
			}
		}
		_, err := to.(batchWriter).WriteBatch(values, leaf.definitions, leaf.repetitions)
		return err
	}
}

type numeric interface {
	int32 | int64 | float32 | float64
}

func scaled[From, To numeric](times, over From) func(arrow.ArrayData) func(int32) To {
	return func(data arrow.ArrayData) func(int32) To {
		values := take.Buffer[From](data, 1)
		if times == over {
			return func(row int32) To { return To(values[row]) }
		}
		return func(row int32) To {
			value := values[row] * times
			whole := value / over
			if whole*over > value {
				whole--
			}
			return To(whole)
		}
	}
}

func booleans(data arrow.ArrayData) func(int32) bool {
	bits := data.Buffers()[1].Bytes()
	return func(row int32) bool { return bitutil.BitIsSet(bits, data.Offset()+int(row)) }
}

// blobs writes byte strings, or decimals if they have a width. It copies them,
// as Arrow keeps the least and the greatest long after the batch is gone.
func blobs[T ~[]byte](decimalWidth int) leafWriter {
	return gather(func(data arrow.ArrayData) func(int32) T {
		at := take.Bytes(data)
		var arena []byte
		return func(row int32) T {
			value := at(int(row))
			if decimalWidth > 0 {
				value = value[:decimalWidth]
			}
			if len(value) >= cap(arena)-len(arena) {
				arena = make([]byte, 0, max(len(value)+1, min(2*cap(arena), 64<<10), 256))
			}
			start := len(arena)
			if arena = append(arena, value...); decimalWidth > 0 {
				slices.Reverse(arena[start:])
			}
			return T(slices.Clip(arena[start:]))
		}
	})
}
