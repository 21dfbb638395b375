package join_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/join"
)

var (
	kv = schemaOf("k", i64, "v", text)
	kw = schemaOf("k", i64, "w", text)
	tv = schemaOf("t", i64, "k", text, "v", text)
	tw = schemaOf("t", i64, "k", text, "w", text)
)

type operator func(left, right array.RecordReader, options ...join.Option) (array.RecordReader, error)

func sorted(left, right array.RecordReader, options ...join.Option) (array.RecordReader, error) {
	return join.Sorted(inputs(left, right), options...)
}

// equalityJoins runs a test with each.
func equalityJoins(t *testing.T, test func(*lab, operator)) {
	t.Helper()
	for name, op := range map[string]operator{"hash": join.Hash, "sorted": sorted} {
		t.Run(name, func(t *testing.T) { inLab(t, func(l *lab) { test(l, op) }) })
	}
}

func TestRunsOfEqualKeysCrossBatches(t *testing.T) {
	equalityJoins(t, func(l *lab, op operator) {
		for _, gap := range []string{" ", "|"} {
			left := l.file("l", schemaOf("k", f64, "v", text), strings.ReplaceAll("1,a 1,b NaN,c NaN,d -,e", " ", gap))
			right := l.file("r", schemaOf("k", arrow.PrimitiveTypes.Float32, "w", text), strings.ReplaceAll("1,x 1,y NaN,z NaN,zz -,n", " ", gap))
			l.wantSet("1,a,x 1,a,y 1,b,x 1,b,y NaN,c,z NaN,c,zz NaN,d,z NaN,d,zz")(op(left, right, l.options(join.On("k"))...))
		}
	})
}

func TestKeysCompareByValue(t *testing.T) {
	u64, date := arrow.PrimitiveTypes.Uint64, arrow.PrimitiveTypes.Date32
	decimal := func(scale int32) arrow.DataType { return &arrow.Decimal128Type{Precision: 20, Scale: scale} }
	stamp := func(unit arrow.TimeUnit, zone string) arrow.DataType {
		return &arrow.TimestampType{Unit: unit, TimeZone: zone}
	}
	for name, c := range map[string]struct {
		leftType, rightType arrow.DataType
		left, right, want   string
	}{
		"signed zeros":        {f64, f64, "-0.0,a", "0.0,x", "a,x"},
		"int64 and uint64":    {i64, u64, "-1,a 5,b", "5,x 18446744073709551615,y", "b,x"},
		"integers and floats": {i64, f64, "2,a 9007199254740992,b 9007199254740993,c", "2,x 2.5,y 9007199254740992,z", "a,x b,z"},
		"decimal scales":      {decimal(1), decimal(3), "-1.5,a 2.5,b", "-1.500,x 2.501,y", "a,x"},
		"decimal and integer": {decimal(2), i64, "3.00,a 3.50,b", "3,x 4,y", "a,x"},
		"booleans":            {arrow.FixedWidthTypes.Boolean, arrow.FixedWidthTypes.Boolean, "false,a true,b", "true,x", "b,x"},
		"dictionaries":        {coded, coded, "p,a q,b|r,c s,d", "q,x|s,y t,z", "b,x d,y"},
		"text and binary":     {text, arrow.BinaryTypes.Binary, "hi,a", "aGk=,x", "a,x"},
		"date and timestamp":  {date, stamp(arrow.Millisecond, ""), "2020-01-02,a", "2020-01-02T00:00:00,x 2020-01-02T00:00:01,y", "a,x"},
		"timestamp units": {stamp(arrow.Microsecond, "UTC"), stamp(arrow.Nanosecond, "+02:00"),
			"2020-01-01T00:00:00.000001Z,a", "2020-01-01T00:00:00.000001Z,x 2020-01-01T00:00:00.000001001Z,y", "a,x"},
		"a column of nothing": {arrow.Null, text, "-,a", "p,x", ""},
	} {
		t.Run(name, func(t *testing.T) {
			equalityJoins(t, func(l *lab, op operator) {
				// The key stands in another place on each side.
				left, right := l.file("l", schemaOf("k", c.leftType, "v", text), c.left), l.file("r", schemaOf("w", text, "j", c.rightType), swapped(c.right))
				rows, err := drain(op(left, right, l.options(join.On("k=j"))...))
				for i, row := range rows {
					_, rows[i], _ = strings.Cut(row, ",")
				}
				if err != nil || !sameSet(rows, strings.Fields(c.want)) {
					l.Errorf("got %v, %v; want %s", rows, err, c.want)
				}
			})
		})
	}
}

func swapped(content string) string {
	batches := strings.Split(content, "|")
	for i, batch := range batches {
		rows := strings.Fields(batch)
		for k, row := range rows {
			a, b, _ := strings.Cut(row, ",")
			rows[k] = b + "," + a
		}
		batches[i] = strings.Join(rows, " ")
	}
	return strings.Join(batches, "|")
}

func TestTimesOfDifferentUnits(t *testing.T) {
	inLab(t, func(l *lab) {
		micros, nanos := schemaOf("t", arrow.FixedWidthTypes.Timestamp_us), schemaOf("t", arrow.FixedWidthTypes.Timestamp_ns, "w", text)
		right := "2020-01-01T00:00:00Z,x 2020-01-01T00:00:01.000000001Z,y"
		rows, err := drain(join.AsOf(l.file("l", micros, "2020-01-01T00:00:01Z"), l.file("r", nanos, right),
			l.options(join.Time("t"), join.Tolerance(join.Duration(time.Second)))...))
		if err != nil || len(rows) != 1 || !strings.HasSuffix(rows[0], ",x") {
			l.Errorf("got %v, %v", rows, err)
		}
		far := l.file("far.csv", micros, "0001-01-01T00:00:00Z|3000-01-01T00:00:00Z")
		if rows, err = drain(join.AsOf(far, l.file("r", nanos, right), l.options(join.Time("t"), join.How(join.Inner))...)); err != nil || len(rows) != 1 || !strings.HasSuffix(rows[0], ",y") {
			l.Errorf("got %v, %v", rows, err)
		}
		huge := l.file("huge.csv", schemaOf("t", arrow.PrimitiveTypes.Uint64), "1|18446744073709551615")
		l.wantError(join.ErrRange, "huge.csv", "row 2", `"t"`, "18446744073709551615")(join.AsOf(huge, l.file("r", tv, ""), l.options(join.Time("t"))...))
	})
}

func TestNullTimesInAKeyMayStandAnywhereAndSortLast(t *testing.T) {
	inLab(t, func(l *lab) {
		days := schemaOf("t", arrow.PrimitiveTypes.Date32, "v", text)
		both := func() []array.RecordReader {
			return inputs(l.file("a", days, "-,a 2020-01-01,b -,c|2020-01-03,d"), l.file("b", days, "2020-01-02,e -,f"))
		}
		l.want("2020-01-01,b 2020-01-02,e 2020-01-03,d -,a -,c -,f")(join.Merge(both(), l.options(join.On("t"))...))
		l.want("-,a,f -,c,f")(join.Sorted(both(), l.options(join.On("t"), join.NullsEqual())...))
		l.wantError(join.ErrOrder, "row 4", "`memory`")(join.Merge(both(), l.options(join.On("t"), join.Memory(1))...))
	})
}

func TestDatesTakeDurations(t *testing.T) {
	inLab(t, func(l *lab) {
		days := schemaOf("t", arrow.PrimitiveTypes.Date32)
		l.want("1969-12-31,1969-12-30 1970-01-01,1970-01-02")(join.Window(l.file("l", days, "1969-12-31 1970-01-01"),
			l.file("r", days, "1969-12-29 1969-12-30 1970-01-02 1970-01-03"), join.Duration(48*time.Hour), l.options(join.Time("t"))...))
	})
}

func TestAsOfTakesTheLatestRowEvenIfItsPayloadIsNull(t *testing.T) {
	inLab(t, func(l *lab) {
		l.want("5,p,a,4,-")(join.AsOf(l.file("l", tv, "5,p,a"), l.file("r", tw, "3,p,x 4,p,-"), l.options(join.Time("t"), join.On("k"))...))
	})
}

func TestEmptyInputsKeepTheSchema(t *testing.T) {
	equalityJoins(t, func(l *lab, op operator) {
		r, err := op(l.file("l", kv, "||"), l.file("r", kw, ""), l.options(join.On("k"), join.How(join.Full))...)
		if err != nil || r.Schema().NumFields() != 3 {
			l.Fatal(r, err)
		}
		l.want("")(r, nil)
		l.want("1,-,x")(op(l.file("l", kv, "|"), l.file("r", kw, "|1,x|"), l.options(join.On("k"), join.How(join.Full))...))
	})
}

func TestOutputColumns(t *testing.T) {
	inLab(t, func(l *lab) {
		required := arrow.NewSchema([]arrow.Field{{Name: "k", Type: arrow.PrimitiveTypes.Int8}, {Name: "v", Type: text}}, nil)
		r, err := join.Sorted(inputs(l.file("a", required, "1,a"), l.file("b", schemaOf("v", text, "k", i64, "v_right", text), "b,1000,c"), l.file("c", kv, "1,d")),
			l.options(join.On("K"), join.How(join.Full))...)
		if want := schemaOf("k", i64, "v", text, "v_right2", text, "v_right", text, "v_right3", text); err != nil || !r.Schema().Equal(want) {
			l.Fatal(r.Schema(), err)
		}
		l.want("1,a,-,-,d 1000,-,b,c,-")(r, nil)
	})
}

func TestMergeAndConcatMatchColumnsByName(t *testing.T) {
	inLab(t, func(l *lab) {
		both := func() []array.RecordReader {
			return inputs(l.file("a", kv, "1,p|3,q"), l.file("b", schemaOf("v", coded, "k", f64), "r,1 s,2.5"))
		}
		l.want("1,p,a 1,r,b 2.5,s,b 3,q,a")(join.Merge(both(), l.options(join.On("k"), join.SourceColumn("from"))...))
		l.wantSet("1,p,a 1,r,b 2.5,s,b 3,q,a")(join.Concat(both(), l.options(join.SourceColumn("from"))...))
	})
}

// Every layout is carried through a spill, an as-of compaction, a view, a snapshot and a null-filled side.
func TestPayloadsOfEveryType(t *testing.T) {
	const rows = 60
	sample := ipctest.Sample(t, rows)
	defer sample.Release()
	numbers := array.NewInt64Builder(memory.DefaultAllocator)
	for i := range int64(rows) {
		numbers.Append(i)
	}
	schema := arrow.NewSchema(append(sample.Schema().Fields(), arrow.Field{Name: "n", Type: i64}), nil)
	keyed := array.NewRecord(schema, append(slices.Clone(sample.Columns()), numbers.NewArray()), rows)
	want := ipctest.Rows(sample)
	for name, op := range map[string]operator{"hash": join.Hash, "sorted": sorted, "as-of": join.AsOf, "view": sorted, "snapshot": join.Hash} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				content, disk := "-1", new(join.FakeDisk)
				for i := range rows {
					content += " " + cell(i)
				}
				options := l.options(join.On("n"), join.How(join.Left), join.Memory(1), disk.Option())
				if name == "as-of" {
					options = append(options, join.Time("n"), join.Memory(128<<10))
				}
				inBatches := func(batches int) array.RecordReader {
					return l.generated("r", schema, batches, func(i int) arrow.Record { return keyed.NewSlice(int64(6*i), int64(6*i+6)) })
				}
				left, right := l.file("l", schemaOf("n", i64), content), inBatches(rows/6)
				var snapshot bytes.Buffer
				switch name {
				case "view": // Each row comes twice.
					right, _ = merge(right, inBatches(rows/6), l.options(join.On("n"))...)
					defer right.Release()
					options = append(options, join.Memory(0))
				case "snapshot": // The join reads all right rows while the left input is silent.
					options = append(options, join.Memory(0))
					o := l.events(op(l.port("l", left.schema).reader, right, options...))
					time.AfterFunc(time.Minute, func() { o.state().Save(&snapshot) })
					o.toBarrier()
					_, right = o.Close(nil), inBatches(0)
				}
				r, err := op(left, right, options...)
				if err == nil && name == "snapshot" {
					err = flow.Origin(r).(flow.Stateful).Restore(&snapshot)
				}
				if err != nil {
					l.Fatal(err)
				}
				defer r.Release()
				got := make([]string, rows+1)
				for r.Next() {
					if err := arrowipc.Validate(r.Record()); err != nil {
						l.Fatal(err)
					}
					payload := array.NewRecord(sample.Schema(), r.Record().Columns()[1:], -1)
					for i, row := range ipctest.Rows(payload) {
						got[r.Record().Column(0).(*array.Int64).Value(i)+1] = strings.Clone(row)
					}
					payload.Release()
				}
				if r.Err() != nil || got[0] == "" || name == "hash" && disk.Created.Load() == 0 {
					l.Fatal(r.Err(), got[0], disk.Created.Load())
				}
				ipctest.Same(l, got[1:], want)
			})
		})
	}
}
