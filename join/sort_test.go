package join_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/join"
)

func records(events connector.Reader, err error) (array.RecordReader, error) {
	if err != nil {
		return nil, err
	}
	return flow.Records(events), nil
}

// cutUp is a finite input of some rows, in batches of up to most rows.
func (l *lab) cutUp(name string, schema *arrow.Schema, rows []string, most int) paced {
	batches := slices.Collect(slices.Chunk(rows, most))
	return l.generated(name, schema, len(batches), func(i int) arrow.Record { return l.record(schema, batches[i]...) })
}

// A keyKind draws values of one type, and compares their texts.
type keyKind struct {
	typ     arrow.DataType
	draw    func(*rand.Rand) string
	compare func(a, b string) int
}

func byNumber[T cmp.Ordered](a, b string) int {
	var x, y T
	_, _ = fmt.Sscan(a, &x)
	_, _ = fmt.Sscan(b, &y)
	if x != x || y != y { //nolint:gocritic // NaN sorts last.
		return -cmp.Compare(x, y)
	}
	return cmp.Compare(x, y)
}

func oneOf(values ...string) func(*rand.Rand) string {
	return func(r *rand.Rand) string { return values[r.IntN(len(values))] }
}

var keyKinds = []keyKind{
	{i64, func(r *rand.Rand) string { return fmt.Sprint(int64(r.Uint64()) >> r.IntN(64)) }, byNumber[int64]},
	{i64, oneOf("9223372036854775807", "-9223372036854775808", "0", "1"), byNumber[int64]},
	{f64, oneOf("NaN", "-1.5", "2", "1e+300", "-Inf", "0.25"), byNumber[float64]},
	{coded, oneOf("b", "a", "ab", ""), strings.Compare},
	{text, func(r *rand.Rand) string {
		key := oneOf("", "a long prefix that many share/", "\xff\xff\xff\xff\xff\xff\xff\xff", "12345678")(r)
		for range r.IntN(12) {
			key += oneOf("\x00", "\x00", "a")(r)
		}
		return key
	}, strings.Compare},
}

func TestSortIsStableWhateverTheMemory(t *testing.T) {
	passes := 0
	for seed := range uint64(40) {
		inLab(t, func(l *lab) {
			r := rand.New(rand.NewPCG(seed, 1))
			kinds := []keyKind{keyKinds[seed%5], keyKinds[r.IntN(5)]}
			on := []string{"a", "b"}[:1+seed/5%2]
			for i, kind := range kinds {
				if kind.typ == text {
					kinds[i].typ = arrow.BinaryTypes.LargeString
				}
			}
			schema := schemaOf("a", kinds[0].typ, "b", kinds[1].typ, "n", i64)
			rows, nulls := make([]string, r.IntN(1500)), r.IntN(2)*5
			draw := func(kind keyKind) string {
				if r.IntN(100) < nulls {
					return "-"
				}
				return strings.ReplaceAll(kind.draw(r), "\xff", "\U0010ffff")
			}
			for i := range rows {
				rows[i] = fmt.Sprint(draw(kinds[0]), ",", draw(kinds[1]), ",", i)
			}
			want := slices.SortedStableFunc(slices.Values(rows), func(a, b string) (order int) {
				x, y := strings.Split(a, ","), strings.Split(b, ",")
				for i := 0; i < len(on) && order == 0; i++ {
					if order = compareBools(x[i] == "-", y[i] == "-"); order == 0 && x[i] != "-" {
						order = kinds[i].compare(x[i], y[i])
					}
				}
				return order
			})
			if seed%8 == 7 {
				rows = want
			}
			for _, memory := range []int64{1, 40 << 10, 200 << 10, 0} {
				var disk join.FakeDisk
				input := flow.Events(l.cutUp("in", schema, rows, 10+r.IntN(200)))
				got, err := drain(records(join.Sort(input, l.options(join.On(on...), join.Memory(memory), disk.Option())...)))
				if err != nil || !slices.Equal(got, want) {
					l.Fatalf("seed %d, memory %d: %v\ngot  %q\nwant %q", seed, memory, err, got, want)
				}
				if created := disk.Created.Load(); disk.Open.Load() != 0 || memory == 0 && created > 0 || seed%8 == 7 && created > 1 {
					l.Fatalf("seed %d, memory %d: %d files were made and %d are left", seed, memory, created, disk.Open.Load())
				}
				passes = max(passes, int(disk.Created.Load()))
			}
		})
	}
	if passes < 3 {
		t.Errorf("no sort took more than %d passes", passes)
	}
}

func compareBools(a, b bool) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) }

func TestSortOrdersByKeyAndThenTime(t *testing.T) {
	inLab(t, func(l *lab) {
		input := flow.Events(l.file("in", schemaOf("t", i64, "k", text), "3,a 1,b|t>=0|-,a 2,a"))
		l.want("2,a 3,a -,a 1,b")(records(join.Sort(input, l.options(join.On("k"), join.Time("t"))...)))
	})
}

func TestSortRefusesALiveInput(t *testing.T) {
	inLab(t, func(l *lab) {
		input := flow.Events(l.pipe("the log", schemaOf("t", i64)))
		defer input.Close(nil)
		l.wantError(join.ErrUsage, "`sort`", "the log", "`lateness`")(records(join.Sort(input, join.On("t"))))
	})
}

func TestSortGivesTheRowsOfAPipeThatFails(t *testing.T) {
	broken := errors.New("the pipe broke")
	for _, memory := range []int64{1, 0} {
		inLab(t, func(l *lab) {
			schema, left := schemaOf("t", i64), 3
			pipe := l.source("in", schema, func() (arrow.Record, error) {
				if left--; left < 0 {
					return nil, broken
				}
				return l.record(schema, fmt.Sprint(left)), nil
			})
			got, err := drain(records(join.Sort(flow.Events(pipe), l.options(join.On("t"), join.Memory(memory), new(join.FakeDisk).Option())...)))
			if !errors.Is(err, broken) || strings.Join(got, " ") != "0 1 2" {
				l.Errorf("got %v, %v", got, err)
			}
		})
	}
}

func descending(rows int) (all []string) {
	for i := range rows {
		all = append(all, fmt.Sprint(rows-i))
	}
	return all
}

func TestSortReportsAFullDiskAndLeavesNothing(t *testing.T) {
	for room := int64(100); room < 40000; room *= 2 {
		inLab(t, func(l *lab) {
			disk := join.FakeDisk{Room: room}
			input := flow.Events(l.cutUp("in", schemaOf("t", i64), descending(2000), 100))
			_, err := drain(records(join.Sort(input, l.options(join.On("t"), join.Memory(1), disk.Option())...)))
			if l.checkError(err, join.ErrSpill, "`spill-dir`"); !errors.Is(err, syscall.ENOSPC) || disk.Open.Load() != 0 {
				l.Errorf("%v, with %d files left", err, disk.Open.Load())
			}
		})
	}
}

func TestSortStopsWithItsContext(t *testing.T) {
	inLab(t, func(l *lab) {
		var disk join.FakeDisk
		input := flow.Events(l.cutUp("in", schemaOf("t", i64), descending(5000), 100))
		sorted, err := join.Sort(input, l.options(join.On("t"), join.Memory(64<<10), disk.Option())...)
		if err != nil {
			l.Fatal(err)
		}
		ctx, cancel := context.WithCancel(l.Context())
		first, err := sorted.Next(ctx)
		first.Release()
		cancel()
		if _, later := sorted.Next(ctx); err != nil || !errors.Is(later, context.Canceled) {
			l.Errorf("got %v and then %v", err, later)
		}
		if sorted.Close(nil); disk.Created.Load() == 0 || disk.Open.Load() != 0 {
			l.Errorf("%d of %d files are left", disk.Open.Load(), disk.Created.Load())
		}
	})
}

func TestSortByANestedField(t *testing.T) {
	for _, memory := range []int64{1, 0} {
		inLab(t, func(l *lab) {
			schema := schemaOf("device", arrow.StructOf(arrow.Field{Name: "id", Type: i64, Nullable: true}), "n", i64)
			input := flow.Events(l.file("in", schema, `{"id":2},1 -,2|{"id":1},3`))
			l.want(`{"id":1},3 {"id":2},1 -,2`)(records(join.Sort(input, l.options(join.On("device.id"), join.Memory(memory), new(join.FakeDisk).Option())...)))
		})
	}
}
