package file

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// scratch returns a function that saves content, in the same file each time.
func scratch(f *testing.F) func(t *testing.T, content string) string {
	path := save(f, "")
	return func(t *testing.T, content string) string {
		check(t, os.WriteFile(path, []byte(content), 0o600))
		return path
	}
}

// FuzzText demands that the rows do not depend on where blocks are cut, and that
// whatever is read can be written as valid JSON.
func FuzzText(f *testing.F) {
	for _, seed := range []string{clean, "Title\n\na;b\r\n\"x\"\"\n\";1,5\r\n", "# c\na\tb\n\"q\\\"r\"\t\xe9\n", "\xff\xfea\x00\n\x001\x00",
		`{"a":[1,{"b":"\u00e9\n"}],"c":NaN}` + "\n{\"a\":null}", "[\n{\"a\":1},\n{\"a\":\"}\"}]"} {
		f.Add(seed, uint8(3))
	}
	save := scratch(f)
	f.Fuzz(func(t *testing.T, content string, size uint8) {
		path := save(t, content)
		whole, cut := convert(t, JSONLines, Source{}, path), convert(t, JSONLines, Source{batchBytes: int(size)}, path)
		if (whole.err == nil) != (cut.err == nil) || (whole.err == nil && whole.output != cut.output) {
			t.Fatalf("whole: %+v\ncut: %+v", whole, cut)
		}
		for line := range strings.Lines(whole.output) {
			if !json.Valid([]byte(line)) {
				t.Fatalf("wrote %q", line)
			}
		}
	})
}

// FuzzTextSurvives demands that any text comes back from each text format.
func FuzzTextSurvives(f *testing.F) {
	f.Add("a,\"b\"\r\n", " ", "")
	f.Add("# x", "\\\"", "\ufeff\t;|")
	f.Add("a", "b", "°C")
	save := scratch(f)
	f.Fuzz(func(t *testing.T, a, b, c string) {
		if !utf8.ValidString(a) || !utf8.ValidString(b) || !utf8.ValidString(c) {
			return
		}
		var fields []arrow.Field
		var columns []arrow.Array
		for i, values := range [][]string{{"word", a, b, c}, {"word", c, a, b}} {
			builder := array.NewStringBuilder(memory.DefaultAllocator)
			builder.AppendValues(values, nil)
			fields, columns = append(fields, arrow.Field{Name: "ab"[i : i+1], Type: builder.Type()}), append(columns, builder.NewArray())
			record := array.NewRecord(arrow.NewSchema(fields, nil), columns, 4)
			want, _ := encode(t, Sink{Format: JSONLines}, record.Schema(), record)
			for _, format := range []Format{CSV, TSV, JSONLines} {
				content, _ := encode(t, Sink{Format: format}, record.Schema(), record)
				if r := convert(t, JSONLines, Source{}, save(t, content)); r.err != nil || r.output != want {
					t.Fatalf("%q came back as %+v", content, r)
				}
			}
		}
	})
}

// FuzzBinary demands that no file brings the process down.
func FuzzBinary(f *testing.F) {
	for _, seed := range binarySeeds(f) {
		f.Add([]byte(seed))
	}
	save := scratch(f)
	f.Fuzz(func(t *testing.T, content []byte) {
		reader, err := openRecords(t.Context(), []string{save(t, string(content))}, Source{})
		if err != nil {
			return
		}
		defer reader.Release()
		// A few bytes can rightly stand for billions of rows, so only some are written.
		for batches := 0; batches < 4 && reader.Next(); batches++ {
			some := reader.Record().NewSlice(0, min(reader.Record().NumRows(), 100))
			_, err := encode(t, Sink{}, reader.Schema(), some)
			check(t, err)
		}
	})
}
