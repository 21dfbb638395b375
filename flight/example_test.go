package flight_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	arrowflight "github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/braid-fabric/braid/flight"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func ExampleServer_ServeResult() {
	ctx := context.Background()
	// These rows would come from a join.
	schema := arrow.NewSchema([]arrow.Field{{Name: "temp", Type: arrow.PrimitiveTypes.Float64}}, nil)
	record, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(`[{"temp": 39.02}]`))
	rows := must(array.NewRecordReader(schema, []arrow.Record{must(record, err)}))

	server := must(flight.Listen("127.0.0.1:0", flight.Config{}))
	defer server.Close()
	served := make(chan error)
	go func() { served <- server.ServeResult(ctx, rows, flight.Result{}) }()

	// Any Flight client will do.
	addr := strings.TrimPrefix(server.Location(), "grpc+tcp://")
	client := must(arrowflight.NewClientWithMiddleware(addr, nil, nil, grpc.WithTransportCredentials(insecure.NewCredentials())))
	defer client.Close()
	info := must(client.GetFlightInfo(ctx, &arrowflight.FlightDescriptor{Type: arrowflight.DescriptorPATH, Path: []string{"result"}}))
	got := must(arrowflight.NewRecordReader(must(client.DoGet(ctx, info.Endpoint[0].Ticket))))
	for got.Next() {
		fmt.Println(got.Record().Column(0))
	}
	fmt.Println(got.Err(), <-served)
	// Output:
	// [39.02]
	// <nil> <nil>
}
