//go:build !noduckdb

package compat

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	_ "github.com/duckdb/duckdb-go/v2"
)

type column struct{ name, typ, value string }

// plainColumns have types that text can carry. Values are of the row number i.
var plainColumns = []column{
	{"big", "BIGINT", "(i - 9000) * 123456789012"},
	{"real", "DOUBLE", "CASE i % 50 WHEN 1 THEN 'inf'::DOUBLE WHEN 2 THEN 'nan'::DOUBLE WHEN 3 THEN 1e300 ELSE sqrt(i) - 50 END"},
	{"flag", "BOOLEAN", "i % 3 = 0"},
	{"words", "VARCHAR", `['a,b', 'say "hi"', 'two' || chr(10) || 'lines', 'Zürich 東京', '', 'NA', 'tab' || chr(9) || 'x', '007', '\'][i % 9 + 1]`},
	{"key", "VARCHAR", "'key-' || md5(i::VARCHAR)"},
	{"day", "DATE", "DATE '1960-01-01' + i::INT"},
	{"wall", "TIMESTAMP", "make_timestamp(i * 86400123457 - 1000000000)"},
	{"instant", "TIMESTAMPTZ", "make_timestamp(i * 1000001)::VARCHAR || '+02'"},
}

var richColumns = []column{
	{"tiny", "TINYINT", "i % 200 - 100"},
	{"small", "USMALLINT", "i * 7 % 65536"},
	{"middle", "UINTEGER", "4294967295 - i * 200000"},
	{"huge", "UBIGINT", "18446744073709551615 - i::HUGEINT * 900000000000000"},
	{"single", "FLOAT", "i / 7"},
	{"cents", "DECIMAL(9,2)", "(i - 9000) / 100"},
	{"micros", "DECIMAL(18,6)", "(i - 9000) * 1000.000001"},
	{"vast", "DECIMAL(38,10)", "(i - 9000) * 12345678901234567890.0123456789"},
	{"bytes", "BLOB", `'\x00\xFF'::BLOB || encode(i::VARCHAR)`},
	{"clock", "TIME", "TIME '00:00:00' + to_microseconds(i * 1000003)"},
	{"nanos", "TIMESTAMP_NS", "make_timestamp_ns(i * 1000000007)"},
	{"id", "UUID", "md5(i::VARCHAR)"},
	{"mood", "ENUM('calm', 'cross')", "['calm', 'cross'][i % 2 + 1]"},
	{"pair", "INT[2]", "[i, NULL]"},
	{"lookup", "MAP(VARCHAR, INT[])", "CASE WHEN i % 4 = 0 THEN MAP() ELSE MAP {'a': [i], 'b': NULL} END"},
}

var nestedColumns = []column{
	{"lists", "BIGINT[][]", "[[[i, NULL], [], NULL], [], [[1]]][i % 3 + 1]"},
	{"tree", "STRUCT(n BIGINT, leaves STRUCT(s VARCHAR, l BIGINT[])[])", "{n: nullif(i % 3, 0), leaves: [[{s: 'x', l: [i]}, NULL, {s: NULL, l: []}], [], NULL][i % 4 + 1]}"},
}

type duck struct {
	*sql.DB
	columns []column
}

// newDuck makes the table t, with a null in every column now and then.
func newDuck(t *testing.T, rows int, groups ...[]column) duck {
	db, err := sql.Open("duckdb", "?threads=1&autoinstall_known_extensions=false")
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	d := duck{DB: db}
	list := "i"
	for _, group := range groups {
		for _, c := range group {
			d.columns = append(d.columns, c)
			list += fmt.Sprintf(`, (CASE WHEN i %% 23 != %d THEN %s END)::%s AS "%s"`, len(d.columns)%23, c.value, c.typ, c.name)
		}
	}
	_, err = db.Exec("CREATE TABLE t AS SELECT "+list+" FROM range(?) r(i)", rows)
	check(t, err)
	return d
}

func (d duck) export(t *testing.T, name, options string) string {
	path := filepath.Join(t.TempDir(), name)
	_, err := d.Exec(fmt.Sprintf("COPY t TO '%s' (%s)", path, options))
	check(t, err)
	return path
}

func (d duck) number(t *testing.T, query string) (n int) {
	t.Helper()
	check(t, d.QueryRow(query).Scan(&n))
	return n
}

// same compares each column of a file, as DuckDB reads it, with the table's.
func (d duck) same(t *testing.T, path string) {
	t.Helper()
	source := "'" + path + "'"
	if strings.Contains(path, "braid.csv") || strings.Contains(path, "braid.tsv") {
		source = "read_csv(" + source + ", allow_quoted_nulls = false)"
	}
	_, err := d.Exec("CREATE OR REPLACE TABLE f AS FROM " + source)
	check(t, err)
	if rows := d.number(t, "SELECT count(*) FROM f"); rows != d.number(t, "SELECT count(*) FROM t") {
		t.Fatalf("%s has %d rows", filepath.Base(path), rows)
	}
	for _, c := range d.columns {
		query := fmt.Sprintf(`SELECT count(*) FROM t LEFT JOIN f USING (i) WHERE t."%[1]s" IS DISTINCT FROM f."%[1]s"::%[2]s`, c.name, c.typ)
		if n := d.number(t, query); n > 0 {
			t.Errorf("%s: column %s differs in %d rows", filepath.Base(path), c.name, n)
		}
	}
}

func TestParquetToAndFromDuckDB(t *testing.T) {
	d := newDuck(t, 20000, plainColumns, richColumns, nestedColumns)
	for _, options := range []string{"snappy", "zstd, PARQUET_VERSION v2", "gzip, ROW_GROUP_SIZE 4096", "lz4", "uncompressed, PARQUET_VERSION v2"} {
		t.Run(options, func(t *testing.T) {
			d.same(t, convert(t, d.export(t, "duck.parquet", "COMPRESSION "+options), "parquet"))
		})
	}
}

// DuckDB skips row groups by their statistics, so wrong ones would lose rows.
func TestParquetTypesAndStatisticsInDuckDB(t *testing.T) {
	d := newDuck(t, 20000, plainColumns, richColumns[:11])
	path := convert(t, convert(t, d.export(t, "duck.parquet", "FORMAT parquet"), "arrow"), "parquet")
	for _, c := range d.columns {
		if d.number(t, fmt.Sprintf(`SELECT count(*) FROM (DESCRIBE t) a JOIN (DESCRIBE FROM '%s') b USING (column_name, column_type) WHERE column_name = '%s'`, path, c.name)) != 1 {
			t.Errorf("column %s is no longer %s", c.name, c.typ)
		}
		for _, end := range []string{"min", "max"} {
			var bound string
			check(t, d.QueryRow(fmt.Sprintf(`SELECT %s("%s")::VARCHAR FROM t`, end, c.name)).Scan(&bound))
			where := fmt.Sprintf(` WHERE "%s" = '%s'::%s`, c.name, bound, c.typ)
			if got, want := d.number(t, "SELECT count(*) FROM '"+path+"'"+where), d.number(t, "SELECT count(*) FROM t"+where); got != want || want == 0 {
				t.Errorf("%s: got %d rows, want %d", where, got, want)
			}
		}
	}
}

func TestCSVToAndFromDuckDB(t *testing.T) {
	d := newDuck(t, 20000, plainColumns)
	for name, options := range map[string]string{"duck.csv": "HEADER", "duck.tsv": "DELIMITER '\t'", "duck.csv.gz": "DELIMITER ';'", "duck.csv.zst": "DELIMITER '|'"} {
		t.Run(name, func(t *testing.T) {
			path := d.export(t, name, options)
			d.same(t, convert(t, path, "parquet"))
			d.same(t, convert(t, path, strings.TrimPrefix(name, "duck.")))
		})
	}
}

func TestJSONToAndFromDuckDB(t *testing.T) {
	d := newDuck(t, 20000, plainColumns, nestedColumns)
	for _, options := range []string{"FORMAT json", "FORMAT json, ARRAY true"} {
		t.Run(options, func(t *testing.T) {
			path := d.export(t, "duck.json", options)
			d.same(t, convert(t, path, "parquet"))
			d.same(t, convert(t, path, "jsonl"))
		})
	}
}
