package interop

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
)

// A fault says how many copies of a datagram get through. Each direction has its own.
type fault func(datagram []byte) (copies int)

// randomLoss drops 2% of all packets, control packets too, and doubles 1%.
func randomLoss() fault {
	random := rand.New(rand.NewPCG(1, 2))
	return func([]byte) int {
		switch n := random.IntN(100); {
		case n < 2:
			return 0
		case n < 3:
			return 2
		}
		return 1
	}
}

func isData(datagram []byte) bool { return datagram[0]&0x80 == 0 }

// A relay stands between Braid and libudt, with one loopback socket for each.
type relay struct{ braid, libudt relaySide }

type relaySide struct {
	socket *net.UDPConn
	// end is the address of this side's program, once it is known.
	end atomic.Pointer[netip.AddrPort]
	// dropped counts the data packets from this side that the fault took.
	dropped atomic.Int64
}

func (s *relaySide) addr() string { return s.socket.LocalAddr().String() }

func startRelay(t *testing.T, host netip.Addr, newFault func() fault) *relay {
	t.Helper()
	r := new(relay)
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	for _, side := range []*relaySide{&r.braid, &r.libudt} {
		side.socket = must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, 0))))(t)
		t.Cleanup(func() { side.socket.Close() })
		_ = side.socket.SetReadBuffer(4 << 20) // a smaller one only adds loss
	}
	running.Go(func() { r.braid.forward(&r.libudt, newFault()) })
	running.Go(func() { r.libudt.forward(&r.braid, newFault()) })
	return r
}

func (s *relaySide) forward(to *relaySide, harm fault) {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := s.socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		s.end.CompareAndSwap(nil, &from)
		end := to.end.Load()
		if end == nil || n == 0 {
			continue
		}
		copies := harm(buffer[:n])
		if copies == 0 && isData(buffer) {
			s.dropped.Add(1)
		}
		for range copies {
			_, _ = to.socket.WriteToUDPAddrPort(buffer[:n], *end) // a failure is one more loss
		}
	}
}
