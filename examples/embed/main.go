// Embed uses Braid as the shuffle of an analytics job. Three shops publish their
// sales, and two workers each total one partition of the products in a sink of
// this program's own. Only the columns that the workers ask for cross the network.
package main

import (
	"context"
	"fmt"
	"log"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/job"
)

const shops, workers = 3, 2

var receipts = "product,units,customer\n" + strings.Repeat("apples,1,Ada\nbread,2,Ben\ncoffee,3,Cy\ndates,4,Di\n", 250)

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

	nodes, ctx := errgroup.WithContext(ctx)
	onNode := func(output job.Output) {
		nodes.Go(func() error {
			node, err := fabric.Open(ctx, fabric.Config{Seeds: []string{seed.Addr()}})
			if err != nil {
				return err
			}
			defer node.Close()
			_, err = job.Job{Node: node, Outputs: []job.Output{output}}.Run(ctx)
			return err
		})
	}
	for range shops {
		sales := &job.Input{From: file.Source{Paths: []string{"-"}, Stdin: strings.NewReader(receipts)}}
		onNode(job.Output{From: sales, Stream: "sales"})
	}
	results := make([]totals, workers)
	for i := range results {
		results[i] = totals{}
		share := job.Partition{Index: i, Count: workers, On: []string{"product"}}
		onNode(job.Output{From: &job.Input{Stream: "sales", Sources: shops, Partition: share, Columns: []string{"product", "units"}}, To: results[i]})
	}
	if err := nodes.Wait(); err != nil {
		return err
	}
	for i, sums := range results {
		for _, product := range slices.Sorted(maps.Keys(sums)) {
			fmt.Printf("worker %d: %d %s\n", i, sums[product], product)
		}
	}
	return nil
}
