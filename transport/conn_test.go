package transport

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/net/nettest"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/udpio"
)

func TestNetConn(t *testing.T) {
	everyWire(t, func(t *testing.T, cfg Config) {
		nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
			client, server := pair(t, cfg)
			return client, server, func() {
				client.endpoint.Close()
				server.endpoint.Close()
			}, nil
		})
	})
}

func TestHalfClose(t *testing.T) {
	everyWire(t, func(t *testing.T, cfg Config) {
		client, server := pair(t, cfg)
		must(client.Write([]byte("question")))(t)
		must(0, client.CloseWrite())(t)
		if got := must(io.ReadAll(server))(t); string(got) != "question" {
			t.Fatalf("read %q", got)
		}
		if _, err := client.Write([]byte("more")); !errors.Is(err, net.ErrClosed) {
			t.Errorf("a write after CloseWrite gave %v", err)
		}
		carry(t, server, client, 1<<20)
		must(0, errors.Join(server.Close(), client.Close()))(t)
	})
}

func TestCloseDeliversBeforeTheEndpointGoes(t *testing.T) {
	everyWire(t, func(t *testing.T, cfg Config) {
		client, server := pair(t, cfg)
		sent := noise(2 << 20)
		must(client.Write(sent))(t)
		must(0, client.Close())(t)
		client.endpoint.Close()
		if got := must(io.ReadAll(server))(t); !bytes.Equal(got, sent) {
			t.Fatalf("read %d of %d bytes", len(got), len(sent))
		}
		eventually(t, "writes to fail", func() bool {
			_, err := server.Write([]byte("late"))
			return errors.Is(err, ErrPeerClosed)
		})
	})
}

func TestCloseReportsUndeliveredData(t *testing.T) {
	cfg := sealed()
	cfg.Memory = minMemory
	client, server := pair(t, cfg)
	must(client.Write(noise(minMemory * 3 / 2)))(t)
	closed := make(chan error)
	go func() { closed <- client.Close() }()
	server.Abort()
	if err := <-closed; !errors.Is(err, ErrReset) {
		t.Errorf("Close gave %v", err)
	}
}

func TestAbortIsNoEOF(t *testing.T) {
	everyWire(t, func(t *testing.T, cfg Config) {
		client, server := pair(t, cfg)
		carry(t, client, server, 1000)
		client.Abort()
		if _, err := server.Read(make([]byte, 1)); !errors.Is(err, ErrReset) {
			t.Errorf("the peer read %v", err)
		}
		if _, err := client.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
			t.Errorf("this end read %v", err)
		}
	})
}

func TestFilesAndShortReads(t *testing.T) {
	sent := noise(3<<20 + 17)
	path := filepath.Join(t.TempDir(), "in")
	must(0, os.WriteFile(path, sent[5000:], 0o600))(t)
	file := must(os.Open(path))(t)
	defer file.Close()

	client, server := pair(t, sealed())
	done := make(chan error, 1)
	go func() {
		_, err := client.ReadFrom(io.MultiReader(iotest.OneByteReader(bytes.NewReader(sent[:5000])), file))
		done <- errors.Join(err, client.Close())
	}()
	var got bytes.Buffer
	if n := must(server.WriteTo(&got))(t); n != int64(len(sent)) || !bytes.Equal(got.Bytes(), sent) {
		t.Errorf("got %d of %d bytes, or others", n, len(sent))
	}
	must(0, <-done)(t)
}

func TestWriteBuffersSendsFullPackets(t *testing.T) {
	cfg := sealed()
	cfg.MaxDatagram = 1200
	client, server := pair(t, cfg)
	const payload = 1200 - 28
	sent := noise(100 * payload)
	must(client.WriteBuffers(sent[:16], nil, sent[16:]))(t)
	got := make([]byte, len(sent))
	must(io.ReadFull(server, got))(t)
	if s := client.Stats(); !bytes.Equal(got, sent) || s.PacketsSent-s.Retransmitted > 101 {
		t.Errorf("%d packets for 100 full ones, or wrong bytes", s.PacketsSent-s.Retransmitted)
	}
}

func TestManyConnectionsShareASocket(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4)) // enough for the workers to start
	bothWires(t, func(t *testing.T, cfg Config) {
		dialler, listener := open(t, cfg), open(t, cfg)
		var group sync.WaitGroup
		var servers []*Conn
		for i := range 20 {
			client, server := connect(t, dialler, listener, listener.Addr().String())
			servers = append(servers, server)
			group.Go(func() { carry(t, client, server, 500_000+i) })
			group.Go(func() { carry(t, server, client, 300_000+i) })
		}
		group.Wait()
		listener.Close()
		if runtime.GOOS == "linux" && !slices.ContainsFunc(servers, func(c *Conn) bool { return c.worker != nil }) {
			t.Error("no connection was given to a worker")
		}
	})
}

func TestIPv6(t *testing.T) {
	if !nettest.SupportsIPv6() {
		t.Skip("this host has no IPv6")
	}
	everyWire(t, func(t *testing.T, cfg Config) {
		listener := openAt(t, "[::1]:0", cfg)
		client, server := connect(t, openAt(t, "[::1]:0", cfg), listener, listener.Addr().String())
		carry(t, client, server, 1<<20)
	})
}

func TestPortablePath(t *testing.T) {
	cfg := sealed()
	portable := must(listen("127.0.0.1:0", cfg, true, udpio.Options{Buffer: socketBuffer, Portable: true}))(t)
	defer portable.Close()
	client, server := connect(t, open(t, cfg), portable, portable.Addr().String())
	carry(t, client, server, 1<<20)
	carry(t, server, client, 1<<20)
}

func TestPrivateEndpointEndsWithItsConnection(t *testing.T) {
	cfg := sealed()
	listener := open(t, cfg)
	client := must(Dial(testContext(t), listener.Addr().String(), cfg))(t)
	carry(t, client, must(listener.AcceptContext(testContext(t)))(t), 1000)
	must(0, client.Close())(t)
	select {
	case <-client.endpoint.done:
	case <-time.After(patience):
		t.Fatal("the endpoint is still open")
	}
}

func TestMessages(t *testing.T) {
	everyWire(t, func(t *testing.T, cfg Config) {
		cfg.Messages = true
		client, server := pair(t, cfg)
		for _, size := range []int{1, 0, 1444, 100_000, 3 << 19} {
			must(0, client.WriteMessage(noise(size), MessageOptions{Unordered: size%2 == 0}))(t)
			if got := must(server.ReadMessage())(t); !bytes.Equal(got, noise(size)) {
				t.Fatalf("a message of %d bytes came as %d", size, len(got))
			}
		}
		if _, err := client.Write(make([]byte, 4<<20)); !errors.Is(err, ErrTooLarge) {
			t.Errorf("a huge message gave %v", err)
		}

		// At this rate the first message cannot leave within its time to live.
		client.SetRateLimit(cc.Mbps)
		must(0, client.WriteMessage(noise(1<<20), MessageOptions{TTL: 20 * time.Millisecond}))(t)
		must(client.Write([]byte("next")))(t)
		if _, err := server.Read(make([]byte, 3)); !errors.Is(err, io.ErrShortBuffer) {
			t.Errorf("a short buffer gave %v", err)
		}
		if got := must(server.ReadMessage())(t); string(got) != "next" || client.Stats().MessagesExpired != 1 {
			t.Errorf("read %d bytes, with %d expired", len(got), client.Stats().MessagesExpired)
		}
		must(0, client.Close())(t)
		if _, err := server.ReadMessage(); !errors.Is(err, io.EOF) {
			t.Errorf("the end came as %v", err)
		}
	})
}

func TestControlBypassesAFullWindow(t *testing.T) {
	cfg := sealed()
	cfg.Memory = minMemory
	client, server := pair(t, cfg)
	got := make(chan []byte, 1)
	server.HandleControl(func(body []byte) { got <- body })
	must(client.Write(noise(minMemory * 3 / 2)))(t)
	must(0, client.SendControl(noise(MaxControl)))(t)
	if body := <-got; !bytes.Equal(body, noise(MaxControl)) {
		t.Errorf("got %d other bytes", len(body))
	}
	if err := client.SendControl(noise(MaxControl + 1)); !errors.Is(err, ErrTooLarge) {
		t.Errorf("a long body gave %v", err)
	}
}

func TestStats(t *testing.T) {
	client, server := pair(t, sealed())
	carry(t, client, server, 100_000)
	before := server.Stats()
	carry(t, client, server, 50_000)
	now := server.Stats()
	if since := now.Since(before); since.BytesRead != 50_000 || now.BytesReceived != 150_000 || since.Elapsed <= 0 || now.MinRTT <= 0 {
		t.Errorf("totals %+v, since %+v", now, since)
	}
	if runtime.GOOS == "linux" {
		eventually(t, "jumbo frames", func() bool { return client.Stats().MTU == jumboMTU })
	}
}
