package unify

import (
	"errors"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
	"github.com/braid-fabric/braid/internal/arrow/watermark"
)

var (
	prim, text = arrow.PrimitiveTypes, arrow.BinaryTypes
	seconds    = &arrow.TimestampType{Unit: arrow.Second}
	nanos      = &arrow.TimestampType{Unit: arrow.Nanosecond}
)

func field(name string, t arrow.DataType) arrow.Field {
	return arrow.Field{Name: name, Type: t, Nullable: true}
}

func schemaOf(fields ...arrow.Field) *arrow.Schema { return arrow.NewSchema(fields, nil) }

func parse(t *testing.T, schema *arrow.Schema, rows string) arrow.Record {
	t.Helper()
	record, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(rows), array.WithUseNumber())
	if err != nil {
		t.Fatal(err)
	}
	return record
}

// values returns a slice, so that every cast meets an offset.
func values(t *testing.T, typ arrow.DataType, list string) arrow.Record {
	t.Helper()
	first, _, _ := strings.Cut(list, ";")
	all := parse(t, schemaOf(field("c", typ)), `[{"c":`+strings.ReplaceAll(first+";null;"+list+";null", ";", `},{"c":`)+`}]`)
	return all.NewSlice(2, all.NumRows())
}

func TestWidening(t *testing.T) {
	dictionary := &arrow.DictionaryType{IndexType: prim.Int8, ValueType: text.String}
	for _, c := range []struct {
		from, other, want arrow.DataType
		values            string
	}{
		{prim.Int8, prim.Int32, prim.Int32, `-128;127`},
		{prim.Uint8, prim.Uint16, prim.Uint16, `255`},
		{prim.Uint32, prim.Int8, prim.Int64, `4294967295`},
		{prim.Int64, prim.Float32, prim.Float64, `-3;9007199254740992`},
		{prim.Float32, prim.Float64, prim.Float64, `0.5`},
		{arrow.Null, text.String, text.String, `null`},
		{arrow.Null, dictionary, text.String, `null`},
		{dictionary, text.String, text.String, `"a";"b";"a"`},
		{text.String, text.LargeString, text.LargeString, `"a";"";"bc"`},
		{text.StringView, text.String, text.LargeString, `"a";"longer than twelve bytes"`},
		{seconds, nanos, nanos, `"2013-01-01 05:00:01"`},
		{arrow.FixedWidthTypes.Date32, seconds, seconds, `"1969-07-20"`},
		{arrow.FixedWidthTypes.Time32s, arrow.FixedWidthTypes.Time64us, arrow.FixedWidthTypes.Time64us, `"23:59:59"`},
		{&arrow.TimestampType{TimeZone: "+02:00"}, &arrow.TimestampType{TimeZone: "-05:00"}, &arrow.TimestampType{TimeZone: "UTC"}, `1700000000`},
		{prim.Int32, &arrow.Decimal128Type{Precision: 5, Scale: 2}, &arrow.Decimal128Type{Precision: 22, Scale: 2}, `-7;12`},
		{&arrow.Decimal128Type{Precision: 38, Scale: 1}, &arrow.Decimal128Type{Precision: 5, Scale: 3}, &arrow.Decimal256Type{Precision: 40, Scale: 3}, `"-1.5"`},
		{arrow.ListOf(prim.Int64), arrow.LargeListOf(prim.Float64), arrow.LargeListOf(prim.Float64), `[1,null];[];[2]`},
		{arrow.StructOf(field("a", prim.Int8), field("b", arrow.Null)), arrow.StructOf(field("a", prim.Int16), field("b", text.String)),
			arrow.StructOf(field("a", prim.Int16), field("b", text.String)), `{"a":1,"b":null}`},
	} {
		t.Run(describe(c.from)+" and "+describe(c.other), func(t *testing.T) {
			a, b := schemaOf(field("c", c.from)), schemaOf(field("c", c.other))
			for _, schemas := range [][]*arrow.Schema{{a, b}, {b, a}} {
				to, err := Schemas([]string{"x", "y"}, schemas)
				if err != nil || !arrow.TypeEqual(to.Field(0).Type, c.want) {
					t.Fatalf("got %v, %v", to, err)
				}
				mem := memory.NewCheckedAllocator(memory.DefaultAllocator)
				got, err := Record(mem, values(t, c.from, c.values), to)
				if err != nil {
					t.Fatal(err)
				}
				ipctest.Same(t, ipctest.Rows(got), ipctest.Rows(values(t, c.want, c.values)))
				got.Release()
				mem.AssertSize(t, 0)
			}
		})
	}
}

func TestLossIsAnError(t *testing.T) {
	for _, c := range []struct {
		from, to arrow.DataType
		values   string
	}{
		{prim.Int64, prim.Float64, `1;9007199254740993`},
		{prim.Int64, prim.Float64, `1;9223372036854775807`},
		{prim.Uint64, prim.Int64, `1;9223372036854775808`},
		{seconds, nanos, `"2000-01-01";"2300-01-01"`},
		{arrow.ListOf(prim.Int64), arrow.ListOf(prim.Float64), `[1,2,3];[9007199254740993]`},
	} {
		_, err := Record(memory.DefaultAllocator, values(t, c.from, c.values), schemaOf(field("c", c.to)))
		if !errors.Is(err, ErrLossy) || !strings.Contains(err.Error(), `"c", row 2`) {
			t.Errorf("%s as %s: %v", c.values, c.to, err)
		}
	}
}

func TestRefusalsNameBothSides(t *testing.T) {
	c := func(t arrow.DataType) *arrow.Schema { return schemaOf(field("c", t)) }
	both := schemaOf(field("c", prim.Int8), field("d", prim.Int8))
	for want, schemas := range map[string][]*arrow.Schema{
		`"c" is int64 in jfk and utf8 in lga`: {c(arrow.Null), c(prim.Int64), c(text.String)},
		"`time-zone UTC`":                     {c(seconds), c(arrow.FixedWidthTypes.Timestamp_s)},
		`ewr has column "d" and jfk does not`: {both, c(prim.Int8)},
		`jfk has column "d" and ewr does not`: {c(prim.Int8), both},
	} {
		_, err := Schemas([]string{"ewr", "jfk", "lga"}[:len(schemas)], schemas)
		if !errors.Is(err, ErrIncompatible) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestReaderReordersAndKeepsWatermarks(t *testing.T) {
	from := schemaOf(field("Temp", prim.Int64), field("time", prim.Int32))
	to, err := Schemas([]string{"x", "y"}, []*arrow.Schema{schemaOf(field("time", prim.Int64), field("temp", prim.Float64)), from})
	if err != nil {
		t.Fatal(err)
	}
	mark := watermark.New(from, parse(t, schemaOf(field("time", prim.Int32)), `[{"time":9}]`))
	input, err := array.NewRecordReader(from, []arrow.Record{parse(t, from, `[{"Temp":20,"time":1}]`), mark})
	if err != nil {
		t.Fatal(err)
	}
	got := ipctest.ReadAll(t, Reader(input, to))
	ipctest.Same(t, ipctest.Rows(got...), []string{"1|20|"})
	bound, ok := watermark.Bound(got[1])
	if !ok || bound.Column(0).(*array.Int64).Value(0) != 9 {
		t.Errorf("the watermark became %v", got[1])
	}
}

func TestLossInAnUnknownZoneIsStillExplained(t *testing.T) {
	from := schemaOf(field("c", &arrow.TimestampType{TimeZone: "Mars/Olympus"}))
	b := array.NewRecordBuilder(memory.DefaultAllocator, from)
	b.Field(0).(*array.TimestampBuilder).Append(1e10)
	_, err := Record(memory.DefaultAllocator, b.NewRecord(), schemaOf(field("c", arrow.FixedWidthTypes.Timestamp_ns)))
	if !errors.Is(err, ErrLossy) || !strings.Contains(err.Error(), "2286-11-20") {
		t.Errorf("got %v", err)
	}
}

func TestUnionMakesWhatIsLackingNull(t *testing.T) {
	required := arrow.Field{Name: "x", Type: prim.Int64}
	a := schemaOf(required, field("s", arrow.StructOf(required)))
	b := schemaOf(field("s", arrow.StructOf(field("y", prim.Int8))), field("z", text.String))
	names, schemas := []string{"empty", "a", "b"}, []*arrow.Schema{schemaOf(), a, b}
	if _, err := Schemas(names, schemas); err == nil || !strings.Contains(err.Error(), "`union`") {
		t.Errorf("without it, got %v", err)
	}
	to, err := Union(names, schemas)
	if err != nil {
		t.Fatal(err)
	}
	for record, want := range map[arrow.Record]string{
		parse(t, a, `[{"x":1,"s":{"x":2}}]`):   `[{"x":1,"s":{"x":2,"y":null},"z":null}]`,
		parse(t, b, `[{"s":{"y":3},"z":"w"}]`): `[{"x":null,"s":{"x":null,"y":3},"z":"w"}]`,
	} {
		if got, err := Record(memory.DefaultAllocator, record, to); err != nil || !array.RecordEqual(got, parse(t, to, want)) {
			t.Errorf("got %v and %v, want %s", got, err, want)
		}
	}
}

func TestALaterInputMustFit(t *testing.T) {
	to := schemaOf(field("t", seconds), field("s", text.String))
	for _, c := range []struct {
		from  *arrow.Schema
		union bool
		want  string
	}{
		{schemaOf(field("s", text.LargeString), field("t", nanos)), false, ""},
		{schemaOf(field("t", seconds)), true, ""},
		{schemaOf(field("t", seconds)), false, "`union`"},
		{schemaOf(field("t", seconds), field("new", seconds)), true, `"new"`},
		{schemaOf(field("t", seconds), field("s", prim.Int8)), false, "`type s=text`"},
	} {
		if err := Fits("late", c.from, to, c.union); (err == nil) != (c.want == "") || (err != nil && !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%v: got %v, want %s", c.from, err, c.want)
		}
	}
	_, err := Record(memory.DefaultAllocator, values(t, nanos, `"2000-01-01";"2000-01-01 00:00:00.5"`), schemaOf(field("c", seconds)))
	if !errors.Is(err, ErrLossy) || !strings.Contains(err.Error(), "row 2") {
		t.Errorf("got %v", err)
	}
}

func TestUUIDsAsBytesAndAsTextAreText(t *testing.T) {
	packed := field("c", &arrow.FixedSizeBinaryType{ByteWidth: 16})
	packed.Metadata = arrow.NewMetadata([]string{"ARROW:extension:name"}, []string{"arrow.uuid"})
	to, err := Schemas([]string{"a", "b"}, []*arrow.Schema{schemaOf(packed), schemaOf(field("c", text.String))})
	if err != nil {
		t.Fatal(err)
	}
	got, err := Record(memory.DefaultAllocator, values(t, packed.Type, `"AAECAwQFBgcICQoLDA0ODw=="`), to)
	if err != nil || got.Column(0).ValueStr(0) != "00010203-0405-0607-0809-0a0b0c0d0e0f" {
		t.Errorf("got %v and %v", got, err)
	}
}
