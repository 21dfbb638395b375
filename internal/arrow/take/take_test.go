package take_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// checkGather picks random rows and nulls of records, and compares them as text.
func checkGather(t *testing.T, schema *arrow.Schema, records []arrow.Record) {
	mem := memory.NewCheckedAllocator(memory.DefaultAllocator)
	defer mem.AssertSize(t, 0)
	records = append(records, ipctest.Slices(records, 3)...)
	random := rand.New(rand.NewPCG(1, 2))
	refs, want := []take.Ref{take.Null}, []string{""}
	for range 5 * len(records) {
		source := random.IntN(len(records))
		if rows := ipctest.Rows(records[source]); len(rows) > 0 {
			row := random.IntN(len(rows))
			refs, want = append(refs, take.Ref{Source: int32(source), Row: int32(row)}), append(want, rows[row])
		}
		if take.Size(records[source]) < 0 {
			t.Error("a negative size")
		}
	}
	for _, from := range []int{0, 1, len(refs)} {
		got, err := take.NewGatherer(mem, 0).Record(schema, records, refs[from:])
		if err != nil {
			t.Fatal(err)
		}
		if err := arrowipc.Validate(got); err != nil {
			t.Fatal(err)
		}
		rows := ipctest.Rows(got)
		if from == 0 {
			for c, column := range got.Columns() {
				if id := take.Storage(column.DataType()).ID(); !column.IsNull(0) && id != arrow.NULL && id != arrow.RUN_END_ENCODED && !arrow.IsUnion(id) {
					t.Errorf("column %d is not null", c)
				}
			}
			want[0] = rows[0]
		}
		ipctest.Same(t, rows, want[from:])
		got.Release()
	}
}

func TestEveryLayout(t *testing.T) {
	a, b := ipctest.Sample(t, 20), ipctest.Sample(t, 7)
	checkGather(t, a.Schema(), []arrow.Record{a, b})
	checkGather(t, a.Schema(), nil)
}

func TestGoldFiles(t *testing.T) {
	ipctest.Gold(t, func(t *testing.T, _ string, schema *arrow.Schema, records []arrow.Record) {
		checkGather(t, schema, records)
	})
}

func TestWhatDoesNotFitIsRefusedBeforeItIsAllocated(t *testing.T) {
	builder := array.NewStringBuilder(memory.DefaultAllocator)
	builder.Append(strings.Repeat("x", 1<<20))
	big := builder.NewArray()
	for limit, rows := range map[int64]int{0: 2048, 4 << 20: 5} {
		_, err := take.NewGatherer(memory.DefaultAllocator, limit).Array(big.DataType(), []arrow.ArrayData{big.Data()}, make([]take.Ref, rows))
		if !errors.Is(err, take.ErrTooLarge) {
			t.Errorf("%d MiB under limit %d: %v", rows, limit, err)
		}
	}
}

func TestDictionariesAreMergedByValue(t *testing.T) {
	coded := &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: arrow.BinaryTypes.String}
	hundred := func(first int) arrow.ArrayData {
		builder := array.NewDictionaryBuilder(memory.DefaultAllocator, coded)
		for i := range 100 {
			_ = builder.AppendValueFromString(fmt.Sprint(first + i))
		}
		return builder.NewArray().Data()
	}
	var refs []take.Ref
	for i := range int32(200) {
		refs = append(refs, take.Ref{Source: i / 100, Row: i % 100})
	}
	gatherer := take.NewGatherer(memory.DefaultAllocator, 0)
	got, err := gatherer.Array(coded, []arrow.ArrayData{hundred(0), hundred(28)}, refs)
	if err != nil || got.Data().Dictionary().Len() != 128 || got.ValueStr(199) != "127" {
		t.Errorf("128 values: %v, %v", got, err)
	}
	if _, err := gatherer.Array(coded, []arrow.ArrayData{hundred(0), hundred(29)}, refs); !errors.Is(err, take.ErrTooLarge) {
		t.Errorf("129 values: %v", err)
	}
}
