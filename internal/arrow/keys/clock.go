package keys

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/bits"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/option"
)

// A Clock puts the time columns of several inputs on one axis of int64 words,
// and does arithmetic there. It is safe for concurrent use.
type Clock struct {
	mem memory.Allocator
	domain
}

// NewClock returns the clock of columns of timestamps, dates, times or numbers.
func NewClock(mem memory.Allocator, sources []Source) (*Clock, error) {
	for _, source := range sources {
		if t, _ := traitsOf(source.Type); t.class == classText || t.class == classBool {
			return nil, fmt.Errorf("%w: %s is %s, not a timestamp, date, time of day or number: read it as one, as with %s; or for a time of day, %s",
				ErrType, source.Label, source.Type, option.Type(source.Name, "timestamp"), option.Type(source.Name, "time-of-day"))
		}
	}
	d, err := domainOf(sources)
	return &Clock{mem, d}, err
}

// Times returns the words of a column, and its nulls if it has any. NaN counts
// as null. If there are nulls the words are a copy, with any value at the nulls.
func (c *Clock) Times(data arrow.ArrayData, scratch *Scratch) (words []int64, null []bool, err error) {
	v, err := c.open(c.mem, data)
	if err != nil {
		return nil, nil, err
	}
	defer v.release()
	v.scratch, v.asWritten = scratch, c.float32
	switch {
	case c.float:
		words = Make[int64](scratch, v.len())
		at := v.floats()
		for i := range words {
			f, rest := at(i)
			if rest != 0 && !v.isNull(i) {
				return nil, nil, &RangeError{Row: i, Domain: c.String()}
			}
			if words[i] = floatWord(f); words[i] == canonicalNaN {
				if v.null == nil {
					v.null = make([]bool, len(words))
				}
				v.null[i] = true
			}
		}
	case c.decimal || v.unsigned64():
		words = Make[int64](scratch, v.len())
		at := v.wides()
		for i := range words {
			w := at(i)
			shifted := w.shift(c.scale - v.scale)
			low, small := w.low()
			if words[i] = int64(low); (!shifted || !small || words[i] < 0 != w.negative) && !v.isNull(i) {
				return nil, nil, &RangeError{Row: i, Domain: c.String()}
			}
		}
	default:
		var shared bool
		if words, shared = v.inPlace(c.tick); !shared {
			words, err = c.ticks(&v)
		}
	}
	return words, v.null, err
}

// A Step is a distance along a clock's axis.
type Step struct {
	float bool
	size  float64 // On an axis of floats.
	// The exact ratio num/den, and on an axis of integers that rounded both ways.
	// On an axis of floats den is 0 if the ratio is too long for them.
	num, den    uint64
	floor, ceil int64
}

// Step converts nanoseconds, if elapsed is set, or else a plain number.
func (c *Clock) Step(amount *big.Rat, elapsed bool) (Step, error) {
	ratio := new(big.Rat).Set(amount)
	switch {
	case amount.Sign() == 0 || c.class == classNull:
	case elapsed && c.tick == 0:
		return Step{}, errors.New("the column holds plain numbers, so give a number in its units, without a suffix")
	case !elapsed && c.tick != 0:
		return Step{}, errors.New("the column holds times, so give a unit, as in 90s, 15m, 3h or 1d")
	case elapsed:
		ratio.Quo(ratio, big.NewRat(c.tick, 1))
	case c.decimal:
		ratio.Mul(ratio, new(big.Rat).SetInt(new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(c.scale)), nil)))
	}
	if c.float {
		size, _ := ratio.Float64()
		if math.IsInf(size, 0) || size == 0 && ratio.Sign() != 0 {
			return Step{}, errors.New("it is beyond the range of the column")
		}
		if ratio.Num().BitLen() > 53 || ratio.Denom().BitLen() > 53 {
			return Step{float: true, size: size}, nil
		}
		return Step{float: true, size: size, num: ratio.Num().Uint64(), den: ratio.Denom().Uint64()}, nil
	}
	if !ratio.Num().IsInt64() || !ratio.Denom().IsInt64() || ratio.Num().Int64() == math.MinInt64 {
		return Step{}, errors.New("it is beyond the range of the column")
	}
	num, den := ratio.Num().Int64(), ratio.Denom().Int64()
	return Step{floor: floorDiv(num, den), ceil: -floorDiv(-num, den), num: uint64(num), den: uint64(den)}, nil
}

// Negated returns the step in the other direction.
func (s Step) Negated() Step {
	return Step{float: s.float, size: -s.size, floor: -s.ceil, ceil: -s.floor}
}

// AtLeast returns the first word that is not before word+s.
func (s Step) AtLeast(word int64) int64 { return s.add(word, s.ceil) }

// AtMost returns the last word that is not after word+s.
func (s Step) AtMost(word int64) int64 { return s.add(word, s.floor) }

func (s Step) add(word, ticks int64) int64 {
	if s.float {
		if f := wordFloat(word); !math.IsNaN(f) {
			return floatWord(decimalSum(f, s.size))
		}
		return word // The ends of the axis stay where they are.
	}
	return saturatedSum(word, ticks)
}

func saturatedSum(word, ticks int64) int64 {
	switch sum := word + ticks; {
	case ticks > 0 && sum < word:
		return math.MaxInt64
	case ticks < 0 && sum > word:
		return math.MinInt64
	default:
		return sum
	}
}

// Window returns the first word of the tumbling window of size s that holds
// word; on an axis of floats, the window's number. The size is positive.
func (s Step) Window(word int64) int64 {
	switch {
	case s.float:
		if f := wordFloat(word); !math.IsNaN(f) {
			return floatWord(s.floatWindow(f))
		}
		return word
	case s.num <= s.den: // No two words share a window.
		return word
	}
	into := uint64(word - floorDiv(word, int64(s.num))*int64(s.num))
	if s.den != 1 {
		hi, lo := bits.Mul64(into, s.den)
		into = bits.Rem64(hi, lo, s.num) / s.den
	}
	return s.add(word, -int64(into))
}

// Distance returns a measure of to-from, where from <= to, that compares with
// other distances and with Step.Distance.
func (c *Clock) Distance(from, to int64) uint64 {
	if c.float {
		return floatDistance(from, to)
	}
	return uint64(to - from)
}

func floatDistance(from, to int64) uint64 {
	if from == to {
		return 0
	}
	return math.Float64bits(decimalSum(wordFloat(to), -wordFloat(from)))
}

// Distance returns a step that is not negative as Clock.Distance measures it.
func (s Step) Distance() uint64 {
	if s.float {
		return math.Float64bits(s.size)
	}
	return uint64(s.floor)
}

// Start returns the first word of a window that Window has given.
func (s Step) Start(window int64) int64 {
	switch n := wordFloat(window); {
	case !s.float:
		return window
	case s.den == 0:
		return floatWord(n * s.size)
	default:
		return floatWord(n * float64(s.num) / float64(s.den))
	}
}

// HasStarts reports whether type t has a value for the start of each window of size s in which it has any.
func (c *Clock) HasStarts(s Step, t arrow.DataType) bool {
	of, _ := traitsOf(t)
	if c.float || of.class == classNull {
		return take.Plain(t).ID() != arrow.FLOAT16
	}
	unit := int64(1)
	if of.tick != 0 {
		unit = of.tick / c.tick
	}
	size := new(big.Rat).SetFrac(new(big.Int).SetUint64(s.num), new(big.Int).SetUint64(s.den))
	size.Quo(size, big.NewRat(unit, 1))
	return size.IsInt() || size.Inv(size).IsInt()
}

// Value returns a one-row array of t's plain type that holds word, or the
// nearest value before it. It returns nil if it finds none.
func (c *Clock) Value(word int64, t arrow.DataType) arrow.Array { return c.Values([]int64{word}, t) }

// Values is Value for several words. It returns nil if any has no value.
func (c *Clock) Values(words []int64, t arrow.DataType) arrow.Array {
	t = take.Plain(t)
	of, _ := traitsOf(t)
	if of.class == classNull || t.ID() == arrow.FLOAT16 {
		return nil
	}
	id, width := t.ID(), t.(arrow.FixedWidthDataType).BitWidth()
	values := make([]byte, 0, len(words)*width/8+8)
	for _, word := range words {
		stored, ok := c.stored(word, id, of)
		if unsigned := of.bits != 0 && !of.signed; !ok || unsigned && stored < 0 || width < 64 && stored < -1<<(width-1) {
			return nil
		}
		end := len(values) + width/8
		for values = binary.LittleEndian.AppendUint64(values, uint64(stored)); len(values) < end; {
			values = append(values, byte(stored>>63))
		}
		values = values[:end]
	}
	data := array.NewData(t, len(words), []*memory.Buffer{nil, memory.NewBufferBytes(values)}, nil, 0, 0)
	defer data.Release()
	return array.MakeFromData(data)
}

// stored returns the bits with which a type holds a word, or the nearest value before it.
func (c *Clock) stored(word int64, id arrow.Type, of traits) (_ int64, ok bool) {
	switch {
	case c.float && math.IsNaN(wordFloat(word)), of.tick > c.tick && word < math.MinInt64+farWords:
		return 0, false
	case id == arrow.FLOAT64 && c.float32: // The word may be a little more than the value that it was made of.
		return int64(math.Float64bits(min(wordFloat(word), float64(float32(wordFloat(word)))))), true
	case id == arrow.FLOAT64:
		return int64(math.Float64bits(wordFloat(word))), true
	case id == arrow.FLOAT32:
		f := float32(wordFloat(word))
		if asWritten(float64(f)) > wordFloat(word) {
			f = math.Nextafter32(f, float32(math.Inf(-1)))
		}
		return int64(int32(math.Float32bits(f))), true
	case c.float:
		f := math.Floor(wordFloat(word))
		return int64(f), math.Abs(f) < 1<<63
	case of.tick > c.tick:
		return floorDiv(word, of.tick/c.tick), true
	}
	for range c.scale - of.scale {
		word = floorDiv(word, 10)
	}
	return word, true
}
