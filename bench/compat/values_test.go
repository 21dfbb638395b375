//go:build !noduckdb

package compat

import (
	"database/sql"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/internal/arrow/expr"
)

var expressionCount = flag.Uint64("expressions", 1000, "how many random expressions to check against DuckDB")

// randomColumns has # wherever a new random number from 0 to 1 goes.
var randomColumns = []column{
	{"i8", "TINYINT", "# * 40 - 20"}, {"i16", "SMALLINT", "# * 600 - 300"}, {"i32", "INTEGER", "pow(# * 2 - 1, 5) * 1e6"}, {"i64", "BIGINT", "pow(# * 2 - 1, 9) * 1e12"},
	{"u8", "UTINYINT", "# * 100"}, {"u16", "USMALLINT", "# * 65535"}, {"u32", "UINTEGER", "# * 4e9"}, {"u64", "UBIGINT", "pow(#, 9) * 1.8e19"}, {"few", "INTEGER", "# * 10 - 4"},
	{"f32", "FLOAT", "round(# * 1600 - 800) / 8"}, {"f64", "DOUBLE", "pow(# * 2 - 1, 3) * 1000"},
	{"odd", "DOUBLE", "['nan', 'inf', '-inf', '0', '0.5', '-2.5', '1e15', '1e16', '1e-5', '0.0001', '1e300', '3.5'][i % 12 + 1]"},
	{"d4", "DECIMAL(4,1)", "# * 200 - 100"}, {"d9", "DECIMAL(9,2)", "pow(# * 2 - 1, 3) * 1e4"}, {"d18", "DECIMAL(18,6)", "# * 20 - 10"}, {"d30", "DECIMAL(30,4)", "# * 2e9 - 1e9"},
	{"word", "VARCHAR", `['', 'a', ' A b ', 'a/b/c', 'it''s', 'Zürich', 'straße', '東京/a', 'aaa', '/'][1 + floor(# * 10)::INT]`},
	{"numeral", "VARCHAR", `['1', ' 12 ', '-2.5', '1e2', '0.125', '300', 'x', '', '1_000', '+7', '.5', '0x1F', 'true', '1.', '--1', '2.5e-1'][i % 16 + 1]`},
	{"stamp", "VARCHAR", `['2024-02-29', '2023-02-29', '2024-06-01 08:30:00', '2024-6-1T08:30:00.123456', '1969-12-31 23:59:59.5', 'soon'][i % 6 + 1]`},
	{"day", "DATE", "DATE '1965-01-01' + (# * 25000)::INT"}, {"wall", "TIMESTAMP", "make_timestamp(((# * 2 - 0.1) * 1e15)::BIGINT)"},
	{"instant", "TIMESTAMPTZ", "TIMESTAMPTZ '2024-03-30 20:00:00+00' + to_minutes((# * 600)::INT + i % 2 * 302400)"},
	{"clock", "TIME", "TIME '00:00:00' + to_milliseconds((# * 86399999)::INT)"}, {"flag", "BOOLEAN", "# < 0.5"},
}

// grammar has the ways to write each kind of value. Those with no other kind in them end the recursion.
// It keeps clear of what DuckDB 2, which Braid follows, does otherwise than the DuckDB 1 that is linked here.
var grammar = map[string][]string{
	"integer": {
		"i8", "i16", "i32", "i64", "u8", "u16", "u32", "u64", "few", "0", "1", "2", "-3", "100", "1000", "3000000000",
		"(<integer> [+|-|*] <integer>)", "(<integer> [+|-|*|//|%] <integer>)", "(<integer> [&|¦] <integer>)", "(<integer> >> few)", "(u8::INT << abs(few))", "abs(<integer>)", "sign(<number>)",
		"[round|trunc](<integer>[|, 1|, -1|, -2])", "<choice integer>", "CAST(<number> AS [INTEGER|BIGINT|HUGEINT])", "TRY_CAST([<integer>|<decimal>|round(<float>)] AS [TINYINT|UTINYINT|SMALLINT|UBIGINT])",
		"TRY_CAST(numeral AS [TINYINT|INTEGER|BIGINT])", "(<boolean>)::INT", "length(<text>)", "[year|quarter|month|week|day|dayofweek|isodow|dayofyear|isoyear|hour|minute|second](<time>)",
		"extract([year|doy|dow|hour|milliseconds|microsecond] FROM <time>)", "date_part('[hour|minute|second]', clock)", "epoch_ms(date_trunc('ms', <timestamp>))", "(<date> - <date>)",
		"date_diff('[year|quarter|month|week|day|hour|minute|second]', <wall>, <wall>)",
	},
	"decimal": {
		"d4", "d9", "d18", "d30", "0.5", "-2.50", "99.9", "(<decimal> [+|-|*|%] <decimal>)", "(<decimal> [+|-|*] <integer>)", "(- (<decimal>))", "[abs|floor|ceil|round|trunc](<decimal>)",
		"[round|trunc](<decimal>, [0|1|3|9])", "[round|trunc]([d4|d9|d30], [-1|-2])", "<choice decimal>", "coalesce(<decimal>, <integer>)", "CAST(<decimal> AS DECIMAL[|(20, 1)|(38, 10)])",
		"TRY_CAST([<decimal>|<integer>|f64|odd|numeral] AS DECIMAL([4, 1|9, 2|24, 0]))",
	},
	"float": {
		"f32", "f64", "odd", "2.5e0", "1e-1", "(<float> [+|-|*|/] <number>)", "(<integer> / <integer>)", "[abs|floor|ceil|round|trunc](<float>)", "[floor|ceil](<integer>)",
		"[round|trunc](f64, [1|2|few])", "round([f32|odd], abs(few))", "<choice float>", "coalesce(<float>, <number>)", "sqrt(abs(<number>))", "(<number>)::DOUBLE", "TRY_CAST([odd|f64|i32|d4] AS FLOAT)",
		"TRY_CAST(numeral AS DOUBLE)", "epoch([<time>|clock|<interval>])",
	},
	// Libraries differ in these functions' last digits, so nothing is computed from them.
	"inexact": {
		"[exp|sin|cos|tan|atan|radians|degrees]([f32|f64|d4|few])", "[ln|log10|log2|log](1 + abs(<number>))", "[asin|acos](d4 / 101)", "[pow|atan2](<number>, few)", "-2 ^ few * pi()", "(d4 ** 2)",
	},
	"text": {
		"word", "word", "numeral", "'a'", "''", "'/'", "(<text> ¦¦ <text>)", "concat(<text>, [<text>|<integer>|NULL])", "[lower|upper|trim|ltrim|rtrim](<text>)", "trim(<text>, <text>)",
		"substring(<text>, few[|, 2|, i8])", "[left|right](<text>, few)", "replace(<text>, <text>, <text>)", "split_part(<text>, <text>, few)", "<choice text>",
		"([<integer>|<decimal>|f32|f64|odd|<boolean>|<time>|clock])::VARCHAR",
	},
	"boolean": {
		"flag", "true", "(<number> [<|=|>=] <number>)", "(<text> [<|=] <text>)", "(<time> < <time>)", "(<boolean> [AND|OR] <boolean>)", "(<number> IS NULL)", "[isnan|isinf|isfinite](<float>)",
		"[starts_with|ends_with|contains](<text>, <text>)", "(<number>)::BOOLEAN", "TRY_CAST(numeral AS BOOLEAN)", "<choice boolean>",
	},
	"date": {"day", "DATE '2024-01-31'", "(<date> [+|-] i16)", "(<time>)::DATE", "TRY_CAST(stamp AS DATE)", "time_bucket(INTERVAL [7 DAYS|3 DAYS|2 MONTHS], <date>)", "<choice date>"},
	"wall": {
		"wall", "TIMESTAMP '2024-01-31 12:00:00'", "([<wall>|<date>] [+|-] [<interval>|<months>])", "date_trunc('<unit>', [<wall>|<date>])", "([<time>])::TIMESTAMP", "TRY_CAST(stamp AS TIMESTAMP)",
		"time_bucket(INTERVAL [7 MINUTES|5 HOURS|1 WEEK|5 MONTHS], <wall>)", "(instant AT TIME ZONE '<zone>')", "epoch_ms(i64)", "(<date> + clock)", "<choice wall>", "coalesce(<date>, <wall>)",
	},
	"instant": {
		"instant", "TIMESTAMPTZ '2024-10-27 02:30:00+02'", "(<instant> [+|-] [<interval>|<months>])", "date_trunc('<unit>', <instant>)", "timezone('<zone>', instant::TIMESTAMP)",
		"to_timestamp([i32|f64|d9])", "(<wall>)::TIMESTAMPTZ", "<choice instant>", "coalesce(<wall>, <instant>)",
	},
	"interval": {
		"INTERVAL 90 MINUTES", "INTERVAL '1 day 0.5 seconds'", "(<wall> - <wall>)", "(<interval> [+|-] <interval>)", "(- <interval>)", "(few * <interval>)", "(INTERVAL 1 SECOND * f32)", "(INTERVAL 1 HOUR / 8)",
		"INTERVAL ([i16|f32|d4]) [SECONDS|MINUTE|HOUR|DAY]", "to_[days|hours|minutes|seconds|milliseconds](i16)",
	},
	"clock":     {"clock", "TIME '23:30:00'", "(<clock> [+|-] <interval>)", "(<wall>)::TIME", "<choice clock>"},
	"months":    {"INTERVAL 1 MONTH", "INTERVAL '1 year 6 months'", "(few * INTERVAL 1 MONTH)", "to_years(few)"},
	"unit":      {"year", "quarter", "month", "week", "day", "hour", "minute", "second", "milliseconds"},
	"zone":      {"UTC", "Europe/Berlin", "America/New_York", "Asia/Kathmandu"},
	"number":    {"<integer>", "<decimal>", "<float>"},
	"timestamp": {"<wall>", "<instant>"},
	"time":      {"<date>", "<wall>", "<instant>"},
}

var (
	choices = []string{
		"CASE WHEN <boolean> THEN <x> [|ELSE <x> |WHEN <boolean> THEN <x> ELSE <x> ]END", "CASE few WHEN 1 THEN <x> WHEN 2 THEN NULL ELSE <x> END",
		"[coalesce|least|greatest](<x>, <x>[|, <x>|, NULL])", "[nullif|ifnull](<x>, <x>)", "if(<boolean>, <x>, <x>)",
	}
	alternatives = regexp.MustCompile(`\[[^]]*]`)
	placeholder  = regexp.MustCompile(`<(choice )?[a-z]+>`)
)

// expand fills in a template, in which [a|b] is either, <kind> is from the grammar, and ¦ stands for a bar.
func (g generator) expand(template string, depth int) string {
	template = alternatives.ReplaceAllStringFunc(template, func(list string) string { return g.pick(strings.Split(list[1:len(list)-1], "|")...) })
	return strings.ReplaceAll(placeholder.ReplaceAllStringFunc(template, func(name string) string {
		kind, isChoice := strings.CutPrefix(strings.Trim(name, "<>"), "choice ")
		if isChoice {
			return g.expand(strings.ReplaceAll(g.pick(choices...), "<x>", "<"+kind+">"), depth)
		}
		ways := slices.DeleteFunc(slices.Clone(grammar[kind]), func(way string) bool { return placeholder.MatchString(way) != (depth > 0) })
		if len(ways) == 0 {
			return g.expand(g.pick(grammar[kind]...), depth)
		}
		return g.expand(g.pick(ways...), g.IntN(max(depth, 1)))
	}), "¦", "|")
}

// duckType returns DuckDB's name for a type, and SQL that spells a value of it as spell does.
func duckType(t arrow.DataType) (name, spelling string) {
	switch t := t.(type) {
	case *arrow.Decimal128Type:
		return fmt.Sprintf("DECIMAL(%d,%d)", t.Precision, t.Scale), "replace(v::VARCHAR, '.', '')::HUGEINT"
	case *arrow.TimestampType:
		return "TIMESTAMP" + map[arrow.TimeUnit]string{arrow.Second: "_S", arrow.Millisecond: "_MS", arrow.Nanosecond: "_NS"}[t.Unit] + map[string]string{"UTC": " WITH TIME ZONE"}[t.TimeZone], "epoch_us(v)"
	}
	name = map[string]string{
		"int8": "TINYINT", "int16": "SMALLINT", "int32": "INTEGER", "int64": "BIGINT", "uint8": "UTINYINT", "uint16": "USMALLINT", "uint32": "UINTEGER", "uint64": "UBIGINT",
		"float32": "FLOAT", "float64": "DOUBLE", "bool": "BOOLEAN", "utf8": "VARCHAR", "date32": "DATE", "time64[us]": "TIME", "duration[us]": "INTERVAL",
	}[fmt.Sprint(t)]
	if name == "TIME" || name == "INTERVAL" {
		return name, "epoch_us(v)"
	}
	return name, "v"
}

func spell(values arrow.Array, row int) string {
	switch values := values.(type) {
	case *array.Decimal128:
		return values.Value(row).BigInt().String()
	case *array.Timestamp, *array.Time64, *array.Duration:
		return fmt.Sprint(arrow.GetValues[int64](values.Data(), 1)[row])
	}
	return values.ValueStr(row)
}

// agree allows floats to differ in their last digits, since DuckDB does not always give the nearest float to a decimal.
func agree(values arrow.Array, row int, want sql.NullString) bool {
	if values.IsNull(row) || !want.Valid {
		return values.IsNull(row) != want.Valid
	}
	got := spell(values, row)
	tolerance := map[arrow.Type]float64{arrow.FLOAT32: 1e-6, arrow.FLOAT64: 1e-13}[values.DataType().ID()]
	if tolerance == 0 {
		return got == want.String
	}
	x, _ := strconv.ParseFloat(got, 64)
	y, _ := strconv.ParseFloat(strings.Replace(want.String, "-nan", "nan", 1), 64)
	return x == y || (math.IsNaN(x) && math.IsNaN(y)) || math.Abs(x-y) <= tolerance*min(math.Abs(x), math.Abs(y))
}

func (d duck) values(expression, spelling string) (values []sql.NullString, _ error) {
	rows, err := d.Query(fmt.Sprintf("SELECT (%s)::VARCHAR FROM (SELECT %s AS v FROM t)", spelling, expression))
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var value sql.NullString
		if err := rows.Scan(&value); err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, rows.Err()
}

// randomTable returns the same rows in DuckDB and in Arrow.
func randomTable(t *testing.T, seed uint64) (duck, arrow.Record) {
	const rows = 96
	random, columns := rand.New(rand.NewPCG(seed, 20)), slices.Clone(randomColumns)
	for i := range columns {
		columns[i].value = strings.ReplaceAll(columns[i].value, "#", fmt.Sprintf("(hash(i, %d) %% 1000000007 / 1000000007)", random.Uint32()))
	}
	d := newDuck(t, rows, columns)
	d.SetMaxOpenConns(1)
	_, err := d.Exec("SET TimeZone = 'UTC'; PRAGMA disable_optimizer")
	check(t, err)
	reader, err := file.Source{Paths: []string{d.export(t, "random.parquet", "FORMAT parquet")}}.Open(t.Context(), connector.Request{Logger: zap.NewNop()})
	check(t, err)
	t.Cleanup(func() { reader.Close(nil) })
	event, err := reader.Next(t.Context())
	if check(t, err); event.Record.NumRows() != rows {
		t.Fatalf("the first batch has %d rows", event.Record.NumRows())
	}
	return d, event.Record
}

// compare returns whether an expression gives the same column in both, or else fails in both.
func (d duck) compare(text string, record arrow.Record) (same, failed bool, _ error) {
	e, err := expr.Parse(text)
	if err != nil {
		return false, false, err
	}
	var got arrow.Array
	name, spelling := "", "v"
	value, ours := e.Bind(record.Schema())
	if ours == nil {
		name, spelling = duckType(value.Field("v").Type)
		got, ours = value.Evaluate(record)
	}
	want, theirs := d.values(text, spelling)
	switch _, isRowError := errors.AsType[*expr.RowError](ours); {
	case ours != nil && strings.Contains(ours.Error(), "divides by zero"): // DuckDB 1 gives null, and DuckDB 2 fails too.
		return false, false, nil
	case ours != nil && theirs != nil && (isRowError || strings.Contains(ours.Error(), "overflows")):
		return false, true, nil
	case ours == nil && theirs != nil && strings.Contains(theirs.Error(), "DECIMAL"): // Braid compares decimals of any size, and DuckDB 2 gives sums more digits.
		return false, false, nil
	case ours != nil || theirs != nil:
		return false, false, fmt.Errorf("Braid says %w, and DuckDB %w", ours, theirs)
	}
	defer got.Release()
	var wanted string
	if err := d.QueryRow("SELECT typeof(" + text + ") FROM t LIMIT 1").Scan(&wanted); err != nil {
		return false, false, err
	}
	// DuckDB 1 keeps a sum of decimals to 18 digits. DuckDB 2 widens it, as Braid does.
	decimal, isDecimal := got.DataType().(*arrow.Decimal128Type)
	widened := isDecimal && decimal.Precision > 18 && wanted == fmt.Sprintf("DECIMAL(18,%d)", decimal.Scale) && strings.ContainsAny(text, "+-")
	if !widened && wanted != `"NULL"` && strings.Replace(wanted, "HUGEINT", "DECIMAL(38,0)", 1) != name {
		return false, false, fmt.Errorf("the type is %s, not %s", name, wanted)
	}
	for row := range want {
		if !agree(got, row, want[row]) {
			return false, false, fmt.Errorf("row %d is %q, not %q", row, spell(got, row), want[row].String)
		}
	}
	return len(want) == got.Len() && got.NullN() < got.Len(), false, nil
}

func TestRandomExpressionsAgainstDuckDB(t *testing.T) {
	const perTable = 500
	var d duck
	var record arrow.Record
	var agreed, failed uint64
	for seed := range *expressionCount {
		if seed%perTable == 0 {
			d, record = randomTable(t, seed)
		}
		g := generator{rand.New(rand.NewPCG(seed, 20))}
		text := g.expand("<[integer|integer|integer|decimal|decimal|float|float|inexact|text|text|boolean|date|wall|instant|interval|clock]>", 1+g.IntN(3))
		switch same, bothFail, err := d.compare(text, record); {
		case err != nil:
			t.Errorf("seed %d: %s: %v", seed, text, err)
		case same:
			agreed++
		case bothFail:
			failed++
		}
	}
	t.Logf("%d expressions agree in type and values, and %d fail in both", agreed, failed)
	if agreed < *expressionCount*8/10 || failed == 0 {
		t.Error("that is too few")
	}
}
