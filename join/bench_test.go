package join_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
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

// A stalled input gives some records, and then waits.
type stalled struct {
	schema  *arrow.Schema
	records []arrow.Record
	read    chan struct{}
}

func (s *stalled) Info() connector.Info {
	return connector.Info{Schema: s.schema, Lifetime: connector.Live}
}

func (s *stalled) Close(error) error { return nil }

func (s *stalled) Next(ctx context.Context) (connector.Event, error) {
	if len(s.records) == 0 {
		close(s.read)
		<-ctx.Done()
		return connector.Event{}, ctx.Err()
	}
	event := connector.Event{Kind: connector.Batch, Record: s.records[0]}
	s.records = s.records[1:]
	event.Retain()
	return event, nil
}

// BenchmarkSnapshot saves and restores operators that hold 100 MB of narrow rows.
func BenchmarkSnapshot(b *testing.B) {
	const rows = 100e6 / 32
	records, later := readings(1, rows, 4, 2), readings(2, 2, 8*rows, 2)
	end := []arrow.Record{later[0].NewSlice(1, 2)}
	at, far := join.Time("t"), join.Number(1e12)
	single := func(left, _ array.RecordReader, options ...join.Option) (array.RecordReader, error) {
		return join.Merge(inputs(left), options...)
	}
	for _, c := range []struct {
		name        string
		op          operator
		options     []join.Option
		left, right []arrow.Record
	}{
		{"lateness", single, []join.Option{at, join.Lateness(far)}, records, nil},
		{"hash", join.Hash, []join.Option{join.On("t")}, nil, records},
		{"hash on disk", join.Hash, []join.Option{join.On("t"), join.Memory(64 << 20)}, nil, records},
		{"lookup", join.AsOf, []join.Option{at, join.On("k"), join.Lookup()}, nil, records},
		{"as-of", join.AsOf, []join.Option{at, join.On("x0")}, end, records},
		{"interval", interval(-1e12, 1e12), []join.Option{at, join.On("x0")}, end, records},
	} {
		start := func(left, right []arrow.Record) (flow.Stateful, chan struct{}) {
			l, r := &stalled{records[0].Schema(), left, make(chan struct{})}, &stalled{records[0].Schema(), right, make(chan struct{})}
			result, err := c.op(flow.Records(l), flow.Records(r), append([]join.Option{join.Memory(4 << 30)}, c.options...)...)
			if err != nil {
				b.Fatal(err)
			}
			if len(left) > len(right) {
				r = l
			}
			return flow.Origin(result).(flow.Stateful), r.read
		}
		var snapshot bytes.Buffer
		save := func(op flow.Stateful) {
			for event := (connector.Event{}); event.Kind != connector.Barrier; event.Release() {
				var err error
				if event, err = op.Next(b.Context()); err != nil {
					b.Fatal(err)
				}
			}
		}
		op, read := start(c.left, c.right)
		go func() {
			<-read
			op.Save(&snapshot)
		}()
		save(op)
		b.Run(c.name+"/save", func(b *testing.B) {
			for b.Loop() {
				snapshot.Reset()
				op.Save(&snapshot)
				save(op)
			}
			b.ReportMetric(float64(snapshot.Len())/1e6, "MB")
		})
		_ = op.Close(nil)
		b.Run(c.name+"/restore", func(b *testing.B) {
			for b.Loop() {
				op, _ := start(nil, nil)
				if err := op.Restore(bytes.NewReader(snapshot.Bytes())); err != nil {
					b.Fatal(err)
				}
				_ = op.Close(nil)
			}
		})
	}
}
