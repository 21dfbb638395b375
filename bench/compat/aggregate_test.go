//go:build !noduckdb

package compat

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var summaryCount = flag.Uint64("summaries", 40, "how many random aggregates to check against DuckDB")

// summedColumns are the numbers of a random table. R(n) stands for a random number below n.
var summedColumns = []column{
	{"i8", "TINYINT", "R(256) - 128"}, {"u32", "UINTEGER", "R(4294967296)"}, {"i64", "BIGINT", "9223372036854775807 - R(1000) * (R(3) * 9007199254740992)::HUGEINT"},
	{"u64", "UBIGINT", "18446744073709551615 - R(1000000) * 1000000007"}, {"f32", "FLOAT", "R(2000) / 8 - 100"},
	{"f64", "DOUBLE", "1e6 + R(100000) / 7"}, {"d9", "DECIMAL(9,2)", "(R(100000) - 50000) * 0.01"},
	{"d38", "DECIMAL(38,10)", "(R(2000) - 900) * 12345678901234567890.0123456789"},
}

var (
	// DuckDB's stddev fails on these in some releases.
	oddFloats  = column{"odd", "DOUBLE", "CASE R(40) WHEN 0 THEN 'nan'::DOUBLE WHEN 1 THEN 'inf'::DOUBLE WHEN 2 THEN '-inf'::DOUBLE ELSE R(5) - 2 END"}
	keyColumns = []column{
		{"word", "VARCHAR", `['', 'a', 'ab', 'a' || chr(0), 'Zürich', 'a long and common beginning 1', 'a long and common beginning 2'][R(7) + 1]`},
		{"name", "VARCHAR", "'name-' || R(9000)"}, {"flag", "BOOLEAN", "R(2) = 0"}, {"small", "SMALLINT", "R(5) - 2"},
		{"day", "DATE", "DATE '1969-12-25' + R(12)::INT"}, {"cents", "DECIMAL(20,2)", "R(50) * 0.25 - 5"}, {"id", "UUID", "md5(R(30)::VARCHAR)"}, oddFloats,
	}
	// The times pass both of a year's changes of the clocks.
	timeColumns = []column{
		{"instant", "TIMESTAMPTZ", "TIMESTAMPTZ '2024-03-01 00:00:00+00' + to_seconds(1200 * i + R(1200))"},
		{"wall", "TIMESTAMP", "TIMESTAMP '1969-12-01' + to_microseconds(400000000 * i + R(1000))"}, {"tick", "INTEGER", "i // 3 - 1000"},
	}
	listColumn = column{"list", "INT[]", "[R(9), NULL][:R(3)]"}
)

// windows are the flags of each kind of window, and DuckDB's expression for its start.
var windows = [][2]string{
	{"instant 1h", "date_trunc('hour', instant)"},
	{"instant 1d America/New_York", "timezone('America/New_York', date_trunc('day', timezone('America/New_York', instant)))"},
	{"instant 1d Australia/Lord_Howe", "timezone('Australia/Lord_Howe', date_trunc('day', timezone('Australia/Lord_Howe', instant)))"},
	{"instant 1w Europe/Paris", "timezone('Europe/Paris', date_trunc('week', timezone('Europe/Paris', instant)))"},
	{"wall 7h", "time_bucket(INTERVAL 7 HOURS, wall, TIMESTAMP '1970-01-01')"},
	{"tick 3000", "(floor(tick / 3000) * 3000)::INTEGER"},
}

func (g generator) summary() (function, argument string) {
	numbers := &family{columns: summedColumns}
	switch function = g.pick("count", "sum", "avg", "stddev", "min", "max", "first", "last"); {
	case function == "count" && g.IntN(3) == 0:
		return function, "*"
	case function == "stddev", g.IntN(2) == 0:
		return function, g.pick(g.column(numbers), g.column(numbers), g.column(numbers), "d9 * small", "u32 / 3")
	case function == "sum":
		return function, g.pick("odd", "flag", "i8 > 0")
	case function == "avg":
		return function, g.pick("odd", "wall", "instant")
	case function != "min" && function != "max" && g.IntN(4) == 0:
		return function, "list"
	}
	return function, g.column(&family{columns: slices.Concat(keyColumns, timeColumns)})
}

// tableToSummarize writes the table t, whose values depend on a seed.
func tableToSummarize(t *testing.T, seed uint64) (duck, string) {
	columns := slices.Concat(summedColumns, keyColumns, timeColumns, []column{listColumn})
	for i := range columns {
		columns[i].value = regexp.MustCompile(`R\((\d+)\)`).ReplaceAllString(columns[i].value, fmt.Sprintf("(hash(i, %d, %d, $1) %% $1)::BIGINT", seed, i))
	}
	d := newDuck(t, 20_000, columns)
	_, err := d.Exec("SET TimeZone = 'UTC'")
	check(t, err)
	return d, d.export(t, "t.parquet", "ROW_GROUP_SIZE 4096")
}

func TestAggregatesMatchDuckDB(t *testing.T) {
	var d duck
	var path string
	for seed := range *summaryCount {
		if seed%20 == 0 {
			d, path = tableToSummarize(t, seed)
		}
		g, output := generator{rand.New(rand.NewPCG(seed, 1))}, filepath.Join(t.TempDir(), "out.parquet")
		args, selected := []string{"aggregate", path, "-o", output, "--memory", g.pick("512MiB", "2MiB")}, []string(nil)
		if g.IntN(2) == 0 {
			window := windows[g.IntN(len(windows))]
			for i, value := range strings.Fields(window[0]) {
				args = append(args, []string{"--time", "--every", "--window-zone"}[i], value)
			}
			selected = append(selected, window[1])
		}
		for _, i := range g.Perm(len(keyColumns))[:g.IntN(4)] {
			args, selected = append(args, "--by", keyColumns[i].name), append(selected, keyColumns[i].name)
		}
		for i := range 6 {
			function, argument := g.summary()
			args = append(args, "--agg", fmt.Sprintf("a%d = %s(%s)", i, function, argument))
			if function == "first" || function == "last" {
				argument += " ORDER BY i"
			}
			selected = append(selected, function+"("+argument+")")
		}
		if said, err := exec.CommandContext(t.Context(), braid, args...).CombinedOutput(); err != nil {
			t.Fatalf("%q: %v: %s", args, err, said)
		}
		if fault := d.differs(t, output, selected); fault != "" {
			t.Errorf("seed %d, %q: %s", seed, args[4:], fault)
		}
	}
}

// differs compares a file's types, rows and order with those of a query that groups by all but its functions.
func (d duck) differs(t *testing.T, path string, selected []string) string {
	var names []string
	for i := range selected {
		names = append(names, fmt.Sprint("c", i))
	}
	list := strings.Join(names, ", ")
	_, err := d.Exec(fmt.Sprintf("CREATE OR REPLACE TABLE want AS FROM (SELECT %s FROM t GROUP BY ALL) x(%s) ORDER BY ALL; CREATE OR REPLACE TABLE got AS FROM '%s' x(%[2]s)",
		strings.Join(selected, ", "), list, path))
	check(t, err)
	if got, want := d.number(t, "SELECT count(*) FROM got"), d.number(t, "SELECT count(*) FROM want"); got != want {
		return fmt.Sprintf("%d rows, want %d", got, want)
	}
	for i, name := range names {
		var got, want string
		check(t, d.QueryRow(fmt.Sprintf("SELECT typeof(got.%s), typeof(want.%[1]s) FROM got, want LIMIT 1", name)).Scan(&got, &want))
		if want = strings.Replace(want, "HUGEINT", "DECIMAL(38,0)", 1); got != want {
			return fmt.Sprintf("%s is %s, want %s", selected[i], got, want)
		}
		differs := "a IS DISTINCT FROM b"
		if want == "DOUBLE" {
			differs += " AND NOT coalesce(isfinite(a) AND isfinite(b) AND abs(a - b) <= 1e-9 * abs(b), false)"
		}
		pairs := fmt.Sprintf("FROM (SELECT got.%s AS a, want.%[1]s AS b FROM got POSITIONAL JOIN want) WHERE %s", name, differs)
		if d.number(t, "SELECT count(*) "+pairs) > 0 {
			check(t, d.QueryRow("SELECT coalesce(a::VARCHAR, 'null'), coalesce(b::VARCHAR, 'null') "+pairs).Scan(&got, &want))
			return fmt.Sprintf("%s has %s, want %s", selected[i], got, want)
		}
	}
	return ""
}
