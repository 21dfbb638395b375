package delimited

import (
	"encoding/csv"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// The fields that encoding/csv writes come back, and cut ends only between rows.
func TestScannerReadsWhatTheStandardLibraryWrites(t *testing.T) {
	field := rapid.StringMatching(`([a-c0-9é,;"\\!]{0,9}([ \t\n][a-c])?)?`)
	for seed := range 500 {
		want := rapid.SliceOfN(rapid.SliceOfN(field, 2, 6), 1, 5).Example(seed)
		var out strings.Builder
		writer := csv.NewWriter(&out)
		writer.Comma = rune(",;\t"[seed%3])
		if err := writer.WriteAll(want); err != nil {
			t.Fatal(err)
		}
		data, s, ends := []byte(out.String()), newScanner(byte(writer.Comma), '\n', DetectQuotes), []int{0}
		for _, row := range want {
			fields, end, err := s.row(data, ends[len(ends)-1], nil)
			var got []string
			for _, f := range fields {
				got = append(got, string(f.text(data, new([]byte))))
			}
			if err != nil || !slices.Equal(got, row) {
				t.Fatalf("%q: got %q, %v; want %q", data, got, err, row)
			}
			ends = append(ends, end.next)
		}
		for n := range len(data) + 1 {
			after, _ := slices.BinarySearch(ends, n+1)
			if got := s.cut(data[:n]); got != ends[after-1] {
				t.Fatalf("%q is cut at %d, want %d", data[:n], got, ends[after-1])
			}
		}
	}
}
