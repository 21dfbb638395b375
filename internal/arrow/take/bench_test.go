package take_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

func BenchmarkText(b *testing.B) {
	const sources, rows, gathered = 64, 1 << 14, 1 << 13
	for _, length := range []int{8, 40} {
		var columns []arrow.ArrayData
		for range sources {
			builder := array.NewStringBuilder(memory.DefaultAllocator)
			for range rows {
				builder.Append(strings.Repeat("x", length-rand.N(4)))
			}
			columns = append(columns, builder.NewArray().Data())
		}
		refs := make([]take.Ref, sources*rows)
		for i := range refs {
			refs[i] = take.Ref{Source: int32(i / rows), Row: int32(i % rows)}
		}
		for _, order := range []string{"in order", "shuffled"} {
			b.Run(fmt.Sprint(length, " bytes ", order), func(b *testing.B) {
				var pool arrowipc.Pool
				for from := 0; b.Loop(); from = (from + gathered) % len(refs) {
					column, err := take.NewGathererFrom(pool.Get, 0).Array(arrow.BinaryTypes.String, columns, refs[from:][:gathered])
					if err != nil {
						b.Fatal(err)
					}
					column.Release()
				}
			})
			rand.Shuffle(len(refs), func(i, j int) { refs[i], refs[j] = refs[j], refs[i] })
		}
	}
}
