package unify

import (
	"math"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/decimal128"
	"github.com/apache/arrow/go/v15/arrow/decimal256"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

func castNumbers(mem memory.Allocator, from arrow.Array, to arrow.DataType) (arrow.Array, error) {
	id := from.DataType().ID()
	switch {
	case arrow.IsDecimal(to.ID()) && !isFloat(id):
		return castDecimals(mem, from, to.(arrow.DecimalType))
	case to.ID() == arrow.FLOAT64 && !arrow.IsDecimal(id):
		return convert(mem, from, to, floats(from))
	case arrow.IsInteger(to.ID()) && arrow.IsInteger(id):
		value := take.Integers(from.DataType(), from.Data())
		// Only a uint64 that stays unsigned may look negative and be right.
		signed := arrow.IsSignedInteger(id) && arrow.IsSignedInteger(to.ID())
		return integers(mem, from, to, func(row int) (int64, bool) {
			v := value(row)
			return v, v >= 0 || signed
		})
	}
	return nil, cannot(from.DataType(), to)
}

func floats(from arrow.Array) func(row int) (float64, bool) {
	switch from := from.(type) {
	case *array.Float16:
		return func(row int) (float64, bool) { return float64(from.Value(row).Float32()), true }
	case *array.Float32:
		return func(row int) (float64, bool) { return float64(from.Value(row)), true }
	case *array.Uint64:
		return func(row int) (float64, bool) {
			f := float64(from.Value(row))
			return f, f < 1<<64 && uint64(f) == from.Value(row)
		}
	}
	value := take.Integers(from.DataType(), from.Data())
	return func(row int) (float64, bool) {
		v := value(row)
		return float64(v), float64(v) < 1<<63 && int64(float64(v)) == v
	}
}

// integers builds an array of any type that is stored as integers.
func integers(mem memory.Allocator, from arrow.Array, to arrow.DataType, value func(row int) (int64, bool)) (arrow.Array, error) {
	switch to.ID() {
	case arrow.INT8, arrow.UINT8:
		return nil, cannot(from.DataType(), to)
	case arrow.INT16:
		return convert(mem, from, to, narrow[int16](value))
	case arrow.UINT16:
		return convert(mem, from, to, narrow[uint16](value))
	case arrow.INT32, arrow.TIME32, arrow.DATE32:
		return convert(mem, from, to, narrow[int32](value))
	case arrow.UINT32:
		return convert(mem, from, to, narrow[uint32](value))
	}
	return convert(mem, from, to, value)
}

func narrow[T int16 | uint16 | int32 | uint32](value func(row int) (int64, bool)) func(row int) (T, bool) {
	return func(row int) (T, bool) {
		v, exact := value(row)
		return T(v), exact && int64(T(v)) == v
	}
}

func castDecimals(mem memory.Allocator, from arrow.Array, to arrow.DecimalType) (arrow.Array, error) {
	whole, scale := digits(from.DataType())
	if scale > to.GetScale() || whole > to.GetPrecision()-to.GetScale() {
		return nil, cannot(from.DataType(), to)
	}
	var value func(row int) decimal256.Num
	switch from := from.(type) {
	case *array.Decimal256:
		value = from.Value
	case *array.Decimal128:
		value = func(row int) decimal256.Num { return decimal256.FromDecimal128(from.Value(row)) }
	case *array.Uint64:
		value = func(row int) decimal256.Num { return decimal256.FromU64(from.Value(row)) }
	default:
		integer := take.Integers(from.DataType(), from.Data())
		value = func(row int) decimal256.Num { return decimal256.FromI64(integer(row)) }
	}
	rescaled := func(row int) (decimal256.Num, bool) {
		v := value(row)
		if !v.FitsInPrecision(whole + scale) {
			return v, false
		}
		return v.IncreaseScaleBy(to.GetScale() - scale), true
	}
	if to.ID() == arrow.DECIMAL256 {
		return convert(mem, from, to, rescaled)
	}
	return convert(mem, from, to, func(row int) (decimal128.Num, bool) {
		v, exact := rescaled(row)
		words := v.Array()
		return decimal128.New(int64(words[1]), words[0]), exact
	})
}

// tick returns the time that one unit of a temporal type stands for.
func tick(t arrow.DataType) time.Duration {
	switch t.ID() {
	case arrow.DATE32:
		return 24 * time.Hour
	case arrow.DATE64:
		return time.Millisecond
	}
	return t.(arrow.TemporalWithUnit).TimeUnit().Multiplier()
}

func castTimes(mem memory.Allocator, from arrow.Array, to arrow.DataType) (arrow.Array, error) {
	t := from.DataType()
	factor, divisor := int64(max(tick(t)/tick(to), 1)), int64(max(tick(to)/tick(t), 1))
	if (zoneOf(t) == "") != (zoneOf(to) == "") {
		return nil, cannot(t, to)
	}
	stored := arrow.PrimitiveTypes.Int64
	if bitsOf(t) == 32 {
		stored = arrow.PrimitiveTypes.Int32
	}
	value, lowest, highest := take.Integers(stored, from.Data()), math.MinInt64/factor, math.MaxInt64/factor
	return integers(mem, from, to, func(row int) (int64, bool) {
		v := value(row)
		if divisor > 1 {
			return v / divisor, v%divisor == 0
		}
		return v * factor, lowest <= v && v <= highest
	})
}
