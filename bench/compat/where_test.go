//go:build !noduckdb

package compat

import (
	"database/sql"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	_ "time/tzdata"

	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/flow/where"
)

var conditionCount = flag.Uint64("conditions", 1000, "how many random conditions to check against DuckDB")

// A family is the columns and literals that can be compared with each other.
type family struct {
	columns  []column
	literals []string
	// strings are literals that take the type of a column.
	strings []string
}

// Most columns rise with the row number i, so that statistics rule out row groups.
var (
	numberFamily = family{
		[]column{
			{"i8", "TINYINT", "i // 24 - 128"}, {"i16", "SMALLINT", "i % 41 - 20"}, {"i32", "INTEGER", "i - 3000"}, {"i64", "BIGINT", "(i - 3000) * 3000000000"},
			{"u8", "UTINYINT", "i // 24"}, {"u32", "UINTEGER", "i * 699000"}, {"u64", "UBIGINT", "i::HUGEINT * 3002399751580330"},
			{"f32", "FLOAT", "CASE WHEN i = 100 THEN 'nan'::FLOAT ELSE (i - 3000) / 10 END"},
			{"f64", "DOUBLE", "CASE i % 3001 WHEN 1 THEN 'nan'::DOUBLE WHEN 2 THEN '-inf'::DOUBLE WHEN 3 THEN -0e0 ELSE (i - 3000) / 10 END"},
			{"d9", "DECIMAL(9,2)", "(i - 3000) * 0.25"}, {"d18", "DECIMAL(18,6)", "(i % 100) * 0.1"}, {"d30", "DECIMAL(30,4)", "(i - 3000) * 0.5"},
		},
		[]string{"0", "1", "-1", "2", "7", "100", "-128", "255", "1000", "0.1", "0.25", "-2.50", "99.9", "1e0", "1e-1", "2.5e2", "2147483648", "3000000000", "-9000000000000", "9223372036854775808"},
		[]string{"'0'", "'7'", "'100'", "'2.5'", "' 12 '"},
	}
	textFamily = family{
		[]column{
			{"word", "VARCHAR", `['', 'a', 'A', 'ab', 'a%b', 'a_b', 'it''s', 'Zürich', 'zÜrich', '東京', 'a\b', 'two' || chr(10) || 'lines'][i % 12 + 1]`},
			{"name", "VARCHAR", `['', 'ab', 'é'][i // 2048 + 1] || repeat('x', i % 3 * 200) || i`},
		},
		[]string{"''", "'a'", "'ab'", "'abx'", "'b'", "'it''s'", "'Zürich'", "'é'", "'é5001'", "'東'"},
		nil,
	}
	instantFamily = family{
		[]column{
			{"day", "DATE", "DATE '2024-10-01' + (i // 100)::INT"}, {"wall", "TIMESTAMP", "TIMESTAMP '2024-10-01' + to_minutes(15 * i)"},
			{"fine", "TIMESTAMP", "TIMESTAMP '1969-12-31 23:59:59' + to_microseconds(500 * i)"},
			{"instant", "TIMESTAMPTZ", "TIMESTAMPTZ '2024-10-01 00:00:00+00' + to_minutes(15 * i)"},
		},
		[]string{
			"DATE '2024-10-27'", "DATE '1970-01-01'", "TIMESTAMP '2024-11-03 06:30:00'", "TIMESTAMP '1969-12-31 23:59:59.0005'", "TIMESTAMPTZ '2024-10-27 02:30:00+02'",
			"TIMESTAMPTZ '2024-10-27 02:30:00 Europe/Berlin'", "TIMESTAMPTZ '2024-10-06 02:15:00 Australia/Sydney'", "TIMESTAMPTZ '2024-11-03 01:30:00 America/New_York'",
			"TIMESTAMP WITH TIME ZONE '2024-11-10 12:00:00+05:45'", "TIMESTAMPTZ '2024-10-15'",
		},
		[]string{"'2024-10-20'", "'2024-10-20 10:15'", "'2024-11-20T10:15:00Z'", "'2024-11-20 10:15:00-03:30'", "'1970-01-01 00:00:01.25'", "'2024/11/5'"},
	}
	clockFamily = family{
		[]column{{"clock", "TIME", "TIME '00:00:00' + to_milliseconds(12500 * i)"}},
		[]string{"TIME '00:00:12.5'", "TIME '12:30:00'", "TIME '23:00:00'"}, []string{"'8:20'", "'10:00:00'"},
	}
	otherFamily = family{columns: []column{
		{"flag", "BOOLEAN", "i > 2048 AND i % 5 > 0"}, {"id", "UUID", "printf('%02x', i // 24) || repeat('a', 30)"},
		{"device", "STRUCT(id INTEGER, tags VARCHAR[])", "{id: nullif(i // 100, 7), tags: ['t' || i]}"}, {"sparse", "INTEGER", "CASE WHEN i >= 4096 THEN i END"},
	}}
)

type generator struct{ *rand.Rand }

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g generator) column(f *family) string { return f.columns[g.IntN(len(f.columns))].name }

func (g generator) value(f *family, depth int) string {
	switch n := g.IntN(20); {
	case n == 0:
		return "NULL"
	case n < 5 && depth > 0 && f == &numberFamily:
		return "(" + g.pick(g.column(f), "- "+g.pick("i8", "i64", "f32", "f64", "d9", "d30"), g.value(f, depth-1)) + g.pick(" + ", " - ", " * ", " / ", " // ", " % ") + g.value(f, depth-1) + ")"
	case n < 4 && f == &instantFamily:
		return g.column(f) + g.pick(" + ", " - ") + g.pick("INTERVAL 1 DAY", "INTERVAL '90 minutes'", "INTERVAL '1 week 0.5 seconds'")
	case n < 9:
		return g.column(f)
	}
	return g.pick(f.literals...)
}

func (g generator) comparison() string {
	f := []*family{&numberFamily, &numberFamily, &numberFamily, &textFamily, &instantFamily, &instantFamily, &clockFamily}[g.IntN(7)]
	left, other := g.column(f), func() string { return g.value(f, 2) }
	if n := g.IntN(8); n < 2 {
		left = other()
	} else if n < 4 && f.strings != nil {
		other = func() string { return g.pick(f.strings...) }
	}
	switch not := g.pick(" ", " ", " NOT "); g.IntN(8) {
	case 0:
		return left + not + "BETWEEN " + other() + " AND " + other()
	case 1:
		return left + not + "IN (" + other() + ", " + other() + ", " + other() + ")"
	case 2:
		return left + " IS" + not + g.pick("NULL", "DISTINCT FROM "+other())
	}
	return left + g.pick(" = ", " <> ", " < ", " <= ", " > ", " >= ") + other()
}

func (g generator) condition(depth int) string {
	switch n := g.IntN(12); {
	case n < 3 && depth > 0:
		return g.condition(depth-1) + g.pick(" AND ", " OR ") + g.condition(depth-1)
	case n < 5 && depth > 0:
		return fmt.Sprintf(g.pick("(%s)", "NOT (%s)", "NOT (%s)", "(%s) IS NULL", "(%s) IS NOT TRUE", "(%s) IS FALSE"), g.condition(depth-1))
	case n == 5:
		pattern := ""
		for range g.IntN(4) {
			pattern += g.pick("%", "%", "_", "a", "ab", "b", "z", "Ü", "é", "x", "1", `\%`, `\_`)
		}
		return g.column(&textFamily) + g.pick(" ", " NOT ") + g.pick("LIKE", "ILIKE") + " '" + pattern + "'" + g.pick("", ` ESCAPE '\'`)
	case n == 6:
		return g.pick("flag", "NOT flag", "flag = false", "device IS NULL", "device.id IS NULL", "device.id > 30", "device.tags IS NOT NULL", "sparse IS NULL", "sparse < 5000",
			"id >= '7FAAAAAA-AAAA-AAAA-AAAA-AAAAAAAAAAAA'", "id = 'c0aaaaaa-aaaa-aaaa-aaaa-aaaaaaaaaaaa'", "f64 = 'nan'", "f32 < 'inf'",
			"instant - wall = INTERVAL 0 SECONDS", "wall - TIMESTAMP '2024-10-20' > INTERVAL 3 DAYS", "day - 3 > DATE '2024-11-01'", "day - DATE '2024-10-05' = i16")
	}
	return g.comparison()
}

// braidRows returns the numbers of the rows that match, and how many rows the reader gave.
func braidRows(t *testing.T, path, condition string) (rows []int64, read int64, _ error) {
	e, err := expr.Parse(condition)
	check(t, err)
	reader, err := file.Source{Paths: []string{path}}.Open(t.Context(), connector.Request{Logger: zap.NewNop()})
	check(t, err)
	defer reader.Close(nil)
	f, err := e.Filter(reader.Info().Schema)
	if err != nil {
		return nil, 0, err
	}
	for where.Skip(reader.Info(), f); ; {
		event, err := reader.Next(t.Context())
		if check(t, err); event.Kind == connector.End {
			return rows, read, nil
		}
		kept, err := f.Rows(event.Record)
		if err != nil {
			return nil, 0, err
		}
		for _, row := range kept {
			rows = append(rows, event.Record.Column(0).(*array.Int64).Value(int(row)))
		}
		read += event.Record.NumRows()
		event.Release()
	}
}

// rows selects the condition, since DuckDB would rewrite a WHERE, and order its operands as it likes.
func (d duck) rows(condition string) ([]int64, error) {
	var text sql.NullString
	if err := d.QueryRow("SELECT string_agg(CASE WHEN ok THEN i END, ' ' ORDER BY i) FROM (SELECT i, " + condition + " AS ok FROM t)").Scan(&text); err != nil {
		return nil, err
	}
	var rows []int64
	for number := range strings.FieldsSeq(text.String) {
		row, _ := strconv.ParseInt(number, 10, 64)
		rows = append(rows, row)
	}
	return rows, nil
}

func TestRandomConditionsAgainstDuckDB(t *testing.T) {
	const tableRows = 3 * 2048
	d := newDuck(t, tableRows, numberFamily.columns, textFamily.columns, instantFamily.columns, clockFamily.columns, otherFamily.columns)
	d.SetMaxOpenConns(1)
	paths := []string{d.export(t, "duck.parquet", "ROW_GROUP_SIZE 2048"), d.export(t, "duck2.parquet", "ROW_GROUP_SIZE 2048, PARQUET_VERSION v2")}
	paths = append(paths, convert(t, paths[0], "parquet", "--memory", "16MiB"), convert(t, paths[0], "arrow"))
	_, err := d.Exec("SET TimeZone = 'UTC'; PRAGMA disable_optimizer")
	check(t, err)
	var compared, selective, skipped, failed uint64
	for seed := range *conditionCount {
		condition := generator{rand.New(rand.NewPCG(seed, 18))}.condition(3)
		path := paths[seed%uint64(len(paths))]
		want, theirs := d.rows(condition)
		got, read, ours := braidRows(t, path, condition)
		_, isRowError := errors.AsType[*expr.RowError](ours)
		switch {
		case ours != nil && strings.Contains(ours.Error(), "divides by zero"): // This version of DuckDB gives null, and later ones fail too.
		case ours != nil && theirs != nil && (isRowError || strings.Contains(ours.Error(), "overflows")):
			failed++
		case ours != nil:
			t.Errorf("seed %d: %s: %v, but DuckDB says %v", seed, condition, ours, theirs)
		case theirs != nil: // Braid's decimals and comparisons have more room, and it leaves out rows that AND and OR have settled.
			if !strings.Contains(theirs.Error(), "Out of Range") && !strings.Contains(theirs.Error(), "Conversion Error") {
				t.Errorf("seed %d: %s: DuckDB says %v", seed, condition, theirs)
			}
		case !slices.Equal(got, want):
			t.Errorf("seed %d, %s: %s: got %d rows, want %d", seed, filepath.Base(path), condition, len(got), len(want))
		default:
			if compared++; len(got) > 0 && len(got) < tableRows {
				selective++
			}
			if read < tableRows {
				skipped++
			}
		}
	}
	t.Logf("%d conditions agree, of which %d keep some rows and %d skip some; %d fail in both", compared, selective, skipped, failed)
	if n := *conditionCount; compared < n*8/10 || selective < n/2 || skipped < n/2 || failed == 0 {
		t.Error("that is too few")
	}
}
