package arrowipc

import (
	"iter"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

// Size returns about how many bytes a record's values take. Of a slice it
// counts only the slice, and of a dictionary-encoded column only the indices.
func Size(record arrow.Record) int64 { return rowsSize(record, 0, int(record.NumRows())) }

func rowsSize(record arrow.Record, from, n int) (size int64) {
	for _, column := range record.Columns() {
		size += int64(span{column.Data(), column.Data().Offset() + from, n}.size())
	}
	return size
}

func (s span) size() (size int) {
	if s.validity() != nil {
		size = bitmapBytes(s.n)
	}
	childSize := func(i int, e extent) int { return s.child(i, e.from, e.len()).size() }
	switch t := take.Storage(s.data.DataType()); t.ID() {
	case arrow.NULL:
	case arrow.BOOL:
		size += bitmapBytes(s.n)
	case arrow.STRING, arrow.BINARY:
		size += 4*s.n + offsetExtent[int32](s).len()
	case arrow.LARGE_STRING, arrow.LARGE_BINARY:
		size += 8*s.n + offsetExtent[int64](s).len()
	case arrow.STRING_VIEW, arrow.BINARY_VIEW:
		used, held := viewBytes(s)
		size += viewSize*s.n + min(used, held)
	case arrow.LIST, arrow.MAP:
		size += 4*s.n + childSize(0, offsetExtent[int32](s))
	case arrow.LARGE_LIST:
		size += 8*s.n + childSize(0, offsetExtent[int64](s))
	case arrow.LIST_VIEW:
		size += 8*s.n + childSize(0, listViewExtent[int32](s))
	case arrow.LARGE_LIST_VIEW:
		size += 16*s.n + childSize(0, listViewExtent[int64](s))
	case arrow.FIXED_SIZE_LIST:
		width := int(t.(*arrow.FixedSizeListType).Len())
		size += childSize(0, extent{s.start * width, (s.start + s.n) * width})
	case arrow.SPARSE_UNION:
		size += s.n
		fallthrough
	case arrow.STRUCT:
		for i := range s.data.Children() {
			size += childSize(i, extent{s.start, s.start + s.n})
		}
	case arrow.DENSE_UNION:
		size += 5 * s.n
		for i, e := range denseExtents(s, t.(arrow.UnionType)) {
			size += childSize(i, e)
		}
	case arrow.RUN_END_ENCODED:
		size += childSize(0, runExtent(s)) + childSize(1, runExtent(s))
	default:
		size += s.n * byteWidth(t)
	}
	return size
}

// MaxCutRows is the most rows in a range from Cut. Some types take no bytes.
const MaxCutRows = 1 << 20

// Cut divides a record's rows into ranges of about limit bytes or fewer. A range
// is larger only if it is a single row, or if its rows share their values.
func Cut(record arrow.Record, limit int64) iter.Seq2[int64, int64] {
	return CutRows(record, 0, record.NumRows(), limit)
}

// CutRows is Cut for the rows from one index up to another.
func CutRows(record arrow.Record, start, end, limit int64) iter.Seq2[int64, int64] {
	return func(yield func(from, to int64) bool) {
		for from := int(start); from < int(end); from += MaxCutRows {
			n := min(MaxCutRows, int(end)-from)
			if !cut(record, from, n, rowsSize(record, from, n), max(limit, 1), yield) {
				return
			}
		}
	}
}

func cut(record arrow.Record, from, n int, size, limit int64, yield func(from, to int64) bool) bool {
	// The slack saves halving the parts that rounding leaves a little too large.
	if size <= limit+limit/8 || n == 1 {
		return yield(int64(from), int64(from+n))
	}
	parts := int(min((size+limit-1)/limit, int64(n)))
	step := (n + parts - 1) / parts
	if step >= 128 {
		step += padding(step) // bitmaps that start on a byte need no copy
	}
	sizes, total := make([]int64, 0, parts), int64(0)
	for at := 0; at < n; at += step {
		sizes = append(sizes, rowsSize(record, from+at, min(step, n-at)))
		total += sizes[len(sizes)-1]
	}
	// Each part would repeat values that the rows share. The allowance is for
	// bitmaps, whose size is rounded up in every part.
	if total > 2*size+int64(len(sizes))*record.NumCols() {
		return yield(int64(from), int64(from+n))
	}
	for i, size := range sizes {
		if !cut(record, from+i*step, min(step, n-i*step), size, limit, yield) {
			return false
		}
	}
	return true
}
