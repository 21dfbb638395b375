package render

import (
	"fmt"
	"unicode/utf8"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// nested returns the Value of an array that is made of other arrays.
func nested(a arrow.Array) Value {
	switch a := a.(type) {
	case array.ExtensionArray:
		return Of(a.Storage())
	case *array.Dictionary:
		values := Of(a.Dictionary())
		return func(out []byte, row int) ([]byte, Kind) { return values(out, a.GetValueIndex(row)) }
	case *array.RunEndEncoded:
		values := Of(a.Values())
		return func(out []byte, row int) ([]byte, Kind) { return values(out, a.GetPhysicalIndex(row)) }
	case *array.Struct:
		children := make([]arrow.Array, a.NumField())
		for i := range children {
			children[i] = a.Field(i)
		}
		return object(a.DataType().(*arrow.StructType).Fields(), children)
	case *array.Map:
		t := a.DataType().(*arrow.MapType)
		keys, items := OfField(t.KeyField(), a.Keys()), asJSON(OfField(t.ItemField(), a.Items()))
		var key []byte
		return sequence(a, '{', '}', func(out []byte, i int) []byte {
			key, _ = keys(key[:0], i)
			return items(append(appendString(out, key), ':'), i)
		})
	case array.ListLike:
		return sequence(a, '[', ']', asJSON(OfField(a.DataType().(arrow.ListLikeType).ElemField(), a.ListValues())))
	case array.Union:
		members := make([]Value, a.NumFields())
		for i := range members {
			members[i] = Of(a.Field(i))
		}
		if dense, ok := a.(*array.DenseUnion); ok {
			return func(out []byte, row int) ([]byte, Kind) {
				return members[a.ChildID(row)](out, int(dense.ValueOffset(row)))
			}
		}
		return func(out []byte, row int) ([]byte, Kind) { return members[a.ChildID(row)](out, row) }
	}
	return func(out []byte, row int) ([]byte, Kind) { return append(out, a.ValueStr(row)...), Text }
}

func sequence(a array.ListLike, open, shut byte, element func(out []byte, i int) []byte) Value {
	return func(out []byte, row int) ([]byte, Kind) {
		out = append(out, open)
		start, end := a.ValueOffsets(row)
		for i := start; i < end; i++ {
			if i > start {
				out = append(out, ',')
			}
			out = element(out, int(i))
		}
		return append(out, shut), JSON
	}
}

func object(fields []arrow.Field, columns []arrow.Array) Value {
	keys, values := make([][]byte, len(fields)), make([]func([]byte, int) []byte, len(fields))
	for i, field := range fields {
		if i > 0 {
			keys[i] = []byte{','}
		}
		keys[i], values[i] = append(appendString(keys[i], []byte(field.Name)), ':'), asJSON(OfField(field, columns[i]))
	}
	return func(out []byte, row int) ([]byte, Kind) {
		out = append(out, '{')
		for i, value := range values {
			out = value(append(out, keys[i]...), row)
		}
		return append(out, '}'), JSON
	}
}

func asJSON(value Value) func(out []byte, row int) []byte {
	var text []byte
	return func(out []byte, row int) []byte {
		start := len(out)
		out, kind := value(out, row)
		switch kind {
		case Null:
			return append(out, "null"...)
		case Token, Text:
			text = append(text[:0], out[start:]...)
			return appendString(out[:start], text)
		}
		return out
	}
}

// appendString writes a JSON string that is also safe on a terminal.
func appendString(out, text []byte) []byte {
	out = append(out, '"')
	for i := 0; i < len(text); {
		if b := text[i]; b >= ' ' && b < utf8.RuneSelf-1 && b != '"' && b != '\\' {
			out = append(out, b)
			i++
			continue
		}
		r, size := utf8.DecodeRune(text[i:])
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r == '\n':
			out = append(out, `\n`...)
		case r == '\r':
			out = append(out, `\r`...)
		case r == '\t':
			out = append(out, `\t`...)
		case r == utf8.RuneError && size == 1: // JSON cannot hold the byte, but can show it
			out = fmt.Appendf(out, `\\x%02x`, text[i])
		case suggest.Steers(r):
			out = fmt.Appendf(out, `\u%04x`, r)
		default:
			out = append(out, text[i:i+size]...)
		}
		i += size
	}
	return append(out, '"')
}
