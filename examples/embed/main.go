// Embed uses Braid as the shuffle of an analytics job. Three shops publish their
// sales, and two workers each total one partition of the products. Only the
// columns that the workers ask for cross the network.
package main

import (
	"context"
	"fmt"
	"log"
	"maps"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/fabric"
)

const shops, workers = 3, 2

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	// Any node can be the seed. This one does nothing else.
	seed, err := fabric.Open(ctx, fabric.Config{})
	if err != nil {
		return err
	}
	defer seed.Close()

	job, ctx := errgroup.WithContext(ctx)
	onNode := func(work func(*fabric.Fabric) error) {
		job.Go(func() error {
			node, err := fabric.Open(ctx, fabric.Config{Seeds: []string{seed.Addr()}})
			if err != nil {
				return err
			}
			defer node.Close()
			return work(node)
		})
	}
	for range shops {
		onNode(func(node *fabric.Fabric) error { return sell(ctx, node) })
	}
	totals := make([]map[string]int64, workers)
	for i := range totals {
		totals[i] = map[string]int64{}
		onNode(func(node *fabric.Fabric) error { return total(ctx, node, i, totals[i]) })
	}
	if err := job.Wait(); err != nil {
		return err
	}
	for i, sums := range totals {
		for _, product := range slices.Sorted(maps.Keys(sums)) {
			fmt.Printf("worker %d: %d %s\n", i, sums[product], product)
		}
	}
	return nil
}

func total(ctx context.Context, node *fabric.Fabric, partition int, sums map[string]int64) error {
	sales, err := node.Subscribe(ctx, "sales",
		fabric.Sources(shops), fabric.Partition(partition, workers, "product"), fabric.Columns("product", "units"))
	if err != nil {
		return err
	}
	defer sales.Release()
	for sales.Next() {
		products, units := sales.Record().Column(0).(*array.String), sales.Record().Column(1).(*array.Int64)
		for row := range products.Len() {
			// The string points into the record, whose memory is reused.
			sums[strings.Clone(products.Value(row))] += units.Value(row)
		}
	}
	if err := sales.Err(); err != nil {
		return err
	}
	// A real job makes its result durable first: a shop may now delete its sales.
	return sales.Commit(ctx)
}

func sell(ctx context.Context, node *fabric.Fabric) error {
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "product", Type: arrow.BinaryTypes.String},
		{Name: "units", Type: arrow.PrimitiveTypes.Int64},
		{Name: "customer", Type: arrow.BinaryTypes.String},
	}, nil)
	b := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	defer b.Release()
	products := []string{"apples", "bread", "coffee", "dates"}
	for i := range 1000 {
		b.Field(0).(*array.StringBuilder).Append(products[i%4])
		b.Field(1).(*array.Int64Builder).Append(int64(1 + i%4))
		b.Field(2).(*array.StringBuilder).Append(fmt.Sprint("customer ", i))
	}
	record := b.NewRecord()
	defer record.Release()
	sales, err := array.NewRecordReader(schema, []arrow.Record{record})
	if err != nil {
		return err
	}
	defer sales.Release()
	return node.Publish(ctx, "sales", sales)
}
