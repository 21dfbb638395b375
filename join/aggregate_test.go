package join_test

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/join"
)

// aggregate makes an operator that leaves its right input alone.
func aggregate(by []string, summaries ...string) operator {
	return func(left, _ array.RecordReader, options ...join.Option) (array.RecordReader, error) {
		return join.Aggregate(left, by, summaries, options...)
	}
}

func allFunctions(argument string) (summaries []string) {
	for _, function := range strings.Fields("count sum avg stddev min max first last") {
		summaries = append(summaries, fmt.Sprintf("%s_of = %[1]s(%s)", function, argument))
	}
	return summaries
}

func TestFunctions(t *testing.T) {
	const most = "9223372036854775807"
	cents, seconds := &arrow.Decimal128Type{Precision: 5, Scale: 2}, &arrow.DurationType{Unit: arrow.Second}
	for _, c := range []struct {
		t                    arrow.DataType
		functions, rows, out string
	}{
		{i64, "count sum avg stddev min max first last", "- 2 | 6 4 -", "3,12,4,2,2,6,-,-"},
		{i64, "count sum avg stddev min max first last", "- -", "0,-,-,-,-,-,-,-"},
		{i64, "count sum avg stddev min max first last", "", "0,-,-,-,-,-,-,-"},
		{arrow.Null, "count sum avg stddev min last", "- -", "0,-,-,-,-,-"},
		{i64, "sum stddev", "7", "7,-"},
		{i64, "sum", most + " " + most + " 5 -" + most + " -" + most, "5"},
		{arrow.PrimitiveTypes.Uint64, "avg max", "18446744073709551615 1", "9.223372036854776e+18,18446744073709551615"},
		{arrow.FixedWidthTypes.Boolean, "sum min", "true - false true", "2,false"},
		{cents, "sum avg min", "999.99 | 0.02 -0.01 0", "1000,250,-0.01"},
		{f64, "sum min max stddev", "1 NaN | -Inf", "NaN,-Inf,NaN,NaN"},
		{seconds, "avg", "1s 2s", "1500000us"},
		{coded, "count min max first last", "q - p | r q", "4,p,r,q,q"},
		{text, "min max", "longer-than-8-b longer-than-8-c | longer-than-8-a", "longer-than-8-a,longer-than-8-c"},
	} {
		inLab(t, func(l *lab) {
			var summaries []string
			for _, function := range strings.Fields(c.functions) {
				summaries = append(summaries, function+"_of = "+function+"(x)")
			}
			l.want(c.out)(join.Aggregate(l.file("in", schemaOf("x", c.t), c.rows), nil, summaries, l.options()...))
		})
	}
}

func TestWindowsOfEachKindOfTime(t *testing.T) {
	paris, err := time.LoadLocation("Europe/Paris")
	if err != nil {
		t.Fatal(err)
	}
	instant, day := &arrow.TimestampType{Unit: arrow.Second, TimeZone: "UTC"}, join.Duration(24*time.Hour)
	for _, c := range []struct {
		t         arrow.DataType
		every     join.Span
		zone      *time.Location
		rows, out string
	}{
		{i64, join.Number(10), nil, "- -11 -10 -1 | - 0 9", "-20,1 -10,2 0,2 -,2"},
		{f64, join.Number(0.1), nil, "-0.05 0.3 0.39 NaN 0.7", "-0.1,1 0.3,2 0.7,1 -,1"},
		{arrow.PrimitiveTypes.Float32, join.Number(0.1), nil, "0.1 0.15 0.7", "0.1,2 0.7,1"},
		{arrow.FixedWidthTypes.Date32, join.Duration(7 * 24 * time.Hour), time.UTC, "2024-03-03 2024-03-04 2024-03-10", "2024-02-26,1 2024-03-04,2"},
		{instant, day, paris, "2024-03-30T23:00:00Z 2024-03-31T21:59:59Z 2024-03-31T22:00:00Z", "2024-03-30T23:00:00Z,2 2024-03-31T22:00:00Z,1"},
		{instant, day, paris, "2024-10-26T22:00:00Z 2024-10-27T22:59:59Z 2024-10-27T23:00:00Z", "2024-10-26T22:00:00Z,2 2024-10-27T23:00:00Z,1"},
	} {
		inLab(t, func(l *lab) {
			rows, err := drain(join.Aggregate(l.file("in", schemaOf("t", c.t), c.rows), nil, []string{"n = count(*)"}, l.options(join.Time("t"), join.Every(c.every), join.WindowZone(c.zone))...))
			for i := range rows {
				rows[i] = strings.Replace(rows[i], " ", "T", 1)
			}
			if got := strings.Join(rows, " "); err != nil || got != c.out {
				l.Errorf("%s: got %s, %v; want %s", c.t, got, err, c.out)
			}
		})
	}
}

func TestMistakesInAnAggregate(t *testing.T) {
	at, tens, n := join.Time("t"), join.Every(join.Number(10)), "n = count(*)"
	for _, c := range []struct {
		by, summary string
		options     []join.Option
		kind        error
		says        string
	}{
		{"", n, []join.Option{at}, join.ErrUsage, "`time` needs `every`"},
		{"", n, []join.Option{tens}, join.ErrUsage, "`every` needs `time`"},
		{"", n, []join.Option{join.Lateness(join.Number(1))}, join.ErrUsage, "without windows"},
		{"", n, []join.Option{at, join.Every(join.Number(2.5))}, join.ErrUsage, "cannot hold the start"},
		{"", n, []join.Option{at, join.Every(join.Number(0))}, join.ErrUsage, "more than zero"},
		{"t", n, []join.Option{at, tens}, join.ErrUsage, `two columns called "t"`},
		{"", "x = median(t)", nil, join.ErrUsage, "one of the functions"},
		{"kk", n, nil, join.ErrColumn, "`by`"},
		{"", "x = sum(tt)", nil, join.ErrColumn, "`agg` \"x\""},
		{"", "x = sum(k)", nil, join.ErrType, "sum needs numbers"},
	} {
		inLab(t, func(l *lab) {
			in := l.file("in", tk, "1,p")
			_, err := join.Aggregate(in, strings.Fields(c.by), []string{c.summary}, c.options...)
			l.checkError(err, c.kind, c.says)
		})
	}
}

func TestAFailureGivesNoPartOfAWindow(t *testing.T) {
	vast := schemaOf("t", i64, "x", &arrow.Decimal128Type{Precision: 38})
	nines := strings.Repeat("9", 37)
	for _, c := range []struct {
		schema                *arrow.Schema
		summary, rows, reason string
	}{
		{tk, "n = count(*)", "1,p 11,p | 12,p 10,p 25,p", "out of order"},
		{tk, "n = min(t * 500000000000000000 // 500000000000000000)", "1,p 11,p | 12,p 19,p 25,p", "row 4 of in"},
		{vast, "n = sum(x)", "1,1 11,1 | " + strings.Repeat("12,"+nines+" ", 11), "overflows 38 digits"},
		{vast, "n = sum(x)", "1,1 11,1 | " + strings.Repeat("12,"+nines+" ", 40), "overflows 38 digits"},
	} {
		inLab(t, func(l *lab) {
			rows, err := drain(join.Aggregate(l.file("in", c.schema, c.rows), nil, []string{c.summary}, l.options(join.Time("t"), join.Every(join.Number(10)))...))
			if !slices.Equal(rows, []string{"0,1"}) || err == nil || !strings.Contains(err.Error(), c.reason) {
				l.Errorf("%s: got %v, %v", c.summary, rows, err)
			}
		})
	}
}

func TestAStoppedAggregateAccountsForEveryRow(t *testing.T) {
	inLab(t, func(l *lab) {
		var late []string
		core, logs := observer.New(zap.WarnLevel)
		setAside := join.LateRows(func(_ string, rows arrow.Record) error {
			late = slices.AppendSeq(late, rowsOf(rows))
			return nil
		})
		in := l.port("in", tk, "1,p 10,p -,p 11,p 17,p 2,p", "cut")
		o := l.events(join.Aggregate(in.reader, nil, []string{"n = count(*)"},
			l.options(join.Time("t"), join.Every(join.Number(10)), join.Lateness(join.Number(5)), setAside, join.Logger(zap.New(core)))...)).toEnd()
		if !slices.Equal(o.rows, []string{"0,1"}) || !sameSet(late, []string{"-,p", "2,p", "17,p"}) || logs.FilterField(zap.Int64("rows", 2)).Len() != 1 {
			l.Errorf("got %v, late %v, warnings %v", o.rows, late, logs.All())
		}
	})
}

func TestAFullDiskFailsAnAggregate(t *testing.T) {
	inLab(t, func(l *lab) {
		disk := &join.FakeDisk{Room: 2000}
		in := l.generated("in", tk, 100, func(i int) arrow.Record { return l.record(tk, fmt.Sprint(i, ",p")) })
		rows, err := drain(join.Aggregate(in, []string{"t"}, nil, l.options(join.Memory(1), disk.Option())...))
		if l.checkError(err, syscall.ENOSPC, "`spill-dir`"); len(rows) > 0 || disk.Open.Load() != 0 {
			l.Errorf("got %v, and %d files are left", rows, disk.Open.Load())
		}
	})
}

// summarize works out "t, by..., count(*), sum(x), min(x), max(k), first(x), last(k)" of rows "t,k,j,x" in the plainest way.
func summarize(rows []string, every, keys int) (result []string) {
	number := func(cell string) int {
		n, _ := strconv.Atoi(cell)
		return n
	}
	groups := map[string][][]string{}
	var order [][]string
	for _, row := range rows {
		cells := strings.Split(row, ",")
		key := slices.Clone(cells[:1+keys])
		if every == 0 {
			key = key[1:]
		} else if key[0] != "-" {
			key[0] = strconv.Itoa(number(key[0]) / every * every)
		}
		name := strings.Join(key, ",")
		if groups[name] = append(groups[name], cells); len(groups[name]) == 1 {
			order = append(order, key)
		}
	}
	slices.SortFunc(order, func(a, b []string) int {
		return slices.CompareFunc(a, b, func(x, y string) int {
			if x == "-" || y == "-" {
				return strings.Count(x, "-") - strings.Count(y, "-")
			}
			return cmp.Or(number(x)-number(y), strings.Compare(x, y))
		})
	})
	for _, key := range order {
		group, sum, least, greatest := groups[strings.Join(key, ",")], "-", "-", "-"
		for _, cells := range group {
			if x := cells[3]; x != "-" {
				if sum = strconv.Itoa(number(sum) + number(x)); least == "-" || number(x) < number(least) {
					least = x
				}
			}
			greatest = max(greatest, cells[1])
		}
		result = append(result, strings.Join(append(key, strconv.Itoa(len(group)), sum, least, greatest, group[0][3], group[len(group)-1][1]), ","))
	}
	return result
}

// Each run has random batches and memory, and is saved and restored at random moments.
func TestAggregatesAgainstOracle(t *testing.T) {
	var spilled, restored int64
	for seed := range uint64(150 / slowdown) {
		inLab(t, func(l *lab) {
			r, disk := rand.New(rand.NewPCG(seed, 0)), new(join.FakeDisk)
			choose := func(choices ...int) int { return choices[r.IntN(len(choices))] }
			orNull := func(value string) string {
				return []string{value, "-"}[r.IntN(12)/11]
			}
			every, keys, distinct := choose(0, 3, 40, 1000), r.IntN(3), choose(2, 100)
			rows := make([]string, 1+r.IntN(choose(30, 600)))
			for i := range rows {
				rows[i] = strings.Join([]string{orNull(strconv.Itoa(i / 2)), orNull(fmt.Sprint("k", r.IntN(distinct))), orNull(strconv.Itoa(r.IntN(4))), orNull(strconv.Itoa(r.IntN(99)))}, ",")
			}
			schema := schemaOf("t", i64, "k", []arrow.DataType{text, coded}[r.IntN(2)], "j", i64, "x", i64)
			start := func(position int64) *outcome {
				batches := slices.Collect(slices.Chunk(rows[position:], choose(2, 9, 100)))
				in := l.generated("in", schema, len(batches), func(i int) arrow.Record { return l.record(schema, batches[i]...) })
				options := l.options(join.Memory(int64(choose(1, 20<<10, 1<<30))), disk.Option())
				if every > 0 {
					options = append(options, join.Time("t"), join.Every(join.Number(float64(every))))
				}
				return l.events(join.Aggregate(in, []string{"k", "j"}[:keys],
					[]string{"n = count(*)", "a = sum(x)", "b = min(x + 0)", "c = max(k)", "d = first(x)", "e = last(k)"}, options...))
			}
			o := start(0)
			for range 8 {
				var snapshot bytes.Buffer
				if o.state().Save(&snapshot); !o.toBarrier() {
					break
				}
				next := start(o.state().Positions()[0])
				_ = o.Close(nil)
				if o, next.rows = next, o.rows; o.state().Restore(&snapshot) != nil {
					l.Fatalf("seed %d: cannot restore", seed)
				}
				restored += min(o.state().Positions()[0], 1)
				if !o.next() {
					break
				}
			}
			if o.last.Kind != connector.End && o.err == nil {
				o.toEnd()
			} else {
				_ = o.Close(nil)
			}
			spilled += min(disk.Created.Load(), 1)
			if want := summarize(rows, every, keys); o.err != nil || !slices.Equal(o.rows, want) || disk.Open.Load() != 0 {
				l.Errorf("seed %d: error %v, %d files left\ngot  %.300s\nwant %.300s", seed, o.err, disk.Open.Load(), fmt.Sprint(o.rows), fmt.Sprint(want))
			}
		})
	}
	if spilled < 30/slowdown || restored < 100/slowdown {
		t.Errorf("only %d runs spilled, and %d snapshots were in mid-stream", spilled, restored)
	}
}
