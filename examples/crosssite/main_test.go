package main

import (
	"context"
	"log"

	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/job"
)

func Example() {
	sites, ctx := errgroup.WithContext(context.Background())
	sink, err := fabric.Open(ctx, fabric.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer sink.Close()
	for _, path := range []string{"testdata/ewr.csv", "testdata/jfk.csv"} {
		sites.Go(func() error {
			station, err := fabric.Open(ctx, fabric.Config{Seeds: []string{sink.Addr()}})
			if err != nil {
				return err
			}
			defer station.Close()
			weather := &job.Input{From: file.Source{Paths: []string{path}}}
			_, err = job.Job{Node: station, Outputs: []job.Output{{From: weather, Stream: "weather"}}}.Run(ctx)
			return err
		})
	}
	sites.Go(func() error { return run(ctx, sink, "testdata/flights.csv", "-") })
	if err := sites.Wait(); err != nil {
		log.Print(err)
	}
	// Output:
	// time,origin,flight,time_right,temp
	// 5,EWR,1545,4,39
	// 7,JFK,725,6,41
	// 2 rows written to stdout
}
