package render

import (
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

func TestControlCharactersNeverReachATerminal(t *testing.T) {
	builder := array.NewStringBuilder(memory.DefaultAllocator)
	builder.Append("a\x1b[2J\r\u009b\x9b\u202e")
	schema := arrow.NewSchema([]arrow.Field{{Name: "\a", Type: builder.Type()}}, nil)
	record := array.NewRecord(schema, []arrow.Array{builder.NewArray()}, 1)
	var out strings.Builder
	csv, _ := NewDelimited(&out, schema, Dialect{Delimiter: ',', Terminal: true})
	json, _ := NewJSONLines(&out, schema)
	_, _ = csv.Write(record), json.Write(record)
	want := `\x07` + "\n" + `a\x1b[2J\r\u009b\x9b\u202e` + "\n" + `{"\u0007":"a\u001b[2J\r\u009b\\x9b\u202e"}` + "\n"
	if out.String() != want {
		t.Errorf("got %q, want %q", out.String(), want)
	}
}

func TestSpellings(t *testing.T) {
	for _, c := range []struct {
		typ        arrow.DataType
		json, want string
	}{
		{arrow.PrimitiveTypes.Float32, `0.1`, "0.1"},
		{arrow.PrimitiveTypes.Float64, `1e16`, "1e+16"},
		{arrow.PrimitiveTypes.Uint32, `4294967295`, "4294967295"},
		{&arrow.Decimal128Type{Precision: 5, Scale: 3}, `"-0.05"`, "-0.050"},
		{&arrow.TimestampType{Unit: arrow.Second, TimeZone: "+05:30"}, `0`, "1970-01-01T05:30:00+05:30"},
		{&arrow.TimestampType{Unit: arrow.Millisecond}, `-1`, "1969-12-31T23:59:59.999"},
		{arrow.FixedWidthTypes.Time32ms, `3600500`, "01:00:00.5"},
		{arrow.FixedWidthTypes.Duration_ms, `-1500`, "PT-1.500S"},
		{arrow.BinaryTypes.Binary, `"YQBc/w=="`, `a\x00\x5c\xff`},
		{arrow.MapOf(arrow.PrimitiveTypes.Int8, arrow.ListOf(arrow.BinaryTypes.String)), `[{"key":1,"value":["a",null]}]`, `{"1":["a",null]}`},
	} {
		a, _, err := array.FromJSON(memory.DefaultAllocator, c.typ, strings.NewReader("["+c.json+"]"))
		if err != nil {
			t.Fatal(err)
		}
		if got, _ := Of(a)(nil, 0); string(got) != c.want {
			t.Errorf("%s: got %s, want %s", c.typ, got, c.want)
		}
	}
}
