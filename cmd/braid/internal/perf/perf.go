// Package perf measures the bare transport, under group control, with no
// gossip and no Arrow. The traffic is plain bytes, so the other end may be any
// UDT4 program.
package perf

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// chunk is what one Read or Write moves.
const chunk = 256 << 10

// A Result is what was delivered in a measurement.
type Result struct {
	Flows     []Flow  `json:"flows"`
	TotalMbps float64 `json:"total_mbps"`
	// Jain is 1 when the flows are equal, and 1/n when one of n has everything.
	Jain    float64 `json:"jain"`
	Seconds float64 `json:"seconds"`
}

// A Flow is all connections with one peer.
type Flow struct {
	Mbps      float64 `json:"mbps"`
	Peer      string  `json:"peer"`
	Bytes     int64   `json:"bytes"`
	RTTMillis float64 `json:"rtt_ms"`
	// Loss is the share of packets that went missing.
	Loss float64 `json:"loss"`
}

func newResult(flows []Flow, elapsed time.Duration) Result {
	r := Result{Flows: flows, Seconds: elapsed.Seconds()}
	var squares float64
	for i := range flows {
		mbps := float64(cc.RateOf(flows[i].Bytes, elapsed) / cc.Mbps)
		flows[i].Mbps = mbps
		r.TotalMbps += mbps
		squares += mbps * mbps
	}
	if squares > 0 {
		r.Jain = r.TotalMbps * r.TotalMbps / (float64(len(flows)) * squares)
	}
	return r
}

func share(part, whole int64) float64 { return float64(part) / float64(max(whole, 1)) }

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
