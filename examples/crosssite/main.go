// Crosssite joins flights from one site with the latest weather from two others.
// Here the four nodes share a process. On separate hosts each would also have
// Keys in its Config, and the sink a Bind address.
package main

import (
	"context"
	"log"
	"os"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/join"
)

func main() {
	ctx := context.Background()
	sink := must(fabric.Open(ctx, fabric.Config{}))
	defer sink.Close()

	var sites errgroup.Group
	publish := func(stream, column, rows string) {
		sites.Go(func() error {
			site := must(fabric.Open(ctx, fabric.Config{Seeds: []string{sink.Addr()}}))
			defer site.Close()
			return site.Publish(ctx, stream, table(column, rows))
		})
	}
	publish("flights", "flight", `[{"time":5,"origin":"EWR","flight":1545}, {"time":7,"origin":"JFK","flight":725}]`)
	publish("weather", "temp", `[{"time":4,"origin":"EWR","temp":39}, {"time":6,"origin":"EWR","temp":37}]`)
	publish("weather", "temp", `[{"time":3,"origin":"JFK","temp":40}, {"time":6,"origin":"JFK","temp":41}]`)

	flights := must(sink.Subscribe(ctx, "flights", fabric.OrderedBy("time")))
	defer flights.Release()
	weather := must(sink.Subscribe(ctx, "weather", fabric.Sources(2), fabric.OrderedBy("time")))
	defer weather.Release()
	out := must(join.AsOf(flights, weather, join.Time("time"), join.On("origin")))
	defer out.Release()
	for out.Next() {
		check(array.RecordToJSON(out.Record(), os.Stdout))
	}
	check(out.Err())
	check(flights.Commit(ctx))
	check(weather.Commit(ctx))
	check(sites.Wait())
}

func table(column, rows string) array.RecordReader {
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "time", Type: arrow.PrimitiveTypes.Int64},
		{Name: "origin", Type: arrow.BinaryTypes.String},
		{Name: column, Type: arrow.PrimitiveTypes.Int64},
	}, nil)
	record, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(rows))
	check(err)
	return must(array.NewRecordReader(schema, []arrow.Record{record}))
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
