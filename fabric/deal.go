package fabric

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/stream"
)

// partitionBytes bounds the input that is partitioned, and so copied, at once.
const partitionBytes = 4 << 20

// A batch is a record or watermark of the input, on its way to one sink.
type batch struct {
	record arrow.Record
	// isBound says that record is the bound of a watermark.
	isBound bool
	// rows are those of the sink's partition, if it is one.
	rows []int32
	// read counts the input's rows up to the end of record.
	read int64
}

func (b batch) release() { b.record.Release() }

// A dealer hands the input's records to the outlets.
type dealer struct {
	schema *arrow.Schema
	read   int64
	shares []int32
}

func partitioned(o *outlet) bool { return o.terms.Partitions > 1 }

func (d *dealer) deal(event connector.Event, outlets []*outlet) error {
	record := event.Record
	if event.Kind == connector.Watermark {
		for _, o := range outlets {
			o.hand(batch{record: record, isBound: true, read: d.read})
		}
		return nil
	}
	if record.NumRows() == 0 || !slices.ContainsFunc(outlets, partitioned) {
		return d.dealWhole(record, outlets)
	}
	// Hashing reads buffers by the declared types.
	if err := arrowipc.Conforms(record, d.schema); err != nil {
		return err
	}
	for from, to := range arrowipc.Cut(record, partitionBytes) {
		part := record.NewSlice(from, to)
		err := d.dealWhole(part, outlets)
		if part.Release(); err != nil {
			return err
		}
	}
	return nil
}

func (d *dealer) dealWhole(record arrow.Record, outlets []*outlet) (err error) {
	d.read += record.NumRows()
	// The partitions of one job are neighbours, and share one pass of hashing.
	var split [][]int32
	var splitBy stream.Terms
	for _, o := range outlets {
		b := batch{record: record, read: d.read}
		if partitioned(o) && record.NumRows() > 0 {
			if o.terms.Partitions != splitBy.Partitions || !slices.Equal(o.terms.Keys, splitBy.Keys) {
				splitBy = o.terms
				if split, err = d.split(record, splitBy); err != nil {
					return fmt.Errorf("partitioning the rows before row %d: %w", d.read+1, err)
				}
			}
			b.rows = split[o.terms.Partition]
		}
		o.hand(b)
	}
	return nil
}

// hand waits until the outlet takes a batch, or is over.
func (o *outlet) hand(b batch) {
	b.record.Retain()
	select {
	case o.queue <- b:
	case <-o.over:
		b.release()
	}
}

// split returns the rows of each partition, in order.
func (d *dealer) split(record arrow.Record, terms stream.Terms) ([][]int32, error) {
	n := int(record.NumRows())
	d.shares = slices.Grow(d.shares[:0], n)[:n]
	if err := keys.Partition(record, terms.Keys, terms.Partitions, d.shares); err != nil {
		return nil, err
	}
	counts := make([]int, terms.Partitions)
	for _, share := range d.shares {
		counts[share]++
	}
	split, room := make([][]int32, terms.Partitions), make([]int32, n)
	for i, count := range counts {
		split[i], room = room[:0:count], room[count:]
	}
	for row, share := range d.shares {
		split[share] = append(split[share], int32(row))
	}
	return split, nil
}

func (b batch) sendTo(ctx context.Context, sender *stream.Sender, terms stream.Terms) error {
	if bound := b.record; b.isBound {
		unsent := func(f arrow.Field) bool { return !slices.Contains(terms.Columns, f.Name) }
		if len(terms.Columns) > 0 && slices.ContainsFunc(bound.Schema().Fields(), unsent) {
			return nil
		}
		return sender.Watermark(bound, b.read)
	}
	if terms.Partitions <= 1 || int64(len(b.rows)) == b.record.NumRows() {
		return sender.Write(ctx, b.record)
	}
	if len(b.rows) > 0 {
		share, err := take.Rows(memory.DefaultAllocator, b.record, b.rows)
		if err != nil {
			return err
		}
		defer share.Release()
		if err := sender.Write(ctx, share); err != nil {
			return err
		}
	}
	return b.markEnd(ctx, sender, terms.Order)
}

// markEnd tells a partition how far the rows that went elsewhere have come.
func (b batch) markEnd(ctx context.Context, sender *stream.Sender, order []string) error {
	if len(order) == 0 {
		return nil
	}
	fields, columns := make([]arrow.Field, len(order)), make([]arrow.Array, len(order))
	for i, name := range order {
		at, err := suggest.Column(b.record.Schema(), name)
		if err != nil {
			return err
		}
		fields[i], columns[i] = b.record.Schema().Field(at), b.record.Column(at)
	}
	last, sent := int(b.record.NumRows())-1, -1
	if len(b.rows) > 0 {
		sent = int(b.rows[len(b.rows)-1])
	}
	// A row without a time may stand anywhere, so it bounds nothing.
	for len(order) == 1 && last > sent && timeless(columns[0], last) {
		last--
	}
	if last == sent {
		return nil
	}
	ordering := array.NewRecord(arrow.NewSchema(fields, nil), columns, b.record.NumRows())
	defer ordering.Release()
	bound, err := take.Rows(memory.DefaultAllocator, ordering, []int32{int32(last)})
	if err != nil {
		return err
	}
	defer bound.Release()
	return sender.Watermark(bound, b.read-b.record.NumRows()+int64(last)+1)
}

func timeless(column arrow.Array, row int) bool {
	if column.IsNull(row) {
		return true
	}
	switch column := column.(type) {
	case *array.Float64:
		return math.IsNaN(column.Value(row))
	case *array.Float32:
		return math.IsNaN(float64(column.Value(row)))
	}
	return false
}
