package columnar

import (
	"iter"

	"github.com/apache/arrow/go/v15/arrow/bitutil"
)

// maxBlock is the most values that a stage works on at once. It bounds the
// working memory, and keeps it in the processor's cache.
const maxBlock = 1 << 15

// A block is a range of an array's rows. Only those that are not null are packed.
type block struct {
	from, to int
	validity bitmap // starts at the row from
}

// blocks divides n rows evenly into blocks that start on a byte of the bitmap.
func blocks(n int, validity bitmap) iter.Seq[block] {
	return func(yield func(block) bool) {
		count := max((n+maxBlock-1)/maxBlock, 1)
		step := ((n+count-1)/count + 7) &^ 7
		for from := 0; from < n; from += step {
			b := block{from: from, to: min(from+step, n)}
			if validity != nil {
				b.validity = validity[from/8:]
			}
			if !yield(b) {
				return
			}
		}
	}
}

func (b block) rows() int { return b.to - b.from }

// values returns how many of the rows are not null.
func (b block) values() int {
	if b.validity == nil {
		return b.rows()
	}
	return bitutil.CountSetBits(b.validity, 0, b.rows())
}

// bitmap has a set bit for each row that is not null. A nil one has no nulls.
type bitmap []byte

// bit returns 0 or 1, so that loops can add it and need not branch.
func (m bitmap) bit(row int) int { return int(m[row>>3] >> (row & 7) & 1) }

func (m bitmap) valid(row int) bool { return m == nil || m.bit(row) == 1 }

type integer interface {
	int8 | uint8 | int16 | uint16 | int32 | uint32 | int64
}

// gather converts the rows that are not null into values, which may be rows itself.
func gather[V, T integer](values []V, rows []T, validity bitmap) []V {
	values = values[:len(rows)]
	if validity == nil {
		for i, v := range rows {
			values[i] = V(v)
		}
		return values
	}
	n := 0
	for i, v := range rows {
		values[n] = V(v)
		n += validity.bit(i)
	}
	return values[:n]
}

// scatter undoes gather, with zero for nulls. Values needs capacity for one more.
func scatter[T, V integer](rows []T, values []V, validity bitmap) {
	if validity == nil {
		for i, v := range values[:len(rows)] {
			rows[i] = T(v)
		}
		return
	}
	values, n := values[:len(values)+1], 0
	for i := range rows {
		valid := validity.bit(i)
		rows[i] = T(values[n]) & -T(valid)
		n += valid
	}
}
