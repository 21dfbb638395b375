package file

import (
	"encoding/csv"
	"encoding/json"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

func public(t *testing.T, pattern string) []string {
	paths, _ := filepath.Glob(filepath.Join("../../../shared/data", pattern))
	if len(paths) == 0 {
		t.Skip("the public data is not in ../shared/data")
	}
	return paths
}

func cells(t *testing.T, path string) [][]string {
	rows, err := csv.NewReader(strings.NewReader(asCSV(t, path))).ReadAll()
	check(t, err)
	return rows
}

func TestCSVSpectrum(t *testing.T) {
	for _, path := range public(t, "csv-spectrum/*.csv") {
		var got, want []map[string]string
		check(t, json.Unmarshal([]byte(load(t, strings.TrimSuffix(path, "csv")+"json")), &want))
		// encoding/csv would turn the CRLF inside a field into LF.
		rows, err := csv.NewReader(strings.NewReader(strings.ReplaceAll(asCSV(t, path), "\r", "␍"))).ReadAll()
		check(t, err)
		for _, row := range rows[1:] {
			got = append(got, map[string]string{})
			for i, name := range rows[0] {
				got[len(got)-1][name] = strings.ReplaceAll(row[i], "␍", "\r")
			}
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

func TestOtherWritersAgreeWithTheFlights(t *testing.T) {
	flights := asCSV(t, public(t, "nycflights13/flights.parquet")...)
	if rows := strings.Count(flights, "\n") - 1; rows != 328521 {
		t.Fatalf("got %d flights", rows)
	}
	for _, path := range public(t, "other-writers/*") {
		same(t, asCSV(t, path), strings.Join(strings.SplitAfterN(flights, "\n", 2002)[:2001], ""))
	}
}

func TestWeatherKeepsItsValues(t *testing.T) {
	paths := public(t, "nycflights13/weather-*.csv")
	var want string
	for i, path := range paths {
		header, rows, _ := strings.Cut(load(t, path), "\n")
		if i == 0 {
			want = header + "\n"
		}
		want += strings.NewReplacer(",NA", ",", ",1e3", ",1000").Replace(rows)
	}
	same(t, asCSV(t, paths...), want)
}

func TestParquetTestingFiles(t *testing.T) {
	rows := map[string]int{
		"alltypes_dictionary": 2, "byte_stream_split_extended": 200, "datapage_v2_empty_datapage": 1, "float16_zeros_and_nans": 3,
		"lz4_raw_compressed": 4, "nulls": 8, "single_nan": 1, "unknown-logical-type": 3, "crs-srid": 1, "old_list_structure": 1,
	}
	for _, path := range public(t, "parquet/*") {
		name, _, _ := strings.Cut(filepath.Base(path), ".")
		got := cells(t, path)[1:]
		if len(got) != rows[name] {
			t.Errorf("%s: got %d rows, want %d", name, len(got), rows[name])
		}
		for _, row := range got {
			for i := 0; name == "byte_stream_split_extended" && i < len(row); i += 2 {
				same(t, row[i+1], row[i]) // each column comes plain, then split
			}
		}
	}
}

func TestListsOfOldWriters(t *testing.T) {
	same(t, convert(t, JSONLines, Source{}, public(t, "parquet/old_list_structure.parquet")...).output, `{"a":[[1,2],[3,4]]}`+"\n")
}

func TestArrowGold(t *testing.T) {
	ipctest.Gold(t, func(t *testing.T, path string, _ *arrow.Schema, records []arrow.Record) {
		reader, err := openRecords(t.Context(), []string{path}, Source{batchBytes: 16})
		check(t, err)
		defer reader.Release()
		ipctest.Same(t, ipctest.Rows(ipctest.ReadAll(t, reader)...), ipctest.Rows(records...))
		asCSV(t, path)
		if len(records) > 0 {
			crossBinary(t, records)
		}
	})
	for _, name := range []string{"decimal32", "decimal64"} {
		wantError(t, convert(t, CSV, Source{}, public(t, "arrow-gold/generated_"+name+".stream")...).err, "type "+name)
	}
}
