package fabric

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/zeebo/xxh3"

	"github.com/braid-fabric/braid/join"
)

// bursty returns ordered rows whose key stays the same for far longer than a
// source's credit lasts, so that some partitions starve while others are flooded.
func bursty(r *rand.Rand, site string, n int) []row {
	rows := make([]row, n)
	var now, key, gap int64
	for i := range rows {
		if i%(n/4) == 0 {
			key, gap = r.Int64N(4), 2+r.Int64N(6)
		}
		now += r.Int64N(gap)
		rows[i] = row{now, key, site}
	}
	return rows
}

// digest sums the hashes of a reader's rows, whatever their order.
func digest(reader array.RecordReader) (sum uint64, err error) {
	defer reader.Release()
	for reader.Next() {
		record := reader.Record()
		for i := range int(record.NumRows()) {
			hash := uint64(1)
			for _, column := range record.Columns() {
				hash = xxh3.HashStringSeed(column.ValueStr(i), hash)
			}
			sum += hash
		}
	}
	return sum, reader.Err()
}

type operator func(left, right array.RecordReader) (array.RecordReader, error)

func TestPartitionedJoinsMatchLocalOnes(t *testing.T) {
	byTime := func(more ...join.Option) []join.Option { return append(more, join.On("key"), join.Time("time")) }
	for name, op := range map[string]operator{
		"as-of": func(l, r array.RecordReader) (array.RecordReader, error) { return join.AsOf(l, r, byTime()...) },
		"as-of forward": func(l, r array.RecordReader) (array.RecordReader, error) {
			return join.AsOf(l, r, byTime(join.Direction(join.Forward))...)
		},
		"interval": func(l, r array.RecordReader) (array.RecordReader, error) {
			return join.Interval(l, r, join.Number(-1), join.Number(1), byTime(join.How(join.Full))...)
		},
		"window": func(l, r array.RecordReader) (array.RecordReader, error) {
			return join.Window(l, r, join.Number(3), byTime()...)
		},
		"sorted": func(l, r array.RecordReader) (array.RecordReader, error) {
			return join.Sorted([]array.RecordReader{l, r}, join.On("time", "key"))
		},
		"hash": func(l, r array.RecordReader) (array.RecordReader, error) {
			return join.Hash(l, r, join.On("time", "key"))
		},
	} {
		t.Run(name, func(t *testing.T) { partitionedJoin(newCluster(t), name, op) })
	}
}

func partitionedJoin(c *cluster, name string, op operator) {
	const partitions, rowsEach = 3, 24_000
	r := rand.New(rand.NewPCG(xxh3.HashString(name), 0))
	order := []string{"time"}
	streams := map[string][][]row{}
	for _, stream := range []string{"left", "right"} {
		for i := range 2 {
			rows := bursty(r, stream+site(i)+strings.Repeat(".", 20), rowsEach)
			if name == "sorted" {
				order = []string{"time", "key"}
				for at := range rows {
					rows[at].time = 2*rows[at].time + 2*int64(at/(rowsEach/4)) // No time has two keys.
				}
			}
			streams[stream] = append(streams[stream], rows)
		}
	}

	var got atomic.Uint64
	var results []func() error
	for i := range partitions {
		sink := c.open(Config{Memory: 128 << 10})
		results = append(results, later(func() error {
			var inputs [2]*Subscription
			for side, stream := range []string{"left", "right"} {
				s, err := sink.Subscribe(c.ctx, stream, Sources(2), OrderedBy(order...), Partition(i, partitions, "key"))
				if err != nil {
					return err
				}
				defer s.Release()
				inputs[side] = s
			}
			out, err := op(inputs[0], inputs[1])
			if err != nil {
				return err
			}
			sum, err := digest(out)
			if got.Add(sum); err != nil {
				return fmt.Errorf("%w; status: %+v", err, sink.Status())
			}
			if err := inputs[0].Commit(c.ctx); err != nil {
				return err
			}
			return inputs[1].Commit(c.ctx)
		}))
	}
	var local []array.RecordReader
	for _, stream := range []string{"left", "right"} {
		var files []array.RecordReader
		for i, rows := range streams[stream] {
			source, input := c.node(stream+site(i)), c.file(rows)
			results = append(results, later(func() error { return source.Publish(c.ctx, stream, input, Fingerprint("file")) }))
			files = append(files, c.file(rows))
		}
		whole, err := join.Merge(files, join.On(order...))
		c.must(err)
		defer whole.Release()
		local = append(local, whole)
	}
	out, err := op(local[0], local[1])
	c.must(err)
	want, err := digest(out)
	c.must(err)
	for _, result := range results {
		c.must(result())
	}
	if got.Load() != want || want == 0 {
		c.Fatalf("the partitions' rows sum to %x, and the local join's to %x", got.Load(), want)
	}
}
