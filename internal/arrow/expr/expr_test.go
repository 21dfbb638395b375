package expr

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	_ "time/tzdata"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// sample has four rows, of which the last is null throughout.
func sample(t testing.TB) arrow.Record {
	types, text := arrow.PrimitiveTypes, arrow.BinaryTypes.String
	var fields []arrow.Field
	var columns []arrow.Array
	for _, c := range []struct {
		name   string
		typ    arrow.DataType
		values string
	}{
		{"n", types.Int64, `-1, 0, 60`},
		{"tiny", types.Int8, `-128, 1, 127`},
		{"huge", types.Uint64, `"0", "1", "18446744073709551615"`},
		{"x", types.Float64, `0.30000000000000004, "NaN", "-Inf"`},
		{"single", types.Float32, `0.1, 1, 16777216`},
		{"price", &arrow.Decimal128Type{Precision: 9, Scale: 2}, `"1.25", "-0.50", "100"`},
		{"vast", &arrow.Decimal256Type{Precision: 50, Scale: 1}, `"1.5", "-2", "3"`},
		{"ok", arrow.FixedWidthTypes.Boolean, `true, false, true`},
		{"origin", text, `"JFK", "Zürich", "50%_it's"`},
		{"kind", &arrow.DictionaryType{IndexType: types.Int8, ValueType: text}, `"a", "b", "a"`},
		{"raw", arrow.BinaryTypes.Binary, `"AP8=", "YQ==", ""`},
		{"date", types.Date32, `"2024-06-01", "1969-12-31", "2024-06-02"`},
		{"wall", &arrow.TimestampType{Unit: arrow.Second}, `1717228800, 0, 253402300799`},
		{"time", &arrow.TimestampType{Unit: arrow.Nanosecond, TimeZone: "America/New_York"}, `1717228800000000000, 0, 1730615400000000000`},
		{"clock", arrow.FixedWidthTypes.Time32ms, `0, 30600500, 86399000`},
		{"took", arrow.FixedWidthTypes.Duration_ms, `1500, 60000, 3600000`},
		{"air temp", types.Int32, `1, 2, 3`},
		{"device", arrow.StructOf(arrow.Field{Name: "id", Type: types.Int32, Nullable: true}), `{"id": 7}, {"id": null}, {"id": 8}`},
		{"nothing", arrow.Null, `null, null, null`},
	} {
		column, _, err := array.FromJSON(memory.DefaultAllocator, c.typ, strings.NewReader("[null,"+c.values+",null]"), array.WithUseNumber())
		check(t, err)
		fields, columns = append(fields, arrow.Field{Name: c.name, Type: c.typ, Nullable: true}), append(columns, column)
	}
	return array.NewRecord(arrow.NewSchema(fields, nil), columns, 5).NewSlice(1, 5)
}

func bind(text string, schema *arrow.Schema) (*Filter, error) {
	e, err := Parse(text)
	if err != nil {
		return nil, err
	}
	return e.Filter(schema)
}

// results has the rows of sample that each condition keeps.
var results = map[string]string{
	"n > 0": "2", "n <> 0": "0 2", "N >= 0 and origin != 'JFK'": "1 2", "not n = 0": "0 2", "n = null": "", "null": "", "1 = 1": "0 1 2 3",
	"n = 0 or n is null": "1 3", "not (n > 0 and null)": "0 1", "n > 0 or null": "2", "(n > 0) is not true": "0 1 3", "n is distinct from 0": "0 2 3",
	"n in (60, -1)": "0 2", "n not in (60, null)": "", "n in (tiny + 1000 - 1067, 0, 0.5)": "1 2", "n not between 0 and 60": "0", "n < 0.5": "0 1", "n = '59.5'": "2",
	"huge > -1": "0 1 2", "huge = 18446744073709551615": "2", "huge > n": "0 1 2", "tiny < 300": "0 1 2", "n > -9223372036854775808": "0 1 2",
	"x > 1e308": "1", "x = 'nan'": "1", "x = x": "0 1 2", "x = 0.30000000000000004": "0", "x in ('NaN', '-inf')": "1 2", "x between 0 and 1": "0",
	"single = 0.1": "0", "single = 0.1e0": "", "single + 1 = single": "2", "price = 1.250": "0", "price * 2 + 1 = 0": "1", "vast < price": "1 2",
	"n / 120 = 0.5": "2", "n // 7 = 8": "2", "n % 7 = -1": "0", "1 / n > 1e300": "1", "-n = 1": "0", "1 + 2 * 3 - 4 = n // 20": "2",
	"n <> 0 and 60 % n = 0": "0 2", "n = 0 or 60 // n = 1": "1 2", "ok": "0 2", "not ok": "1", "ok = 0": "1", "ok = 'yes'": "0 2",
	"origin like 'J%'": "0", "origin like '%r%h'": "1", "origin like 'Z_rich'": "1", "origin ilike 'zÜ%'": "1", "origin not like '%'": "", "origin like 'JF%FK'": "",
	`origin like '%!%!_%' escape '!'`: "2", "origin = '50%_it''s'": "2", "origin > 'Z'": "1", "kind = 'a'": "0 2", `raw = '\x00\xFF'`: "0",
	"date = '2024-06-01'": "0", "date < DATE '1970-01-01'": "1", "date + 1 = '2024-6-2'": "0", "date - DATE '2024-06-01' = 1": "2", "date < wall": "0 1 2",
	"wall = '2024-06-01T08:00:00Z'": "0", "wall > '2024-06-01 08:00:00.000000001'": "2", "wall = time": "0 1", "wall - interval 8 hours = date": "0",
	"time = '2024-06-01 08:00'": "0", "time = '2024-06-01 04:00:00-04'": "0", "time = '2024-11-03 01:30 America/New_York'": "2", "time < '9999-01-01'": "0 1 2",
	"time = TIMESTAMP WITH TIME ZONE '2024-06-01 13:30+0530'": "0", "wall - time > INTERVAL '1 day'": "2", "clock > '8:30'": "1 2", "clock = TIME '08:30:00.5'": "1",
	"took = '1.5 seconds'": "0", "took >= INTERVAL '59 minutes 60 s'": "2", `"air temp" = 2`: "1", "device.id = 7": "0", `"device"."id" is null`: "1 3", "device is null": "3",
	"nothing = 1 or nothing like 'a' or nothing + 1 > 2 or nothing": "", "nothing is null": "0 1 2 3",
	"abs(n) = 1": "0", "time::date = '2024-06-01'": "0", "date_trunc('year', date) < '1970-01-01'": "1", "date + interval 1 month > '2024-07-01'": "2", "upper(nothing) > 5 or ifnull(nothing, n) > 0.5": "2",
}

func TestResults(t *testing.T) {
	record := sample(t)
	for text, want := range results {
		f, err := bind(text, record.Schema())
		if err != nil {
			t.Errorf("%s: %v", text, err)
			continue
		}
		rows, err := f.Rows(record)
		if got := strings.Trim(fmt.Sprint(rows), "[]"); err != nil || got != want {
			t.Errorf("%s: got rows %q and %v, want %q", text, got, err, want)
		}
	}
}

var refusals = map[string]string{
	"": "is empty", "n >": "at the end", "n > 1 1": "at character 7", "(n > 1": `expected ")"`, "origin = 'JFK": "never closed", "1 < n < 3": "BETWEEN",
	"n > 1 && ok": "write AND", "air temp > 1": "double quotes", "date > 2024-06-01": "single quotes",
	"sqr(n) > 1": "did you mean sqrt", "temp(C) > 1": "double quotes", "sum(n) > 1": "`agg`", "abs(n, 1) > 1": "takes one argument", "n::money > 1": "expected a type", "n::decimal(39, 0) > 1": "from 1 to 38",
	"case when ok then 1 else origin end > 1": "mixes", "case when n then 1 end > 1": "not a condition", "case when ok then 1 > 1": `expected "END"`, "coalesce(n, 'many') > 1": `"many" is not`,
	"abs(origin) > 1": "CAST", "upper(n) = ''": "needs text", "ok & ok": "AND or OR", "date::int > 1": "epoch", "n::date = date": "to_timestamp", "hour(took) > 1": "epoch", "year(clock) > 1": "needs a date",
	"date_trunc('eon', time) = time": "no unit", "date_trunc(origin, time) = time": "single quotes", "round(price, n) > 1": "its digits", "time at time zone 'Local' > wall": "unknown zone",
	"time_bucket(interval 0 days, time) = time": "positive", "time + interval '1 month 1 day' > wall": "one after the other", "n > 'x'::int": "not a 32-bit integer", "coalesce(device, device) is null": "only IS NULL",
	"length(" + strings.Repeat("replace(", 30) + "'a'" + strings.Repeat(", 'a', 'aaaa')", 30) + ") > n": "too much text",
	"n not null": "IS NOT NULL", "n in ()": "expected a column or a value", "took > 5m": "not a number", "n = 1e999": "too large",
	"orign = 'JFK'": `did you mean "origin"`, `origin = "JFK"`: "single quotes", "device.idd = 1": `did you mean "device.id"`, "device = 1": "device.id",
	"n": "not a condition", "ok and n": "not a condition", "origin = 5": "single quotes", "n = 'many'": `"many" is not`, "n like '1%'": "needs text", "origin like kind": "needs a pattern",
	"date = '2024-02-30'": "is not a date", "time > '2024-06-01 08:00 Mars/Olympus'": "unknown zone", "time > 5": "single quotes", "clock > wall": "cannot compare",
	"took > interval '1 month'": "fixed length", "time + 5 > wall": "INTERVAL", "2147483647 + 1 > n": "overflows a 32-bit integer",
	strings.Repeat("(", 65) + "ok" + strings.Repeat(")", 65):                        "nests",
	strings.Repeat("not ", 65) + "ok":                                               "nests",
	strings.Repeat("(", 40) + "ok" + strings.Repeat(" between false and true)", 40): "terms",
	strings.Repeat("n+", 30000) + "n > 0":                                           "terms",
	"n in (" + strings.Repeat("1,", 40000) + "1)":                                   "longer than",
}

func TestRefusals(t *testing.T) {
	schema := sample(t).Schema()
	for text, want := range refusals {
		if _, err := bind(text, schema); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: got %v, want %q", text, err, want)
		}
	}
}

func TestARowWithoutAValueIsAnError(t *testing.T) {
	record := sample(t)
	for text, want := range map[string]string{
		"tiny + 1 > 0": `2 "tiny + 1" overflows an 8-bit integer`, "-tiny > 0": `0 "-tiny" overflows an 8-bit integer`, "5 % n = 0": `1 "5 % n" divides by zero`,
		"huge - 1 > 0": `0 "huge - 1" overflows an unsigned 64-bit integer`, "n * 9223372036854775807 > 0": `2 "n * 9223372036854775807" overflows a 64-bit integer`,
	} {
		f, err := bind(text, record.Schema())
		check(t, err)
		_, err = f.Rows(record)
		if failed, ok := errors.AsType[*RowError](err); !ok || fmt.Sprint(failed.Row, " ", failed) != want {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestALongListOnManyRows(t *testing.T) {
	const rows = 3*window + 5
	numbers := array.NewInt64Builder(memory.DefaultAllocator)
	var list []string
	for n := range int64(rows) {
		numbers.Append(n)
		list = append(list, fmt.Sprint(3*(rows-n)))
	}
	record := array.NewRecord(arrow.NewSchema([]arrow.Field{{Name: "n", Type: numbers.Type()}}, nil), []arrow.Array{numbers.NewArray()}, rows)
	for text, want := range map[string][3]int64{"n in (" + strings.Join(list, ",") + ")": {3, 3, rows / 3}, "n >= 10": {10, 1, rows - 10}} {
		f, err := bind(text, record.Schema())
		check(t, err)
		kept, err := f.Apply(record)
		check(t, err)
		if kept.NumRows() != want[2] {
			t.Errorf("%.20s: got %d rows, want %d", text, kept.NumRows(), want[2])
		}
		for i, n := range kept.Column(0).(*array.Int64).Int64Values() {
			if n != want[0]+int64(i)*want[1] {
				t.Fatalf("%.20s: row %d is %d", text, i, n)
			}
		}
	}
}

func TestImplied(t *testing.T) {
	record := sample(t)
	known := arrow.NewSchema(record.Schema().Fields()[:1], nil)
	for text, want := range map[string]string{"n >= 0 and (ok and n < 60) and (n = 5 or ok)": "[1]", "n = 0 or ok": "none", "ok and true": "none"} {
		e, err := Parse(text)
		check(t, err)
		got := "none"
		if f := e.Implied(known); f != nil {
			rows, err := f.Rows(record)
			check(t, err)
			got = fmt.Sprint(rows)
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

// FuzzFilter also checks that judging rows as parts agrees with evaluating them.
func FuzzFilter(f *testing.F) {
	for _, texts := range []map[string]string{results, refusals} {
		for text := range texts {
			f.Add(text[:min(len(text), 500)])
		}
	}
	record := sample(f)
	f.Fuzz(func(t *testing.T, text string) {
		filter, err := bind(text, record.Schema())
		if err != nil {
			if !errors.Is(err, ErrInvalid) {
				t.Fatal(err)
			}
			return
		}
		rows, _ := filter.Rows(record)
		may := filter.MayMatch(int(record.NumRows()), func(path []string) Bounds {
			values := record.Column(record.Schema().FieldIndices(path[0])[0])
			if len(path) > 1 {
				return Bounds{}
			} else if len(path[0])%2 == 0 {
				return Bounds{Value: values}
			}
			return Bounds{Min: values, Max: values}
		})
		for _, row := range rows {
			if !may[row] {
				t.Fatalf("row %d matches, but was ruled out", row)
			}
		}
	})
}
