package main

import (
	"bytes"
	"context"
	"net"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/flight"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/braid-fabric/braid/bench/internal/peer"
)

// gRPC's windows and buffers are raised from their defaults, which limit bulk flows.
const (
	flightWindow = 64 << 20
	flightBuffer = 1 << 20
)

// flightTLS is one DoPut with arrow-go v18, over TLS 1.3.
type flightTLS struct{}

type putCounter struct {
	flight.BaseFlightServer
	count func(int) bool
	done  chan error
}

func (p *putCounter) DoPut(call flight.FlightService_DoPutServer) error {
	rows, err := flight.NewRecordReader(call)
	if err == nil {
		for rows.Next() && p.count(valueBytes(rows.RecordBatch().Columns())) {
		}
		err = rows.Err()
	}
	p.done <- err
	return err
}

func (flightTLS) sink(ctx context.Context, addr string, count func(int) bool) error {
	config, err := peer.TLSConfig()
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	server := grpc.NewServer(grpc.Creds(credentials.NewTLS(config)), grpc.MaxRecvMsgSize(flightWindow),
		grpc.InitialWindowSize(flightWindow), grpc.InitialConnWindowSize(flightWindow), grpc.ReadBufferSize(flightBuffer))
	service := &putCounter{count: count, done: make(chan error, 1)}
	flight.RegisterFlightServiceServer(server, service)
	go func() { service.done <- server.Serve(listener) }()
	peer.Announce(listener.Addr())
	select {
	case err := <-service.done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (flightTLS) source(ctx context.Context, addr string, batches []batch) error {
	records := make([]arrow.RecordBatch, len(batches))
	for i, b := range batches {
		reader, err := ipc.NewReader(bytes.NewReader(b.ipc))
		if err == nil {
			records[i], err = reader.Read()
		}
		if err != nil {
			return err
		}
	}
	config, err := peer.TLSConfig()
	if err != nil {
		return err
	}
	// As for TLS over TCP: BBR's pacing would only slow loopback.
	cubic := func(ctx context.Context, addr string) (net.Conn, error) { return peer.DialTCP(ctx, addr, "cubic") }
	client, err := flight.NewClientWithMiddleware(addr, nil, nil, grpc.WithTransportCredentials(credentials.NewTLS(config)),
		grpc.WithAuthority(config.ServerName), grpc.WithContextDialer(cubic), grpc.WithWriteBufferSize(flightBuffer))
	if err != nil {
		return err
	}
	call, err := client.DoPut(ctx)
	if err != nil {
		return err
	}
	w := flight.NewRecordWriter(call, ipc.WithSchema(records[0].Schema()))
	for i := 0; err == nil; i++ {
		err = w.Write(records[i%len(records)])
	}
	return err
}
