package parquetio

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/parquet-go/bitpack/unsafecast"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
)

// values are some values of one column, with no gaps for nulls. They lie as in
// an Arrow array, except that a boolean takes a byte.
type values struct {
	// width is the bytes of each value, or 0 if offsets says where each starts and the last ends.
	width   int
	data    []byte
	offsets []int32
}

var (
	errFewValues = errors.New("a page has fewer values than its levels call for")
	errIndex     = errors.New("an index lies outside its dictionary")
)

// extend makes a slice longer by n elements, which may hold anything, and returns those.
func extend[T any](slice *[]T, n int) []T {
	at := len(*slice)
	*slice = slices.Grow(*slice, n)[:at+n]
	return (*slice)[at:]
}

// resize is extend for a slice whose content is no longer needed.
func resize[T any](slice *[]T, n int) []T {
	*slice = (*slice)[:0]
	return extend(slice, n)
}

func (v *values) reset(width int) {
	v.width, v.data, v.offsets = width, v.data[:0], append(v.offsets[:0], 0)
}

func (v *values) len() int {
	if v.width > 0 {
		return len(v.data) / v.width
	}
	return max(len(v.offsets)-1, 0)
}

func (v *values) at(i int) []byte {
	if v.width > 0 {
		return v.data[i*v.width:][:v.width]
	}
	return v.data[v.offsets[i]:v.offsets[i+1]]
}

func (v *values) slice(from, to int) values {
	if v.width > 0 {
		return values{width: v.width, data: v.data[from*v.width : to*v.width]}
	}
	return values{data: v.data, offsets: v.offsets[from : to+1]}
}

// plainSize is the size in the PLAIN encoding.
func (v *values) plainSize() int {
	if n := v.len(); v.width == 0 && n > 0 {
		return 4*n + int(v.offsets[n]-v.offsets[0])
	}
	return v.width * v.len()
}

func (v *values) add(value []byte) {
	if v.data = append(v.data, value...); v.width == 0 {
		v.offsets = append(v.offsets, int32(len(v.data)))
	}
}

func (v *values) addAll(from *values) error {
	if len(v.data)+from.plainSize() > limit.Page {
		return errVastPage()
	}
	if v.width > 0 {
		v.data = append(v.data, from.data...)
		return nil
	}
	shift, ends := int32(len(v.data))-from.offsets[0], extend(&v.offsets, from.len())
	for i := range ends {
		ends[i] = from.offsets[i+1] + shift
	}
	v.data = append(v.data, from.data[from.offsets[0]:from.offsets[len(ends)]]...)
	return nil
}

// gather adds the values at some indices of from.
func (v *values) gather(from *values, indices []int32) error {
	if len(v.data)+len(indices)*v.width > limit.Page {
		return errVastPage()
	}
	out := extend(&v.data, len(indices)*v.width)
	switch {
	case v.width == 1:
		return gatherAs[uint8](out, from.data, indices)
	case v.width == 4:
		return gatherAs[uint32](out, from.data, indices)
	case v.width == 8:
		return gatherAs[uint64](out, from.data, indices)
	case !allBelow(indices, from.len()):
		return errIndex
	case v.width == 0:
		return v.gatherBytes(from, indices)
	}
	for i, index := range indices {
		copy(out[i*v.width:], from.at(int(index)))
	}
	return nil
}

// allBelow takes four indices at a time, in two words. One half borrows from the other only if it is out of range itself.
func allBelow(indices []int32, n int) bool {
	var signs uint64
	last := uint64(uint32(n-1)) * (1<<32 + 1)
	for ; len(indices) >= 4; indices = indices[4:] {
		a, b := uint64(uint32(indices[0]))|uint64(uint32(indices[1]))<<32, uint64(uint32(indices[2]))|uint64(uint32(indices[3]))<<32
		signs |= a | b | (last - a) | (last - b)
	}
	for _, index := range indices {
		signs |= uint64(uint32(index | (int32(n) - 1 - index)))
	}
	return signs&(1<<63|1<<31) == 0
}

// gatherAs takes four values at a time, since the loop would cost more than the copying.
func gatherAs[T uint8 | uint32 | uint64](outBytes, fromBytes []byte, indices []int32) error {
	out, from := unsafecast.Slice[T](outBytes)[:len(indices)], unsafecast.Slice[T](fromBytes)
	for ; len(indices) >= 4 && len(out) >= 4; indices, out = indices[4:], out[4:] {
		a, b, c, d, n := uint(indices[0]), uint(indices[1]), uint(indices[2]), uint(indices[3]), uint(len(from))
		if a >= n || b >= n || c >= n || d >= n {
			return errIndex
		}
		out[0], out[1], out[2], out[3] = from[a], from[b], from[c], from[d]
	}
	for i, index := range indices {
		if uint(index) >= uint(len(from)) {
			return errIndex
		}
		out[i] = from[index]
	}
	return nil
}

func (v *values) gatherBytes(from *values, indices []int32) error {
	start, offsets := len(v.data), from.offsets
	end, ends := start, extend(&v.offsets, len(indices))[:len(indices)]
	for i, index := range indices {
		end += int(offsets[index+1] - offsets[index])
		ends[i] = int32(end)
	}
	if end > limit.Page {
		return errVastPage()
	}
	extend(&v.data, end-start)
	out, source := v.data, from.data
	for i, index := range indices {
		copyValue(out[start:], source[offsets[index]:], int(ends[i])-start)
		start = int(ends[i])
	}
	return nil
}

// copyValue copies n bytes, or more. For short values a fixed 16 cost less than
// a call, and the next value overwrites the excess.
func copyValue(to, from []byte, n int) {
	if n <= 16 && len(to) >= 16 && len(from) >= 16 {
		*(*[16]byte)(to) = [16]byte(from)
	} else {
		copy(to[:n], from)
	}
}

// decodePlain adds n values in the PLAIN encoding, and returns the bytes after them.
func (v *values) decodePlain(plain []byte, n int) (rest []byte, err error) {
	if n > len(plain)/max(v.width, 1) {
		return nil, errFewValues
	}
	if v.width > 0 {
		return plain[n*v.width:], v.addAll(&values{width: v.width, data: plain[:n*v.width]})
	}
	start := len(v.data)
	end, ends, at := start, extend(&v.offsets, n), 0
	for i := range ends {
		if at+4 > len(plain) {
			return nil, errFewValues
		}
		length := int(binary.LittleEndian.Uint32(plain[at:]))
		end, at = end+length, at+4+length
		ends[i] = int32(end)
	}
	if at > len(plain) {
		return nil, errFewValues
	} else if end > limit.Page {
		return nil, errVastPage()
	}
	extend(&v.data, end-start)
	out := v.data
	for _, end := range ends {
		length := int(end) - start
		copyValue(out[start:], plain[4:], length)
		start, plain = int(end), plain[4+length:]
	}
	return plain, nil
}

func (v *values) appendPlain(page []byte) []byte {
	if v.width > 0 {
		return append(page, v.data...)
	}
	out := extend(&page, v.plainSize())
	for i := range v.len() {
		length := int(v.offsets[i+1] - v.offsets[i])
		binary.LittleEndian.PutUint32(out, uint32(length))
		copyValue(out[4:], v.data[v.offsets[i]:], length)
		out = out[4+length:]
	}
	return page
}

// A conversion turns values between their forms in Parquet and in Arrow. Nil is none.
type conversion func(out, in *values) error

// eachValue returns the conversion of values one by one, to a fixed width.
func eachValue(width int, one func(out, in []byte) error) conversion {
	return func(out, in *values) error {
		out.reset(width)
		extend(&out.data, in.len()*width)
		for i := range in.len() {
			if err := one(out.at(i), in.at(i)); err != nil {
				return err
			}
		}
		return nil
	}
}

type integer interface {
	int8 | uint8 | int16 | uint16 | int32 | uint32 | int64 | uint64
}

func widthOf[T integer]() int { return binary.Size(T(0)) }

// castTo is the conversion between two types of integer.
func castTo[To, From integer](out, in *values) error {
	from := unsafecast.Slice[From](in.data)
	out.reset(widthOf[To]())
	to := unsafecast.Slice[To](extend(&out.data, len(from)*out.width))[:len(from)]
	for i, value := range from {
		to[i] = To(value)
	}
	return nil
}
