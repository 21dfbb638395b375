package pile

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/disk/disktest"
)

// The narrow indexes cannot tell all the values of a block apart.
var schema = arrow.NewSchema([]arrow.Field{
	{Name: "word", Type: &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: arrow.BinaryTypes.String}},
}, nil)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A pile is compared with a map while rows come, groups go, and the power is cut.
func TestEachGroupGivesBackItsRowsInOrder(t *testing.T) {
	for seed := range uint64(4) {
		random, d, mem := rand.New(rand.NewPCG(seed, 0)), disktest.New(seed), memory.NewCheckedAllocator(memory.DefaultAllocator)
		var p *Pile
		var runs []Run
		var want, saved map[Key][]string
		restart := func() {
			var err error
			p, err = New(d.Start(nil), "pile", schema, 1<<(11+random.IntN(6)), true)
			check(t, err)
			check(t, p.Restore(runs))
			want = map[Key][]string{}
			for key, rows := range saved {
				want[p.Group(key).key] = slices.Clone(rows)
			}
		}
		save := func() {
			var err error
			runs, err = p.Save()
			check(t, err)
			saved = maps.Clone(want)
		}
		finish := func(share float64) {
			for _, key := range slices.Sorted(maps.Keys(want)) {
				if random.Float64() >= share {
					continue
				}
				var got []string
				drop, err := p.Read(p.groups[key], 1+random.Int64N(4000), func(record arrow.Record) error {
					for row := range int(record.NumRows()) {
						got = append(got, record.Column(0).ValueStr(row))
					}
					return nil
				})
				if check(t, err); !slices.Equal(got, want[key]) {
					t.Fatalf("seed %d: group %d has\n%v, want\n%v", seed, key, got, want[key])
				}
				drop()
				delete(want, key)
			}
			check(t, p.Tidy())
		}
		restart()
		var last Key
		deepest := 0
		for step := range 600 {
			switch n := random.IntN(200); {
			case n < 180:
				for len(want) < 40 {
					last++
					want[p.Group(last).key] = nil
				}
				b, keys := array.NewRecordBuilder(mem, schema), slices.Sorted(maps.Keys(want))
				var groups []*Group
				for row := range 1 + random.IntN(120) {
					key, word := keys[random.IntN(1+random.IntN(len(keys)))], fmt.Sprint(step, ".", row)
					check(t, b.Field(0).(*array.BinaryDictionaryBuilder).AppendString(word))
					groups, want[key] = append(groups, p.groups[key]), append(want[key], word)
				}
				record := b.NewRecord()
				check(t, p.Add(record, groups))
				record.Release()
				b.Release()
			case n < 192:
				save()
				check(t, p.Saved())
			case n < 194:
				save()
			case n < 198:
				finish(random.Float64())
			default:
				d.CutPower()
				p.Close()
				restart()
			}
			for _, r := range p.runs {
				deepest = max(deepest, r.Level)
			}
		}
		finish(1)
		save()
		check(t, p.Saved())
		p.Close()
		d.CutPower()
		if mem.AssertSize(t, 0); len(d.Files("pile")) > 0 || deepest == 0 {
			t.Errorf("seed %d: %d files are left, and runs were merged %d deep", seed, len(d.Files("pile")), deepest)
		}
	}
}
