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
	textual    [2]bool
	lateness   int    // -1 for none.
	variant    string // Of a time join: "by key", "lookup" or none.
	steady     bool
	nullsFirst bool
	glitches   bool // Some rows are far ahead, where there is a lateness.
	longPause  time.Duration
	disk       join.FakeDisk
	late       map[string][]string
	wantLate   map[string][]string
}

// seedsFor gives fewer to the variants of the time joins, which share most of their code.
func seedsFor(name string) int {
	if strings.Contains(name, "by key") || strings.Contains(name, "lookup") {
		return *seeds / 4
	}
	return *seeds
}

func property(t *testing.T, test func(*trial)) {
	for seed := range uint64(seedsFor(strings.ReplaceAll(t.Name(), "_", " "))) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			inLab(t, func(l *lab) {
				r := rand.New(rand.NewPCG(seed, 1))
				test(&trial{
					lab: l, Rand: r, lateness: -1, longPause: time.Second, steady: r.IntN(3) == 0, late: map[string][]string{}, wantLate: map[string][]string{},
					rules:      rules{kind: join.Kind(r.IntN(6)), nullsEqual: r.IntN(3) == 0, keyed: 1 + r.IntN(3)/2},
					nullsFirst: r.IntN(2) == 0, glitches: r.IntN(2) == 0,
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

func (t *trial) table(firstID int) []row {
	keys, times, nulls := pick(t, 2, 6, 60), pick(t, 3, 20, 100), pick(t, 0, 0, 8)
	value := func(n int) int {
		if nulls > 0 && t.IntN(nulls) == 0 {
			return null
		}
		return t.IntN(n) - n/2
	}
	rows := make([]row, pick(t, 0, 1, 5, 20, 40, 40))
	for i := range rows {
		rows[i] = row{id: firstID + i, key: [2]int{value(keys), value(2)}, time: value(times)}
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
	keys    func(row) []int // Nil for the order of time.
}

func inKeyOrder(keys func(row) []int) *order {
	return &order{"a", func(r row) int { return r.key[0] }, func(a, b row) int { return slices.Compare(keys(a), keys(b)) }, keys}
}

func (t *trial) byKey() *order {
	return inKeyOrder(func(r row) []int { return r.key[:t.keyed] })
}

func (t *trial) byKeyAndTime() *order {
	return inKeyOrder(func(r row) []int { return append(r.key[:t.keyed:t.keyed], r.time) })
}

func (o *order) hasNull(r row) bool { return o.keys != nil && slices.Contains(o.keys(r), null) }

// nullsFirst compares keys as Spark does.
func (o *order) nullsFirst(a, b row) int {
	return slices.CompareFunc(o.keys(a), o.keys(b), func(x, y int) int { return cmp.Compare(x+1, y+1) }) // A null wraps round.
}

const farAhead = 10_000

// withGlitches puts one or two rows from far ahead before some of those that have a time.
func (t *trial) withGlitches(rows []row, o *order) (all []row) {
	for _, r := range rows {
		for n := pick(t, 0, 0, 0, 0, 1, 2); n > 0 && o.value(r) != null; n-- {
			all = append(all, row{id: r.id + 1000*n, key: [2]int{farAhead, 0}, time: farAhead})
		}
		all = append(all, r)
	}
	return all
}

func byTime() *order {
	return &order{"t", func(r row) int { return r.time }, func(a, b row) int { return cmp.Compare(a.time, b.time) }, nil}
}

// arrange returns rows as an input gives them, and as the operator should see them.
func (t *trial) arrange(name string, rows []row, o *order) (given, seen []row) {
	if slices.SortStableFunc(rows, o.compare); t.nullsFirst && o.keys != nil {
		slices.SortStableFunc(rows, o.nullsFirst)
	}
	for i := range rows {
		if o.column == "t" && rows[i].time == null {
			moved := rows[i]
			rows = slices.Insert(slices.Delete(rows, i, i+1), t.IntN(i+1), moved)
		} else if t.lateness >= 0 && t.IntN(3) == 0 {
			other := max(i-t.IntN(4), 0)
			rows[i], rows[other] = rows[other], rows[i]
		}
	}
	if t.glitches && t.lateness >= 0 {
		rows = t.withGlitches(rows, o)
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
		case late || r.time == farAhead:
			t.wantLate[name] = append(t.wantLate[name], strings.Join(r.cells(t.keyText), ","))
		default:
			if kept = append(kept, placed{r, r}); o.compare(r, greatest) > 0 && o.value(r) != null && (t.lateness > 0 || !o.hasNull(r)) {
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
func (t *trial) input(name string, schema *arrow.Schema, rows []row, o *order) array.RecordReader {
	most, pause := pick(t, 1, 3, 10, 100), pick(t, 0, time.Millisecond, t.longPause)
	r := rand.New(rand.NewPCG(t.Uint64(), 2))
	marks := o != nil && t.lateness < 0 && t.IntN(2) == 0 && !slices.ContainsFunc(rows, func(r row) bool { return r.time == null })
	s := t.source(name, schema, func() (arrow.Record, error) {
		time.Sleep(time.Duration(r.IntN(4)) * pause / 4)
		if len(rows) == 0 {
			return nil, nil
		}
		if marks && r.IntN(3) == 0 && (!t.nullsFirst || o.value(rows[0]) != null) {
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

// stream is input, or else a merge of sources that gives the same rows, which a join then takes views of.
func (t *trial) stream(name string, schema *arrow.Schema, rows []row, o *order) array.RecordReader {
	if o == nil || t.lateness >= 0 || t.nullsFirst && o.keys != nil || t.IntN(3) > 0 {
		return t.input(name, schema, rows, o)
	}
	shares, by := make([][]row, 3), join.Time("t")
	if o.column != "t" {
		by = join.On(slices.Concat([]string{"a", "b"}[:t.keyed], []string{"t"})[:len(o.keys(row{}))]...)
	}
	var last *row
	source := 0
	for _, r := range rows {
		if o.column != "t" || r.time != null { // Rows that tie stay together, and so in their order.
			if last == nil || o.compare(*last, r) != 0 {
				source = t.IntN(len(shares))
			}
			last = &r
		}
		shares[source] = append(shares[source], r)
	}
	var sources []array.RecordReader
	for _, share := range shares {
		sources = append(sources, t.input(name, schema, share, o))
	}
	merged, err := join.Merge(sources, t.options(by)...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(merged.Release)
	return merged
}

// allowDisorder may choose a lateness for inputs in an order.
func (t *trial) allowDisorder(o *order) *order {
	if t.IntN(3) == 0 && (o.column == "t" || !t.textual[0]) {
		t.lateness = pick(t, 0, 1, 5, 200)
	}
	return o
}

func inputName(i int) string { return fmt.Sprint("input", i) }

// tables returns the rows of each input as it gives them, and as the operator should see them.
func (t *trial) tables(s scenario) (given, seen [][]row) {
	given, seen = make([][]row, s.inputs), make([][]row, s.inputs)
	for i := range given {
		given[i] = t.table(100 * i)
		if seen[i] = given[i]; s.order != nil {
			given[i], seen[i] = t.arrange(inputName(i), given[i], s.order)
		}
	}
	return given, seen
}

func (t *trial) lateRows() join.Option {
	return join.LateRows(func(input string, rows arrow.Record) error {
		t.late[input] = slices.AppendSeq(t.late[input], rowsOf(rows))
		return nil
	})
}

func (t *trial) common(options ...join.Option) []join.Option {
	if t.lateness >= 0 {
		options = append(options, join.Lateness(join.Number(float64(t.lateness))), t.lateRows())
	}
	if t.lateness >= 0 && t.glitches {
		options = append(options, join.MaxAhead(join.Number(farAhead/10)))
	}
	return t.options(append(options, join.On([]string{"a", "b"}[:t.keyed]...))...)
}

func (t *trial) joining(options ...join.Option) []join.Option {
	if t.nullsEqual {
		options = append(options, join.NullsEqual())
	}
	return t.common(append(options, join.How(t.kind))...)
}

// run builds a scenario's operator, and returns its events.
func (t *trial) run(s scenario, readers []array.RecordReader, more ...join.Option) *outcome {
	t.Helper()
	return t.events(s.build(readers, slices.Concat(s.options, more)...))
}

func (t *trial) check(s scenario, seen [][]row, got []string, err error) {
	t.Helper()
	want := t.render(s.oracle(seen), t.keyText)
	if err != nil || !sameSet(got, want) || s.inOrder && !slices.Equal(got, want) {
		t.Fatalf("%+v, lateness %d: error %v\n got %v\nwant %v", t.rules, t.lateness, err, got, want)
	}
	if fmt.Sprint(t.late) != fmt.Sprint(t.wantLate) {
		t.Fatalf("late rows:\n got %v\nwant %v", t.late, t.wantLate)
	}
	if t.disk.Open.Load() != 0 {
		t.Errorf("%d spill files are left", t.disk.Open.Load())
	}
}

func TestAgainstOracle(t *testing.T) {
	spilled, marked := 0, map[string]int{}
	everyScenario(t, func(t *trial, s scenario) {
		given, seen := t.tables(s)
		var readers []array.RecordReader
		for i, rows := range given {
			readers = append(readers, t.stream(inputName(i), t.schema(), rows, s.order))
		}
		o := t.run(s, readers).toEnd()
		t.check(s, seen, o.rows, o.err)
		spilled += int(min(t.disk.Created.Load(), 1))
		marked[s.name] += min(o.watermarks, 1)
	})
	if _, ran := marked["hash"]; ran && spilled < *seeds/4 && !t.Failed() {
		t.Errorf("only %d cases spilled", spilled)
	}
	for name, cases := range marked {
		if name != "hash" && name != "concat" && !strings.Contains(name, "lookup") && !strings.HasSuffix(name, "by key") && cases < *seeds/10 && !t.Failed() {
			t.Errorf("only %d cases of %s gave watermarks", cases, name)
		}
	}
}
