package keys

import (
	"math"
	"math/bits"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

// values is a column without dictionary or run-end encoding.
type values struct {
	traits
	data arrow.ArrayData
	null []bool // Nil if there are none.
	// borrowed says that data is the caller's own, and outlives release.
	borrowed bool
	// asWritten says that floats which are float32s stand for the decimals that those were rounded from.
	asWritten bool
	scratch   *Scratch
}

func open(mem memory.Allocator, encoded arrow.ArrayData) (values, error) {
	t, err := traitsOf(encoded.DataType())
	if err != nil {
		return values{}, err
	}
	data, err := take.Decode(mem, encoded)
	if err != nil {
		return values{}, err
	}
	v := values{traits: t, data: data, borrowed: data == encoded}
	if t.class == classNull && data.Len() > 0 {
		v.null = slices.Repeat([]bool{true}, data.Len())
	}
	for row := range take.ValidityOf(data).Nulls(data.Len()) {
		if v.null == nil {
			v.null = make([]bool, data.Len())
		}
		v.null[row] = true
	}
	return v, nil
}

func (v *values) release()          { v.data.Release() }
func (v *values) len() int          { return v.data.Len() }
func (v *values) isNull(i int) bool { return v.null != nil && v.null[i] }
func (v *values) id() arrow.Type    { return take.Storage(v.data.DataType()).ID() }

// integers returns a copy of booleans, integers or times; a uint64 keeps its bits.
func (v *values) integers() []int64 {
	out := Make[int64](v.scratch, v.len())
	if len(out) == 0 {
		return out
	}
	switch v.id() {
	case arrow.NULL:
		clear(out)
	case arrow.BOOL:
		packed, first := v.data.Buffers()[1].Bytes(), v.data.Offset()
		for i := range out {
			if out[i] = 0; bitutil.BitIsSet(packed, first+i) {
				out[i] = 1
			}
		}
	case arrow.INT8:
		widen(out, take.Buffer[int8](v.data, 1))
	case arrow.UINT8:
		widen(out, take.Buffer[uint8](v.data, 1))
	case arrow.INT16:
		widen(out, take.Buffer[int16](v.data, 1))
	case arrow.UINT16:
		widen(out, take.Buffer[uint16](v.data, 1))
	case arrow.INT32, arrow.DATE32, arrow.TIME32:
		widen(out, take.Buffer[int32](v.data, 1))
	case arrow.UINT32:
		widen(out, take.Buffer[uint32](v.data, 1))
	default:
		copy(out, take.Buffer[int64](v.data, 1))
	}
	return out
}

// inPlace returns the column's own buffer, if that already is its values as int64
// in units of tick.
func (v *values) inPlace(tick int64) ([]int64, bool) {
	switch v.id() {
	case arrow.INT64, arrow.TIMESTAMP, arrow.DATE64, arrow.TIME64, arrow.DURATION:
		if v.borrowed && v.null == nil && v.tick == tick {
			return take.Buffer[int64](v.data, 1)[:v.len()], true
		}
	}
	return nil, false
}

func widen[T int8 | uint8 | int16 | uint16 | int32 | uint32](out []int64, in []T) {
	for i, value := range in[:len(out)] {
		out[i] = int64(value)
	}
}

// floats returns a function that gives a row as the nearest float64 and, for
// an integer, what that float falls short by.
func (v *values) floats() func(row int) (nearest float64, rest int64) {
	stored := v.storedFloats()
	if !v.asWritten || !v.float {
		return stored
	}
	return func(row int) (float64, int64) {
		x, _ := stored(row)
		return asWritten(x), 0
	}
}

func (v *values) storedFloats() func(row int) (nearest float64, rest int64) {
	switch v.id() {
	case arrow.FLOAT64:
		in := take.Buffer[float64](v.data, 1)
		return func(row int) (float64, int64) { return in[row], 0 }
	case arrow.FLOAT32:
		in := take.Buffer[float32](v.data, 1)
		return func(row int) (float64, int64) { return float64(in[row]), 0 }
	case arrow.FLOAT16:
		in := take.Buffer[uint16](v.data, 1)
		return func(row int) (float64, int64) { return take.Float16(in[row]), 0 }
	}
	at := v.wides()
	return func(row int) (float64, int64) {
		w := at(row)
		nearest := float64(w.limbs[0])
		rest := int64(w.limbs[0]) // Right modulo 2^64 when nearest is 2^64.
		if nearest < 1<<64 {
			rest -= int64(uint64(nearest))
		}
		if w.negative {
			return -nearest, -rest
		}
		return nearest, rest
	}
}

const canonicalNaN = 0x7ff8000000000000

// floatWord maps floats to integers in order, with one zero and one NaN.
func floatWord(f float64) int64 {
	switch {
	case math.IsNaN(f):
		return canonicalNaN
	case f == 0:
		return 0
	case f < 0:
		return -int64(math.Float64bits(-f))
	}
	return int64(math.Float64bits(f))
}

func wordFloat(word int64) float64 {
	if word < 0 {
		return -math.Float64frombits(uint64(-max(word, -math.MaxInt64)))
	}
	return math.Float64frombits(uint64(word))
}

// A wide is an integer of up to 256 bits, least significant limb first.
type wide struct {
	negative bool
	limbs    [4]uint64
}

// wides returns a function that gives an integer, or the digits of a decimal.
func (v *values) wides() func(row int) wide {
	switch v.id() {
	case arrow.DECIMAL128:
		in := take.Buffer[[2]uint64](v.data, 1)
		return func(row int) wide {
			sign := uint64(int64(in[row][1]) >> 63)
			return fromTwos([4]uint64{in[row][0], in[row][1], sign, sign})
		}
	case arrow.DECIMAL256:
		in := take.Buffer[[4]uint64](v.data, 1)
		return func(row int) wide { return fromTwos(in[row]) }
	}
	in, unsigned := v.integers(), v.unsigned64()
	return func(row int) wide {
		if in[row] < 0 && !unsigned {
			return wide{true, [4]uint64{-uint64(in[row])}}
		}
		return wide{false, [4]uint64{uint64(in[row])}}
	}
}

func fromTwos(limbs [4]uint64) wide {
	if int64(limbs[3]) >= 0 {
		return wide{false, limbs}
	}
	var borrow uint64
	for i := range limbs {
		limbs[i], borrow = bits.Sub64(0, limbs[i], borrow)
	}
	return wide{true, limbs}
}

// shift multiplies by 10^digits, and reports whether the result fits.
func (w *wide) shift(digits int32) bool {
	if w.limbs == [4]uint64{} {
		return true
	}
	for range digits {
		var carry uint64
		for i, limb := range w.limbs {
			hi, lo := bits.Mul64(limb, 10)
			w.limbs[i], carry = bits.Add64(lo, carry, 0)
			carry += hi
		}
		if carry != 0 {
			return false
		}
	}
	return true
}

// trim divides by ten for as long as that is exact, and returns how often.
func (w *wide) trim() (digits int32) {
	for w.limbs != [4]uint64{} {
		var quotient [4]uint64
		var rest uint64
		for i := 3; i >= 0; i-- {
			quotient[i], rest = bits.Div64(rest, w.limbs[i], 10)
		}
		if rest != 0 {
			break
		}
		w.limbs = quotient
		digits++
	}
	return digits
}

// low returns the low 64 bits in two's complement, and whether the value is
// within an int64 or a uint64.
func (w *wide) low() (uint64, bool) {
	small := w.limbs[1]|w.limbs[2]|w.limbs[3] == 0
	if w.negative {
		return -w.limbs[0], small && w.limbs[0] <= 1<<63
	}
	return w.limbs[0], small
}

// appendOrdered appends a form that sorts bytewise and is no prefix of another.
func (w *wide) appendOrdered(out []byte) []byte {
	top := 3
	for top > 0 && w.limbs[top] == 0 {
		top--
	}
	size := top*8 + (bits.Len64(w.limbs[top])+7)/8
	var flip byte
	if w.negative {
		flip = 0xff
	}
	out = append(out, byte(0x80+size)^flip)
	for i := size - 1; i >= 0; i-- {
		out = append(out, byte(w.limbs[i/8]>>(i%8*8))^flip)
	}
	return out
}
