package transport

import (
	"io"
	"runtime"
	"testing"
)

// flood sends so many mebibytes in datagrams of Ethernet's size.
func flood(t testing.TB, client, server *Conn, mebibytes int, block []byte) {
	written := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < mebibytes && err == nil; i++ {
			_, err = client.Write(block[:1<<20])
		}
		written <- err
	}()
	for range mebibytes {
		must(io.ReadFull(server, block[1<<20:]))(t)
	}
	must(0, <-written)(t)
}

func ethernetPair(t testing.TB) (client, server *Conn, block []byte) {
	cfg := sealed()
	cfg.MaxDatagram = 1472
	client, server = pair(t, cfg)
	return client, server, noise(2 << 20)
}

func TestNoAllocationPerPacket(t *testing.T) {
	if raceEnabled {
		t.Skip("the race detector empties pools at random")
	}
	client, server, block := ethernetPair(t)
	flood(t, client, server, 64, block)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	start := client.Stats()
	flood(t, client, server, 256, block)
	runtime.ReadMemStats(&after)
	// What remains is buffers growing: fewer than one for each GSO batch, or each ACK.
	if allocations, packets := int64(after.Mallocs-before.Mallocs), client.Stats().Since(start).PacketsSent; allocations > packets/200 {
		t.Errorf("%d allocations for %d packets", allocations, packets)
	}
}

func BenchmarkLoopback(b *testing.B) {
	client, server, block := ethernetPair(b)
	b.SetBytes(1 << 20)
	b.ReportAllocs()
	b.ResetTimer()
	flood(b, client, server, b.N, block)
}
