// Command controller sends 16 MiB over loopback under a congestion controller
// of its own, which is all in polite.go.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/transport"
	"github.com/braid-fabric/braid/transport/cc"
)

func main() {
	if err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	receiver, err := transport.Listen("127.0.0.1:0", transport.Config{})
	if err != nil {
		return err
	}
	defer receiver.Close()

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return send(ctx, receiver.Addr().String()) })
	group.Go(func() error {
		conn, err := receiver.AcceptContext(ctx)
		if err != nil {
			return err
		}
		defer conn.Close()
		n, err := io.Copy(io.Discard, conn)
		fmt.Fprintf(out, "received %d bytes\n", n)
		return err
	})
	return group.Wait()
}

func send(ctx context.Context, addr string) error {
	conn, err := transport.Dial(ctx, addr, transport.Config{
		Controller: func() cc.Controller { return new(polite) },
	})
	if err != nil {
		return err
	}
	if _, err := conn.Write(make([]byte, 16<<20)); err != nil {
		conn.Abort()
		return err
	}
	return conn.Close()
}
