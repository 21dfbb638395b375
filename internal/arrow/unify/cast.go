package unify

import (
	"fmt"
	"math"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// misfit is a value that a cast cannot keep.
type misfit struct {
	row   int
	value string
	to    arrow.DataType
}

func (m *misfit) Error() string {
	return fmt.Sprintf("%v: %s as %s", ErrLossy, m.value, describe(m.to))
}
func (m *misfit) Unwrap() error { return ErrLossy }

func cannot(from, to arrow.DataType) error {
	return fmt.Errorf("%w: %s cannot be converted to %s", ErrIncompatible, describe(from), describe(to))
}

// cast converts an array to a type that common chose for it.
func cast(mem memory.Allocator, from arrow.Array, to arrow.DataType) (arrow.Array, error) {
	t := from.DataType()
	switch {
	case arrow.TypeEqual(t, to):
		from.Retain()
		return from, nil
	case t.ID() == arrow.NULL:
		return nulls(mem, to, from.Len()), nil
	case !arrow.TypeEqual(t, take.Plain(t)):
		data, err := take.Decode(mem, from.Data())
		if err != nil {
			return nil, err
		}
		plain := arrayOf(data)
		defer plain.Release()
		return cast(mem, plain, to)
	case arrow.TypeEqual(t, &arrow.FixedSizeBinaryType{ByteWidth: 16}) && familyOf(to) == texts: // Only UUIDs are united so.
		text, err := keys.UUIDText(mem, from)
		if err != nil {
			return nil, err
		}
		defer text.Release()
		return cast(mem, text, to)
	case familyOf(t) != familyOf(to):
		return nil, cannot(t, to)
	}
	switch familyOf(to) {
	case numbers:
		return castNumbers(mem, from, to)
	case instants, clockTimes, durations:
		return castTimes(mem, from, to)
	case texts, blobs:
		return castBytes(mem, from, to)
	case lists:
		return castList(mem, from.(array.ListLike), to.(arrow.ListLikeType))
	case structs:
		return castStruct(mem, from.(*array.Struct), to.(*arrow.StructType))
	}
	return nil, cannot(t, to)
}

func nulls(mem memory.Allocator, t arrow.DataType, rows int) arrow.Array {
	builder := array.NewBuilder(mem, t)
	defer builder.Release()
	builder.AppendNulls(rows)
	return builder.NewArray()
}

// arrayOf takes over the caller's reference to data.
func arrayOf(data arrow.ArrayData) arrow.Array {
	defer data.Release()
	return array.MakeFromData(data)
}

func allocate(mem memory.Allocator, bytes int) *memory.Buffer {
	buffer := memory.NewResizableBuffer(mem)
	buffer.Resize(bytes)
	return buffer
}

// assemble returns an array with from's nulls, and takes over the buffers.
func assemble(mem memory.Allocator, from arrow.Array, to arrow.DataType, children []arrow.ArrayData, buffers ...*memory.Buffer) arrow.Array {
	var validity *memory.Buffer
	if from.NullN() > 0 {
		validity = allocate(mem, (from.Len()+7)/8)
		bitutil.CopyBitmap(from.NullBitmapBytes(), from.Data().Offset(), from.Len(), validity.Bytes(), 0)
	}
	buffers = append([]*memory.Buffer{validity}, buffers...)
	defer memory.ReleaseBuffers(buffers)
	return arrayOf(array.NewData(to, from.Len(), buffers, children, from.NullN(), 0))
}

// convert builds a fixed-width array from a function that gives each row's value
// and whether it is exact.
func convert[T arrow.FixedWidthType](mem memory.Allocator, from arrow.Array, to arrow.DataType, value func(row int) (T, bool)) (arrow.Array, error) {
	buffer := allocate(mem, from.Len()*bitsOf(to)/8)
	values := arrow.GetData[T](buffer.Bytes())
	for row := range from.Len() {
		var exact bool
		if values[row], exact = value(row); !exact && from.IsValid(row) {
			buffer.Release()
			return nil, &misfit{row, show(from, row), to}
		}
	}
	return assemble(mem, from, to, nil, buffer), nil
}

func show(from arrow.Array, row int) string {
	// ValueStr panics on a zone that this machine does not know.
	if times, ok := from.(*array.Timestamp); ok {
		return times.Value(row).ToTime(from.DataType().(*arrow.TimestampType).Unit).Format(time.DateTime)
	}
	return from.ValueStr(row)
}

func castBytes(mem memory.Allocator, from arrow.Array, to arrow.DataType) (arrow.Array, error) {
	switch to.ID() {
	case arrow.LARGE_STRING, arrow.LARGE_BINARY:
		return copyBytes[int64](mem, from, to)
	case arrow.STRING, arrow.BINARY:
		return copyBytes[int32](mem, from, to)
	}
	return nil, cannot(from.DataType(), to)
}

func copyBytes[Offset int32 | int64](mem memory.Allocator, from arrow.Array, to arrow.DataType) (arrow.Array, error) {
	value, offsets := take.Bytes(from.Data()), allocate(mem, to.(arrow.OffsetsDataType).OffsetTypeTraits().BytesRequired(from.Len()+1))
	ends := arrow.GetData[Offset](offsets.Bytes())
	ends[0] = 0
	for row := range from.Len() {
		if ends[row+1] = ends[row]; from.IsValid(row) {
			ends[row+1] += Offset(len(value(row)))
		}
		if ends[row+1] < ends[row] {
			offsets.Release()
			return nil, cannot(from.DataType(), to)
		}
	}
	data := allocate(mem, int(ends[from.Len()]))
	for row := range from.Len() {
		if ends[row+1] > ends[row] {
			copy(data.Bytes()[ends[row]:], value(row))
		}
	}
	return assemble(mem, from, to, nil, offsets, data), nil
}

func castList(mem memory.Allocator, from array.ListLike, to arrow.ListLikeType) (arrow.Array, error) {
	var first, last int64
	if from.Len() > 0 {
		first, _ = from.ValueOffsets(0)
		_, last = from.ValueOffsets(from.Len() - 1)
	}
	if to.ID() == arrow.LIST && last-first > math.MaxInt32 {
		return nil, cannot(from.DataType(), to)
	}
	used := array.NewSlice(from.ListValues(), first, last)
	defer used.Release()
	values, err := cast(mem, used, to.Elem())
	if m, ok := err.(*misfit); ok { //nolint:errorlint // cast does not wrap it
		element := first + int64(m.row)
		for m.row = 0; listEnd(from, m.row) <= element; {
			m.row++
		}
	}
	if err != nil {
		return nil, err
	}
	defer values.Release()
	rebase := listOffsets[int32]
	if to.ID() == arrow.LARGE_LIST {
		rebase = listOffsets[int64]
	}
	offsets := allocate(mem, to.(arrow.OffsetsDataType).OffsetTypeTraits().BytesRequired(from.Len()+1))
	rebase(offsets, from, first)
	return assemble(mem, from, to, []arrow.ArrayData{values.Data()}, offsets), nil
}

func listEnd(list array.ListLike, row int) int64 {
	_, end := list.ValueOffsets(row)
	return end
}

func listOffsets[T int32 | int64](buffer *memory.Buffer, from array.ListLike, first int64) {
	offsets := arrow.GetData[T](buffer.Bytes())
	offsets[0] = 0
	for row := range from.Len() {
		offsets[row+1] = T(listEnd(from, row) - first)
	}
}

func castStruct(mem memory.Allocator, from *array.Struct, to *arrow.StructType) (arrow.Array, error) {
	fields := from.DataType().(*arrow.StructType).Fields()
	positions := match(to.Fields(), fields)
	if len(unmatched(fields, positions)) > 0 {
		return nil, cannot(from.DataType(), to)
	}
	children := make([]arrow.ArrayData, len(positions))
	for i, at := range positions {
		var field arrow.Array = array.NewNull(from.Len())
		if at >= 0 {
			field = from.Field(at)
		}
		child, err := cast(mem, field, to.Field(i).Type)
		if err != nil {
			return nil, err
		}
		defer child.Release()
		children[i] = child.Data()
	}
	return assemble(mem, from, to, children), nil
}
