package transport

import (
	"net/netip"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/internal/seal"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

func helloUnder(key Key) []byte {
	_, hello := seal.NewAttempt(key.sealing(), 0, wire.Handshake{SocketID: 7})
	return hello
}

// These addresses are only keys in the queues. Nothing is sent to them.
func pathFrom(addr string) udpio.Path { return udpio.Path{Remote: netip.MustParseAddrPort(addr)} }

func TestAFloodOfHellosLeavesRoomForOthers(t *testing.T) {
	v4 := func(host, port int) netip.AddrPort {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte(host >> 8), byte(host)}), uint16(port))
	}
	for name, c := range map[string]struct {
		flood  func(i int) netip.AddrPort
		served string
	}{
		"many ports, for another on that host": {func(i int) netip.AddrPort { return v4(1, 1+i%1000) }, "198.18.0.1:5000"},
		"every port, for another host":         {func(i int) netip.AddrPort { return v4(1, i) }, "192.0.2.9:1"},
		"many hosts, for another":              {func(i int) netip.AddrPort { return v4(i%1000, i) }, "192.0.2.9:1"},
		"every host, for a known one":          {func(i int) netip.AddrPort { return v4(i, i) }, "192.0.2.1:1"},
		"a whole /64, for another": {func(i int) netip.AddrPort {
			return netip.AddrPortFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 14: byte(i >> 8), 15: byte(i)}), 1)
		}, "[2001:db8:1::1]:1"},
	} {
		g, queued := newGreeter(nil), 0
		g.trust(netip.MustParseAddr("192.0.2.1"))
		for i := range 1 << 16 {
			if g.offer([]byte{1}, udpio.Path{Remote: c.flood(i)}) {
				queued++
			}
		}
		if queued > helloQueueSize || len(g.strangers.ports) > queued || !g.offer([]byte{1}, pathFrom(c.served)) {
			t.Errorf("%s: %d are queued, and no room is left", name, queued)
		}
	}
}

func TestFewReplayedOrRefusedHellosAreAnswered(t *testing.T) {
	cluster := NewKey()
	e, from := open(t, holding(cluster)), pathFrom("192.0.2.9:1").Remote
	e.Screen(func(Rights) error { return ErrRevoked })
	for name, hello := range map[string][]byte{"replayed": helloUnder(cluster), "revoked": helloUnder(must(cluster.Restrict(north))(t))} {
		g, began, answered := newGreeter(e), time.Now(), 0
		for range 5000 {
			if g.deserves(hello, from) {
				answered++
			}
		}
		if allowed := 202 + int(200*time.Since(began).Seconds()); answered == 0 || answered > allowed {
			t.Errorf("%s: %d were answered, of %d allowed", name, answered, allowed)
		}
		if !g.deserves(helloUnder(cluster), from) || g.deserves(helloUnder(NewKey()), from) {
			t.Errorf("%s: a fresh Hello was then turned down, or a forged one was not", name)
		}
	}
}

func TestWhatTheGreeterRemembersIsBounded(t *testing.T) {
	var r recent[int]
	for i := range 5 * maxRecent {
		if r.add(i); !r.has(max(i-maxRecent, 0)) || len(r.newer)+len(r.older) > 2*maxRecent {
			t.Fatalf("after %d, it holds %d", i, len(r.newer)+len(r.older))
		}
	}
}

func TestPeersGoOnDuringAFloodWhichLeavesNothingBehind(t *testing.T) {
	cluster := NewKey()
	listener, key := screened(t, cluster), must(cluster.Restrict(north))(t)
	addr := listener.Addr().String()
	client, server := connect(t, open(t, holding(cluster)), listener, addr)

	stranger, stop, stopped := udpSocket(t), make(chan struct{}), make(chan struct{})
	flood := [][]byte{helloUnder(NewKey()), helloUnder(cluster), helloUnder(key), helloUnder(must(NewKey().Restrict(north))(t)), noise(252), noise(1200)}
	go func() {
		defer close(stopped)
		// That is more than the greeter takes, and yet leaves a busy machine time to read the socket.
		for range patience / time.Millisecond {
			for i := range 120 {
				_, _ = stranger.WriteToUDPAddrPort(flood[i%len(flood)], addrOf(listener))
			}
			select {
			case <-stop:
				return
			case <-time.After(time.Millisecond):
			}
		}
	}()
	eventually(t, "the flood", func() bool { return listener.Dropped() > 2*helloQueueSize })
	carry(t, client, server, 1<<20)
	client, server = connect(t, open(t, holding(key)), listener, addr)
	carry(t, client, server, 1<<20)
	close(stop)
	<-stopped

	g := listener.greeter
	eventually(t, "the queues to empty", func() bool {
		g.mu.Lock()
		defer g.mu.Unlock()
		return len(g.familiar.ports)+len(g.familiar.hosts)+len(g.strangers.ports)+len(g.strangers.hosts) == 0
	})
	if n := connections(listener); n != 2 {
		t.Errorf("%d connections", n)
	}
}
