package join_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/join"
)

// readings returns rows of a rising time, one of 1,000 keys, and so many floats.
func readings(seed uint64, rows, step, floats int) (records []arrow.Record) {
	columns := []any{"t", i64, "k", i64}
	for i := range floats {
		columns = append(columns, fmt.Sprint("x", i), f64)
	}
	random, builder := rand.New(rand.NewPCG(seed, 1)), array.NewRecordBuilder(memory.DefaultAllocator, schemaOf(columns...))
	for i := range rows {
		builder.Field(0).(*array.Int64Builder).Append(int64(i*step + random.IntN(step)))
		builder.Field(1).(*array.Int64Builder).Append(random.Int64N(1000))
		for _, column := range builder.Fields()[2:] {
			column.(*array.Float64Builder).Append(float64(i))
		}
		if (i+1)%(1<<14) == 0 || i == rows-1 {
			records = append(records, builder.NewRecord())
		}
	}
	return records
}

// opaque is a finite input, which a join cannot tell to be a merge.
type opaque struct{ array.RecordReader }

func (opaque) Live() bool { return false }

// BenchmarkJoinOfAMerge joins a million rows with the merge of a million more.
func BenchmarkJoinOfAMerge(b *testing.B) {
	const rows, step = 1 << 20, 4
	at := join.Time("t")
	ops := map[string]operator{
		"sorted": func(one, merged array.RecordReader, _ ...join.Option) (array.RecordReader, error) {
			return sorted(one, merged, join.On("t"))
		},
		"as-of right": func(one, merged array.RecordReader, _ ...join.Option) (array.RecordReader, error) {
			return join.AsOf(one, merged, at, join.On("k"))
		},
		"as-of left": func(one, merged array.RecordReader, _ ...join.Option) (array.RecordReader, error) {
			return join.AsOf(merged, one, at, join.On("k"))
		},
	}
	reader := func(records []arrow.Record) array.RecordReader {
		r, _ := array.NewRecordReader(records[0].Schema(), records)
		return opaque{r}
	}
	one := readings(0, rows, step, 2)
	for _, shape := range []struct{ sources, floats int }{{3, 2}, {3, 12}, {32, 2}, {32, 12}} {
		var sources [][]arrow.Record
		for i := range shape.sources {
			sources = append(sources, readings(uint64(i+1), rows/shape.sources, step*shape.sources, shape.floats))
		}
		for _, name := range []string{"sorted", "as-of right", "as-of left"} {
			for _, way := range []string{"copied", "viewed"} {
				b.Run(fmt.Sprintf("%d sources/%d floats/%s/%s", shape.sources, shape.floats, name, way), func(b *testing.B) {
					for b.Loop() {
						var readers []array.RecordReader
						for _, records := range sources {
							readers = append(readers, reader(records))
						}
						merged, err := join.Merge(readers, at)
						if err != nil {
							b.Fatal(err)
						}
						if way == "copied" {
							merged = opaque{merged}
						}
						r, err := ops[name](reader(one), merged)
						for err == nil && r.Next() {
							err = r.Err()
						}
						if err != nil || r.Err() != nil {
							b.Fatal(err, r.Err())
						}
						r.Release()
						merged.Release()
					}
				})
			}
		}
	}
}
