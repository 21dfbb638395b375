package join_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/join"
)

const (
	smallBudget = 1 << 20
	batchRows   = 500
)

var numbers = schemaOf("t", i64, "k", i64, "v", i64)

// series makes rows whose v is their number, and whose t and k come from it.
func (l *lab) series(name string, rows int, at func(i int64) (t, k int64)) paced {
	return l.generated(name, numbers, (rows+batchRows-1)/batchRows, func(batch int) arrow.Record {
		var values [3][]int64
		for i := int64(batch * batchRows); i < int64(min(rows, (batch+1)*batchRows)); i++ {
			t, k := at(i)
			values[0], values[1], values[2] = append(values[0], t), append(values[1], k), append(values[2], i)
		}
		builder := array.NewRecordBuilder(l.mem, numbers)
		defer builder.Release()
		for c := range values {
			builder.Field(c).(*array.Int64Builder).AppendValues(values[c], nil)
		}
		return builder.NewRecord()
	})
}

func rising(i int64) (t, k int64)   { return i, i }
func constant(int64) (t, k int64)   { return 0, 7 }
func fewKeys(i int64) (t, k int64)  { return i, i % 10 }
func shuffled(i int64) (t, k int64) { return i, i * 7919 % 100_000 }

// rareKeys leaves the latest row of some key in every batch.
func rareKeys(i int64) (t, k int64) { return i, max(i%batchRows*-1_000_000+i, 0) }

// count reads a result, and checks its length and that the Arrow memory in use stays within the budget.
func (l *lab) count(want int64) func(array.RecordReader, error) {
	return func(r array.RecordReader, err error) {
		l.Helper()
		if err != nil {
			l.Fatal(err)
		}
		defer r.Release()
		var rows, peak int64
		for r.Next() {
			rows, peak = rows+r.Record().NumRows(), max(peak, int64(l.mem.CurrentAlloc()))
		}
		if r.Err() != nil || rows != want || peak > smallBudget {
			l.Errorf("%d rows, want %d; %d bytes in use; error %v", rows, want, peak, r.Err())
		}
	}
}

func TestLongInputsStayWithinTheBudget(t *testing.T) {
	const n = 100_000 // 2.4 MB a side.
	at, on := join.Time("t"), join.On("k")
	forward, nearest := join.Direction(join.Forward), join.Direction(join.Nearest)
	oneAbsent := func(i int64) (t, k int64) { return i, i%10 - 100*max(1-i%1000, 0) }
	for name, c := range map[string]struct {
		op                  operator
		options             []join.Option
		left, right         func(int64) (int64, int64)
		leftRows, rightRows int
		want                int64
	}{
		"merge":                         {merge, []join.Option{at}, rising, rising, n, n, 2 * n},
		"merge with lateness":           {merge, []join.Option{at, join.Lateness(join.Number(700))}, rising, rising, n, n, 2 * n},
		"sorted":                        {sorted, []join.Option{on}, rising, rising, n, n, n},
		"hash":                          {join.Hash, []join.Option{on}, shuffled, rising, n, n, n},
		"hash of one key":               {join.Hash, []join.Option{on, join.How(join.Semi)}, constant, constant, n / 2, n / 2, n / 2},
		"as-of with rare keys":          {join.AsOf, []join.Option{at, on}, fewKeys, rareKeys, n, n, n},
		"as-of with keys that expire":   {join.AsOf, []join.Option{at, on, nearest, join.Tolerance(join.Number(50))}, rising, rising, n, n, n},
		"forward with an absent key":    {join.AsOf, []join.Option{at, on, forward}, oneAbsent, fewKeys, n, n, n},
		"forward after the left's end":  {join.AsOf, []join.Option{at, on, nearest}, oneAbsent, rising, 1, n, 1},
		"interval with keys gone quiet": {interval(-100, 100), []join.Option{at, on}, rising, rising, n, n, n},
		"sorted, one to very many":      {sorted, []join.Option{on}, constant, constant, 1, 10 * n / slowdown, 10 * n / slowdown},
		"sorted, very many to one":      {sorted, []join.Option{on}, constant, constant, n, 1, n},
		"hash, one to very many":        {join.Hash, []join.Option{on}, constant, constant, 1, n, n},
		"interval, one to very many":    {interval(-1, 1), []join.Option{at, on}, constant, constant, 1, n, n},
		"interval, very many to one":    {interval(-1, 1), []join.Option{at, on}, constant, constant, n, 1, n},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				options := l.options(append(c.options, join.Memory(smallBudget), join.SpillDir(l.TempDir()))...)
				l.count(c.want)(c.op(l.series("l", c.leftRows, c.left), l.series("r", c.rightRows, c.right), options...))
			})
		})
	}
}

func TestAJoinOfAMergeStaysWithinTheBudget(t *testing.T) {
	const n = 30_000
	for name, op := range map[string]operator{"as-of": join.AsOf, "interval": interval(0, 0), "hash": func(left, right array.RecordReader, options ...join.Option) (array.RecordReader, error) {
		return join.Hash(left, right, append(options, join.Time(""), join.On("t"))...)
	}} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				var sources []array.RecordReader
				for first := range int64(3) {
					sources = append(sources, l.series("r", n, func(i int64) (int64, int64) { return rareKeys(3*i + first) }))
				}
				options := l.options(join.Time("t"), join.Memory(smallBudget), join.SpillDir(l.TempDir()))
				merged, err := join.Merge(sources, options...)
				if err != nil {
					l.Fatal(err)
				}
				defer merged.Release()
				l.count(3 * n)(op(l.series("l", 3*n, rareKeys), merged, append(options, join.On("k"), join.How(join.Inner))...))
			})
		})
	}
}

func TestStateThatCannotFitNamesTheKeyAndTheFlag(t *testing.T) {
	inLab(t, func(l *lab) {
		const n = 100_000
		run := func(op operator, left, right func(int64) (int64, int64), options ...join.Option) error {
			r, err := op(l.series("l", n, left), l.series("r", n, right), l.options(append(options, join.Memory(smallBudget/8))...)...)
			if err != nil {
				return err
			}
			defer r.Release()
			for more := true; more; {
				more = r.Next()
			}
			return r.Err()
		}
		at, on := join.Time("t"), join.On("k")
		l.checkError(run(sorted, constant, constant, on), join.ErrMemory, `"k" = 7`, "`memory`", "`sorted`")
		l.checkError(run(interval(0, 0), constant, constant, at, on, join.How(join.Anti), join.On("v")), join.ErrMemory, `"v" = `, "`memory`", "`between`")
		l.checkError(run(join.AsOf, rising, rising, at, on), join.ErrMemory, `key "k"`, "`memory`", "`tolerance`")
		l.checkError(run(join.AsOf, func(i int64) (int64, int64) { return i, 77 }, fewKeys, at, on, join.Direction(join.Forward)),
			join.ErrMemory, `"k" = 77`, "`memory`", "`tolerance`")
		l.checkError(run(merge, rising, rising, at, join.Lateness(join.Number(n))), join.ErrMemory, "`memory`", "`lateness`")
	})
}

func TestOutputIsCutByBytes(t *testing.T) {
	equalityJoins(t, func(l *lab, op operator) {
		const matches, size = 300, 100 << 10
		r, err := op(l.series("l", matches, constant), l.file("r", kw, "7,"+strings.Repeat("x", size)), l.options(join.On("k"), join.Memory(16<<20))...)
		if err != nil {
			l.Fatal(err)
		}
		defer r.Release()
		var rows int64
		for r.Next() {
			if rows += r.Record().NumRows(); take.Size(r.Record()) > 2<<20 {
				l.Fatalf("a batch of %d bytes", take.Size(r.Record()))
			}
		}
		if rows != matches || r.Err() != nil {
			l.Error(rows, r.Err())
		}
	})
}

// With its own memory the join recycles buffers.
func TestLargeHashTable(t *testing.T) {
	inLab(t, func(l *lab) {
		const rows = 400_000 / slowdown
		r, err := join.Hash(l.series("l", rows+batchRows, func(i int64) (int64, int64) { return i, i * 7919 % rows }), l.series("r", rows, rising), join.On("k"))
		if err != nil {
			l.Fatal(err)
		}
		defer r.Release()
		n := 0
		for r.Next() {
			values := func(c int) []int64 { return r.Record().Column(c).(*array.Int64).Int64Values() }
			if n += len(values(1)); !slices.Equal(values(1), values(4)) {
				l.Fatal("a row has the payload of another key")
			}
		}
		if n != rows+batchRows || r.Err() != nil {
			l.Error(n, r.Err())
		}
	})
}

// Several goroutines look up a large batch.
func TestLargeProbeKeepsItsOrder(t *testing.T) {
	const rows, distinct = 20_000, 3000
	var left, right, want []string
	for i := range rows {
		switch key := i * 7919 % (2 * distinct); {
		case i%97 == 0:
			left = append(left, fmt.Sprint("-,", i))
		case key < distinct:
			want = append(want, fmt.Sprintf("%d,%d,%d", key, i, -key))
			fallthrough
		default:
			left = append(left, fmt.Sprint(key, ",", i))
		}
	}
	for key := range distinct {
		right = append(right, fmt.Sprint(key, ",", -key))
	}
	for _, key := range []arrow.DataType{i64, text} {
		inLab(t, func(l *lab) {
			l.want(strings.Join(want, " "))(join.Hash(l.file("l", schemaOf("k", key, "a", i64), strings.Join(left, " ")),
				l.file("r", schemaOf("k", key, "b", i64), strings.Join(right, " ")), l.options(join.On("k"))...))
		})
	}
}

func TestEventBuilding(t *testing.T) {
	inLab(t, func(l *lab) {
		const rows = 5000
		skipping := func(every int64) func(int64) (int64, int64) {
			return func(i int64) (int64, int64) { return i + i/every, i + i/every }
		}
		var want []string
		for event := range int64(rows) {
			if event%101 != 100 && event%778 != 777 {
				want = append(want, fmt.Sprintf("%d,%[1]d,%[1]d,%[1]d,%d,%[1]d,%[3]d", event, event-event/101, event-event/778))
			}
		}
		l.want(strings.Join(want, " "))(join.Sorted(inputs(l.series("a", rows, rising), l.series("b", rows, skipping(100)), l.series("c", rows, skipping(777))),
			l.options(join.On("k"))...))
	})
}

func TestMergeOfAThousandInputs(t *testing.T) {
	inLab(t, func(l *lab) {
		var all []array.RecordReader
		for n := range int64(1000) {
			all = append(all, l.series(fmt.Sprint(n), 20, func(i int64) (int64, int64) { return i*10 + n%7, n }))
		}
		rows, err := drain(join.Merge(all, l.options(join.On("t"))...))
		if err != nil || len(rows) != 20_000 {
			l.Fatal(len(rows), err)
		}
		lastTime, lastInput := -1, -1
		for _, row := range rows {
			var time, input int
			if _, err := fmt.Sscanf(row, "%d,%d", &time, &input); err != nil || time < lastTime || time == lastTime && input <= lastInput {
				l.Fatalf("%s follows %d,%d", row, lastTime, lastInput)
			}
			lastTime, lastInput = time, input
		}
	})
}

// Inputs of unlike densities and lengths, whose keys lie close with many ties or span all of int64.
func TestMergeOfLongInputsIsAStableSort(t *testing.T) {
	for _, shift := range []int{0, 30, 50, 58} {
		inLab(t, func(l *lab) {
			random := rand.New(rand.NewPCG(1, uint64(shift)))
			var all []array.RecordReader
			var rows [][3]int64
			for n := range int64(40) {
				times := make([]int64, 1+random.IntN(3*batchRows))
				for i := range times {
					times[i] = int64(random.Uint64()) >> (shift + int(n%3))
				}
				slices.Sort(times)
				for i, time := range times {
					rows = append(rows, [3]int64{time, n, int64(i)})
				}
				all = append(all, l.series(fmt.Sprint(n), len(times), func(i int64) (int64, int64) { return times[i], n }))
			}
			slices.SortFunc(rows, func(a, b [3]int64) int { return slices.Compare(a[:], b[:]) })
			var want strings.Builder
			for _, row := range rows {
				fmt.Fprintf(&want, "%d,%d,%d ", row[0], row[1], row[2])
			}
			l.want(want.String())(join.Merge(all, l.options(join.On("t"))...))
		})
	}
}

func TestNoAllocationPerRow(t *testing.T) {
	const rows = 50_000
	schema := schemaOf("t", i64, "k", text, "v", f64)
	builder := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	random := rand.New(rand.NewPCG(1, 1))
	for i := range int64(rows) {
		builder.Field(0).(*array.Int64Builder).Append(i)
		builder.Field(1).(*array.StringBuilder).Append(fmt.Sprint("key", random.IntN(100)))
		builder.Field(2).AppendNull()
	}
	record := builder.NewRecord()
	everyOperator(t, func(l *lab, op operator) {
		input := func() paced {
			return l.generated("in", schema, 1, func(int) arrow.Record { return record.NewSlice(0, rows) })
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		r, err := op(input(), input())
		if err != nil {
			l.Fatal(err)
		}
		defer r.Release()
		var out int64
		for r.Next() {
			out += r.Record().NumRows()
		}
		runtime.ReadMemStats(&after)
		if mallocs := after.Mallocs - before.Mallocs; out < rows || mallocs > rows/20 {
			l.Errorf("%d allocations for %d rows; error %v", mallocs, out, r.Err())
		}
	})
}
