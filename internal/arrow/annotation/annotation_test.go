package annotation

import (
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
)

var a, b = arrow.Field{Name: "a", Type: arrow.PrimitiveTypes.Int64}, arrow.Field{Name: "b", Type: arrow.BinaryTypes.Binary}

const (
	pandas = `{"columns":[{"field_name":"a","name":null,"numpy_type":"Int64"},{"field_name":"b","name":"b"}],"index_columns":["a"]}`
	geo    = `{"columns":{"b":{"bbox":[0,0,1,1],"encoding":"WKB"}},"primary_column":"b"}`
)

func table(pairs map[string]string) *arrow.Schema {
	return arrow.NewSchema([]arrow.Field{a, b}, new(arrow.MetadataFrom(pairs)))
}

func want(t *testing.T, schema *arrow.Schema, pairs map[string]string) {
	t.Helper()
	if !schema.Metadata().Equal(arrow.MetadataFrom(pairs)) {
		t.Errorf("got %v, want %v", schema.Metadata(), pairs)
	}
}

func TestChosenColumnsKeepWhatDescribesThem(t *testing.T) {
	all := map[string]string{"site": "north", schemaCopies[0]: "{}", pandasKey: pandas, geoKey: geo}
	want(t, Select(table(all), []int{0, 1}), all)
	want(t, Select(table(all), []int{1}), map[string]string{
		"site": "north", pandasKey: `{"columns":[{"field_name":"b","name":"b"}],"index_columns":[]}`,
		geoKey: `{"columns":{"b":{"encoding":"WKB"}},"primary_column":"b"}`,
	})
	want(t, Reshaped(table(all), []arrow.Field{{Name: "a", Type: arrow.BinaryTypes.String}}), map[string]string{"site": "north"})
}

func TestUnitedTablesKeepWhatTheyAgreeOn(t *testing.T) {
	first := table(map[string]string{"site": "north", "unit": "K", geoKey: geo})
	second := table(map[string]string{"site": "south", "unit": "K", geoKey: strings.Replace(geo, "1,1", "2,2", 1)})
	third := table(map[string]string{"unit": "K", geoKey: strings.Replace(geo, "WKB", "point", 1)})
	want(t, United([]*arrow.Schema{first, second}, first.Fields()), map[string]string{"unit": "K", geoKey: `{"columns":{"b":{"encoding":"WKB"}},"primary_column":"b"}`})
	want(t, United([]*arrow.Schema{first, third}, first.Fields()), map[string]string{"unit": "K"})
}

func TestAJoinRenamesItsColumnsEntries(t *testing.T) {
	right := table(map[string]string{"site": "north", pandasKey: pandas})
	got := Joined([]arrow.Field{a, {Name: "a_right", Type: a.Type}}, [][]Origin{{{table(nil), "a"}}, {{right, "a"}}})
	want(t, got, map[string]string{pandasKey: `{"column_indexes":[],"columns":[{"field_name":"a_right","name":"a_right","numpy_type":"Int64"}],"index_columns":[]}`})
}

func TestARangeIndexStaysOnlyWithItsRows(t *testing.T) {
	m := arrow.MetadataFrom(map[string]string{pandasKey: `{"index_columns":[{"kind":"range","start":10,"stop":3,"step":-3}]}`})
	for rows, kept := range map[int64]bool{-1: false, 2: false, 3: true, 4: false} {
		if got := ForRows(m, rows); got.Equal(m) != kept {
			t.Errorf("%d rows: got %v", rows, got)
		}
	}
}

func TestMixedFieldsKeepWhatTheyAgreeOn(t *testing.T) {
	marked := arrow.Field{Name: "item", Type: a.Type, Metadata: arrow.MetadataFrom(map[string]string{"unit": "K"})}
	list := arrow.Field{Type: arrow.ListOfField(marked), Metadata: marked.Metadata}
	if got := Mixed(list, list); !got.Equal(list) {
		t.Errorf("got %v", got)
	}
	if got := Mixed(list, arrow.Field{Type: arrow.ListOf(a.Type)}); got.HasMetadata() || got.Type.(*arrow.ListType).ElemField().HasMetadata() {
		t.Errorf("got %v", got)
	}
}
