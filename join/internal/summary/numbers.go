package summary

// This file reads numbers of any type in the few forms in which they are added.
// The arrays are not dictionary-encoded, and may hold anything at their nulls.

import (
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/decimal128"
	"github.com/apache/arrow/go/v15/arrow/decimal256"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// isWide reports whether the values of an exact type need more than an int64.
func isWide(t arrow.DataType) bool { return t.ID() == arrow.UINT64 || arrow.IsDecimal(t.ID()) }

// integersOf reads values that are exact and not wide. A boolean is 0 or 1.
func integersOf(values arrow.ArrayData, scratch *keys.Scratch) []int64 {
	t := take.Storage(values.DataType())
	if fixed, ok := t.(arrow.FixedWidthDataType); ok && fixed.BitWidth() == 64 {
		return take.Buffer[int64](values, 1)[:values.Len()]
	}
	out := keys.Make[int64](scratch, values.Len())
	switch t.ID() {
	case arrow.BOOL:
		packed, first := values.Buffers()[1].Bytes(), values.Offset()
		for row := range out {
			if out[row] = 0; bitutil.BitIsSet(packed, first+row) {
				out[row] = 1
			}
		}
	case arrow.INT8:
		convert(out, take.Buffer[int8](values, 1))
	case arrow.UINT8:
		convert(out, take.Buffer[uint8](values, 1))
	case arrow.INT16:
		convert(out, take.Buffer[int16](values, 1))
	case arrow.UINT16:
		convert(out, take.Buffer[uint16](values, 1))
	case arrow.INT32, arrow.DATE32, arrow.TIME32:
		convert(out, take.Buffer[int32](values, 1))
	case arrow.UINT32:
		convert(out, take.Buffer[uint32](values, 1))
	}
	return out
}

func convert[To int64 | float64, From int8 | uint8 | int16 | uint16 | int32 | uint32 | int64 | uint64 | float32](out []To, values []From) {
	for row, value := range values[:len(out)] {
		out[row] = To(value)
	}
}

// widesOf reads wide values. A decimal has at most 38 digits.
func widesOf(values arrow.ArrayData) []decimal128.Num {
	id := take.Storage(values.DataType()).ID()
	if id == arrow.DECIMAL128 {
		return take.Buffer[decimal128.Num](values, 1)[:values.Len()]
	}
	out := make([]decimal128.Num, values.Len())
	if id == arrow.UINT64 {
		for row, value := range take.Buffer[uint64](values, 1)[:len(out)] {
			out[row] = decimal128.FromU64(value)
		}
		return out
	}
	for row, value := range take.Buffer[decimal256.Num](values, 1)[:len(out)] {
		out[row] = decimal128.New(int64(value.Array()[1]), value.Array()[0])
	}
	return out
}

// floatsOf reads any numbers.
func floatsOf(values arrow.ArrayData, scratch *keys.Scratch) []float64 {
	t := take.Storage(values.DataType())
	if t.ID() == arrow.FLOAT64 {
		return take.Buffer[float64](values, 1)[:values.Len()]
	}
	out := keys.Make[float64](scratch, values.Len())
	switch {
	case t.ID() == arrow.FLOAT32:
		convert(out, take.Buffer[float32](values, 1))
	case t.ID() == arrow.FLOAT16:
		for row, half := range take.Buffer[uint16](values, 1)[:len(out)] {
			out[row] = take.Float16(half)
		}
	case isWide(t):
		unit := math.Pow10(int(scaleOf(t)))
		for row, value := range widesOf(values) {
			out[row] = toFloat(value) / unit
		}
	default:
		convert(out, integersOf(values, scratch))
	}
	return out
}

func scaleOf(t arrow.DataType) int32 {
	if decimal, ok := t.(arrow.DecimalType); ok {
		return decimal.GetScale()
	}
	return 0
}

func toFloat(n decimal128.Num) float64 {
	if low := int64(n.LowBits()); n.HighBits() == low>>63 {
		return float64(low)
	}
	return float64(n.HighBits())*(1<<64) + float64(n.LowBits())
}
