package chaos

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sort"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

const (
	rowsPerSource = 30_000
	// These are about what a row takes on the wire, plain and packed.
	rowBytes, packedRowBytes = 16, 8
)

// A row is a time and the rest of its line of CSV.
type row struct {
	time int64
	rest string
}

func (r row) String() string { return fmt.Sprintf("%d,%s", r.time, r.rest) }

// generate returns ordered rows, with ties and gaps, whose values are unique.
func generate(r *rand.Rand) []row {
	rows := make([]row, rowsPerSource)
	var now int64
	for i := range rows {
		now += r.Int64N(4)
		rows[i] = row{now, fmt.Sprint(r.Int64N(1e18))}
	}
	return rows
}

func writeCSV(path, column string, rows []row) error {
	text := []byte("time," + column + "\n")
	for _, r := range rows {
		text = append(append(text, r.String()...), '\n')
	}
	return os.WriteFile(path, text, 0o600)
}

// inOrder merges inputs. Ties go by input, and then by row.
func inOrder(inputs [][]row) []row {
	rows := slices.Concat(inputs...)
	slices.SortStableFunc(rows, func(a, b row) int { return cmp.Compare(a.time, b.time) })
	return rows
}

// joined returns the result of a join with the settings of operator.args.
func joined(o operator, left, right []row) (rows []row) {
	before := func(time int64) int {
		return sort.Search(len(right), func(i int) bool { return right[i].time >= time })
	}
	for _, l := range left {
		var matches []row
		switch o {
		case asOfJoin:
			n := before(l.time + 1)
			if matches = right[max(0, n-1):n]; n == 0 {
				rows = append(rows, row{l.time, l.rest + ",,"})
			}
		case intervalJoin:
			matches = right[before(l.time-1):before(l.time+2)]
		case windowJoin:
			matches = right[before(l.time/3*3):before(l.time/3*3+3)]
		default:
			matches = right[before(l.time):before(l.time+1)]
		}
		for _, match := range matches {
			if o.byTime() {
				match.rest = match.String()
			}
			rows = append(rows, row{l.time, l.rest + "," + match.rest})
		}
	}
	return rows
}

// expect returns each partition's lines. A join's left side is the first input.
func expect(p plan, inputs [][]row) ([][]string, error) {
	rows := inOrder(inputs)
	if p.operator.joins() {
		rows = joined(p.operator, inputs[0], inOrder(inputs[1:]))
	}

	schema := arrow.NewSchema([]arrow.Field{{Name: "time", Type: arrow.PrimitiveTypes.Int64}}, nil)
	times := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	for _, r := range rows {
		times.Field(0).(*array.Int64Builder).Append(r.time)
	}
	shares := make([]int32, len(rows))
	if err := keys.Partition(times.NewRecord(), []string{"time"}, p.partitions, shares); err != nil {
		return nil, err
	}
	lines := make([][]string, p.partitions)
	for i, r := range rows {
		lines[shares[i]] = append(lines[shares[i]], r.String())
	}
	return lines, nil
}

// compare checks an output file, in order if the operator promises a whole one.
func compare(o operator, text []byte, want []string) error {
	return compareLines(o, withoutHeader(text), want)
}

func withoutHeader(text []byte) []string {
	return strings.Split(strings.TrimSuffix(string(text), "\n"), "\n")[1:]
}

func compareLines(o operator, got, want []string) error {
	if o != merge && o != asOfJoin {
		got, want = slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))
	}
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			return fmt.Errorf("of %d rows, where %d are due, row %d is %s and should be %s", len(got), len(want), i+1, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		return fmt.Errorf("it has %d rows, and %d are due", len(got), len(want))
	}
	return nil
}
