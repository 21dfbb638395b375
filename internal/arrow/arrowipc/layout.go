package arrowipc

import (
	"encoding/binary"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/bitutil"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

// layout flattens arrays into the body of one message. It takes only what a
// slice refers to, and copies only what must be renumbered or shifted.
type layout struct {
	nodes, buffers, variadic []int64
	body                     [][]byte
	size                     int64
	dictionaries             []dictionaryUse
}

type dictionaryUse struct {
	column *column
	values arrow.ArrayData
}

func (l *layout) put(buffer []byte) {
	l.buffers = append(l.buffers, l.size, int64(len(buffer)))
	if len(buffer) > 0 {
		l.body = append(l.body, buffer)
	}
	if pad := padding(len(buffer)); pad > 0 {
		l.body = append(l.body, zeros[:pad])
	}
	l.size += int64(len(buffer) + padding(len(buffer)))
}

var zeros [8]byte

func (l *layout) putBits(bits []byte, start, n int) {
	switch {
	case n == 0:
		l.put(nil)
	case start%8 == 0:
		l.put(bits[start/8:][:bitmapBytes(n)])
	default:
		shifted := make([]byte, bitmapBytes(n))
		bitutil.CopyBitmap(bits, start, n, shifted, 0)
		l.put(shifted)
	}
}

// putNode describes an array, and adds its validity bitmap if its type has one.
func (l *layout) putNode(id arrow.Type, s span) {
	nulls := 0
	switch {
	case id == arrow.NULL:
		nulls = s.n
	case hasValidity(id):
		if nulls = s.nulls(); nulls > 0 {
			l.putBits(s.validity(), s.start, s.n)
		} else {
			l.put(nil)
		}
	}
	l.nodes = append(l.nodes, int64(s.n), int64(nulls))
}

func hasValidity(id arrow.Type) bool {
	return id != arrow.NULL && id != arrow.RUN_END_ENCODED && !arrow.IsUnion(id)
}

func (l *layout) add(c *column, s span) {
	t := take.Storage(c.typ)
	l.putNode(t.ID(), s)
	addChild := func(i int, e extent) { l.add(c.children[i], s.child(i, e.from, e.len())) }
	switch t.ID() {
	case arrow.NULL:
	case arrow.BOOL:
		l.putBits(s.buffer(1), s.start, s.n)
	case arrow.STRING, arrow.BINARY:
		e := putOffsets[int32](l, s)
		l.put(s.buffer(2)[e.from:e.to])
	case arrow.LARGE_STRING, arrow.LARGE_BINARY:
		e := putOffsets[int64](l, s)
		l.put(s.buffer(2)[e.from:e.to])
	case arrow.STRING_VIEW, arrow.BINARY_VIEW:
		l.putViews(s)
	case arrow.LIST, arrow.MAP:
		addChild(0, putOffsets[int32](l, s))
	case arrow.LARGE_LIST:
		addChild(0, putOffsets[int64](l, s))
	case arrow.LIST_VIEW:
		addChild(0, putListViews[int32](l, s))
	case arrow.LARGE_LIST_VIEW:
		addChild(0, putListViews[int64](l, s))
	case arrow.FIXED_SIZE_LIST:
		width := int(t.(*arrow.FixedSizeListType).Len())
		addChild(0, extent{s.start * width, (s.start + s.n) * width})
	case arrow.SPARSE_UNION:
		l.put(s.fixed(1, 1))
		fallthrough
	case arrow.STRUCT:
		for i := range c.children {
			addChild(i, extent{s.start, s.start + s.n})
		}
	case arrow.DENSE_UNION:
		for i, e := range l.putDense(s, t.(arrow.UnionType)) {
			addChild(i, e)
		}
	case arrow.RUN_END_ENCODED:
		addChild(1, l.putRunEnds(s))
	case arrow.DICTIONARY:
		l.dictionaries = append(l.dictionaries, dictionaryUse{c, s.data.Dictionary()})
		fallthrough
	default:
		l.put(s.fixed(1, byteWidth(t)))
	}
}

func putOffsets[T offset](l *layout, s span) extent {
	offsets := numbers[T](s, 1, s.n+1)
	if s.n == 0 {
		offsets = []T{0}
	} else if base := offsets[0]; base != 0 {
		moved := make([]T, len(offsets))
		for i, at := range offsets {
			moved[i] = at - base
		}
		offsets = moved
	}
	l.put(arrow.GetBytes(offsets))
	return offsetExtent[T](s)
}

func putListViews[T offset](l *layout, s span) extent {
	e := listViewExtent[T](s)
	offsets, sizes := slices.Clone(numbers[T](s, 1, s.n)), slices.Clone(numbers[T](s, 2, s.n))
	for i := range offsets {
		if offsets[i] -= T(e.from); sizes[i] == 0 || s.isNull(i) {
			offsets[i], sizes[i] = 0, 0
		}
	}
	l.put(arrow.GetBytes(offsets))
	l.put(arrow.GetBytes(sizes))
	return e
}

func (l *layout) putDense(s span, t arrow.UnionType) []extent {
	extents, ids := denseExtents(s, t), t.ChildIDs()
	codes, offsets := s.fixed(1, 1), slices.Clone(numbers[int32](s, 2, s.n))
	for i, code := range codes {
		offsets[i] -= int32(extents[ids[code]].from)
	}
	l.put(codes)
	l.put(arrow.GetBytes(offsets))
	return extents
}

// putRunEnds adds the first child of a run-end encoded span.
func (l *layout) putRunEnds(s span) extent {
	e := runExtent(s)
	ends := s.child(0, e.from, e.len())
	l.putNode(ends.data.DataType().ID(), ends)
	switch ends.data.DataType().ID() {
	case arrow.INT16:
		l.put(clipRuns[int16](ends, s))
	case arrow.INT32:
		l.put(clipRuns[int32](ends, s))
	default:
		l.put(clipRuns[int64](ends, s))
	}
	return e
}

func clipRuns[T int16 | int32 | int64](ends, to span) []byte {
	clipped := slices.Clone(numbers[T](ends, 1, ends.n))
	for i, end := range clipped {
		clipped[i] = min(end-T(to.start), T(to.n))
	}
	return arrow.GetBytes(clipped)
}

// putViews adds string views. Those of a slice or a filtered array get a data
// buffer of their own, or each would carry all the strings of the original.
func (l *layout) putViews(s span) {
	used, held := viewBytes(s)
	if used >= held || used > maxLength {
		l.put(s.fixed(1, viewSize))
		buffers := max(len(s.data.Buffers())-viewData, 0)
		for i := range buffers {
			l.put(s.buffer(viewData + i))
		}
		l.variadic = append(l.variadic, int64(buffers))
		return
	}
	views, data := slices.Clone(s.fixed(1, viewSize)), make([]byte, 0, used)
	for i := range s.n {
		view := views[i*viewSize:][:viewSize]
		if length, buffer, at := parseView(view); s.isNull(i) {
			clear(view)
		} else if length > viewInline {
			binary.LittleEndian.PutUint32(view[8:], 0)
			binary.LittleEndian.PutUint32(view[12:], uint32(len(data)))
			data = append(data, s.buffer(viewData + buffer)[at:at+length]...)
		}
	}
	l.put(views)
	l.put(data)
	l.variadic = append(l.variadic, 1)
}
