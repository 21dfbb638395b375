package join_test

import (
	"cmp"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/join"
)

var seeds = flag.Int("seeds", 20+180/slowdown, "random cases for each property")

// A trial is one random case. Whatever it chooses about types, batches,
// slices, timing, watermarks and memory, the oracle knows nothing of.
type trial struct {
	*lab
	*rand.Rand
	rules
	textual  [2]bool
	lateness int // -1 for none.
	steady   bool
	late     map[string][]string
	wantLate map[string][]string
}

func property(t *testing.T, test func(*trial)) {
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			inLab(t, func(l *lab) {
				r := rand.New(rand.NewPCG(seed, 1))
				test(&trial{
					lab: l, Rand: r, lateness: -1, steady: r.IntN(3) == 0, late: map[string][]string{}, wantLate: map[string][]string{},
					rules:   rules{kind: join.Kind(r.IntN(6)), nullsEqual: r.IntN(3) == 0, keyed: 1 + r.IntN(3)/2},
					textual: [2]bool{r.IntN(3) == 0, r.IntN(2) == 0},
				})
			})
		})
		if t.Failed() {
			return
		}
	}
}

func pick[T any](t *trial, choices ...T) T { return choices[t.IntN(len(choices))] }

func (t *trial) keyText(column, value int) string {
	if t.textual[column] && value != null {
		return fmt.Sprintf("%s%03d", []string{"a-long-prefix-", ""}[column], value+100)
	}
	return cell(value)
}

func (t *trial) table() []row {
	keys, times, nulls := pick(t, 2, 6, 60), pick(t, 3, 20, 100), pick(t, 0, 0, 8)
	value := func(n int) int {
		if nulls > 0 && t.IntN(nulls) == 0 {
			return null
		}
		return t.IntN(n) - n/2
	}
	rows := make([]row, pick(t, 0, 1, 5, 20, 40, 40))
	for i := range rows {
		rows[i] = row{id: i, key: [2]int{value(keys), value(2)}, time: value(times)}
	}
	if t.IntN(4) == 0 {
		slices.SortFunc(rows, compareKeys)
		rows = slices.CompactFunc(rows, func(a, b row) bool { return a.key[0] == b.key[0] })
	}
	return rows
}

// An order is what an input is sorted by.
type order struct {
	column  string
	value   func(row) int
	compare func(a, b row) int
}

func (t *trial) byKey() *order {
	return &order{"a", func(r row) int { return r.key[0] }, func(a, b row) int { return slices.Compare(a.key[:t.keyed], b.key[:t.keyed]) }}
}

func byTime() *order {
	return &order{"t", func(r row) int { return r.time }, func(a, b row) int { return cmp.Compare(a.time, b.time) }}
}

// arrange returns rows as an input gives them, and as the operator should see them.
func (t *trial) arrange(name string, rows []row, o *order) (given, seen []row) {
	slices.SortStableFunc(rows, o.compare)
	for i := range rows {
		if o.column == "t" && rows[i].time == null {
			moved := rows[i]
			rows = slices.Insert(slices.Delete(rows, i, i+1), t.IntN(i+1), moved)
		} else if t.lateness >= 0 && t.IntN(3) == 0 {
			other := max(i-t.IntN(4), 0)
			rows[i], rows[other] = rows[other], rows[i]
		}
	}
	type placed struct{ row, as row }
	var kept []placed
	greatest := row{key: [2]int{math.MinInt / 2}, time: math.MinInt / 2}
	for _, r := range rows {
		late := o.value(r) < o.value(greatest)-t.lateness
		if t.lateness <= 0 {
			late = o.compare(r, greatest) < 0
		}
		switch {
		case o.column == "t" && r.time == null:
			kept = append(kept, placed{r, greatest})
		case late:
			t.wantLate[name] = append(t.wantLate[name], strings.Join(r.cells(t.keyText), ","))
		default:
			if kept = append(kept, placed{r, r}); o.compare(r, greatest) > 0 && (o.value(r) != null || t.lateness <= 0) {
				greatest = r
			}
		}
	}
	slices.SortStableFunc(kept, func(a, b placed) int { return o.compare(a.as, b.as) })
	for _, p := range kept {
		seen = append(seen, p.row)
	}
	return rows, seen
}

func (t *trial) schema() *arrow.Schema {
	number := func() arrow.DataType {
		return pick[arrow.DataType](t, i64, i64, arrow.PrimitiveTypes.Int16, f64, &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Uint8, ValueType: i64})
	}
	key := func(column int) arrow.DataType {
		if t.textual[column] {
			return pick[arrow.DataType](t, text, arrow.BinaryTypes.LargeString, arrow.BinaryTypes.StringView, coded)
		}
		return number()
	}
	return schemaOf("a", key(0), "b", key(1), "t", number(), "id", i64, "note", pick[arrow.DataType](t, text, coded))
}

// input cuts rows into batches, some empty and some slices, with watermarks and pauses between.
func (t *trial) input(name string, rows []row, o *order) array.RecordReader {
	schema, most, pause := t.schema(), pick(t, 1, 3, 10, 100), pick(t, 0, time.Millisecond, time.Second)
	r := rand.New(rand.NewPCG(t.Uint64(), 2))
	marks := o != nil && t.lateness < 0 && t.IntN(2) == 0 && !slices.ContainsFunc(rows, func(r row) bool { return r.time == null })
	s := t.source(name, schema, func() (arrow.Record, error) {
		time.Sleep(time.Duration(r.IntN(4)) * pause / 4)
		if len(rows) == 0 {
			return nil, nil
		}
		if marks && r.IntN(3) == 0 {
			return t.batch(schema, o.column+">="+rows[0].cells(t.keyText)[schema.FieldIndices(o.column)[0]]), nil
		}
		n, padding := min(r.IntN(most+1), len(rows)), r.IntN(3)
		var lines []string
		for _, row := range append(slices.Repeat([]row{{id: 999}}, padding), rows[:n]...) {
			lines = append(lines, strings.Join(row.cells(t.keyText), ","))
		}
		rows = rows[n:]
		whole := t.record(schema, lines...)
		defer whole.Release()
		return whole.NewSlice(int64(padding), whole.NumRows()), nil
	})
	// Only a finite input is sure to be read to its end, where late rows may be.
	if t.steady || t.lateness >= 0 {
		return paced{s, false}
	}
	return pick[array.RecordReader](t, s, paced{s, true}, paced{s, true}, paced{s, false})
}

func (t *trial) ordered(n int, o *order) (readers []array.RecordReader, tables [][]row) {
	if t.IntN(3) == 0 && (o.column == "t" || !t.textual[0]) {
		t.lateness = pick(t, 0, 1, 5, 200)
	}
	for i := range n {
		name := fmt.Sprint("input", i)
		given, seen := t.arrange(name, t.table(), o)
		readers, tables = append(readers, t.input(name, given, o)), append(tables, seen)
	}
	return readers, tables
}

func (t *trial) common(options ...join.Option) []join.Option {
	if t.lateness >= 0 {
		options = append(options, join.Lateness(join.Number(float64(t.lateness))), join.LateRows(func(input string, rows arrow.Record) error {
			t.late[input] = slices.AppendSeq(t.late[input], rowsOf(rows))
			return nil
		}))
	}
	return t.options(append(options, join.On([]string{"a", "b"}[:t.keyed]...))...)
}

func (t *trial) joining(options ...join.Option) []join.Option {
	if t.nullsEqual {
		options = append(options, join.NullsEqual())
	}
	return t.common(append(options, join.How(t.kind))...)
}

func (t *trial) check(results []result, inOrder bool) func(array.RecordReader, error) {
	return func(r array.RecordReader, err error) {
		t.Helper()
		got, err := drain(r, err)
		want := t.render(results, t.keyText)
		if err != nil || !sameSet(got, want) || inOrder && !slices.Equal(got, want) {
			t.Fatalf("%+v, lateness %d: error %v\n got %v\nwant %v", t.rules, t.lateness, err, got, want)
		}
		if fmt.Sprint(t.late) != fmt.Sprint(t.wantLate) {
			t.Fatalf("late rows:\n got %v\nwant %v", t.late, t.wantLate)
		}
	}
}

func always(row, row) bool { return true }

func TestHashAgainstOracle(t *testing.T) {
	spilled := 0
	property(t, func(t *trial) {
		left, right := t.table(), t.table()
		disk := new(join.FakeDisk)
		options := t.joining(disk.Option(), join.Memory(pick[int64](t, 1, 6<<10, 12<<10, 30<<10, 100<<10, 0)))
		t.check(t.pairs(left, right, always), false)(join.Hash(t.input("l", left, nil), t.input("r", right, nil), options...))
		if disk.Open.Load() != 0 {
			t.Errorf("%d spill files are left", disk.Open.Load())
		}
		spilled += int(min(disk.Created.Load(), 1))
	})
	if spilled < *seeds/4 && !t.Failed() {
		t.Errorf("only %d cases spilled", spilled)
	}
}

func TestSortedAgainstOracle(t *testing.T) {
	property(t, func(t *trial) {
		readers, tables := t.ordered(2, t.byKey())
		t.check(t.pairs(tables[0], tables[1], always), false)(join.Sorted(readers, t.joining()...))
	})
}

func TestSortedOfManyAgainstOracle(t *testing.T) {
	property(t, func(t *trial) {
		t.kind = pick(t, join.Inner, join.Left, join.Full)
		readers, tables := t.ordered(3, t.byKey())
		t.check(t.many(tables), false)(join.Sorted(readers, t.joining()...))
	})
}

func TestMergeAgainstOracle(t *testing.T) {
	property(t, func(t *trial) {
		o, options := t.byKey(), []join.Option(nil)
		if t.IntN(2) == 0 {
			o, options, t.keyed = byTime(), []join.Option{join.Time("t")}, 0
		}
		readers, tables := t.ordered(pick(t, 1, 2, 5), o)
		type placed struct{ row, as row }
		var all []placed
		for _, table := range tables {
			as := row{time: math.MinInt}
			for _, r := range table {
				if o.column != "t" || r.time != null {
					as = r
				}
				all = append(all, placed{r, as})
			}
		}
		slices.SortStableFunc(all, func(a, b placed) int { return o.compare(a.as, b.as) })
		var results []result
		for _, p := range all {
			results = append(results, result{&p.row})
		}
		t.check(results, true)(join.Merge(readers, t.common(append(options, join.Memory(pick[int64](t, 2<<20, 0)))...)...))
	})
}

func TestAsOfAgainstOracle(t *testing.T) {
	property(t, func(t *trial) {
		t.kind, t.keyed = pick(t, join.Left, join.Left, join.Inner, join.Semi, join.Anti), t.IntN(3)
		readers, tables := t.ordered(2, byTime())
		search, tolerance, budget := join.Search(t.IntN(3)), pick(t, null, null, 0, 2, 10), pick[int64](t, 64<<10, 0)
		if t.lateness >= 0 {
			budget = 0
		}
		options := t.joining(join.Time("t"), join.Direction(search), join.Memory(budget))
		if tolerance != null {
			options = append(options, join.Tolerance(join.Number(float64(tolerance)+pick(t, 0, 0.5))))
		}
		results := t.pairs(tables[0], tables[1], func(l, r row) bool { return r.id == t.closest(l, tables[1], search, tolerance) })
		t.check(results, search == join.Backward || t.steady && budget == 0)(join.AsOf(readers[0], readers[1], options...))
	})
}

func TestIntervalAgainstOracle(t *testing.T) {
	property(t, func(t *trial) {
		t.keyed = t.IntN(3)
		readers, tables := t.ordered(2, byTime())
		lo := float64(t.IntN(40)-25) / 2
		hi := lo + pick(t, 0, 0.25, 1, 7, 100)
		results := t.pairs(tables[0], tables[1], func(l, r row) bool {
			return l.time != null && r.time != null && float64(l.time)+lo <= float64(r.time) && float64(r.time) <= float64(l.time)+hi
		})
		options := t.joining(join.Time("t"), join.Memory(pick[int64](t, 600<<10, 0)))
		t.check(results, false)(join.Interval(readers[0], readers[1], join.Number(lo), join.Number(hi), options...))
	})
}

func TestWindowAgainstOracle(t *testing.T) {
	property(t, func(t *trial) {
		t.keyed = t.IntN(3)
		readers, tables := t.ordered(2, byTime())
		size := pick(t, 0.5, 1, 2.5, 7, 1000)
		results := t.pairs(tables[0], tables[1], func(l, r row) bool {
			return l.time != null && r.time != null && math.Floor(float64(l.time)/size) == math.Floor(float64(r.time)/size)
		})
		options := t.joining(join.Time("t"), join.Memory(pick[int64](t, 600<<10, 0)))
		t.check(results, false)(join.Window(readers[0], readers[1], join.Number(size), options...))
	})
}
