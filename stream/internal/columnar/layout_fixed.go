package columnar

import (
	"unsafe"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// numberCoder packs a block of integers, or of the bits of floats. Its encode
// leaves the values as they are.
type numberCoder interface {
	encode(w *writer, values []int64)
	decode(r *reader, values []int64)
	// lookup returns the dictionary that the values can go through, or nil.
	lookup() *dictionary
}

// allocateNumbers adds a buffer of n numbers to the array that is being read.
func allocateNumbers[T integer](r *reader, n int) []T {
	return arrow.GetData[T](r.allocate(n * int(unsafe.Sizeof(T(0)))))[:n]
}

// fixedLayout is a buffer with one number for each row.
type fixedLayout[T integer] struct {
	coder  numberCoder
	buffer int
}

func (l fixedLayout[T]) size(p arrowipc.Part) int { return len(p.Buffers[l.buffer]) }

func (l fixedLayout[T]) encode(w *writer, p arrowipc.Part) {
	encodeNumbers(w, l.coder, arrow.GetData[T](p.Buffers[l.buffer]), p.Validity)
}

func (l fixedLayout[T]) decode(r *reader, n int, validity bitmap) {
	decodeNumbers(r, l.coder, allocateNumbers[T](r, n), validity)
}

func (l fixedLayout[T]) dictionary() *dictionary { return l.coder.lookup() }

func (l fixedLayout[T]) identify(p arrowipc.Part, keys []int64) {
	gather(keys, arrow.GetData[T](p.Buffers[l.buffer])[:len(keys)], nil)
}

// inPlace returns rows as the values to pack, if they need no gathering.
func inPlace[T integer](rows []T, validity bitmap) ([]int64, bool) {
	values, ok := any(rows).([]int64)
	return values, ok && validity == nil
}

func encodeNumbers[T integer](w *writer, coder numberCoder, rows []T, validity bitmap) {
	for b := range blocks(len(rows), validity) {
		if values, ok := inPlace(rows[b.from:b.to], b.validity); ok {
			coder.encode(w, values)
			continue
		}
		coder.encode(w, gather(w.numbers.push(b.rows()), rows[b.from:b.to], b.validity))
		w.numbers.pop()
	}
}

func decodeNumbers[T integer](r *reader, coder numberCoder, rows []T, validity bitmap) {
	spare := r.numbers.push(min(len(rows), maxBlock))
	defer r.numbers.pop()
	for b := range blocks(len(rows), validity) {
		if values, ok := inPlace(rows[b.from:b.to], b.validity); ok {
			coder.decode(r, values)
			continue
		}
		values := spare[:b.values()]
		coder.decode(r, values)
		scatter(rows[b.from:b.to], values, b.validity)
	}
}

// bitmapLayout is a buffer with one bit for each row. It is packed as bytes.
type bitmapLayout struct{ bytes integers }

func (l *bitmapLayout) size(p arrowipc.Part) int          { return len(p.Buffers[0]) }
func (l *bitmapLayout) encode(w *writer, p arrowipc.Part) { l.encodeBits(w, p.Buffers[0]) }
func (l *bitmapLayout) decode(r *reader, n int, _ bitmap) { l.decodeBits(r, n) }

func (l *bitmapLayout) encodeBits(w *writer, bits []byte) { encodeNumbers(w, &l.bytes, bits, nil) }

func (l *bitmapLayout) decodeBits(r *reader, n int) []byte {
	bits := r.allocate((n + 7) / 8)
	decodeNumbers(r, &l.bytes, bits, nil)
	return bits
}

// wideLayout is a buffer with several 64-bit words for each row, as a decimal
// has. Each word is packed apart, less the sign of the word below it, so that
// the upper words of a small number are zero.
type wideLayout []*integers

func (l wideLayout) size(p arrowipc.Part) int { return len(p.Buffers[0]) }

func (l wideLayout) encode(w *writer, p arrowipc.Part) {
	words := arrow.GetData[int64](p.Buffers[0])
	for b := range blocks(p.Len, p.Validity) {
		rows := w.numbers.push(b.rows())
		for word, coder := range l {
			for i := range rows {
				at := (b.from+i)*len(l) + word
				if rows[i] = words[at]; word > 0 {
					rows[i] ^= words[at-1] >> 63
				}
			}
			coder.encode(w, gather(rows, rows, b.validity))
		}
		w.numbers.pop()
	}
}

func (l wideLayout) decode(r *reader, n int, validity bitmap) {
	words := allocateNumbers[int64](r, n*len(l))
	spare := r.numbers.push(min(n, maxBlock))
	defer r.numbers.pop()
	for b := range blocks(n, validity) {
		rows := spare[:b.rows()]
		for word, coder := range l {
			decodeNumbers(r, coder, rows, b.validity)
			for i, v := range rows {
				at := (b.from+i)*len(l) + word
				if words[at] = v; word > 0 {
					words[at] ^= words[at-1] >> 63
				}
			}
		}
	}
}

type offset interface{ int32 | int64 }

// listLayout is the offsets of lists. They are packed as the lists' lengths.
type listLayout[T offset] struct{ lengths integers }

func (l *listLayout[T]) size(p arrowipc.Part) int { return len(p.Buffers[0]) }

func (l *listLayout[T]) encode(w *writer, p arrowipc.Part) {
	offsets := arrow.GetData[T](p.Buffers[0])
	for b := range blocks(p.Len, nil) {
		l.lengths.encode(w, subtract(w.numbers.push(b.rows()), offsets[b.from:b.to+1]))
		w.numbers.pop()
	}
}

func (l *listLayout[T]) decode(r *reader, n int, _ bitmap) {
	offsets := allocateNumbers[T](r, n+1)
	offsets[0] = 0
	decodeNumbers(r, &l.lengths, offsets[1:], nil)
	accumulate(offsets)
}

// subtract fills differences with those between neighbouring values, of which
// there is one more.
func subtract[T offset](differences []int64, values []T) []int64 {
	last := values[0]
	for i, v := range values[1:][:len(differences)] {
		differences[i], last = int64(v-last), v
	}
	return differences
}

// accumulate replaces each value by the sum up to it.
func accumulate[T offset](values []T) {
	var sum T
	for i, v := range values {
		sum += v
		values[i] = sum
	}
}
