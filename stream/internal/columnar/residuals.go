package columnar

import (
	"math"
	"math/bits"
)

// residuals packs integers whose order tells nothing more. It takes out their
// least value and their common factor, and then either gives each the same number
// of bits or, if some are much likelier than others, divides them into bins.
type residuals struct {
	lowBytes, symbols byteCoder
	// skipBins is for how many more blocks bins are not tried, having lost.
	skipBins int
}

// minBinned is the least block that can pay for the table of an entropy coder.
const minBinned = 48

func (c *residuals) encode(w *writer, values []int64) {
	if len(values) == 0 {
		return
	}
	offsets := w.numbers.push(len(values))
	defer w.numbers.pop()
	base, step, span := normalize(offsets, values)
	width := bits.Len64(span)
	w.varint(base)
	if w.count(width); width == 0 {
		return
	}
	w.uvarint(step)
	if width > maxWidth {
		low := w.bytes.push(len(offsets))
		for i, v := range offsets {
			low[i], offsets[i] = byte(v), int64(uint64(v)>>8)
		}
		c.lowBytes.encode(w, low)
		w.bytes.pop()
		span, width = span>>8, width-8
	}

	start := len(w.out)
	if c.skipBins--; c.skipBins < 0 && len(offsets) >= minBinned {
		w.flag(true)
		chooseBins(offsets, int64(span)).encode(w, &c.symbols, offsets)
		if len(w.out)-start < packedBytes(len(offsets), width) {
			return
		}
		const patience = 8
		w.out, c.skipBins = w.out[:start], patience
	}
	w.flag(false)
	packBits(w, offsets, width)
}

func (c *residuals) decode(r *reader, values []int64) {
	if len(values) == 0 {
		return
	}
	base, width := r.varint(), r.count(64)
	if width == 0 {
		fill(values, base)
		return
	}
	step := int64(r.uvarint())
	var low []byte
	if width > maxWidth {
		low, width = r.bytes.push(len(values)), width-8
		defer r.bytes.pop()
		c.lowBytes.decode(r, low)
	}
	if r.flag() {
		decodeBins(r, &c.symbols, values)
	} else {
		unpackBits(r, values, width)
	}
	for i, b := range low {
		values[i] = values[i]<<8 | int64(b)
	}
	if base != 0 || step != 1 {
		for i, v := range values {
			values[i] = base + v*step
		}
	}
}

// normalize fills offsets so that each value is base + step × offset, with the
// largest step that there is. Span is the largest offset, read as unsigned.
func normalize(offsets, values []int64) (base int64, step, span uint64) {
	base, top := values[0], values[0]
	for _, v := range values {
		base, top = min(base, v), max(top, v)
	}
	if base == top {
		return base, 1, 0
	}
	offsets, step = offsets[:len(values)], commonFactor(values, base, uint64(top-base))
	d := newDivisor(step)
	for i, v := range values {
		offsets[i] = int64(d.divide(uint64(v - base)))
	}
	return base, step, uint64(top-base) / step
}

// commonFactor returns the greatest divisor of span and of every value less base.
func commonFactor(values []int64, base int64, span uint64) uint64 {
	factor, d := span, newDivisor(span)
	for _, v := range values {
		if rest := uint64(v - base); d.divide(rest) > d.largest {
			for rest != 0 {
				factor, rest = rest, factor%rest
			}
			if factor == 1 {
				break
			}
			d = newDivisor(factor)
		}
	}
	return factor
}

// divisor divides by multiplying with an inverse modulo 2⁶⁴. The result is exact
// for a multiple of the divisor, and above largest for any other number.
type divisor struct {
	inverse, largest uint64
	twos             int
}

func newDivisor(by uint64) divisor {
	twos := bits.TrailingZeros64(by)
	odd := by >> twos
	inverse := odd // right in three bits, and each of Newton's steps doubles that
	for range 5 {
		inverse *= 2 - odd*inverse
	}
	return divisor{inverse, math.MaxUint64 / by, twos}
}

func (d divisor) divide(v uint64) uint64 { return bits.RotateLeft64(v*d.inverse, -d.twos) }
