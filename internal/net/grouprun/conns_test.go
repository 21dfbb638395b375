package grouprun

import (
	"io"
	"math"
	"sync"
	"testing"
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/transport"
	"github.com/braid-fabric/braid/transport/cc"
)

func TestSourcesOnTCPAndUDPGetTheirShares(t *testing.T) {
	const capacity = 20 * cc.Mbps
	sources := []struct {
		protocol transport.Protocol
		share    float64
		arrivals *transport.Conn
	}{{transport.TCP, 0.1, nil}, {transport.UDP, 0.2, nil}, {transport.TCP, 0.4, nil}, {transport.UDP, 0.3, nil}}

	var running sync.WaitGroup
	defer running.Wait()
	config := transport.Config{Keys: []transport.Key{transport.NewKey()}, Protocol: transport.Auto, MaxDatagram: 1472}
	sink, err := transport.Listen("127.0.0.1:0", config)
	if err != nil {
		t.Fatal(err)
	}
	defer sink.Close()
	group := NewReceiver(groupcc.Config{Policy: groupcc.Fair(), Capacity: capacity})
	defer group.Close()
	for i, s := range sources {
		config.Protocol = s.protocol
		out, err := transport.Dial(t.Context(), sink.Addr().String(), config)
		if err != nil {
			t.Fatal(err)
		}
		defer out.Abort()
		in, err := sink.AcceptContext(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		uplink := NewUplink(0)
		defer uplink.Close()
		uplink.AddConns("sink", out)
		group.AddConns(groupcc.SourceConfig{Weight: s.share}, in)
		sources[i].arrivals = in
		running.Go(func() { _, _ = io.Copy(io.Discard, in) })
		running.Go(func() {
			for err := error(nil); err == nil; {
				_, err = out.Write(make([]byte, 64<<10))
			}
		})
	}

	// A busy machine can spoil any one span, so the test waits for a good one.
	last, rates := make([]transport.Stats, len(sources)), make([]cc.Rate, len(sources))
	for range 120 {
		time.Sleep(500 * time.Millisecond)
		var total cc.Rate
		for i, s := range sources {
			now := s.arrivals.Stats()
			span := now.Since(last[i])
			last[i], rates[i] = now, cc.RateOf(span.WireBytesReceived, span.Elapsed)
			total += rates[i]
		}
		balanced := total > 0 && total < 1.1*capacity
		for i, s := range sources {
			balanced = balanced && math.Abs(float64(rates[i]/total)/s.share-1) < 0.1
		}
		if balanced {
			return
		}
	}
	t.Errorf("the rates are %v", rates)
}
