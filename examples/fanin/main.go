// Fanin merges the live feeds of three instruments by time. Each instrument is a
// source of this program's own, which sends a watermark when it has no reading,
// so that the merge need not wait for it.
package main

import (
	"context"
	"log"

	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/job"
)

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

	nodes, ctx := errgroup.WithContext(ctx)
	for name, period := range map[string]int64{"camera": 2, "laser": 3, "quake": 5} {
		nodes.Go(func() error {
			node, err := fabric.Open(ctx, fabric.Config{Name: name, Keys: keys, Seeds: []string{hub.Addr()}})
			if err != nil {
				return err
			}
			defer node.Close()
			readings := &job.Input{From: instrument{period: period}}
			_, err = job.Job{Node: node, Outputs: []job.Output{{From: readings, Stream: "readings"}}}.Run(ctx)
			return err
		})
	}
	nodes.Go(func() error {
		readings := &job.Input{Stream: "readings", Sources: 3}
		merged := &job.Merge{Inputs: []job.Table{readings}, On: []string{"tick"}, SourceColumn: "instrument"}
		_, err := job.Job{Node: hub, Outputs: []job.Output{{From: merged, To: file.Sink{}}}}.Run(ctx)
		return err
	})
	return nodes.Wait()
}
