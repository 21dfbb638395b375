// Fanin merges the live feeds of three instruments by time. One of them rarely
// has anything to say, and sends watermarks so that the merge need not wait for it.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/join"
)

const ticks = 6

var schema = arrow.NewSchema([]arrow.Field{
	{Name: "tick", Type: arrow.PrimitiveTypes.Int64},
	{Name: "instrument", Type: arrow.BinaryTypes.String},
}, nil)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	keys := []fabric.Key{fabric.NewKey()}
	hub, err := fabric.Open(ctx, fabric.Config{Name: "hub", Keys: keys})
	if err != nil {
		return err
	}
	defer hub.Close()

	job, ctx := errgroup.WithContext(ctx)
	for name, period := range map[string]int64{"camera": 2, "laser": 3, "quake": 5} {
		job.Go(func() error {
			node, err := fabric.Open(ctx, fabric.Config{Name: name, Keys: keys, Seeds: []string{hub.Addr()}})
			if err != nil {
				return err
			}
			defer node.Close()
			return node.Publish(ctx, "readings", &instrument{name: name, period: period})
		})
	}
	job.Go(func() error {
		readings, err := hub.Subscribe(ctx, "readings", fabric.Sources(3), fabric.OrderedBy("tick"))
		if err != nil {
			return err
		}
		defer readings.Release()
		for readings.Next() {
			record := readings.Record()
			for row := range int(record.NumRows()) {
				fmt.Println(record.Column(0).ValueStr(row), record.Column(1).ValueStr(row))
			}
		}
		// Commit fails if the reading did.
		return readings.Commit(ctx)
	})
	return job.Wait()
}

// An instrument gives a reading every so many ticks. Its records are plain Go
// memory, so it leaves them to the garbage collector.
type instrument struct {
	name         string
	period, tick int64
}

// Next is where a real instrument would wait for its next tick.
func (i *instrument) Next() bool {
	i.tick++
	return i.tick <= ticks
}

func (i *instrument) Record() arrow.Record {
	b := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	b.Field(0).(*array.Int64Builder).Append(i.tick)
	b.Field(1).(*array.StringBuilder).Append(i.name)
	if i.tick%i.period != 0 {
		return join.Watermark(schema, b.NewRecord())
	}
	return b.NewRecord()
}

func (*instrument) Schema() *arrow.Schema { return schema }
func (*instrument) Err() error            { return nil }
func (*instrument) Retain()               {}
func (*instrument) Release()              {}
