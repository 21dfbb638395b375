package cell

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/apache/arrow/go/v15/arrow"
)

// The commonest numerals are read eight bytes at a time, which may look past a
// cell's end, within its capacity. Each byte of such a word holds a digit's value,
// and zeros lead.
const (
	eachByte = 0x0101010101010101
	zeros    = '0' * eachByte
)

// shortWhole reads one to eight digits, of which the first is not zero. It may
// refuse any. It is small enough to be inlined.
func shortWhole(v []byte) (word uint64, ok bool) {
	if uint(len(v)-1) >= 8 || cap(v) < 8 {
		return 0, false
	}
	word = binary.LittleEndian.Uint64(v[:8]) ^ zeros
	return word << (-8 * len(v) & 63), byte(word) != 0 && nonDigits(word)<<(-8*len(v)&63) == 0
}

// simple reads up to 15 digits, perhaps with a minus and a point, and no leading
// zero. The last eight are in low. The scale is -1 with no point.
func simple(v []byte) (high, low uint64, scale int, ok bool) {
	if uint(len(v)-1) >= floatDigits {
		return 0, 0, 0, false
	}
	negative := v[0] == '-'
	if negative {
		v = v[1:]
	}
	if len(v) == 0 || v[0] == '.' || (len(v) > 1 && v[0] == '0' && v[1] != '.') {
		return 0, 0, 0, false
	}
	if cap(v) < 8 {
		var padded [8]byte
		v = padded[:copy(padded[:], v)]
	}
	if low = (binary.LittleEndian.Uint64(v[:8]) ^ zeros) << (-8 * len(v) & 63); len(v) > 8 {
		high, low = low, binary.LittleEndian.Uint64(v[len(v)-8:])^zeros
	}
	scale = -1
	if others := nonDigits(low); others != 0 {
		low, scale = closeUp(low, others)
		low, high = low|high>>56, high<<8
	} else if others := nonDigits(high); others != 0 {
		high, scale = closeUp(high, others)
		scale += 8
	}
	return high, low, scale, nonDigits(low)|nonDigits(high) == 0 && (!negative || high|low != 0)
}

// nonDigits sets the top bit of the first byte that is over 9, and perhaps of later ones.
func nonDigits(word uint64) uint64 { return (word + 0x76*eachByte | word) & (0x80 * eachByte) }

// closeUp takes out the first of the other bytes if it is a point, and returns how many follow it.
func closeUp(word, others uint64) (uint64, int) {
	at := bits.TrailingZeros64(others) & 56
	if byte(word>>at) != '.'^'0' {
		return math.MaxUint64, 0
	}
	before := uint64(1)<<at - 1
	return word&before<<8 | word&(^before<<8), 7 - at>>3
}

func eightDigits(word uint64) int64 {
	word = word * (10<<8 + 1) >> 8 & 0x00ff00ff00ff00ff
	word = word * (100<<16 + 1) >> 16 & 0x0000ffff0000ffff
	return int64(word * (10000<<32 + 1) >> 32)
}

// observeSimple takes in the simple numerals that cells start with, and returns how many.
func (g *Guess) observeSimple(cells [][]byte) (n int) {
	if g.traits&notPattern == 0 || g.rules.Nulls != nil {
		return 0
	}
	points := g.traits&notComma != 0 && g.rules.Decimal != ',' && !g.key
	whole, longest, finest := 0, 0, -1
	for _, v := range cells {
		scale := -1
		_, ok := shortWhole(v)
		if !ok {
			_, _, scale, ok = simple(v)
		}
		if !ok || (scale >= 0 && !points) {
			break
		}
		whole, longest, finest = max(whole, len(v)-scale-1), max(longest, len(v)), max(finest, scale)
		n++
	}
	if n == 0 {
		return 0
	}
	g.traits |= notBool | notTime | notClock
	g.values += int64(n)
	g.point.whole, g.comma.whole = max(g.point.whole, whole), max(g.comma.whole, longest)
	if finest >= 0 {
		g.point.fraction, g.point.marked, g.point.scale = true, true, max(g.point.scale, finest)
	}
	return n
}

var powersOfTen = [floatDigits]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14}

// appendSimple adds the cells at the start that need no thought, and returns how
// many: simple numerals, or in a text column any that are not empty.
func (b *Builder) appendSimple(cells [][]byte) (n int) {
	if b.plan.rules.Nulls != nil {
		return 0
	}
	switch b.id {
	case arrow.INT64, arrow.FLOAT64:
		words, floats := b.words, b.id == arrow.FLOAT64
		points := floats && b.plan.mark == '.'
		for _, v := range cells {
			low, ok := shortWhole(v)
			mantissa, scale := eightDigits(low), -1
			if !ok {
				var high uint64
				if high, low, scale, ok = simple(v); !ok || (scale >= 0 && !points) {
					break
				}
				if mantissa = eightDigits(high)*1e8 + eightDigits(low); v[0] == '-' {
					mantissa = -mantissa
				}
			}
			word := uint64(mantissa)
			if floats {
				word = math.Float64bits(float64(mantissa) / powersOfTen[max(scale, 0)])
			}
			words = append(words, word)
		}
		n, b.words = len(words)-len(b.words), words
	case arrow.STRING:
		text, offsets := b.text, b.offsets
		for _, v := range cells {
			if len(v) == 0 {
				break
			}
			text = append(text, v...)
			offsets = append(offsets, int32(len(text)))
		}
		n, b.text, b.offsets = len(offsets)-len(b.offsets), text, offsets
	}
	b.valid.appendSet(n)
	return n
}
