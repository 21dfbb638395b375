package fabric_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/fabric"
)

func Example() {
	ctx, keys := context.Background(), []fabric.Key{fabric.NewKey()}
	sink, err := fabric.Open(ctx, fabric.Config{Keys: keys})
	if err != nil {
		log.Fatal(err)
	}
	defer sink.Close()
	site, err := fabric.Open(ctx, fabric.Config{Keys: keys, Seeds: []string{sink.Addr()}})
	if err != nil {
		log.Fatal(err)
	}
	defer site.Close()

	schema := arrow.NewSchema([]arrow.Field{{Name: "temp", Type: arrow.PrimitiveTypes.Float64}}, nil)
	rows := array.NewJSONReader(strings.NewReader(`{"temp": 39.2} {"temp": 37.9}`), schema)
	defer rows.Release()
	sent := make(chan error)
	go func() { sent <- site.Publish(ctx, "weather", rows) }()

	weather, err := sink.Subscribe(ctx, "weather")
	if err != nil {
		log.Fatal(err)
	}
	defer weather.Release()
	for weather.Next() {
		fmt.Println(weather.Record().Column(0))
	}
	fmt.Println("commit:", weather.Commit(ctx))
	fmt.Println("publish:", <-sent)
	// Output:
	// [39.2]
	// [37.9]
	// commit: <nil>
	// publish: <nil>
}
