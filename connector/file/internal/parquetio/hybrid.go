package parquetio

// The hybrid encoding holds levels, dictionary indices and some booleans. It is
// a series of runs, each of one repeated value or of bit-packed groups of eight.

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"

	"github.com/parquet-go/bitpack"
)

// padding is the capacity that must follow the bytes of a hybridReader, since
// the unpacking loads whole vectors and a last group may be cut short.
const padding = 64

const lowBits, highBits = 0x0101010101010101, 0x8080808080808080

var errRuns = errors.New("its levels or dictionary indices end too soon")

type hybridReader struct {
	rest  []byte
	width int
	// The current run has so many values left. If packed is nil, all are value.
	left   int
	value  int32
	packed []byte
	done   int // How many packed values were read.
}

// bitPacked returns a reader of data that is one packed run with no header.
func bitPacked(data []byte, width int) hybridReader {
	return hybridReader{width: width, left: 8 * len(data) / width, packed: data}
}

func (h *hybridReader) nextRun() error {
	header, n := binary.Uvarint(h.rest)
	if n <= 0 || header>>33 != 0 {
		return errRuns
	}
	h.rest, h.left, h.value, h.packed, h.done = h.rest[n:], int(header>>1), 0, nil, 0
	switch size := (h.width + 7) / 8; {
	case header&1 == 0 && size > len(h.rest):
		return errRuns
	case header&1 == 0:
		for i, b := range h.rest[:size] {
			h.value |= int32(b) << (8 * i)
		}
		h.rest = h.rest[size:]
	case h.width == 0:
		h.left *= 8
	default:
		size = min(h.left*h.width, len(h.rest))
		h.packed, h.rest, h.left = h.rest[:size], h.rest[size:], 8*size/h.width
	}
	return nil
}

// readHybrid fills out, with unpack for the packed runs.
func readHybrid[T level | int32](h *hybridReader, out []T, unpack func([]T)) error {
	for len(out) > 0 {
		if h.left == 0 {
			if err := h.nextRun(); err != nil {
				return err
			}
		}
		n := min(len(out), h.left)
		if h.packed == nil {
			fill(out[:n], T(h.value))
		} else {
			unpack(out[:n])
		}
		out, h.left = out[n:], h.left-n
	}
	return nil
}

func (h *hybridReader) readIndices(out []int32) error { return readHybrid(h, out, h.unpack) }
func (h *hybridReader) readLevels(out []level) error  { return readHybrid(h, out, h.unpackLevels) }

func (h *hybridReader) unpack(out []int32) {
	for len(out) > 0 {
		n, from := len(out)&^7, h.packed[h.done/8*h.width:]
		if n > 0 && h.done%8 == 0 {
			bitpack.Unpack(out[:n], from, uint(h.width))
		} else {
			var group [8]int32
			bitpack.Unpack(group[:], from, uint(h.width))
			n = copy(out, group[h.done%8:])
		}
		out, h.done = out[n:], h.done+n
	}
}

func (h *hybridReader) unpackLevels(out []level) {
	var wide [256]int32
	for len(out) > 0 {
		if h.width == 1 && h.done%8 == 0 && len(out) >= 8 {
			// Byte i of the product keeps bit i, which the sum carries to its top.
			spread := uint64(h.packed[h.done/8])*lowBits&0x8040201008040201 + (highBits - lowBits)
			binary.LittleEndian.PutUint64(out, spread>>7&lowBits)
			out, h.done = out[8:], h.done+8
			continue
		}
		n := min(len(out), len(wide)-h.done%8)
		h.unpack(wide[:n])
		for i, value := range wide[:n] {
			out[i] = level(value)
		}
		out = out[n:]
	}
}

func fill[T level | int32](out []T, value T) {
	n := min(len(out), 16)
	for i := range out[:n] {
		out[i] = value
	}
	for ; n < len(out); n *= 2 {
		copy(out[n:], out[:n])
	}
}

func countLevel(levels []level, wanted level) int { return bytes.Count(levels, []byte{wanted}) }

// appendHybrid encodes values of at most width bits, which is at least 1.
func appendHybrid(out []byte, values []int32, width int) []byte {
	// A run is worth its own header, and the next one's, from this length on.
	shortest := max(8, 32/width)
	packed := 0 // where the values start that are not yet written
	for at := 0; at+shortest <= len(values); {
		value, end := values[at], at+1
		if values[at+shortest-1] == value {
			for end < len(values) && values[end] == value {
				end++
			}
		}
		if end-at < shortest {
			at += 8
			continue
		}
		out = appendRepeated(appendPacked(out, values[packed:at], width), value, end-at, width)
		at, packed = end, end
	}
	return appendPacked(out, values[packed:], width)
}

func appendRepeated(out []byte, value int32, n, width int) []byte {
	out = binary.AppendUvarint(out, uint64(n)<<1)
	return binary.LittleEndian.AppendUint32(out, uint32(value))[:len(out)+(width+7)/8]
}

func appendPacked(out []byte, values []int32, width int) []byte {
	if len(values) == 0 {
		return out
	}
	groups := (len(values) + 7) / 8
	out = binary.AppendUvarint(out, uint64(groups)<<1|1)
	end := len(out) + groups*width
	room := extend(&out, groups*width+padding)
	clear(room[(groups-1)*width:][:width])
	bitpack.Pack(room, values, uint(width))
	return out[:end]
}

// appendLevels encodes levels after their size, as a version 1 page has them. Wide is scratch.
func appendLevels(out []byte, levels []level, most level, wide *[]int32) []byte {
	if most == 0 {
		return out
	}
	start, width := len(out)+4, bits.Len8(most)
	if out = append(out, 0, 0, 0, 0); countLevel(levels, levels[0]) == len(levels) {
		out = appendRepeated(out, int32(levels[0]), len(levels), width)
	} else {
		values := resize(wide, len(levels))[:len(levels)]
		for i, l := range levels {
			values[i] = int32(l)
		}
		out = appendHybrid(out, values, width)
	}
	binary.LittleEndian.PutUint32(out[start-4:], uint32(len(out)-start))
	return out
}

// packAtLeast sets a bit of bitmap for each level that reaches least, and clears the others.
func packAtLeast(bitmap []byte, levels []level, least level) {
	for i := range (len(levels) + 7) / 8 {
		// A byte keeps its top bit unless it must borrow, and the product gathers the eight.
		reached := (wordAt(levels, 8*i) | highBits - uint64(least)*lowBits) & highBits
		bitmap[i] = byte(reached >> 7 * 0x0102040810204080 >> 56)
	}
}

// wordAt returns eight bytes of data as a little-endian number, with zeros for any past its end.
func wordAt(data []byte, at int) uint64 {
	if at+8 <= len(data) {
		return binary.LittleEndian.Uint64(data[at:])
	}
	var last [8]byte
	copy(last[:], data[at:])
	return binary.LittleEndian.Uint64(last[:])
}
