package jobs

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"time"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/bench/internal/peer"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/join"
)

// tcpLife ends a child whose parent has died.
const tcpLife = 30 * time.Minute

// TCPSend is a child process that sends a file in the clear: CONTROLLER FILE ADDRESS.
func TCPSend(ctx context.Context, args []string, _ io.Writer) error {
	if len(args) != 3 {
		return errors.New("usage: tcp-send CONTROLLER FILE ADDRESS")
	}
	file, err := os.Open(args[1])
	if err != nil {
		return err
	}
	defer file.Close()
	conn, err := peer.DialTCP(ctx, args[2], args[0])
	for tries := 0; err != nil && tries < 500; tries++ { // the sink starts at the same moment
		time.Sleep(10 * time.Millisecond)
		conn, err = peer.DialTCP(ctx, args[2], args[0])
	}
	if err != nil {
		return err
	}
	_ = conn.SetDeadline(time.Now().Add(tcpLife))
	_, err = io.Copy(conn, file)
	return errors.Join(err, conn.Close())
}

// TCPJoin is a child process of [Skew] that runs Braid's sorted join on one
// Arrow stream from each address: SUMMARY ADDRESS...
func TCPJoin(ctx context.Context, args []string, out io.Writer) error {
	if len(args) < 3 {
		return errors.New("usage: tcp-join SUMMARY ADDRESS ADDRESS [ADDRESS...]")
	}
	deadline := time.Now().Add(tcpLife)
	var listeners []net.Listener
	for _, addr := range args[1:] {
		l, err := net.Listen("tcp", addr)
		if err != nil {
			return err
		}
		defer l.Close()
		_ = l.(*net.TCPListener).SetDeadline(deadline)
		listeners = append(listeners, l)
	}
	var inputs []array.RecordReader
	for _, l := range listeners {
		conn, err := l.Accept()
		if err != nil {
			return err
		}
		defer conn.Close()
		_ = conn.SetDeadline(deadline)
		input, err := arrowipc.NewReader(conn)
		if err != nil {
			return err
		}
		defer input.Release()
		inputs = append(inputs, input)
	}
	joined, err := join.Sorted(inputs, join.On("key"), join.Memory(skewMemory), join.Context(ctx))
	if err != nil {
		return err
	}
	defer joined.Release()
	writer, err := arrowipc.NewWriter(out, joined.Schema())
	if err != nil {
		return err
	}
	var s summary
	for joined.Next() {
		s.Rows += joined.Record().NumRows()
		if err := writer.Write(joined.Record()); err != nil {
			return err
		}
	}
	text, _ := json.Marshal(s)
	return errors.Join(joined.Err(), writer.Close(), os.WriteFile(args[0], text, 0o600))
}

// TCPReceive is a child process that saves what one connection brings: ADDRESS FILE.
func TCPReceive(ctx context.Context, args []string, _ io.Writer) error {
	if len(args) != 2 {
		return errors.New("usage: tcp-receive ADDRESS FILE")
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", args[0])
	if err != nil {
		return err
	}
	defer listener.Close()
	deadline := time.Now().Add(tcpLife)
	_ = listener.(*net.TCPListener).SetDeadline(deadline)
	conn, err := listener.Accept()
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetDeadline(deadline)
	file, err := os.Create(args[1])
	if err != nil {
		return err
	}
	_, err = io.Copy(file, conn)
	return errors.Join(err, file.Close())
}
