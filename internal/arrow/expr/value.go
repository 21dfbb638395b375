package expr

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/decimal128"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A Value computes a column from the records of one schema. Several goroutines may use it at once.
type Value struct {
	program
	field arrow.Field
	// isCopy is set for a bare column, which keeps its type and encoding.
	isCopy bool
}

// Bind binds the expression to a schema.
func (e *Expr) Bind(schema *arrow.Schema) (*Value, error) {
	if e.root.form == columnForm {
		p, err := e.compile(schema, func(t *term) (*term, error) { return t, nil })
		if err != nil {
			return nil, err
		}
		return &Value{p, p.columns[0].path.Field, true}, nil
	}
	p, err := e.compile(schema, storable)
	if err != nil {
		return nil, err
	}
	field := arrow.Field{Type: p.root.typ.arrow(), Nullable: true}
	if p.root.typ.uuid {
		field.Metadata = annotation.UUIDText()
	}
	return &Value{program: p, field: field}, nil
}

// storable converts a term to the nearest type that Arrow has.
func storable(t *term) (*term, error) {
	to := t.declared()
	switch {
	case to.kind == opaqueKind:
		return nil, invalidf("%s is %s", suggest.Quote(t.source), to)
	case to.kind == monthsKind:
		return nil, invalidf("%s has no fixed length, so it can only be added to a date or a timestamp", suggest.Quote(t.source))
	case to.uuid:
		to = uuidType
	case to.kind == nullKind:
		to = integerType(32)
	case to.kind == integerKind && to.bits > 64:
		to = decimalType(maxDigits, 0)
	case to.hasTicks():
		to.bits = 64
	}
	return castTo(t, to)
}

// Field describes the values as a column with some name.
func (v *Value) Field(name string) arrow.Field {
	field := v.field
	field.Name = name
	return field
}

// Evaluate returns a value for each row, or a [*RowError]. The caller releases the values.
func (v *Value) Evaluate(record arrow.Record) (arrow.Array, error) {
	if v.isCopy {
		return v.columns[0].path.Array(record)
	}
	w := newWriter(v.field.Type, int(record.NumRows()))
	err := v.run(record, func(b *batch) { w.write(b, b.evaluate(v.root)) })
	if failed, ok := errors.AsType[*RowError](err); ok {
		failed.problem += v.describe(record, failed.Row)
	}
	if err != nil {
		return nil, err
	}
	return w.finish()
}

// describe shows what a row holds, since the row of a result is in no file in which a user could look it up.
func (v *Value) describe(record arrow.Record, row int) string {
	const most = 4
	var pairs []string
	for _, c := range v.columns[:min(len(v.columns), most)] {
		values, err := c.path.Array(record)
		if err != nil {
			continue
		}
		text := "null"
		if c.typ.kind != nullKind && values.IsValid(row) {
			if text = values.ValueStr(row); !c.typ.isNumber() {
				text = suggest.Quote(text)
			}
		}
		pairs = append(pairs, suggest.Printable(c.path.Field.Name)+" is "+text)
		values.Release()
	}
	if pairs == nil {
		return ""
	}
	return " (" + strings.Join(pairs, ", ") + ")"
}

// A writer makes an array of the vectors of successive windows.
type writer struct {
	typ                  arrow.DataType
	rows, nulls          int
	valid, values, bytes []byte
}

func newWriter(t arrow.DataType, rows int) *writer {
	size := arrow.Int32SizeBytes * (rows + 1) // The offsets of text.
	if fixed, ok := t.(arrow.FixedWidthDataType); ok {
		size = int(bitutil.BytesForBits(int64(rows * fixed.BitWidth())))
	}
	return &writer{typ: t, rows: rows, values: memory.DefaultAllocator.Allocate(size)}
}

func (w *writer) write(b *batch, v vector) {
	if v.null != nil {
		if w.valid == nil {
			w.valid = make([]byte, bitutil.BytesForBits(int64(w.rows)))
			bitutil.SetBitsTo(w.valid, 0, int64(w.rows), true)
		}
		w.nulls += b.rows - pack(w.valid[b.start/8:], v.null, 1)
	}
	switch w.typ.ID() {
	case arrow.BOOL:
		pack(w.values[b.start/8:], v.flags, 0)
	case arrow.INT8, arrow.UINT8:
		store(arrow.GetData[int8](w.values)[b.start:], v.ints)
	case arrow.INT16, arrow.UINT16:
		store(arrow.GetData[int16](w.values)[b.start:], v.ints)
	case arrow.INT32, arrow.UINT32, arrow.DATE32, arrow.TIME32:
		store(arrow.GetData[int32](w.values)[b.start:], v.ints)
	case arrow.UINT64:
		copy(arrow.GetData[int64](w.values)[b.start:], mapped(&b.ints, v.wides, lowBits))
	case arrow.FLOAT32:
		store(arrow.GetData[float32](w.values)[b.start:], v.floats)
	case arrow.FLOAT64:
		copy(arrow.GetData[float64](w.values)[b.start:], v.floats)
	case arrow.DECIMAL128:
		copy(arrow.GetData[decimal128.Num](w.values)[b.start:], b.widened(v))
	case arrow.STRING, arrow.BINARY:
		ends := arrow.GetData[int32](w.values)[b.start+1:]
		for i, text := range v.texts {
			if !v.isNull(i) && len(w.bytes) <= math.MaxInt32 {
				w.bytes = append(w.bytes, text...)
			}
			ends[i] = int32(len(w.bytes))
		}
	default:
		copy(arrow.GetData[int64](w.values)[b.start:], v.ints)
	}
}

func store[To, From number](out []To, values []From) {
	for i, value := range values {
		out[i] = To(value)
	}
}

// pack writes flags as a bitmap, inverted if told to, and counts the bits that it sets.
func pack(bitmap []byte, flags []flag, invert flag) (set int) {
	clear(bitmap[:(len(flags)+7)/8])
	for i, f := range flags {
		bitmap[i>>3] |= (f ^ invert) << (i & 7)
		set += int(f ^ invert)
	}
	return set
}

func (w *writer) finish() (arrow.Array, error) {
	if len(w.bytes) > math.MaxInt32 {
		return nil, fmt.Errorf("the text that was computed is over 2 GiB: %w", take.ErrTooLarge)
	}
	buffers := []*memory.Buffer{nil, memory.NewBufferBytes(w.values)}
	if w.nulls > 0 {
		buffers[0] = memory.NewBufferBytes(w.valid)
	}
	if arrow.IsBinaryLike(w.typ.ID()) {
		buffers = append(buffers, memory.NewBufferBytes(w.bytes))
	}
	data := array.NewData(w.typ, w.rows, buffers, nil, w.nulls, 0)
	defer data.Release()
	return array.MakeFromData(data), nil
}
