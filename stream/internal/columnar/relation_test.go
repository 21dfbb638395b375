package columnar

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

// joined returns rows with a key of 8 bits, and three columns that follow from it
// but for a part of the rows. Alone, these would need 4, 5 and 6 bits.
func joined(r *rand.Rand, rows int, exceptions float64) []arrow.Array {
	keys := generate(rows, func(int) int { return r.IntN(256) })
	follow := func(values int) func(int) int {
		table := r.Perm(256)
		return func(i int) int {
			if r.Float64() < exceptions {
				return r.IntN(values)
			}
			return table[keys[i]] % values
		}
	}
	city, gain, model := follow(16), follow(32), follow(64)
	cities := array.NewStringViewBuilder(memory.DefaultAllocator)
	cities.AppendValues(generate(rows, func(i int) string { return fmt.Sprint("the city numbered ", city(i)) }), nil)
	return []arrow.Array{
		cities.NewArray(),
		text(rows, func(i int) string { return fmt.Sprint(keys[i]) }),
		doubles(rows, func(i int) float64 { return float64(gain(i)) / 10 }),
		encoded(generate(rows, func(i int) int32 { return int32(model(i)) }), text(64, func(i int) string { return fmt.Sprint("model ", i) })),
	}
}

func TestColumnsThatFollowFromAnotherCostLittle(t *testing.T) {
	const rows, batch = 200_000, 5000
	for exceptions, most := range map[float64]float64{0: 9, 0.01: 10.5, 1: 23.8} {
		record := recordOf(joined(rand.New(rand.NewPCG(1, 2)), rows, exceptions)...)
		c := newChannel(t, record.Schema(), roomy)
		for _, batch := range ipctest.Slices([]arrow.Record{record}, batch) {
			if !array.RecordEqual(c.cross(batch), batch) {
				t.Fatal("the values have changed")
			}
		}
		if bits := 8 * float64(c.bytes) / rows; bits > most {
			t.Errorf("with %g exceptions a row takes %.2f bits, want at most %g", exceptions, bits, most)
		}
	}
}

// Relations come and go, beside nulls on either side, frames of one block and of
// several, and dictionaries that are emptied or replaced.
func TestRelationsLoseNothing(t *testing.T) {
	related := 0
	seeds := uint64(8)
	if testing.Short() {
		seeds = 2
	}
	for seed := range seeds {
		r := rand.New(rand.NewPCG(seed, 0))
		budget := pick[int64](r, 9<<10, roomy)
		c := newChannel(t, recordOf(joined(r, 1, 0)...).Schema(), budget)
		for range 3 {
			columns := joined(r, 2*maxBlock, pick(r, 0, 0, 0.05))
			for i, column := range columns[:3] {
				nulls := pick(r, 0, 0.01, 0.01, 0.3, 1)
				columns[i] = withNulls(column, func(int) bool { return r.Float64() >= nulls })
			}
			record := recordOf(columns...)
			for from := int64(0); from < record.NumRows(); {
				batch := record.NewSlice(from, min(from+pick[int64](r, 1, 4000, 4000, 4000, maxBlock+999), record.NumRows()))
				if !array.RecordEqual(c.cross(batch), batch) {
					t.Fatalf("seed %d: the values have changed", seed)
				}
				checkBudget(t, c.decoder)
				from, related = from+batch.NumRows(), related+len(c.decoder.tree.relations)
			}
		}
	}
	if related < 10*int(seeds) {
		t.Errorf("only %d relations were used", related)
	}
}

func TestNullsAloneMakeNoRelation(t *testing.T) {
	const rows = 20_000
	r := rand.New(rand.NewPCG(1, 2))
	sparse := func(int) arrow.Array {
		return withNulls(ints(rows, func(int) int64 { return r.Int64N(1000) }), func(int) bool { return r.IntN(5) == 0 })
	}
	record := recordOf(generate(4, sparse)...)
	c := newChannel(t, record.Schema(), roomy)
	for _, batch := range ipctest.Slices([]arrow.Record{record}, rows/4) {
		if c.cross(batch); len(c.tree.relations) > 0 {
			t.Fatalf("it has found %v", c.tree.relations)
		}
	}
}
