package operators

import (
	"database/sql"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/decimal128"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/join"
)

// DuckDB generates the tables, and gives them to Braid in other types on each side.
const generate = `CREATE TABLE %[1]s AS SELECT id,
	CASE WHEN hash(id || '%[1]s1') %% 20 > 0 THEN (hash(id || '%[1]s2') %% 3000)::BIGINT - 1500 END AS i,
	CASE hash(id || '%[1]s3') %% 200 WHEN 0 THEN NULL WHEN 1 THEN 'NaN'::DOUBLE WHEN 2 THEN '-0.0'::DOUBLE WHEN 3 THEN 0 WHEN 4 THEN '-inf'::DOUBLE
		ELSE (hash(id || '%[1]s4') %% 3000) / 8 - 100 END AS f,
	CASE WHEN hash(id || '%[1]s5') %% 20 > 0 THEN repeat('é', (hash(id || '%[1]s6') %% 8)::INT) || hash(id || '%[1]s7') %% 9 END AS s,
	(hash(id || '%[1]s8') %% 3000)::BIGINT - 1500 AS cents,
	hash(id || '%[1]s9') %% 2 = 0 AS b,
	CASE WHEN hash(id || '%[1]s10') %% 50 > 0 THEN (hash(id || '%[1]s11') %% 5000)::BIGINT - 2500 END AS t
FROM range(%[2]d) AS numbers(id)`

func schemaFor(table string) *arrow.Schema {
	p := arrow.PrimitiveTypes
	types := []arrow.DataType{p.Int64, p.Int32, p.Float64, arrow.BinaryTypes.String, &arrow.Decimal128Type{Precision: 9, Scale: 2},
		arrow.FixedWidthTypes.Boolean, arrow.FixedWidthTypes.Timestamp_s}
	if table != "l" {
		types = []arrow.DataType{p.Int64, p.Int64, p.Float32, &arrow.DictionaryType{IndexType: p.Int16, ValueType: arrow.BinaryTypes.String},
			&arrow.Decimal128Type{Precision: 20, Scale: 3}, arrow.FixedWidthTypes.Boolean, arrow.FixedWidthTypes.Timestamp_ms}
	}
	var fields []arrow.Field
	for c, name := range []string{"id_" + table, "i", "f", "s", "cents", "b", "t"} {
		fields = append(fields, arrow.Field{Name: name, Type: types[c], Nullable: true})
	}
	return arrow.NewSchema(fields, nil)
}

type duck struct {
	*testing.T
	db *sql.DB
}

func (d duck) check(err error) {
	d.Helper()
	if err != nil {
		d.Fatal(err)
	}
}

func (d duck) rows(query string, each func(values []any)) {
	d.Helper()
	rows, err := d.db.Query(query)
	d.check(err)
	defer rows.Close()
	columns, _ := rows.Columns()
	values, places := make([]any, len(columns)), make([]any, len(columns))
	for i := range values {
		places[i] = &values[i]
	}
	for rows.Next() {
		d.check(rows.Scan(places...))
		each(values)
	}
	d.check(rows.Err())
}

func (d duck) input(table, order string) array.RecordReader {
	builder := array.NewRecordBuilder(memory.DefaultAllocator, schemaFor(table))
	var records []arrow.Record
	d.rows(fmt.Sprintf("SELECT * FROM %s ORDER BY %s, id", table, order), func(values []any) {
		for c, value := range values {
			if value == nil {
				builder.Field(c).AppendNull()
				continue
			}
			switch column := builder.Field(c).(type) {
			case *array.Decimal128Builder:
				column.Append(decimal128.FromI64(value.(int64) * int64(math.Pow10(int(column.Type().(*arrow.Decimal128Type).Scale-2)))))
			case *array.TimestampBuilder:
				column.Append(arrow.Timestamp(value.(int64) * int64(time.Second/column.Type().(*arrow.TimestampType).Unit.Multiplier())))
			default:
				d.check(column.AppendValueFromString(fmt.Sprint(value)))
			}
		}
		if builder.Field(0).Len() == 1+len(records)*37%400 {
			records = append(records, builder.NewRecord())
		}
	})
	reader, err := array.NewRecordReader(builder.Schema(), append(records, builder.NewRecord()))
	d.check(err)
	return reader
}

// same returns a check that a result is made of the rows whose ids the query gives.
func (d duck) same(query string) func(array.RecordReader, error) {
	return func(r array.RecordReader, err error) {
		d.Helper()
		d.check(err)
		defer r.Release()
		var got, want []string
		for r.Next() {
			for row := range int(r.Record().NumRows()) {
				var ids []any
				for c, column := range r.Record().Columns() {
					if strings.HasPrefix(r.Record().ColumnName(c), "id_") {
						ids = append(ids, column.GetOneForMarshal(row))
					}
				}
				got = append(got, fmt.Sprint(ids))
			}
		}
		d.check(r.Err())
		d.rows(query, func(ids []any) { want = append(want, fmt.Sprint(ids)) })
		if !strings.Contains(query, "ORDER BY n") {
			slices.Sort(got)
			slices.Sort(want)
		}
		if !slices.Equal(got, want) || len(want) == 0 {
			d.Errorf("%s\nBraid gives %d rows and DuckDB %d, and they differ", query, len(got), len(want))
		}
	}
}

func joinQuery(kind join.Kind, condition string) string {
	if kind >= join.Semi {
		return fmt.Sprintf("SELECT l.id FROM l %s JOIN r ON %s", kind, condition)
	}
	return fmt.Sprintf("SELECT l.id, r.id FROM l %s JOIN r ON %s", kind, condition)
}

func TestAgainstDuckDB(t *testing.T) {
	db, err := sql.Open("duckdb", "?threads=1")
	d := duck{t, db}
	d.check(err)
	defer db.Close()
	for table, rows := range map[string]int{"l": 3000, "r": 2500, "m": 2000} {
		_, err := db.Exec(fmt.Sprintf(generate, table, rows))
		d.check(err)
	}
	seconds := func(n time.Duration) join.Span { return join.Duration(n * time.Second) }
	byTime := func() (left, right array.RecordReader) { return d.input("l", "t"), d.input("r", "t") }

	for kind := join.Inner; kind <= join.Anti; kind++ {
		for n, key := range []string{"i", "f", "cents", "s,i", "b,f"} {
			options, operator := []join.Option{join.On(strings.Split(key, ",")...), join.How(kind)}, "="
			if (n+int(kind))%2 == 0 {
				options, operator = append(options, join.NullsEqual()), "IS NOT DISTINCT FROM"
			}
			var conditions []string
			for column := range strings.SplitSeq(key, ",") {
				conditions = append(conditions, fmt.Sprintf("l.%s %s r.%[1]s", column, operator))
			}
			same := d.same(joinQuery(kind, strings.Join(conditions, " AND ")))
			same(join.Sorted([]array.RecordReader{d.input("l", key), d.input("r", key)}, options...))
			same(join.Hash(d.input("l", "id"), d.input("r", "id"), append(options, join.Memory([]int64{0, 128 << 10}[n%2]), join.SpillDir(t.TempDir()))...))
		}
		options := []join.Option{join.On("s"), join.Time("t"), join.How(kind)}
		left, right := byTime()
		d.same(joinQuery(kind, "l.s = r.s AND r.t BETWEEN l.t - 90 AND l.t + 30"))(join.Interval(left, right, seconds(-90), seconds(30), options...))
		left, right = byTime()
		d.same(joinQuery(kind, "l.s = r.s AND floor(l.t / 180) = floor(r.t / 180)"))(join.Window(left, right, seconds(180), options...))
	}

	for _, kind := range []join.Kind{join.Inner, join.Left, join.Full} {
		d.same(fmt.Sprintf("SELECT l.id, r.id, m.id FROM l %s JOIN r USING (i) %[1]s JOIN m USING (i)", kind))(
			join.Sorted([]array.RecordReader{d.input("l", "i"), d.input("r", "i"), d.input("m", "i")}, join.On("i"), join.How(kind)))
	}
	d.same("SELECT id FROM (SELECT *, row_number() OVER (ORDER BY s, f, side, id) AS n FROM (SELECT *, 1 AS side FROM r UNION ALL SELECT *, 2 FROM r)) ORDER BY n")(
		join.Merge([]array.RecordReader{d.input("r", "s,f"), d.input("r", "s,f")}, join.On("s", "f")))

	// DuckDB leaves open which of equal times it takes, so it is given only one.
	const closest = `SELECT l.id, %s FROM l
		ASOF LEFT JOIN (SELECT s, t, max(id) AS id FROM r GROUP BY ALL) b ON l.s = b.s AND l.t >= b.t
		ASOF LEFT JOIN (SELECT s, t, min(id) AS id FROM r GROUP BY ALL) f ON l.s = f.s AND l.t <= f.t`
	for search, choice := range map[join.Search]string{
		join.Backward: "CASE WHEN l.t - b.t <= %d THEN b.id END",
		join.Forward:  "CASE WHEN f.t - l.t <= %d THEN f.id END",
		join.Nearest:  "CASE WHEN l.t - b.t <= least(%d, f.t - l.t) THEN b.id WHEN f.t - l.t <= %[1]d THEN f.id END",
	} {
		for _, tolerance := range []time.Duration{0, 40, 1e6} {
			left, right := byTime()
			d.same(fmt.Sprintf(closest, fmt.Sprintf(choice, int(tolerance))))(
				join.AsOf(left, right, join.On("s"), join.Time("t"), join.Direction(search), join.Tolerance(seconds(tolerance))))
		}
	}
}
