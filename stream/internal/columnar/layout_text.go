package columnar

import (
	"encoding/binary"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// encodeCopies packs a block of strings that do not lie end to end.
func encodeCopies(w *writer, coder *texts, b block, value func(row int) []byte) {
	lengths := w.numbers.push(b.rows())[:0]
	defer w.numbers.pop()
	total := 0
	for i := range b.rows() {
		if b.validity.valid(i) {
			length := len(value(b.from + i))
			lengths, total = append(lengths, int64(length)), total+length
		}
	}
	data := w.bytes.push(total)[:0]
	defer w.bytes.pop()
	for i := range b.rows() {
		if b.validity.valid(i) {
			data = append(data, value(b.from+i)...)
		}
	}
	coder.encode(w, lengths, data)
}

// decodeStrings reads the strings of n rows into data, end to end, and passes
// each block's lengths to place. It returns the part of data that is left.
func decodeStrings(r *reader, coder *texts, n int, validity bitmap, data []byte, place func(b block, lengths []int64)) []byte {
	spare := r.numbers.push(min(n, maxBlock))
	defer r.numbers.pop()
	for b := range blocks(n, validity) {
		lengths := spare[:b.values()]
		data = data[coder.decode(r, lengths, data):]
		place(b, lengths)
	}
	return data
}

// stringLayout is a buffer of offsets, and one with the strings end to end.
type stringLayout[T offset] struct{ coder *texts }

func (stringLayout[T]) size(p arrowipc.Part) int { return len(p.Buffers[0]) + len(p.Buffers[1]) }

func (l stringLayout[T]) encode(w *writer, p arrowipc.Part) {
	offsets, data := arrow.GetData[T](p.Buffers[0]), p.Buffers[1]
	w.count(len(data))
	for b := range blocks(p.Len, p.Validity) {
		lengths := subtract(w.numbers.push(b.rows()), offsets[b.from:b.to+1])
		all := data[offsets[b.from]:offsets[b.to]]
		if b.validity != nil {
			lengths = gather(lengths, lengths, b.validity)
		}
		if b.validity == nil || sum(lengths) == int64(len(all)) {
			l.coder.encode(w, lengths, all)
		} else { // some nulls have bytes, which are left behind
			encodeCopies(w, l.coder, b, func(row int) []byte { return data[offsets[row]:offsets[row+1]] })
		}
		w.numbers.pop()
	}
}

func (l stringLayout[T]) decode(r *reader, n int, validity bitmap) {
	offsets := allocateNumbers[T](r, n+1)
	offsets[0] = 0
	clear(decodeStrings(r, l.coder, n, validity, r.allocate(r.count(MaxSize)), func(b block, lengths []int64) {
		scatter(offsets[b.from+1:b.to+1], lengths, b.validity)
	}))
	accumulate(offsets)
}

func (l stringLayout[T]) dictionary() *dictionary { return l.coder.dictionary }

func (stringLayout[T]) identify(p arrowipc.Part, keys []int64) {
	offsets := arrow.GetData[T](p.Buffers[0])
	for row := range keys {
		keys[row] = int64(stringKey(p.Buffers[1][offsets[row]:offsets[row+1]]))
	}
}

func sum(values []int64) (total int64) {
	for _, v := range values {
		total += v
	}
	return total
}

// fixedBinaryLayout is one buffer of strings that all have the same width.
type fixedBinaryLayout struct {
	coder *texts
	width int
}

func (fixedBinaryLayout) size(p arrowipc.Part) int { return len(p.Buffers[0]) }

func (l fixedBinaryLayout) encode(w *writer, p arrowipc.Part) {
	if l.width == 0 {
		return
	}
	data := p.Buffers[0]
	for b := range blocks(p.Len, p.Validity) {
		if b.validity != nil {
			encodeCopies(w, l.coder, b, func(row int) []byte { return data[row*l.width:][:l.width] })
			continue
		}
		lengths := w.numbers.push(b.rows())
		fill(lengths, int64(l.width))
		l.coder.encode(w, lengths, data[b.from*l.width:b.to*l.width])
		w.numbers.pop()
	}
}

func (l fixedBinaryLayout) decode(r *reader, n int, validity bitmap) {
	data := r.allocate(n * l.width)
	if l.width == 0 {
		return
	}
	unused := decodeStrings(r, l.coder, n, validity, data, func(_ block, lengths []int64) {
		for _, length := range lengths {
			if length != int64(l.width) {
				fail("a value has %d bytes, and its type has %d", length, l.width)
			}
		}
	})
	// Move the values to their rows, starting with the last.
	for row, end := n-1, len(data)-len(unused); end < (row+1)*l.width; row-- {
		if slot := data[row*l.width:][:l.width]; validity.valid(row) {
			end -= copy(slot, data[end-l.width:end])
		} else {
			clear(slot)
		}
	}
}

// A view is a string's length, and then either the string, or its first four
// bytes, the number of a buffer and an offset.
const (
	viewSize   = 16
	viewInline = 12
)

// viewLayout is a buffer of views and any number of data buffers. It is packed
// as plain strings, and unpacked with one data buffer.
type viewLayout struct{ coder *texts }

func viewed(p arrowipc.Part, row int) []byte {
	view := p.Buffers[0][row*viewSize:][:viewSize]
	length := binary.LittleEndian.Uint32(view)
	if length <= viewInline {
		return view[4:][:length]
	}
	return p.Buffers[1+binary.LittleEndian.Uint32(view[8:])][binary.LittleEndian.Uint32(view[12:]):][:length]
}

func viewedBytes(p arrowipc.Part) (total int) {
	for row := range p.Len {
		if bitmap(p.Validity).valid(row) {
			total += len(viewed(p, row))
		}
	}
	return total
}

func (viewLayout) size(p arrowipc.Part) int { return p.Len*viewSize + viewedBytes(p) }

func (l viewLayout) encode(w *writer, p arrowipc.Part) {
	w.count(viewedBytes(p))
	for b := range blocks(p.Len, p.Validity) {
		encodeCopies(w, l.coder, b, func(row int) []byte { return viewed(p, row) })
	}
}

func (l viewLayout) dictionary() *dictionary { return l.coder.dictionary }

func (viewLayout) identify(p arrowipc.Part, keys []int64) {
	for row := range keys {
		if bitmap(p.Validity).valid(row) {
			keys[row] = int64(stringKey(viewed(p, row)))
		}
	}
}

func (l viewLayout) decode(r *reader, n int, validity bitmap) {
	views := r.allocate(n * viewSize)
	clear(views)
	data, at := r.allocate(r.count(MaxSize)), 0
	clear(decodeStrings(r, l.coder, n, validity, data, func(b block, lengths []int64) {
		for i := range b.rows() {
			if !b.validity.valid(i) {
				continue
			}
			view, value := views[(b.from+i)*viewSize:][:viewSize], data[at:][:lengths[0]]
			binary.LittleEndian.PutUint32(view, uint32(len(value)))
			if copy(view[4:], value); len(value) > viewInline {
				binary.LittleEndian.PutUint32(view[8:], 0)
				binary.LittleEndian.PutUint32(view[12:], uint32(at))
			}
			at, lengths = at+len(value), lengths[1:]
		}
	}))
}
