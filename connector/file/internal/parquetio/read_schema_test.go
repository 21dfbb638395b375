package parquetio

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

type elements = []format.SchemaElement

func number(repetition format.FieldRepetitionType, name string) elements {
	return elements{{Name: name, Type: thrift.New(format.Int32), RepetitionType: thrift.New(repetition)}}
}

func group(repetition format.FieldRepetitionType, name string, children ...elements) elements {
	return append(elements{{Name: name, RepetitionType: thrift.New(repetition), NumChildren: thrift.New(int32(len(children)))}}, slices.Concat(children...)...)
}

func annotated(converted deprecated.ConvertedType, e elements) elements {
	e[0].ConvertedType.Set(converted)
	return e
}

func TestListsAndMapsOfOldWriters(t *testing.T) {
	const required, optional, repeated = format.Required, format.Optional, format.Repeated
	list := func(child elements) elements { return annotated(deprecated.List, group(optional, "v", child)) }
	x, y, integer := number(required, "x"), number(required, "y"), arrow.PrimitiveTypes.Int32
	one := arrow.StructOf(arrow.Field{Name: "x", Type: integer})
	for _, c := range []struct {
		schema elements
		want   arrow.DataType
	}{
		{number(repeated, "v"), arrow.ListOf(integer)},
		{group(repeated, "v", x), arrow.ListOf(one)},
		{list(number(repeated, "element")), arrow.ListOf(integer)},
		{list(group(repeated, "bag", x)), arrow.ListOf(integer)},
		{list(group(repeated, "array", x)), arrow.ListOf(one)},
		{list(group(repeated, "v_tuple", x)), arrow.ListOf(one)},
		{list(group(repeated, "element", x, y)), arrow.ListOf(arrow.StructOf(one.Field(0), arrow.Field{Name: "y", Type: integer}))},
		{list(annotated(deprecated.List, group(repeated, "inner", number(repeated, "x")))), arrow.ListOf(arrow.ListOf(integer))},
		{list(group(repeated, "element", number(repeated, "x"))), arrow.ListOf(arrow.StructOf(arrow.Field{Name: "x", Type: arrow.ListOf(integer)}))},
		{annotated(deprecated.MapKeyValue, group(optional, "v", group(repeated, "map", x, y))), arrow.MapOf(integer, integer)},
		{annotated(deprecated.Map, group(optional, "v", group(repeated, "key_value", x))), arrow.ListOf(integer)},
	} {
		columns, err := planColumns(group(required, "schema", c.schema), nil, false)
		check(t, err)
		if got := columns[0].field.Type; !arrow.TypeEqual(got, c.want) {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestTheDeepestNestingComesBack(t *testing.T) {
	const lists = 63
	typ := arrow.PrimitiveTypes.Int8
	for range lists {
		typ = arrow.ListOf(typ)
	}
	record := table(t, typ, fmt.Sprintf("[%s1,null%s,null,[[]]]", strings.Repeat("[", lists), strings.Repeat("]", lists)))
	ipctest.Same(t, read(t, write(t, 1<<20, record), ReadOptions{BatchBytes: 100}), asJSON(record))
}

func TestAFooterCannotOverflowTheStack(t *testing.T) {
	// An unknown field that is a struct in a struct, or a list in a list, and so on.
	for _, footer := range [][]byte{bytes.Repeat([]byte{0xFC}, 20<<20), append([]byte{0xF9}, bytes.Repeat([]byte{0x19}, 20<<20)...)} {
		_, err := open(t.Context(), append(binary.LittleEndian.AppendUint32(footer, uint32(len(footer))), Magic...), ReadOptions{})
		if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), errNesting.Error()) {
			t.Errorf("got %v", err)
		}
	}
}

func rowGroups(t testing.TB, file []byte) []rowGroup {
	section, err := findFooter(io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file))))
	check(t, err)
	footer, err := unmarshalFooter(bufio.NewReader(section))
	check(t, err)
	return footer.Groups
}

// withoutChecksums lets damage to a page's content reach the decoders.
func withoutChecksums(t testing.TB, file []byte) []byte {
	for _, group := range rowGroups(t, file) {
		for _, chunk := range group.Chunks {
			for _, at := range []int64{chunk.Metadata.DictionaryAt, chunk.Metadata.DataAt} {
				for field := 0; at > 0 && field < 3; field++ {
					_, n := binary.Uvarint(file[at+1:])
					if at += int64(1 + n); field == 2 {
						file[at] = file[at]&0xF0 | byte(thrift.I64) // A field of another type is skipped.
					}
				}
			}
		}
	}
	return file
}

// FuzzReader demands that whatever is read from a damaged file is a valid batch.
func FuzzReader(f *testing.F) {
	nested := table(f, arrow.MapOf(arrow.BinaryTypes.String, arrow.ListOf(arrow.FixedWidthTypes.Boolean)), `[[{"key":"a","value":[true,null]}],null,[]]`)
	for _, record := range []arrow.Record{numbers(9), nested, oneOf(numbers(600), 0), oneOf(numbers(600), 2)} {
		f.Add(withoutChecksums(f, write(f, 1<<20, record)), true)
	}
	f.Fuzz(func(t *testing.T, file []byte, dictionaries bool) {
		r, err := open(t.Context(), file, ReadOptions{BatchBytes: 1 << 10, AheadBytes: 1 << 20, Dictionaries: dictionaries})
		for batches := 0; err == nil && batches < 20; batches++ {
			var record arrow.Record
			if record, err = r.Read(); err == nil {
				check(t, arrowipc.Validate(record))
				record.Release()
			}
		}
		if err != nil && strings.Contains(err.Error(), "runtime error") {
			t.Fatalf("the error does not name the damage: %v", err)
		}
	})
}
