package columnar

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// packing is how the offsets of residuals are written.
type packing uint8

const (
	// bitPacked gives each the same number of bits.
	bitPacked packing = iota
	// binned gives the likelier ones fewer.
	binned
	// matched writes whole bytes, in which zstd can find sequences that come again.
	matched
)

// residuals packs integers that need no further scheme. It takes out their least
// value and their common factor, which leaves offsets from zero.
type residuals struct {
	lowBytes, symbols, wholeBytes byteCoder

	// The encoder's plan.
	packing packing
	review  review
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
	if len(offsets) < minBinned {
		c.encodeOffsets(w, bitPacked, offsets, span)
		return
	}
	start := len(w.out)
	if c.review.due(w, len(offsets)) {
		c.packing = c.choosePacking(w, offsets, span)
	}
	c.encodeOffsets(w, c.packing, offsets, span)
	c.review.record(len(offsets), len(w.out)-start)
}

// choosePacking tries each packing that could be worth its time.
func (c *residuals) choosePacking(w *writer, offsets []int64, span uint64) (best packing) {
	width := bits.Len64(span)
	// These are about the nanoseconds that each takes for a value, beyond bit packing.
	efforts := [...]Price{binned: 2, matched: effort[zstdFast] * Price(wholeBytes(width))}
	least, start := Price(math.Inf(1)), len(w.out)
	for p, effort := range efforts {
		if effort >= least || packing(p) == matched && width <= 8 { // bins then are whole bytes
			continue
		}
		c.encodeOffsets(w, packing(p), offsets, span)
		if cost := effort + w.price*Price(len(w.out)-start)/Price(len(offsets)); cost < least {
			best, least = packing(p), cost
		}
		w.out = w.out[:start]
	}
	return best
}

func (c *residuals) encodeOffsets(w *writer, p packing, offsets []int64, span uint64) {
	w.byte(byte(p))
	width := bits.Len64(span)
	if p == matched {
		whole := w.bytes.push(len(offsets) * wholeBytes(width))
		defer w.bytes.pop()
		for i, v := range offsets {
			binary.LittleEndian.PutUint64(whole[i*wholeBytes(width):][:8], uint64(v))
		}
		c.wholeBytes.encode(w, whole)
		return
	}
	if width > maxWidth {
		low, high := w.bytes.push(len(offsets)), w.numbers.push(len(offsets))
		defer w.bytes.pop()
		defer w.numbers.pop()
		for i, v := range offsets {
			low[i], high[i] = byte(v), int64(uint64(v)>>8)
		}
		c.lowBytes.encode(w, low)
		offsets, span, width = high, span>>8, width-8
	}
	if p == binned {
		chooseBins(offsets, int64(span)).encode(w, &c.symbols, offsets)
	} else {
		packBits(w, offsets, width)
	}
}

func wholeBytes(width int) int { return (width + 7) / 8 }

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
	c.decodeOffsets(r, packing(r.count(int(matched))), values, width)
	if base != 0 || step != 1 {
		for i, v := range values {
			values[i] = base + v*step
		}
	}
}

func (c *residuals) decodeOffsets(r *reader, p packing, offsets []int64, width int) {
	if p == matched {
		whole := r.bytes.push(len(offsets) * wholeBytes(width))
		defer r.bytes.pop()
		c.wholeBytes.decode(r, whole)
		mask := uint64(1)<<width - 1
		for i := range offsets {
			offsets[i] = int64(binary.LittleEndian.Uint64(whole[i*wholeBytes(width):][:8]) & mask)
		}
		return
	}
	var low []byte
	if width > maxWidth {
		low, width = r.bytes.push(len(offsets)), width-8
		defer r.bytes.pop()
		c.lowBytes.decode(r, low)
	}
	if p == binned {
		decodeBins(r, &c.symbols, offsets)
	} else {
		unpackBits(r, offsets, width)
	}
	for i, b := range low {
		offsets[i] = offsets[i]<<8 | int64(b)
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
