// Crosssite is the sink of a join across sites. It gives each flight of a local
// file the latest weather from two stations, and writes the result safely:
//
//	go run ./examples/crosssite 127.0.0.1:7470 flights.parquet out.parquet
//	braid send weather-ewr.csv --as weather    # and the same at the other station
//
// Beyond loopback the node's Config also needs Keys.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/join"
)

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: crosssite ADDRESS FLIGHTS OUTPUT")
	}
	ctx := context.Background()
	node, err := fabric.Open(ctx, fabric.Config{Bind: os.Args[1]})
	if err == nil {
		err = run(ctx, node, os.Args[2], os.Args[3])
		node.Close()
	}
	if err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, node *fabric.Fabric, input, output string) error {
	flights := &job.Input{From: file.Source{Paths: []string{input}}}
	weather := &job.Input{Stream: "weather", Sources: 2}
	joined := &job.Join{Inputs: []job.Table{flights, weather}, On: []string{"origin"}, Time: "time", AsOf: new(join.Backward)}

	// The stations hear of success only once the file is on disk under its name.
	summary, err := job.Job{Node: node, Outputs: []job.Output{{From: joined, To: file.Sink{Path: output}}}}.Run(ctx)
	if err == nil {
		fmt.Println(summary.Outputs[0].Rows, "rows", summary.Outputs[0].Outcome)
	}
	return err
}
