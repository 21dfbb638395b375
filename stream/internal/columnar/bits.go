package columnar

import (
	"encoding/binary"
	"slices"
)

// maxWidth is the most bits that one unaligned 64-bit load or store can move.
const maxWidth = 56

func packedBytes(n, width int) int { return (n*width + 7) / 8 }

// bitCursor is the place of the next bit to write, lowest bit first. It is a
// value, so that loops keep it in registers.
type bitCursor struct {
	at      int
	pending uint64
	used    uint
}

// put writes a value of up to maxWidth bits. Out needs eight bytes to spare.
func (c bitCursor) put(out []byte, v uint64, width uint) bitCursor {
	pending, used := c.pending|v<<(c.used&7), c.used+width
	binary.LittleEndian.PutUint64(out[c.at:], pending)
	return bitCursor{c.at + int(used>>3), pending >> (used & 56), used & 7}
}

func (c bitCursor) bytes() int { return c.at + int(c.used+7)>>3 }

// bitsAt returns maxWidth bits or more. In needs eight bytes to spare.
func bitsAt(in []byte, at uint) uint64 { return binary.LittleEndian.Uint64(in[at>>3:]) >> (at & 7) }

// padded lends a copy of packed bits that has bytes to spare.
func padded(r *reader, packed []byte) []byte {
	in := r.bytes.push(len(packed) + 8)
	clear(in[copy(in, packed):])
	return in
}

func packBits(w *writer, values []int64, width int) {
	start, size := len(w.out), packedBytes(len(values), width)
	w.out = slices.Grow(w.out, size+8)[:start+size]
	out := w.out[start : start+size+8]
	var cursor bitCursor
	for _, v := range values {
		cursor = cursor.put(out, uint64(v), uint(width))
	}
}

func unpackBits(r *reader, values []int64, width int) {
	in := padded(r, r.take(packedBytes(len(values), width)))
	defer r.bytes.pop()
	mask := uint64(1)<<width - 1
	for i := range values {
		values[i] = int64(bitsAt(in, uint(i*width)) & mask)
	}
}
