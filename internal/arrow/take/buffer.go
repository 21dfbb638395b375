package take

import (
	"iter"
	"math/bits"
	"unsafe"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
)

// Buffer returns buffer i of data as values of type T, from the array's first
// row on. It may run past the array's last row.
func Buffer[T any](data arrow.ArrayData, i int) []T {
	values := cast[T](raw(data, i))
	return values[min(data.Offset(), len(values)):]
}

func raw(data arrow.ArrayData, i int) []byte {
	if buffers := data.Buffers(); i < len(buffers) && buffers[i] != nil {
		return buffers[i].Bytes()
	}
	return nil
}

func cast[T any](b []byte) []T {
	var zero T
	n := len(b) / int(unsafe.Sizeof(zero))
	if n == 0 {
		return nil
	}
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(b))), n)
}

// add appends a buffer of n values to p. They need not be zero.
func add[T any](g *Gatherer, p *parts, n int) []T {
	var zero T
	buffer := g.buffer(n * int(unsafe.Sizeof(zero)))
	p.buffers = append(p.buffers, buffer)
	return cast[T](buffer.Bytes())
}

// A Validity tells which rows of an array are null.
type Validity struct {
	bits   []byte
	offset int
}

// ValidityOf reads the validity bitmap of data.
func ValidityOf(data arrow.ArrayData) Validity {
	if data.NullN() == 0 {
		return Validity{}
	}
	return Validity{raw(data, 0), data.Offset()}
}

// All reports whether every row is known to be valid.
func (v Validity) All() bool { return len(v.bits) == 0 }

// Null reports whether a row is null.
func (v Validity) Null(row int) bool {
	return len(v.bits) != 0 && bitutil.BitIsNotSet(v.bits, v.offset+row)
}

// Nulls lists the null rows among the first n. It is quick where they are few.
func (v Validity) Nulls(n int) iter.Seq[int] {
	return func(yield func(int) bool) {
		if v.All() || n == 0 {
			return
		}
		for i, valid := range v.bits[v.offset/8 : (v.offset+n+7)/8] {
			for nulls := ^valid; nulls != 0; nulls &= nulls - 1 {
				if row := 8*i + bits.TrailingZeros8(nulls) - v.offset%8; row >= 0 && row < n && !yield(row) {
					return
				}
			}
		}
	}
}

// valid reports whether row i of the array under construction is not null.
func (p *parts) valid(i int) bool {
	return p.nulls == 0 || bitutil.BitIsSet(p.buffers[0].Bytes(), i)
}

func (g *Gatherer) validity(p *parts, sources []arrow.ArrayData, refs []Ref) {
	all := true
	for _, source := range sources {
		all = all && ValidityOf(source).All()
	}
	if all && !hasNull(refs) {
		return
	}
	maps := make([]Validity, len(sources)+1)
	maps[0].bits = []byte{0}
	for i, source := range sources {
		maps[i+1] = ValidityOf(source)
	}
	p.buffers[0] = g.buffer((len(refs) + 7) / 8)
	out := p.buffers[0].Bytes()
	gatherBits(out, maps, refs)
	p.nulls = len(refs) - bitutil.CountSetBits(out, 0, len(refs))
}

func hasNull(refs []Ref) bool {
	var signs int32
	for _, ref := range refs {
		signs |= ref.Source
	}
	return signs < 0
}

// gatherBits reads maps[Source+1], in which an empty bitmap stands for all ones.
func gatherBits(out []byte, maps []Validity, refs []Ref) {
	for i := range out {
		var packed byte
		for j, ref := range refs[i*8 : min(i*8+8, len(refs))] {
			bit := byte(1)
			if m := &maps[ref.Source+1]; len(m.bits) != 0 {
				at := uint(m.offset) + uint(ref.Row)
				bit = m.bits[at/8] >> (at % 8) & 1
			}
			packed |= bit << (j & 7)
		}
		out[i] = packed
	}
}
