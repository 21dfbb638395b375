package summary

import (
	"math/rand/v2"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// A dictionary may list its values in any order, and may have some that no row uses.
func TestGroupsAreNumberedInOrderOfFirstSight(t *testing.T) {
	const null = -1
	mem := memory.DefaultAllocator
	encoded := &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int32, ValueType: arrow.PrimitiveTypes.Int32}
	table, err := New(mem, new(arrowipc.Pool).Get, []arrow.Field{{Name: "key", Type: encoded}}, nil)
	if err != nil {
		t.Fatal(err)
	}
	for seed := range uint64(200) {
		random, want := rand.New(rand.NewPCG(seed, 0)), map[int]int32{}
		table.Reset()
		for range 4 {
			entries, builder := random.Perm(3), array.NewInt32Builder(mem)
			for _, entry := range entries {
				builder.Append(int32(entry))
			}
			dictionary, keys := builder.NewArray(), make([]int, 1+random.IntN(12))
			for row := range keys {
				if index := random.IntN(len(entries)); random.IntN(20) == 0 {
					keys[row] = null
					builder.AppendNull()
				} else {
					keys[row] = entries[index]
					builder.Append(int32(index))
				}
			}
			values := array.NewDictionaryArray(encoded, builder.NewArray(), dictionary)
			got, err := table.group(len(keys), []arrow.ArrayData{values.Data()}, nil)
			if err != nil {
				t.Fatal(err)
			}
			for row, key := range keys {
				if _, seen := want[key]; !seen {
					want[key] = int32(len(want))
				}
				if got.groups[row] != want[key] {
					t.Fatalf("seed %d: key %d is in group %d, want %d", seed, key, got.groups[row], want[key])
				}
			}
			if got.count != len(want) {
				t.Fatalf("seed %d: %d groups, want %d", seed, got.count, len(want))
			}
		}
	}
}
