package transport

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/internal/seal"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

func connections(e *Endpoint) int {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return len(e.conns)
}

func TestRendezvous(t *testing.T) {
	bothWires(t, func(t *testing.T, cfg Config) {
		for range 4 { // either end may draw the lower ID
			a, b := open(t, cfg), open(t, cfg)
			met := make(chan *Conn, 1)
			go func() {
				c, _ := b.Rendezvous(testContext(t), a.Addr().String())
				met <- c
			}()
			first, second := must(a.Rendezvous(testContext(t), b.Addr().String()))(t), <-met
			if second == nil {
				t.Fatal("only one end connected")
			}
			carry(t, first, second, 100_000)
			carry(t, second, first, 100_000)
			if first.CloseWrite() != nil || len(a.backlog)+len(b.backlog) > 0 {
				t.Error("the ends did not meet as Braid peers, or not only once")
			}
		}
	})
}

func TestModesMustAgree(t *testing.T) {
	bothWires(t, func(t *testing.T, cfg Config) {
		listener := open(t, cfg)
		cfg.Messages = true
		if _, err := open(t, cfg).Dial(testContext(t), listener.Addr().String()); !errors.Is(err, ErrRefused) {
			t.Errorf("got %v", err)
		}
	})
}

func TestDialEnds(t *testing.T) {
	silent := udpSocket(t).LocalAddr().String()
	e := open(t, Config{})
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := e.Dial(ctx, silent); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("at the context's deadline: %v", err)
	}
	for addr, want := range map[string]string{"127.0.0.1": "missing port", "127.0.0.1:0": "port 0", "[::1]:7": "same IP version"} {
		if _, err := e.Dial(t.Context(), addr); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("dialling %q: %v", addr, err)
		}
	}
	time.AfterFunc(10*time.Millisecond, func() { e.Close() })
	if _, err := e.Dial(testContext(t), silent); !errors.Is(err, net.ErrClosed) {
		t.Errorf("when the endpoint closes: %v", err)
	}
}

func TestBadConfig(t *testing.T) {
	for _, cfg := range []Config{{Keys: []Key{{}}}, {MaxDatagram: 100}, {Memory: 1000}, {Memory: -1}, {Backlog: -1}} {
		if e, err := Listen("127.0.0.1:0", cfg); err == nil {
			e.Close()
			t.Errorf("%+v was accepted", cfg)
		}
	}
}

func TestNoStateBeforeTheCookieComesBack(t *testing.T) {
	offer := wire.Handshake{Mark: wire.MarkDialler, MTU: 1500, Window: 100, Request: wire.Induce, SocketID: 7}
	exchange := func(socket *net.UDPConn, e *Endpoint, datagram []byte) []byte {
		must(socket.WriteToUDPAddrPort(datagram, addrOf(e)))(t)
		_ = socket.SetReadDeadline(time.Now().Add(patience))
		reply := make([]byte, 1500)
		if reply = reply[:must(socket.Read(reply))(t)]; len(reply) > len(datagram) || connections(e) != 0 {
			t.Fatalf("%d bytes drew %d and made %d connections", len(datagram), len(reply), connections(e))
		}
		return reply
	}
	// A cookie works only from the address to which it was sent.
	check := func(e *Endpoint, owner *net.UDPConn, last []byte) {
		must(udpSocket(t).WriteToUDPAddrPort(last, addrOf(e)))(t)
		eventually(t, "the stolen cookie to be dropped", func() bool { return e.Dropped() == 1 })
		if connections(e) != 0 {
			t.Fatal("a stolen cookie made a connection")
		}
		must(owner.WriteToUDPAddrPort(last, addrOf(e)))(t)
		must(e.AcceptContext(testContext(t)))(t)
	}

	e, socket := open(t, sealed()), udpSocket(t)
	attempt, hello := seal.NewAttempt(e.keys[0], 0, offer)
	_, _, confirm, err := attempt.Finish(exchange(socket, e, hello))
	check(e, socket, must(confirm, err)(t))

	e, socket = open(t, Config{}), udpSocket(t)
	offer.Cookie = must(wire.ParseHandshake(exchange(socket, e, offer.Append(nil))))(t).Cookie
	offer.Request = wire.Conclude
	check(e, socket, offer.Append(nil))
}

func TestBacklogIsBounded(t *testing.T) {
	bothWires(t, func(t *testing.T, cfg Config) {
		cfg.Backlog = 2
		dialler, listener := open(t, cfg), open(t, cfg)
		for range 2 {
			must(dialler.Dial(testContext(t), listener.Addr().String()))(t)
		}
		eventually(t, "a full backlog", func() bool { return !listener.hasRoom() })
		before, third := listener.Dropped(), make(chan error)
		go func() {
			_, err := dialler.Dial(testContext(t), listener.Addr().String())
			third <- err
		}()
		eventually(t, "the third dial to be dropped", func() bool { return listener.Dropped() > before })
		if n := connections(listener); n != 2 {
			t.Errorf("%d connections", n)
		}
		must(listener.Accept())(t)
		must(0, <-third)(t)
	})
}

// FuzzHandshake gives endpoints datagrams that belong to no connection.
func FuzzHandshake(f *testing.F) {
	plain, closed := open(f, Config{}), open(f, sealed())
	from := udpio.Path{Remote: udpSocket(f).LocalAddr().(*net.UDPAddr).AddrPort()}
	offer := wire.Handshake{Mark: wire.MarkDialler, MTU: 1500, Window: 100, Request: wire.Conclude, SocketID: 7}
	_, hello := seal.NewAttempt(closed.keys[0], 0, offer)
	f.Add(hello)
	f.Add(offer.Append(nil))
	f.Add(seal.NewReset(closed.keys[0], 7))
	f.Add(append([]byte{0xC0, 0, 0, 1}, make([]byte, 40)...))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		for _, e := range []*Endpoint{plain, closed} {
			if e.handleStray(datagram, e.dest(datagram), from); connections(e) != 0 {
				t.Fatal("a connection without a cookie")
			}
		}
	})
}
