package take

import (
	"encoding/binary"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
)

// The gathers below index their sources by Source+1 and keep a row of zeros in
// place 0, so that Null costs no branch.

func (g *Gatherer) booleans(p *parts, sources []arrow.ArrayData, refs []Ref) {
	maps := make([]Validity, len(sources)+1)
	maps[0].bits = []byte{0}
	for i, source := range sources {
		maps[i+1] = Validity{raw(source, 1), source.Offset()}
	}
	gatherBits(add[byte](g, p, (len(refs)+7)/8), maps, refs)
}

func (g *Gatherer) fixed(p *parts, width int, sources []arrow.ArrayData, refs []Ref) error {
	if err := g.spend(int64(width) * int64(len(refs))); err != nil {
		return err
	}
	switch width {
	case 1:
		gatherFixed(add[uint8](g, p, len(refs)), 1, sources, refs)
	case 2:
		gatherFixed(add[uint16](g, p, len(refs)), 1, sources, refs)
	case 4:
		gatherFixed(add[uint32](g, p, len(refs)), 1, sources, refs)
	case 8:
		gatherFixed(add[uint64](g, p, len(refs)), 1, sources, refs)
	case 16:
		gatherFixed(add[[16]byte](g, p, len(refs)), 1, sources, refs)
	default:
		out := add[byte](g, p, width*len(refs))
		values := make([][]byte, len(sources)+1)
		values[0] = make([]byte, width)
		for i, source := range sources {
			if source.Len() > 0 {
				values[i+1] = raw(source, 1)[source.Offset()*width:]
			}
		}
		for i, ref := range refs {
			copy(out[i*width:][:width], values[ref.Source+1][int(ref.Row)*width:])
		}
	}
	return nil
}

func gatherFixed[T any](out []T, buffer int, sources []arrow.ArrayData, refs []Ref) {
	values := make([][]T, len(sources)+1)
	values[0] = make([]T, 1)
	for i, source := range sources {
		values[i+1] = Buffer[T](source, buffer)
	}
	var places [Stride]*T
	for from := 0; from < len(refs); from += Stride {
		some := refs[from:min(from+Stride, len(refs))]
		for i, ref := range some {
			places[i%Stride] = &values[ref.Source+1][ref.Row]
		}
		Load(out[from:from+len(some)], &places)
	}
}

// Stride is how many values Load reads at once.
const Stride = 256

// Load reads scattered values into out. Done apart from working out and checking
// their addresses, so many more cache misses overlap that it is three times as fast.
// It is never inlined, so it also serves just to warm the cache.
//
//go:noinline
func Load[T any](out []T, places *[Stride]*T) {
	from := places[:len(out)]
	for len(from) >= 4 && len(out) >= 4 {
		out[0], out[1], out[2], out[3] = *from[0], *from[1], *from[2], *from[3]
		out, from = out[4:], from[4:]
	}
	for i, place := range from {
		out[i] = *place
	}
}

type offset interface{ int32 | int64 }

func fits[O offset](n int64) bool { return int64(O(n)) == n }

func offsetsOf[O offset](sources []arrow.ArrayData, buffer int) [][]O {
	offsets := make([][]O, len(sources)+1)
	offsets[0] = make([]O, 2)
	for i, source := range sources {
		offsets[i+1] = Buffer[O](source, buffer)
	}
	return offsets
}

func gatherBytes[O offset](g *Gatherer, p *parts, sources []arrow.ArrayData, refs []Ref) error {
	offsets := offsetsOf[O](sources, 1)
	ends := add[O](g, p, len(refs)+1)
	ends[0] = 0
	var total int64
	for i, ref := range refs {
		o := offsets[ref.Source+1]
		total += int64(o[ref.Row+1] - o[ref.Row])
		ends[i+1] = O(total)
	}
	if !fits[O](total) {
		return ErrTooLarge
	}
	if err := g.spend(total + 4*int64(len(refs))); err != nil {
		return err
	}
	values := make([][]byte, len(sources)+1)
	for i, source := range sources {
		values[i+1] = raw(source, 2)
	}
	out := add[byte](g, p, int(total))
	if total <= 16*int64(len(refs)) || !scattered(sources, refs) {
		copyBytes(out, ends, values, offsets, refs)
		return nil
	}
	// Longer values are copied by calls, which keep their cache misses from overlapping.
	for first := 0; first < len(refs); first += Stride {
		some := refs[first:min(first+Stride, len(refs))]
		warmBytes(values, offsets, some)
		copyBytes(out, ends[first:], values, offsets, some)
	}
	return nil
}

func copyBytes[O offset](out []byte, ends []O, values [][]byte, offsets [][]O, refs []Ref) {
	for i, ref := range refs {
		from, to := values[ref.Source+1][offsets[ref.Source+1][ref.Row]:], out[ends[i]:]
		if n := ends[i+1] - ends[i]; n <= 16 && len(from) >= 16 && len(to) >= 16 {
			*(*[16]byte)(to) = [16]byte(from) // Cheaper than a call; the next row overwrites the excess.
		} else {
			copy(to[:n], from)
		}
	}
}

// scattered reports whether refs jump about in far more rows than they take.
func scattered(sources []arrow.ArrayData, refs []Ref) bool {
	const samples, near, cachedRows, sparse = 16, 16, 1 << 15, 4
	rows, jumps := 0, 0
	for _, source := range sources {
		rows += source.Len()
	}
	if len(refs) <= samples || rows < max(cachedRows, sparse*len(refs)) {
		return false
	}
	for i := range samples {
		at := i * (len(refs) - 1) / samples
		if a, b := refs[at], refs[at+1]; a.Source != b.Source || max(a.Row-b.Row, b.Row-a.Row) > near {
			jumps++
		}
	}
	return jumps > samples/2
}

func warmBytes[O offset](values [][]byte, offsets [][]O, refs []Ref) {
	var first, last [Stride]*byte
	var unused [Stride]byte
	n := 0
	for _, ref := range refs {
		o := offsets[ref.Source+1]
		if value := values[ref.Source+1][o[ref.Row]:o[ref.Row+1]]; len(value) > 0 {
			first[n%Stride], last[n%Stride] = &value[0], &value[len(value)-1]
			n++
		}
	}
	Load(unused[:n], &first)
	Load(unused[:n], &last)
}

// A view is a length and then either the value, or its first four bytes, the
// index of a buffer and an offset into it.
type view [16]byte

const maxInline = 12

func (v *view) len() int { return int(binary.LittleEndian.Uint32(v[:])) }

func (v *view) bytes(data arrow.ArrayData) []byte {
	if v.len() <= maxInline {
		return v[4:][:v.len()]
	}
	return raw(data, 2+int(binary.LittleEndian.Uint32(v[8:])))[binary.LittleEndian.Uint32(v[12:]):][:v.len()]
}

// views copies the values too, so that a few rows do not pin whole buffers.
func (g *Gatherer) views(p *parts, sources []arrow.ArrayData, refs []Ref) error {
	out := add[view](g, p, len(refs))
	gatherFixed(out, 1, sources, refs)
	var total int64
	for i := range out {
		if !p.valid(i) {
			out[i] = view{}
		} else if n := out[i].len(); n > maxInline {
			total += int64(n)
		}
	}
	if total > math.MaxInt32 {
		return ErrTooLarge
	}
	if err := g.spend(total + 16*int64(len(refs))); err != nil {
		return err
	}
	values, at := add[byte](g, p, int(total)), 0
	for i, ref := range refs {
		if v := &out[i]; v.len() > maxInline {
			n := copy(values[at:], v.bytes(sources[ref.Source]))
			binary.LittleEndian.PutUint64(v[8:], uint64(at)<<32)
			at += n
		}
	}
	return nil
}

// Bytes returns a function that gives the bytes of a row that is not null, or
// nil unless the type is text, binary or of a fixed number of bytes.
func Bytes(data arrow.ArrayData) func(row int) []byte {
	t := Storage(data.DataType())
	switch t.ID() {
	case arrow.STRING, arrow.BINARY:
		return bytesAt[int32](data)
	case arrow.LARGE_STRING, arrow.LARGE_BINARY:
		return bytesAt[int64](data)
	case arrow.STRING_VIEW, arrow.BINARY_VIEW:
		views := Buffer[view](data, 1)
		return func(row int) []byte { return views[row].bytes(data) }
	case arrow.BOOL, arrow.DICTIONARY:
		return nil
	}
	if t, ok := t.(arrow.FixedWidthDataType); ok {
		values, width, first := raw(data, 1), t.BitWidth()/8, data.Offset()
		return func(row int) []byte { return values[(first+row)*width:][:width] }
	}
	return nil
}

func bytesAt[O offset](data arrow.ArrayData) func(row int) []byte {
	offsets, values := Buffer[O](data, 1), raw(data, 2)
	return func(row int) []byte { return values[offsets[row]:offsets[row+1]] }
}
