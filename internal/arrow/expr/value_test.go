package expr

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

func compute(text string, record arrow.Record) (arrow.Array, error) {
	e, err := Parse(text)
	if err != nil {
		return nil, err
	}
	v, err := e.Bind(record.Schema())
	if err != nil {
		return nil, err
	}
	return v.Evaluate(record)
}

// shown gives a column's type and values, with _ for null.
func shown(values arrow.Array) string {
	parts := make([]string, values.Len())
	for row := range parts {
		if parts[row] = "_"; values.IsValid(row) {
			parts[row] = values.ValueStr(row)
		}
	}
	return fmt.Sprint(values.DataType(), ": ", strings.Join(parts, "|"))
}

// computed has what each expression gives for sample. Package bench/compat compares many more with DuckDB.
var computed = map[string]string{
	"n * 2 + 1": "int64: -1|1|121|_", "tiny // 2": "int8: -64|0|63|_", "huge - n": "decimal(38, 0): 1|1|18446744073709551555|_", "single * 2": "float32: 0.2|2|3.3554432e+07|_",
	"price * 2": "decimal(18, 2): 2.5|-1|200|_", "price + n": "decimal(22, 2): 0.25|-0.5|160|_", "null": "int32: _|_|_|_", "n > 0": "bool: false|false|true|_", "huge >> 60 & 3": "uint64: 0|0|3|_",
	"case when n <> 0 then 60 // n else 7 end": "int64: -60|7|1|7", "case n when 0 then 'none' when 60 then kind end": "utf8: _|none|a|_", "if(n > 99, 1 // 0, 2)": "int32: 2|2|2|2",
	"coalesce(tiny, tiny + 1, 0)": "int8: -128|1|127|0", "coalesce(nullif(n, 0), price)": "decimal(21, 2): -1|-0.5|60|_", "greatest(x, 1, null)": "float64: 1|NaN|1|1", "least(tiny, huge)::varchar": "utf8: -128|1|127|_",
	"try(tiny + 1)": "int8: -127|2|_|_", "try_cast(n - 1 as utinyint)": "uint8: _|_|59|_", "try_cast(x as int)": "int32: 0|_|_|_", "try(case when n >= 0 then 60 // n else 5 end)": "int64: 5|_|1|5",
	"price::int": "int32: 1|-1|100|_", "(n + 2.5e0)::int": "int32: 2|2|62|_", "(n || '.125e1')::decimal(6, 1)": "decimal(6, 1): -11.3|1.3|601.3|_", "raw::varchar": `utf8: \x00\xFF|a||_`,
	"round(price, 1)": "decimal(9, 1): 1.3|-0.5|100|_", "round(n, -2)": "int64: 0|0|100|_", "round(x, -1)": "float64: 0|NaN|-Inf|_", "round((n + 35)::decimal(2), -1)": "decimal(3, 0): 30|40|100|_", "floor(price)": "decimal(9, 0): 1|-1|100|_",
	"concat(round(2.675e0, 2), ' ', round(7.85e0, 1), ' ', round(0.125e0, 2), ' ', trunc(508.4e0, 1), ' ', log10(1000), n)": "utf8: 2.67 7.8 0.13 508.4 3.0-1|2.67 7.8 0.13 508.4 3.00|2.67 7.8 0.13 508.4 3.060|2.67 7.8 0.13 508.4 3.0",
	"sqrt(n) || ' ' || ln(abs(sign(n)))": "utf8: nan 0.0|0.0 -inf|7.745966692414834 0.0|_", "upper(right(origin, -1))": "utf8: FK|ÜRICH|0%_IT'S|_", "split_part(origin, 'i', -1)": "utf8: JFK|ch|t's|_",
	"date_trunc('month', time)": "timestamp[us, tz=UTC]: 2024-06-01 00:00:00Z|1970-01-01 00:00:00Z|2024-11-01 00:00:00Z|_", "time_bucket(interval 1 week, date)": "date32: 2024-05-27|1969-12-29|2024-05-27|_",
	"(time at time zone 'America/New_York')::varchar": "utf8: 2024-06-01 04:00:00|1969-12-31 19:00:00|2024-11-03 01:30:00|_", "extract(dow from date)": "int64: 6|3|0|_",
	"(time + interval 1 ns)::varchar":  "utf8: 2024-06-01 08:00:00.000000001+00|1970-01-01 00:00:00.000000001+00|2024-11-03 06:30:00.000000001+00|_",
	"(date + interval 2 months)::date": "date32: 2024-08-01|1970-02-28|2024-08-02|_", "(clock + took)::varchar": "utf8: 00:00:01.5|08:31:00.5|00:59:59|_", "epoch(took * 2)": "float64: 3|120|7200|_",
	"epoch_ms(timestamp '1970-01-01 00:00:00.0025') + n": "int64: 2|3|63|_", "-took": "duration[us]: -1500000us|-60000000us|-3600000000us|_", "device.id": "int32: 7|_|8|_",
	"coalesce(wall, timestamp '2000-01-01')": "timestamp[us]: 2024-06-01 08:00:00Z|1970-01-01 00:00:00Z|9999-12-31 23:59:59Z|2000-01-01 00:00:00Z",
}

func TestComputedColumns(t *testing.T) {
	record := sample(t)
	for text, want := range computed {
		if values, err := compute(text, record); err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got := shown(values); got != want {
			t.Errorf("%s:\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestAValueThatFailsNamesItsRow(t *testing.T) {
	record := sample(t)
	for text, want := range map[string]string{
		"abs(tiny)":                         `0 "abs(tiny)" overflows an 8-bit integer (tiny is -128)`,
		"if(n > 0, 1 // 0, 2)":              `2 "1 // 0" divides by zero (n is 60)`,
		"kind::int":                         `0 "kind::int" has text that is not a 32-bit integer (kind is "a")`,
		"try_cast(tiny + 1 as int)":         `2 "tiny + 1" overflows an 8-bit integer (tiny is 127)`,
		"price::decimal(4, 2)":              `2 "price::decimal(4, 2)" overflows a DECIMAL(4, 2) (price is 100)`,
		"x::bigint":                         `1 "x::bigint" overflows a 64-bit integer (x is NaN)`,
		"time + n * interval 1000 weeks":    `2 "time + n * interval 1000 weeks" overflows a timestamp (time is "2024-11-03 01:30:00-0500", n is 60)`,
		"coalesce(nullif(n, 0), 5 % n) + 1": `1 "5 % n" divides by zero (n is 0)`,
	} {
		_, err := compute(text, record)
		if failed, ok := errors.AsType[*RowError](err); !ok || fmt.Sprint(failed.Row, " ", failed) != want {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestValuesOfManyRows(t *testing.T) {
	const rows = 2*window + 5
	numbers := array.NewInt64Builder(memory.DefaultAllocator)
	for n := range int64(rows) {
		numbers.AppendValues([]int64{n}, []bool{n < window || n%7 > 0})
	}
	record := array.NewRecord(arrow.NewSchema([]arrow.Field{{Name: "n", Type: numbers.Type()}}, nil), []arrow.Array{numbers.NewArray()}, rows).NewSlice(3, rows)
	for text, want := range map[string]func(n int) any{
		"n::smallint": func(n int) any { return n }, "n % 3 = 0": func(n int) any { return n%3 == 0 }, "'#' || n": func(n int) any { return fmt.Sprint("#", n) },
		"case when n % 2 = 0 then n * 0.5 else n end": func(n int) any { return n / (2 - n%2) },
	} {
		values, err := compute(text, record)
		check(t, err)
		for row := range values.Len() {
			if isNull := record.Column(0).IsNull(row); values.IsNull(row) != isNull || (!isNull && values.ValueStr(row) != fmt.Sprint(want(row+3))) {
				t.Fatalf("%s: row %d is %s", text, row, values.ValueStr(row))
			}
		}
		if values.Len() != rows-3 || values.NullN() != record.Column(0).NullN() {
			t.Errorf("%s: got %d rows and %d nulls", text, values.Len(), values.NullN())
		}
	}
}

func TestBoundsPassThroughTheCalendar(t *testing.T) {
	record := sample(t)
	for text, want := range map[string]string{"time::date = '2024-06-01'": "[true false false true]", "date_trunc('year', time) < '2000-01-01'": "[false true false true]"} {
		f, err := bind(text, record.Schema())
		check(t, err)
		times := record.Column(record.Schema().FieldIndices("time")[0])
		if got := fmt.Sprint(f.MayMatch(4, func([]string) Bounds { return Bounds{Min: times, Max: times} })); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestAdditions(t *testing.T) {
	record := sample(t)
	additions, err := ParseAdditions([]string{"n = n + 1", `"N 2" = n * tiny`, "Tiny = kind"}, `"N 2" > 0 and ok is not null`)
	check(t, err)
	if got := fmt.Sprint(additions.Names(), additions.Columns()); got != "[n N 2 Tiny] [n tiny kind ok]" {
		t.Errorf("got the names %s", got)
	}
	adder, err := additions.Bind(record.Schema())
	check(t, err)
	result, err := adder.Apply(record, 0)
	check(t, err)
	columns := result.Columns()
	if got := fmt.Sprint(len(columns)-len(record.Columns()), shown(columns[0]), shown(columns[1]), shown(columns[len(columns)-2])); got != "2int64: 1|61int8: 1|127int64: 1|7747" {
		t.Errorf("got %s", got)
	}
	if !result.Schema().Equal(adder.Schema()) || columns[len(columns)-1].DataType().ID() != arrow.DICTIONARY {
		t.Errorf("got the schema %s", result.Schema())
	}

	for want, settings := range map[string][2]string{
		"`add`: at character 1, \"n + 1\": expected a name and an equals sign": {"n + 1"}, "`add` \"y\": ": {"y = orign"}, "`having`: \"y\" is a 64-bit integer, not a condition": {"y = n", "y"},
		"`add` \"y\", row 103 of the result: \"tiny + 1\" overflows": {"y = tiny + 1"}, "`having`, row 102 of the result": {"y = n", "1 % y = 0"}, "can only be added": {"y = interval 1 month"},
	} {
		additions, err := ParseAdditions(settings[:1], settings[1])
		if err == nil {
			if adder, err = additions.Bind(record.Schema()); err == nil {
				_, err = adder.Apply(record, 100)
			}
		}
		if err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, ErrInvalid) == strings.Contains(want, "of the result") {
			t.Errorf("%q: got %v, want %s", settings, err, want)
		}
	}
}

func TestAggregates(t *testing.T) {
	for text, want := range map[string]string{
		"n = COUNT(*)": "n count <nil>", `"a b" = mean( x * (y + 1) )`: "a b avg x * (y + 1)", "n = sum(*)": "expected a column", "n = median(x)": "one of the functions",
		"n = sum(x) / 2": "`add`", "sum(x)": "equals sign", "n = count(distinct x)": "DISTINCT", "n = sum(max(x))": "`agg`",
	} {
		a, err := ParseAggregate(text)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintf("%s %s %v", a.Name, a.Function, a.Argument)
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

// FuzzValue also checks that a row's value does not depend on the rows around it.
func FuzzValue(f *testing.F) {
	for text := range computed {
		f.Add(text)
	}
	record := sample(f)
	f.Fuzz(func(t *testing.T, text string) {
		all, err := compute(text, record)
		if _, isRowError := errors.AsType[*RowError](err); isRowError || errors.Is(err, ErrInvalid) {
			return
		}
		check(t, err)
		for row := range record.NumRows() {
			one, err := compute(text, record.NewSlice(row, row+1))
			if check(t, err); shown(one) != shown(array.NewSlice(all, row, row+1)) {
				t.Fatalf("row %d alone is %s, and with the others %s", row, shown(one), shown(all))
			}
		}
	})
}
