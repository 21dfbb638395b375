package summary

// This file has sum, avg and stddev.

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/decimal128"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

const maxDigits = 38

var (
	errOverflow = errors.New("the sum overflows 38 digits; to add floats instead, write CAST(… AS DOUBLE) around the argument")
	errFarMean  = errors.New("the mean is too far from 1970 for a timestamp")
)

type typeError struct{ error }

func (typeError) Is(target error) bool { return target == keys.ErrType }

func newArithmetic(mem memory.Allocator, c Column) (accumulator, error) {
	t, mean := take.Plain(c.Values.Type), c.Function == "avg"
	decimal, isDecimal := t.(arrow.DecimalType)
	exact := t.ID() == arrow.NULL || arrow.IsInteger(t.ID()) || isDecimal && decimal.GetPrecision() <= maxDigits
	floating := arrow.IsFloating(t.ID()) || t.ID() == arrow.FLOAT16
	sum := &exactSum{cells: cells[exactTotal]{mem: mem}, of: t}
	switch {
	case c.Function == "stddev" && (exact || floating):
		return &deviation{cells[moments]{mem: mem}}, nil
	case floating:
		return &floatSum{cells[floatTotal]{mem: mem}, mean}, nil
	case exact && mean:
		return &exactMean{sum}, nil
	case c.Function == "sum" && (exact || t.ID() == arrow.BOOL):
		return sum, nil
	case mean:
		if result, factor := meanTypeOf(t); result != nil {
			return &timeMean{sum, result, factor}, nil
		}
	}
	advice := "use min, max, count, first or last, or CAST the argument"
	if _, isText := t.(arrow.BinaryDataType); isText {
		advice = "if a word in the column stands for no value, name it with `null`; or CAST the argument"
	}
	return nil, typeError{fmt.Errorf("%s needs numbers, and its argument is %s: %s", c.Function, t, advice)}
}

// plainly calls add with the values decoded, and with their groups as skippingNulls gives them.
func plainly(mem memory.Allocator, g *grouping, values arrow.ArrayData, add func(groups []int32, values arrow.ArrayData) error) error {
	plain, err := take.Decode(mem, values)
	if err != nil {
		return err
	}
	defer plain.Release()
	return add(g.skippingNulls(plain), plain)
}

// An exactTotal is a sum of 128 bits, which no number of int64s can overflow. The sum
// is low + wraps × 2^64, so adding an int64 seldom changes more than low.
type exactTotal struct{ low, wraps, count int64 }

func totalOf(sum decimal128.Num, count int64) exactTotal {
	low := int64(sum.LowBits())
	return exactTotal{low, sum.HighBits() - low>>63, count}
}

func (t *exactTotal) sum() decimal128.Num { return decimal128.New(t.wraps+t.low>>63, uint64(t.low)) }

func (t *exactTotal) merge(later exactTotal) error { return t.add(later.sum(), later.count) }

func (t *exactTotal) add(value decimal128.Num, count int64) error {
	before := t.sum()
	after := before.Add(value)
	if (before.HighBits()^after.HighBits())&(value.HighBits()^after.HighBits()) < 0 {
		return errOverflow
	}
	*t = totalOf(after, t.count+count)
	return nil
}

// exactSum adds integers and decimals. Its result is a decimal of 38 digits.
type exactSum struct {
	cells[exactTotal]
	of arrow.DataType
}

func (s *exactSum) types() (result, partial arrow.DataType) {
	return &arrow.Decimal128Type{Precision: maxDigits, Scale: scaleOf(s.of)}, s.partialType()
}

func (s *exactSum) add(g *grouping, values arrow.ArrayData) error {
	all := s.open(g)
	return plainly(s.mem, g, values, func(groups []int32, values arrow.ArrayData) error {
		if isWide(s.of) {
			for row, value := range widesOf(values) {
				if err := all[groups[row]].add(value, 1); err != nil && int(groups[row]) < g.count {
					return err
				}
			}
			return nil
		}
		addIntegers(all, groups, integersOf(values, g.scratch))
		return nil
	})
}

func addIntegers(all []exactTotal, groups []int32, values []int64) {
	for row, value := range values[:len(groups)] {
		t := &all[groups[row]]
		low := t.low + value
		if (t.low^low)&(value^low) < 0 {
			t.wraps += value>>63 | 1
		}
		t.low = low
		t.count++
	}
}

func (s *exactSum) merge(g *grouping, partials arrow.ArrayData) error {
	return s.combine(g, partials, (*exactTotal).merge)
}

func (s *exactSum) result(groups []int32) (arrow.ArrayData, error) {
	t, _ := s.types()
	fits, most := true, decimal128.GetMaxValue(maxDigits)
	least := most.Negate()
	sums := finish(&s.cells, t, groups, func(t *exactTotal) (decimal128.Num, bool) {
		fits = fits && !most.Less(t.sum()) && !t.sum().Less(least)
		return t.sum(), t.count > 0
	})
	if !fits {
		sums.Release()
		return nil, errOverflow
	}
	return sums, nil
}

// exactMean divides an exact sum, and so rounds only once.
type exactMean struct{ *exactSum }

func (m *exactMean) types() (result, partial arrow.DataType) {
	return arrow.PrimitiveTypes.Float64, m.partialType()
}

func (m *exactMean) result(groups []int32) (arrow.ArrayData, error) {
	scale := scaleOf(m.of)
	unit := math.Pow10(int(scale))
	return finish(&m.cells, arrow.PrimitiveTypes.Float64, groups, func(t *exactTotal) (float64, bool) {
		if t.count == 0 {
			return 0, false
		}
		sum, divisor := toFloat(t.sum()), float64(t.count)*unit
		if math.Abs(sum) < 1<<53 && divisor < 1<<53 || scale < 0 {
			return sum / divisor, true
		}
		exact := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(scale)), nil)
		mean, _ := new(big.Float).SetPrec(53).Quo(new(big.Float).SetInt(t.sum().BigInt()), new(big.Float).SetInt(exact.Mul(exact, big.NewInt(t.count)))).Float64()
		return mean, true
	}), nil
}

// timeMean is the mean of dates, times or durations. Factor is the number of the result's units in one of theirs.
type timeMean struct {
	*exactSum
	typ    arrow.DataType
	factor int64
}

// meanTypeOf returns nil for a type that is no time. A mean is in microseconds, or finer.
func meanTypeOf(t arrow.DataType) (result arrow.DataType, factor int64) {
	finer := func(unit arrow.TimeUnit) arrow.TimeUnit {
		to := max(unit, arrow.Microsecond)
		factor = int64(unit.Multiplier() / to.Multiplier())
		return to
	}
	switch t := t.(type) {
	case *arrow.Date32Type:
		result, factor = &arrow.TimestampType{Unit: arrow.Microsecond}, (24 * time.Hour).Microseconds()
	case *arrow.Date64Type:
		result = &arrow.TimestampType{Unit: finer(arrow.Millisecond)}
	case *arrow.TimestampType:
		result = &arrow.TimestampType{Unit: finer(t.Unit), TimeZone: t.TimeZone}
	case *arrow.Time32Type:
		result = &arrow.Time64Type{Unit: finer(t.Unit)}
	case *arrow.Time64Type:
		result = &arrow.Time64Type{Unit: finer(t.Unit)}
	case *arrow.DurationType:
		result = &arrow.DurationType{Unit: finer(t.Unit)}
	}
	return result, factor
}

func (m *timeMean) types() (result, partial arrow.DataType) { return m.typ, m.partialType() }

func (m *timeMean) result(groups []int32) (arrow.ArrayData, error) {
	fits := true
	means := finish(&m.cells, m.typ, groups, func(t *exactTotal) (int64, bool) {
		if t.count == 0 {
			return 0, false
		}
		sum := t.sum().BigInt()
		mean, rest := sum.QuoRem(sum.Mul(sum, big.NewInt(m.factor)), big.NewInt(t.count), new(big.Int))
		if fits = fits && mean.IsInt64(); rest.Int64() > t.count/2 {
			return mean.Int64() + 1, true
		}
		return mean.Int64(), true
	})
	if !fits {
		means.Release()
		return nil, errFarMean
	}
	return means, nil
}

type floatTotal struct {
	sum   float64
	count int64
}

// floatSum adds floats in the order of their rows.
type floatSum struct {
	cells[floatTotal]
	mean bool
}

func (s *floatSum) types() (result, partial arrow.DataType) {
	return arrow.PrimitiveTypes.Float64, s.partialType()
}

func (s *floatSum) add(g *grouping, values arrow.ArrayData) error {
	all := s.open(g)
	return plainly(s.mem, g, values, func(groups []int32, values arrow.ArrayData) error {
		for row, value := range floatsOf(values, g.scratch)[:len(groups)] {
			t := &all[groups[row]]
			*t = floatTotal{t.sum + value, t.count + 1}
		}
		return nil
	})
}

func (s *floatSum) merge(g *grouping, partials arrow.ArrayData) error {
	return s.combine(g, partials, func(t *floatTotal, later floatTotal) error {
		*t = floatTotal{t.sum + later.sum, t.count + later.count}
		return nil
	})
}

func (s *floatSum) result(groups []int32) (arrow.ArrayData, error) {
	return finish(&s.cells, arrow.PrimitiveTypes.Float64, groups, func(t *floatTotal) (float64, bool) {
		if s.mean && t.count > 0 {
			return t.sum / float64(t.count), true
		}
		return t.sum, t.count > 0
	}), nil
}

// moments are the state of Welford's method: squares is the sum of the squared distances from the mean.
type moments struct{ count, mean, squares float64 }

// deviation is the standard deviation of a sample.
type deviation struct{ cells[moments] }

func (d *deviation) types() (result, partial arrow.DataType) {
	return arrow.PrimitiveTypes.Float64, d.partialType()
}

func (d *deviation) add(g *grouping, values arrow.ArrayData) error {
	all := d.open(g)
	return plainly(d.mem, g, values, func(groups []int32, values arrow.ArrayData) error {
		for row, value := range floatsOf(values, g.scratch)[:len(groups)] {
			m := &all[groups[row]]
			count, distance := m.count+1, value-m.mean
			mean := m.mean + distance/count
			*m = moments{count, mean, m.squares + float64(distance*(value-mean))} // The conversion forbids a fused multiplication.
		}
		return nil
	})
}

// merge is the method of Chan, Golub and LeVeque.
func (d *deviation) merge(g *grouping, partials arrow.ArrayData) error {
	return d.combine(g, partials, func(m *moments, later moments) error {
		if m.count == 0 {
			*m = later
		} else if later.count > 0 {
			count, distance := m.count+later.count, later.mean-m.mean
			*m = moments{count, m.mean + distance*later.count/count, m.squares + later.squares + distance*distance*m.count*later.count/count}
		}
		return nil
	})
}

func (d *deviation) result(groups []int32) (arrow.ArrayData, error) {
	return finish(&d.cells, arrow.PrimitiveTypes.Float64, groups, func(m *moments) (float64, bool) {
		if m.count < 2 {
			return 0, false
		}
		return math.Sqrt(m.squares / (m.count - 1)), true
	}), nil
}
