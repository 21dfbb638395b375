package arrowipc

import (
	"encoding/binary"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/encoded"
)

// span is n values of an array. Start counts from the beginning of the buffers,
// so it includes the array's own offset.
type span struct {
	data     arrow.ArrayData
	start, n int
}

func whole(data arrow.ArrayData) span { return span{data, data.Offset(), data.Len()} }

// child returns n values of a child array, from its value number from.
func (s span) child(i, from, n int) span {
	child := s.data.Children()[i]
	return span{child, child.Offset() + from, n}
}

func (s span) buffer(i int) []byte {
	if buffers := s.data.Buffers(); i < len(buffers) && buffers[i] != nil {
		return buffers[i].Bytes()
	}
	return nil
}

// fixed returns the span's part of a buffer whose values have this width.
func (s span) fixed(buffer, width int) []byte {
	if s.n == 0 {
		return nil
	}
	return s.buffer(buffer)[s.start*width : (s.start+s.n)*width]
}

// validity returns the bitmap of values that are not null, or nil if all are.
func (s span) validity() []byte {
	if s.data.NullN() == 0 || len(s.buffer(0)) == 0 {
		return nil
	}
	return s.buffer(0)
}

func (s span) isNull(i int) bool {
	bits := s.validity()
	return bits != nil && bitutil.BitIsNotSet(bits, s.start+i)
}

func (s span) nulls() int {
	if bits := s.validity(); bits != nil && s.n > 0 {
		return s.n - bitutil.CountSetBits(bits, s.start, s.n)
	}
	return 0
}

// offset is the integer type of a buffer of offsets or sizes.
type offset interface{ int32 | int64 }

// numbers returns n of a buffer's integers, from the span's start.
func numbers[T arrow.IntType | arrow.UintType](s span, buffer, n int) []T {
	if s.n == 0 {
		return nil
	}
	return arrow.GetData[T](s.buffer(buffer))[s.start : s.start+n]
}

// extent is a range of a child array or of a data buffer.
type extent struct{ from, to int }

func (e extent) len() int { return e.to - e.from }

// include widens e to cover a range that is not empty.
func (e *extent) include(from, to int) {
	if e.len() == 0 {
		*e = extent{from, to}
	}
	*e = extent{min(e.from, from), max(e.to, to)}
}

// offsetExtent returns what a span of strings or lists refers to.
func offsetExtent[T offset](s span) extent {
	if s.n == 0 {
		return extent{}
	}
	offsets := numbers[T](s, 1, s.n+1)
	return extent{int(offsets[0]), int(offsets[s.n])}
}

// listViewExtent returns what a span of list views refers to.
func listViewExtent[T offset](s span) (e extent) {
	sizes := numbers[T](s, 2, s.n)
	for i, at := range numbers[T](s, 1, s.n) {
		if sizes[i] > 0 && !s.isNull(i) {
			e.include(int(at), int(at)+int(sizes[i]))
		}
	}
	return e
}

// denseExtents returns what a span of a dense union refers to in each child.
func denseExtents(s span, t arrow.UnionType) []extent {
	extents, ids := make([]extent, t.NumFields()), t.ChildIDs()
	offsets := numbers[int32](s, 2, s.n)
	for i, code := range s.fixed(1, 1) {
		extents[ids[code]].include(int(offsets[i]), int(offsets[i])+1)
	}
	return extents
}

// runExtent returns the runs that a run-end encoded span touches.
func runExtent(s span) extent {
	if s.n == 0 {
		return extent{}
	}
	return extent{encoded.FindPhysicalIndex(s.data, s.start), encoded.FindPhysicalIndex(s.data, s.start+s.n-1) + 1}
}

// A view of a string is 16 bytes: its length, and then either the string or its
// first four bytes, a buffer's number and an offset.
const (
	viewSize   = 16
	viewInline = 12
	viewData   = 2 // the first data buffer
)

func parseView(view []byte) (length, buffer, at int) {
	word := func(i int) int { return int(int32(binary.LittleEndian.Uint32(view[i:]))) }
	return word(0), word(8), word(12)
}

// viewBytes returns how many bytes a span of views refers to, and how many its
// data buffers hold.
func viewBytes(s span) (used, held int) {
	views := s.fixed(1, viewSize)
	for i := range s.n {
		if length, _, _ := parseView(views[i*viewSize:]); length > viewInline && !s.isNull(i) {
			used += length
		}
	}
	for i := viewData; i < len(s.data.Buffers()); i++ {
		held += len(s.buffer(i))
	}
	return used, held
}

// byteWidth is the size of one value of a fixed-width type other than boolean.
func byteWidth(t arrow.DataType) int { return t.(arrow.FixedWidthDataType).BitWidth() / 8 }

func bitmapBytes(bits int) int { return (bits + 7) / 8 }
