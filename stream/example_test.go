package stream_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport"
)

func Example() {
	ctx := context.Background()
	// The transport notices a dead peer quickly, and the stream then dials again.
	network := transport.Config{Keys: []transport.Key{transport.NewKey()}, Timeout: 5 * time.Second}
	endpoint, err := transport.Listen("127.0.0.1:0", network)
	if err != nil {
		log.Fatal(err)
	}
	sink := stream.Listen(endpoint, stream.Config{})
	defer sink.Close()

	sent := make(chan error)
	go func() {
		sent <- send(ctx, func(ctx context.Context) (net.Conn, error) {
			return transport.Dial(ctx, endpoint.Addr().String(), network)
		})
	}()

	rows, err := sink.Accept(ctx)
	if err != nil {
		log.Fatal(err)
	}
	defer rows.Release()
	if err := rows.Start(stream.Terms{}, 16<<20); err != nil {
		log.Fatal(err)
	}
	for rows.Next() {
		fmt.Println(rows.Name(), rows.Record().Column(0))
	}
	// Commit fails if reading did.
	fmt.Println(rows.Commit(ctx), <-sent)
	// Output:
	// ewr [39.02 39.92]
	// <nil> <nil>
}

func send(ctx context.Context, dial func(context.Context) (net.Conn, error)) error {
	schema := arrow.NewSchema([]arrow.Field{{Name: "temp", Type: arrow.PrimitiveTypes.Float64}}, nil)
	record, _, err := array.RecordFromJSON(memory.DefaultAllocator, schema, strings.NewReader(`[{"temp": 39.02}, {"temp": 39.92}]`))
	if err != nil {
		return err
	}
	defer record.Release()
	sender, err := stream.Dial(ctx, dial, stream.Offer{Stream: "weather", Source: "ewr", Schema: schema}, stream.Config{Connections: 2})
	if err != nil {
		return err
	}
	_ = sender.Write(ctx, record) // Finish reports how the stream has ended
	return sender.Finish(ctx)
}
