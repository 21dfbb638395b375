package main

import (
	"context"
	"io"
	"net"
	"net/netip"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/bench/internal/peer"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport"
)

// datagram is what an Ethernet path carries; loopback would allow more.
const datagram = 1472

// braid is the whole product: discovery, a key, group control and credit.
type braid struct {
	streams     int
	compression stream.Compression
}

func (b braid) open(ctx context.Context, config fabric.Config) (*fabric.Fabric, error) {
	key, err := peer.Key()
	if err != nil {
		return nil, err
	}
	config.Keys, config.MaxDatagram, config.Streams = []fabric.Key{key}, datagram, b.streams
	config.Compression = b.compression
	return fabric.Open(ctx, config)
}

func (b braid) sink(ctx context.Context, addr string, count func(int) bool) error {
	f, err := b.open(ctx, fabric.Config{Name: "sink", Bind: addr})
	if err != nil {
		return err
	}
	peer.Announce(net.UDPAddrFromAddrPort(netip.MustParseAddrPort(f.Addr())))
	rows, err := f.Subscribe(ctx, "batches")
	if err != nil {
		return err
	}
	for rows.Next() {
		if !count(valueBytes(rows.Record().Columns())) {
			return nil
		}
	}
	return rows.Err()
}

func (b braid) source(ctx context.Context, addr string, batches []batch) error {
	f, err := b.open(ctx, fabric.Config{Name: "source", Seeds: []string{addr}})
	if err != nil {
		return err
	}
	return f.Publish(ctx, "batches", &cycle{batches: batches})
}

// cycle reads its batches over and over.
type cycle struct {
	batches []batch
	at      int
}

func (c *cycle) Next() bool            { c.at = (c.at + 1) % len(c.batches); return true }
func (c *cycle) Record() arrow.Record  { return c.batches[c.at].record }
func (c *cycle) Schema() *arrow.Schema { return c.batches[0].record.Schema() }
func (c *cycle) Err() error            { return nil }
func (c *cycle) Retain()               {}
func (c *cycle) Release()              {}

// bare sends the same bytes over one sealed connection, and does nothing with them.
type bare struct{}

func (bare) config() (transport.Config, error) {
	key, err := peer.Key()
	return transport.Config{Keys: []transport.Key{key}, MaxDatagram: datagram}, err
}

func (b bare) sink(ctx context.Context, addr string, count func(int) bool) error {
	config, err := b.config()
	if err != nil {
		return err
	}
	endpoint, err := transport.Listen(addr, config)
	if err != nil {
		return err
	}
	peer.Announce(endpoint.Addr())
	conn, err := endpoint.AcceptContext(ctx)
	for chunk := make([]byte, 256<<10); err == nil; {
		if _, err = io.ReadFull(conn, chunk); err == nil && !count(len(chunk)) {
			break
		}
	}
	return err
}

func (b bare) source(ctx context.Context, addr string, batches []batch) error {
	config, err := b.config()
	if err != nil {
		return err
	}
	conn, err := transport.Dial(ctx, addr, config)
	for i := 0; err == nil && ctx.Err() == nil; i++ {
		_, err = conn.Write(batches[i%len(batches)].ipc)
	}
	return err
}
