package transport

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"runtime"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/braid-fabric/braid/transport/internal/udpio"
)

func observed(cfg Config) (Config, *observer.ObservedLogs) {
	sink, logs := observer.New(zap.WarnLevel)
	cfg.Logger = zap.New(sink)
	return cfg, logs
}

func needLinux(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("this needs Linux")
	}
}

func TestLossDuplicationAndReordering(t *testing.T) {
	bothWires(t, func(t *testing.T, cfg Config) {
		r, connect := relayed(t, cfg)
		rng := rand.New(rand.NewPCG(1, 2))
		held := map[bool][][]byte{}
		r.setFilter(func(way bool, datagram []byte) (out [][]byte) {
			switch rng.IntN(25) {
			case 0:
			case 1:
				out = [][]byte{datagram, datagram}
			case 2:
				held[way] = append(held[way], datagram)
			default:
				out, held[way] = append([][]byte{datagram}, held[way]...), nil
			}
			return out
		})
		client, server := connect()
		carry(t, client, server, 2<<20)
		carry(t, server, client, 2<<20)
		must(0, errors.Join(client.Close(), server.Close()))(t)
	})
}

func TestEachHandshakePacketMayBeLost(t *testing.T) {
	bothWires(t, func(t *testing.T, cfg Config) {
		for lose := range 4 {
			r, connect := relayed(t, cfg)
			count := 0
			r.setFilter(func(_ bool, datagram []byte) [][]byte {
				if count++; count-1 == lose {
					return nil
				}
				return [][]byte{datagram}
			})
			client, server := connect()
			carry(t, server, client, 1000)
			if extra := len(server.endpoint.backlog); extra != 0 {
				t.Errorf("losing packet %d made %d more connections", lose, extra)
			}
		}
	})
}

func TestTunnelWithoutICMP(t *testing.T) {
	needLinux(t)
	r, connect := relayed(t, sealed())
	client, server := connect()
	carry(t, client, server, 100_000)
	eventually(t, "jumbo frames", func() bool { return client.Stats().MTU == jumboMTU })
	r.setFilter(func(_ bool, datagram []byte) [][]byte {
		if len(datagram) > 1280-28 {
			return nil
		}
		return [][]byte{datagram}
	})
	carry(t, client, server, 1<<20)
	carry(t, server, client, 1<<20)
	if a, b := client.Stats().MTU, server.Stats().MTU; a != 1280 || b != 1280 {
		t.Errorf("the MTUs are %d and %d", a, b)
	}
}

func TestSmallSocketBuffersWorkAndWarnOnce(t *testing.T) {
	needLinux(t)
	cfg, logs := observed(sealed())
	listener := must(listen("127.0.0.1:0", cfg, true, udpio.Options{Buffer: 208 << 10}))(t)
	defer listener.Close()
	cfg.Logger = nil
	client, server := connect(t, open(t, cfg), listener, listener.Addr().String())
	carry(t, client, server, 8<<20)
	carry(t, server, client, 8<<20)
	if all := logs.All(); len(all) != 1 || !strings.Contains(all[0].Message, "net.core.rmem_max") {
		t.Errorf("logged %v", all)
	}
}

func TestWildcardListenerRepliesFromTheDialledAddress(t *testing.T) {
	needLinux(t)
	bothWires(t, func(t *testing.T, cfg Config) {
		listener := openAt(t, ":0", cfg)
		// A dialler takes replies only from the address that it dialled, and the
		// kernel by itself would send them from 127.0.0.1.
		addr := fmt.Sprint("127.0.0.2:", addrOf(listener).Port())
		client, server := connect(t, open(t, cfg), listener, addr)
		carry(t, server, client, 1<<20)
		if got := client.RemoteAddr().String(); got != addr {
			t.Errorf("the peer is at %s", got)
		}
	})
}

func TestNATChangesThePort(t *testing.T) {
	r, connect := relayed(t, sealed())
	client, server := connect()
	for range 2 {
		carry(t, client, server, 100_000)
		outside := r.rebind()
		carry(t, client, server, 1<<20)
		carry(t, server, client, 100_000)
		if got := server.RemoteAddr().String(); got != outside.String() {
			t.Fatalf("the peer is at %s, want %s", got, outside)
		}
	}
}

func TestListenerRestartsOnTheSamePort(t *testing.T) {
	bothWires(t, func(t *testing.T, cfg Config) {
		cfg.Timeout = -1 // so that only a reset can end the connection
		client, server := pair(t, cfg)
		carry(t, client, server, 1000)
		addr := server.LocalAddr().String()
		crash(server.endpoint)
		reborn := openAt(t, addr, cfg)
		must(client.Write([]byte("anyone?")))(t)
		if _, err := client.Read(make([]byte, 1)); !errors.Is(err, ErrReset) {
			t.Errorf("the old connection read %v", err)
		}
		client, server = connect(t, client.endpoint, reborn, addr)
		carry(t, client, server, 100_000)
	})
}

func TestDiallerRestartsOnTheSamePort(t *testing.T) {
	bothWires(t, func(t *testing.T, cfg Config) {
		cfg.Timeout = -1
		client, old := pair(t, cfg)
		carry(t, client, old, 1000)
		crash(client.endpoint)
		client, server := connect(t, openAt(t, client.LocalAddr().String(), cfg), old.endpoint, old.LocalAddr().String())
		if _, err := old.Read(make([]byte, 1)); !errors.Is(err, ErrReset) {
			t.Errorf("the old connection read %v", err)
		}
		carry(t, client, server, 100_000)
	})
}

func TestEndpointOutlivesICMPErrors(t *testing.T) {
	cfg := sealed()
	client, server := pair(t, cfg)
	// Data for a port that has closed draws "port unreachable".
	gone := open(t, cfg)
	doomed, _ := connect(t, client.endpoint, gone, gone.Addr().String())
	crash(gone)
	must(doomed.Write(noise(10_000)))(t)
	eventually(t, "retransmissions", func() bool { return doomed.Stats().Retransmitted > 2 })
	carry(t, server, client, 1<<20)
	var opErr *net.OpError
	if _, err := gone.Accept(); !errors.Is(err, net.ErrClosed) || !errors.As(err, &opErr) {
		t.Errorf("Accept on a closed endpoint gave %v", err)
	}
}
