package expr

import (
	"unsafe"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/decimal128"
	"github.com/apache/arrow/go/v15/arrow/decimal256"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

// A column is the operator that reads the source in a slot.
type column struct{ slot int }

func (c column) evaluate(b *batch, _ *term) vector {
	s := &b.sources[c.slot]
	if !s.loaded {
		// Other terms use the values too, so a row that cannot be read fails whichever term is first.
		settled, trapped := b.settled, b.trapped
		b.settled, b.trapped = nil, nil
		s.loaded, s.values = true, b.read(*s)
		b.settled, b.trapped = settled, trapped
	}
	return s.values
}

// A source is an array that is read as the values of a column, whose type may be wider.
type source struct {
	data     arrow.ArrayData
	from, to dataType
	name     string

	loaded bool
	values vector
}

// open undoes any dictionary or run-end encoding.
func (b *batch) open(values arrow.Array, c boundColumn) (source, error) {
	data, err := take.Decode(memory.DefaultAllocator, values.Data())
	if err != nil {
		return source{}, err
	}
	b.held = append(b.held, data)
	return source{data: data, from: typeOf(arrow.Field{Type: values.DataType()}), to: c.typ, name: c.path.Field.Name}, nil
}

// read returns the current rows of a source.
func (b *batch) read(s source) vector {
	if s.from.kind == nullKind {
		return b.nulls(s.to)
	}
	var v vector
	if !take.ValidityOf(s.data).All() && !arrow.IsUnion(layoutOf(s.data)) {
		v.null = b.unpack(s.data, 0, 1)
	}
	switch s.from.kind {
	case opaqueKind:
	case booleanKind:
		v.flags = b.unpack(s.data, 1, 0)
	case textKind, bytesKind:
		v.texts = b.loadTexts(s.data, v)
	case floatKind:
		v.floats = b.loadFloats(s.data)
	case decimalKind:
		b.loadDecimals(s, &v)
	default:
		b.loadIntegers(s.data, &v)
	}
	return b.convert(v, s.from, s.to, s.name)
}

func layoutOf(data arrow.ArrayData) arrow.Type { return take.Storage(data.DataType()).ID() }

// unpack reads the current rows of a bitmap, and inverts them if told to.
func (b *batch) unpack(data arrow.ArrayData, buffer int, invert flag) []flag {
	var packed [window / 8]byte
	bitutil.CopyBitmap(data.Buffers()[buffer].Bytes(), data.Offset()+b.start, b.rows, packed[:], 0)
	out := b.flags.take(b.rows)
	for i := range out {
		out[i] = packed[i>>3]>>(i&7)&1 ^ invert
	}
	return out
}

func current[T any](b *batch, data arrow.ArrayData) []T {
	return take.Buffer[T](data, 1)[b.start:][:b.rows]
}

type number interface {
	int8 | int16 | int32 | int64 | uint8 | uint16 | uint32 | float32 | float64
}

func converted[To, From number](a *arena[To], values []From) []To {
	out := a.take(len(values))
	for i, value := range values {
		out[i] = To(value)
	}
	return out
}

func mapped[To, From any](a *arena[To], values []From, f func(From) To) []To {
	out := a.take(len(values))
	for i, value := range values {
		out[i] = f(value)
	}
	return out
}

func (b *batch) loadIntegers(data arrow.ArrayData, v *vector) {
	switch layoutOf(data) {
	case arrow.INT8:
		v.ints = converted(&b.ints, current[int8](b, data))
	case arrow.INT16:
		v.ints = converted(&b.ints, current[int16](b, data))
	case arrow.INT32, arrow.DATE32, arrow.TIME32:
		v.ints = converted(&b.ints, current[int32](b, data))
	case arrow.UINT8:
		v.ints = converted(&b.ints, current[uint8](b, data))
	case arrow.UINT16:
		v.ints = converted(&b.ints, current[uint16](b, data))
	case arrow.UINT32:
		v.ints = converted(&b.ints, current[uint32](b, data))
	case arrow.UINT64:
		v.wides = mapped(&b.wides, current[uint64](b, data), decimal128.FromU64)
	case arrow.DATE64:
		v.ints = mapped(&b.ints, current[int64](b, data), func(ms int64) int64 { return floorDiv(ms, day.Milliseconds()) })
	default:
		v.ints = current[int64](b, data)
	}
}

func (b *batch) loadFloats(data arrow.ArrayData) []float64 {
	switch layoutOf(data) {
	case arrow.FLOAT16:
		return mapped(&b.floats, current[uint16](b, data), take.Float16)
	case arrow.FLOAT32:
		return converted(&b.floats, current[float32](b, data))
	}
	return current[float64](b, data)
}

func (b *batch) loadDecimals(s source, v *vector) {
	var wides []int128
	if layoutOf(s.data) == arrow.DECIMAL128 {
		wides = current[int128](b, s.data)
	} else {
		wides = b.wides.take(b.rows)
		for i, value := range current[decimal256.Num](b, s.data) {
			words := value.Array()
			wides[i] = decimal128.New(int64(words[1]), words[0])
			if sign := uint64(int64(words[1]) >> 63); words[2] != sign || words[3] != sign {
				b.fail(*v, i, s.name, "has a value of more than 38 digits")
			}
		}
	}
	if s.from.isWide() {
		v.wides = wides
		return
	}
	v.ints = b.ints.take(b.rows)
	for i, value := range wides {
		var ok bool
		if v.ints[i], ok = narrow(value); !ok {
			b.fail(*v, i, s.name, "has a value of more digits than its type allows")
		}
	}
}

// loadTexts copies no bytes.
func (b *batch) loadTexts(data arrow.ArrayData, v vector) []string {
	asString := func(bytes []byte) string { return unsafe.String(unsafe.SliceData(bytes), len(bytes)) }
	out := b.texts.take(b.rows)
	if id := layoutOf(data); (id == arrow.STRING || id == arrow.BINARY) && data.Buffers()[2] != nil {
		all, offsets := asString(data.Buffers()[2].Bytes()), take.Buffer[int32](data, 1)[b.start:]
		for i := range out {
			out[i] = all[offsets[i]:offsets[i+1]]
		}
		return out
	}
	bytesAt := take.Bytes(data)
	for i := range out {
		if out[i] = ""; !v.isNull(i) {
			out[i] = asString(bytesAt(b.start + i))
		}
	}
	return out
}
