package transport_test

import (
	"context"
	"fmt"
	"io"
	"log"

	"github.com/braid-fabric/braid/transport"
)

func Example() {
	cfg := transport.Config{Keys: []transport.Key{transport.NewKey()}}
	listener, err := transport.Listen("127.0.0.1:0", cfg)
	if err != nil {
		log.Fatal(err)
	}
	defer listener.Close()

	sent := make(chan error)
	go func() {
		conn, err := transport.Dial(context.Background(), listener.Addr().String(), cfg)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Fprint(conn, "hello")
		sent <- conn.Close() // nil means that every byte has arrived
	}()

	conn, err := listener.Accept()
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	text, err := io.ReadAll(conn)
	fmt.Println(string(text), err, <-sent)
	// Output: hello <nil> <nil>
}
