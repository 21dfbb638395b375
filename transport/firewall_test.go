package transport

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/braid-fabric/braid/transport/cc"
)

// A firewall is a relay that passes TCP too, between two endpoints whose log it keeps.
type firewall struct {
	*relay
	dialler, listener *Endpoint
	logs              *observer.ObservedLogs
	// link, unless it is nil, is a bottleneck that both protocols share on the way to the listener.
	link atomic.Pointer[bucket]
	// cut ends the TCP connections, and takes no more.
	cut func()
}

func newFirewall(t *testing.T, cfg Config) *firewall {
	recorder, logs := observer.New(zap.DebugLevel)
	cfg.Protocol, cfg.Logger, cfg.MaxDatagram = Auto, zap.New(recorder), 1472
	cfg.Timeout = 14 * time.Second // An end that sends nothing pings after a quarter of that.
	f := &firewall{dialler: open(t, cfg), listener: open(t, cfg), logs: logs}
	var front net.Listener
	for front == nil { // until the TCP port with the relay's number is free
		f.relay = newRelay(t, f.listener)
		front, _ = net.Listen("tcp", f.addr())
	}
	var mu sync.Mutex
	var conns []net.Conn
	f.cut = func() {
		front.Close()
		mu.Lock()
		defer mu.Unlock()
		for _, c := range conns {
			c.Close()
		}
	}
	t.Cleanup(func() {
		f.dialler.Close()
		f.cut()
		if t.Failed() {
			for _, entry := range logs.All() {
				t.Log(entry.Time.Format(time.StampMilli), entry.Message, entry.ContextMap())
			}
		}
	})
	f.group.Go(func() {
		for {
			near, err := front.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", f.target.String())
			if err != nil {
				near.Close()
				continue
			}
			mu.Lock()
			conns = append(conns, near, far)
			mu.Unlock()
			f.group.Go(func() { f.copy(far, near, f.link.Load()) })
			f.group.Go(func() { f.copy(near, far, nil) })
		}
	})
	return f
}

func (f *firewall) copy(to, from net.Conn, link *bucket) {
	defer to.Close()
	defer from.Close()
	if link == nil {
		_, _ = io.Copy(to, from)
		return
	}
	_ = from.(*net.TCPConn).SetReadBuffer(32 << 10) // the link's queue
	for piece := make([]byte, 1400); ; {
		n, err := from.Read(piece)
		for !link.take(n) {
			time.Sleep(time.Millisecond)
		}
		if _, failed := to.Write(piece[:n]); err != nil || failed != nil {
			return
		}
	}
}

func (f *firewall) connect(t *testing.T) (client, server *Conn) {
	return connect(t, f.dialler, f.listener, f.addr())
}

// dropUDP drops the datagrams that match, and passes the rest.
func (f *firewall) dropUDP(match func(toListener bool, size int) bool) {
	f.setFilter(func(toListener bool, datagram []byte) [][]byte {
		if match(toListener, len(datagram)) {
			return nil
		}
		return [][]byte{datagram}
	})
}

func (f *firewall) blockUDP() { f.dropUDP(func(bool, int) bool { return true }) }

func (f *firewall) said(text string) int { return f.logs.FilterMessageSnippet(text).Len() }

// A bucket is a token bucket.
type bucket struct {
	rate cc.Rate

	mu     sync.Mutex
	tokens float64
	filled time.Time
}

func (b *bucket) take(bytes int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.tokens, b.filled = min(b.tokens+b.rate.BytesIn(time.Since(b.filled)), 8<<10), time.Now()
	if b.tokens < float64(bytes) {
		return false
	}
	b.tokens -= float64(bytes)
	return true
}

// keepCarrying sends and checks data until the returned function is called.
func keepCarrying(t *testing.T, from, to *Conn) (stop func()) {
	var stopped atomic.Bool
	var running sync.WaitGroup
	block := noise(100_003)
	running.Go(func() {
		for !stopped.Load() {
			if _, err := from.Write(block); err != nil {
				t.Error(err)
				return
			}
		}
		if err := from.CloseWrite(); err != nil {
			t.Error(err)
		}
	})
	running.Go(func() {
		for got := make([]byte, len(block)); ; {
			if _, err := io.ReadFull(to, got); errors.Is(err, io.EOF) && stopped.Load() {
				return
			} else if err != nil || string(got) != string(block) {
				t.Errorf("a block is not as it was sent: %v", err)
				return
			}
		}
	})
	t.Cleanup(func() {
		from.Abort()
		to.Abort()
		running.Wait()
	})
	return func() {
		stopped.Store(true)
		running.Wait()
	}
}

func awaitProtocol(t *testing.T, want Protocol, conns ...*Conn) {
	t.Helper()
	for _, c := range conns {
		eventually(t, "a move to "+string(want), func() bool { return c.Protocol() == want || t.Failed() })
	}
}
