package interop

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport"
)

// patience bounds each test on a busy machine.
const patience = 90 * time.Second

// A setup is who opens the connection.
type setup string

const (
	braidDials  setup = "braid-dials"
	libudtDials setup = "libudt-dials"
	rendezvous  setup = "rendezvous"
)

var setups = []setup{braidDials, libudtDials, rendezvous}

type scenario struct {
	setup    setup
	messages bool
	ipv6     bool
	// fault puts a relay between the two. Without one they talk directly.
	fault  func() fault
	memory int64
}

type pair struct {
	braid  *transport.Conn
	libudt *peer
	relay  *relay
}

func (s scenario) connect(t *testing.T) pair {
	t.Helper()
	driverPath(t)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	host, mode := netip.MustParseAddr("127.0.0.1"), "stream"
	if s.ipv6 {
		host = netip.IPv6Loopback()
	}
	if s.messages {
		mode = "message"
	}
	local := netip.AddrPortFrom(host, 0).String()
	endpoint := must(transport.Listen(local, transport.Config{Messages: s.messages, Memory: s.memory}))(t)
	t.Cleanup(func() { endpoint.Close() })

	var p pair
	toBraid := endpoint.Addr().String()
	if s.fault != nil {
		p.relay = startRelay(t, host, s.fault)
		p.relay.braid.end.Store(new(netip.MustParseAddrPort(toBraid)))
		toBraid = p.relay.libudt.addr()
	}
	p.libudt = startPeer(ctx, t, host, map[setup][]string{
		braidDials:  {mode, "listen", local},
		libudtDials: {mode, "dial", local, toBraid},
		rendezvous:  {mode, "rendezvous", local, toBraid},
	}[s.setup]...)
	toLibudt := p.libudt.addr.String()
	if s.fault != nil {
		p.relay.libudt.end.Store(&p.libudt.addr)
		toLibudt = p.relay.braid.addr()
	}

	switch s.setup {
	case braidDials:
		p.braid = must(endpoint.Dial(ctx, toLibudt))(t)
	case libudtDials:
		p.braid = must(endpoint.AcceptContext(ctx))(t)
	case rendezvous:
		p.braid = must(endpoint.Rendezvous(ctx, toLibudt))(t)
	}
	context.AfterFunc(ctx, p.braid.Abort)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("%+v", p.braid.Stats())
		}
	})
	return p
}

// lostBothWays guards a test of loss against having met none.
func (p pair) lostBothWays(t *testing.T) {
	t.Helper()
	if fromBraid, fromLibudt := p.relay.braid.dropped.Load(), p.relay.libudt.dropped.Load(); fromBraid == 0 || fromLibudt == 0 {
		t.Errorf("the relay dropped %d data packets from Braid and %d from libudt, want some of each", fromBraid, fromLibudt)
	}
}

func TestIPv6(t *testing.T) {
	probe, err := net.ListenPacket("udp6", "[::1]:0")
	if err != nil {
		t.Skipf("no IPv6 loopback: %v", err)
	}
	probe.Close()
	for _, s := range setups {
		t.Run(string(s), func(t *testing.T) { scenario{setup: s, ipv6: true}.connect(t).exchange(t, 100_000) })
	}
}

func TestHandshakeSurvivesLoss(t *testing.T) {
	everyOtherHandshake := func() fault {
		seen := 0
		return func(datagram []byte) int {
			if datagram[0] != 0x80 || datagram[1] != 0 {
				return 1
			}
			seen++
			return 1 - seen%2
		}
	}
	for _, s := range setups {
		t.Run(string(s), func(t *testing.T) {
			t.Parallel()
			scenario{setup: s, fault: everyOtherHandshake}.connect(t).exchange(t, 100_000)
		})
	}
}

func TestLibudtRefusesTheOtherMode(t *testing.T) {
	driverPath(t)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	libudt := startPeer(ctx, t, netip.MustParseAddr("127.0.0.1"), "message", "listen", "127.0.0.1:0")
	endpoint := must(transport.Listen("127.0.0.1:0", transport.Config{}))(t)
	defer endpoint.Close()
	if _, err := endpoint.Dial(ctx, libudt.addr.String()); !errors.Is(err, transport.ErrRefused) {
		t.Errorf("a stream dial to a message listener gave %v, want ErrRefused", err)
	}
}
