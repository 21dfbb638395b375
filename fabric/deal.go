package fabric

import (
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/stream"
)

// partitionBytes bounds the input that is partitioned or filtered, and so copied, at once.
const partitionBytes = 4 << 20

// A batch is an event of the input, on its way to one sink.
type batch struct {
	kind connector.Kind
	// record is the rows, or the bound of a watermark.
	record arrow.Record
	// divided says that the sink is a partition, which has only these rows.
	divided bool
	rows    []int32
	// read counts the input's rows up to the end of record.
	read int64
	// skipped counts the rows before it that the input has passed over, for errors to name the right one.
	skipped int64
}

func (b batch) release() { connector.Event{Record: b.record}.Release() }

// A dealer hands the input's records to the outlets.
type dealer struct {
	schema        *arrow.Schema
	read, skipped int64
	shares        []int32
}

func partitioned(o *outlet) bool { return o.terms.Partitions > 1 }
func selective(o *outlet) bool   { return partitioned(o) || o.chooser.where != nil || o.asked.Sort }

func (d *dealer) deal(event connector.Event, outlets []*outlet) error {
	record := event.Record
	if event.Kind != connector.Batch {
		for _, o := range outlets {
			o.hand(batch{kind: event.Kind, record: record, read: d.read})
		}
		return nil
	}
	d.skipped = max(event.Position-record.NumRows()-d.read, 0)
	if record.NumRows() == 0 || !slices.ContainsFunc(outlets, selective) {
		return d.dealWhole(record, outlets)
	}
	// Hashing and filters read buffers by the declared types.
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
		b := batch{kind: connector.Batch, record: record, read: d.read, skipped: d.skipped}
		if partitioned(o) && record.NumRows() > 0 {
			if o.terms.Partitions != splitBy.Partitions || !slices.Equal(o.terms.Keys, splitBy.Keys) {
				splitBy = o.terms
				if split, err = d.split(record, splitBy); err != nil {
					return fmt.Errorf("partitioning the rows before row %d: %w", d.read+1, err)
				}
			}
			b.divided, b.rows = true, split[o.terms.Partition]
		}
		o.hand(b)
	}
	return nil
}

// hand waits until the outlet takes a batch, or is over.
func (o *outlet) hand(b batch) {
	connector.Event{Record: b.record}.Retain()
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
