// Package ipctest gives tests records of every Arrow layout, and compares rows
// however they are batched.
package ipctest

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// Sample returns a record with a column of each layout, and nulls in all of them.
func Sample(t testing.TB, rows int) arrow.Record {
	t.Helper()
	i32, text := arrow.PrimitiveTypes.Int32, arrow.BinaryTypes.String
	members := []arrow.Field{{Name: "n", Type: i32, Nullable: true}, {Name: "s", Type: text, Nullable: true}}
	codes := []arrow.UnionTypeCode{3, 7}
	const words, lists, choices = `"a"|null|""|"#, and too long to be inline"`, `[#]|[]|null|[1,null,#]`, `[3,#]|[7,"#"]|[3,null]`
	columns := []struct {
		typ    arrow.DataType
		values string // used in turn, with the row's number for #
	}{
		{arrow.PrimitiveTypes.Int64, `#|#|null`},
		{arrow.Null, `null`},
		{arrow.FixedWidthTypes.Boolean, `true|false|null|true|true`},
		{&arrow.FixedSizeBinaryType{ByteWidth: 3}, `"YWJj"|null|"eHl6"`},
		{text, words},
		{arrow.BinaryTypes.LargeString, words},
		{arrow.BinaryTypes.StringView, words},
		{&arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int16, ValueType: text}, `"x"|"y"|null|"z"|"x"`},
		{arrow.ListOf(i32), lists},
		{arrow.LargeListOf(i32), lists},
		{arrow.ListViewOf(i32), lists},
		{arrow.LargeListViewOf(i32), lists},
		{arrow.FixedSizeListOf(2, i32), `[#,1]|null|[null,#]`},
		{arrow.MapOf(text, i32), `[{"key":"k","value":#}]|null|[]`},
		{arrow.StructOf(members...), `{"n":#,"s":"#"}|null|{"n":null,"s":"b"}`},
		{arrow.SparseUnionOf(members, codes), choices},
		{arrow.DenseUnionOf(members, codes), choices},
		{arrow.RunEndEncodedOf(i32, text), `"r"|"r"|"r"|null|"#"`},
	}
	fields, arrays := make([]arrow.Field, len(columns)), make([]arrow.Array, len(columns))
	for i, c := range columns {
		choices, values := strings.Split(c.values, "|"), make([]string, rows)
		for row := range values {
			values[row] = strings.ReplaceAll(choices[row%len(choices)], "#", fmt.Sprint(row))
		}
		var err error
		arrays[i], _, err = array.FromJSON(memory.DefaultAllocator, c.typ, strings.NewReader("["+strings.Join(values, ",")+"]"))
		if err != nil {
			t.Fatalf("%s: %v", c.typ, err)
		}
		fields[i] = arrow.Field{Name: fmt.Sprint(c.typ.Name(), i), Type: c.typ, Nullable: true}
	}
	return array.NewRecord(arrow.NewSchema(fields, nil), arrays, int64(rows))
}

// Rows returns each row of the records as text.
func Rows(records ...arrow.Record) (rows []string) {
	for _, record := range records {
		for row := range int(record.NumRows()) {
			var line strings.Builder
			for _, column := range record.Columns() {
				fmt.Fprint(&line, cell(column, row), "|")
			}
			rows = append(rows, line.String())
		}
	}
	return rows
}

func cell(column arrow.Array, row int) string {
	switch column := column.(type) {
	case array.Union:
		at := row
		if dense, ok := column.(*array.DenseUnion); ok {
			at = int(dense.ValueOffset(row))
		}
		return fmt.Sprint(column.TypeCode(row), ":", cell(column.Field(column.ChildID(row)), at))
	case *array.Binary, *array.LargeBinary:
		return column.ValueStr(row) // as JSON, an empty value is sometimes null
	}
	value := column.GetOneForMarshal(row)
	if text, err := json.Marshal(value); err == nil {
		return string(text)
	}
	return fmt.Sprint(value)
}

// Same fails the test unless the rows are equal.
func Same(t testing.TB, got, want []string) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("row %d is\n%s\nwant\n%s", i, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("got %d rows, want %d", len(got), len(want))
	}
}

// GoldFiles lists the integration streams of apache/arrow-testing, and skips the
// test where they are absent.
func GoldFiles(t testing.TB) []string {
	t.Helper()
	_, here, _, _ := runtime.Caller(0)
	paths, _ := filepath.Glob(filepath.Join(filepath.Dir(here), "../../../../../shared/data/arrow-gold/*.stream"))
	if len(paths) == 0 {
		t.Skip("the Arrow gold files are not in ../shared/data/arrow-gold")
	}
	return paths
}

// Gold runs a subtest for each gold file that Arrow v15's own reader can read.
func Gold(t *testing.T, test func(t *testing.T, path string, schema *arrow.Schema, records []arrow.Record)) {
	for _, path := range GoldFiles(t) {
		if strings.Contains(path, "decimal32") || strings.Contains(path, "decimal64") {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			file, err := os.Open(path)
			if err != nil {
				t.Fatal(err)
			}
			defer file.Close()
			reader, err := ipc.NewReader(file)
			if err != nil {
				t.Fatal(err)
			}
			test(t, path, reader.Schema(), ReadAll(t, reader))
		})
	}
}

// ReadAll returns a reader's records, retained.
func ReadAll(t testing.TB, reader array.RecordReader) (records []arrow.Record) {
	t.Helper()
	for reader.Next() {
		reader.Record().Retain()
		records = append(records, reader.Record())
	}
	if err := reader.Err(); err != nil {
		t.Fatal(err)
	}
	return records
}

// Slices cuts records into slices of so many rows.
func Slices(records []arrow.Record, rows int64) (slices []arrow.Record) {
	for _, record := range records {
		for from := int64(0); from < record.NumRows(); from += rows {
			slices = append(slices, record.NewSlice(from, min(from+rows, record.NumRows())))
		}
	}
	return slices
}
