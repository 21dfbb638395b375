package transport

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
)

// Counters are what a connection has counted over some time. Packets are data
// packets, and wire bytes include their IP and UDP headers.
type Counters struct {
	// Elapsed is the time over which they were counted.
	Elapsed time.Duration

	// PacketsSent and WireBytesSent include retransmissions.
	PacketsSent, WireBytesSent int64
	// Retransmitted counts second and later copies, SendLost the copies that this
	// end found lost, and Timeouts the times that nothing in flight was answered.
	Retransmitted, SendLost, Timeouts int64
	// BytesSent counts each payload byte once, and BytesAcked those acknowledged in order.
	BytesSent, BytesAcked int64

	// PacketsReceived and WireBytesReceived include duplicates.
	PacketsReceived, WireBytesReceived int64
	// BytesReceived counts each payload byte once, and BytesRead those consumed.
	BytesReceived, BytesRead int64
	// ReceiveLost counts the packets that this end missed, less those that were only reordered.
	ReceiveLost, Duplicates int64

	AcksSent, AcksReceived, NaksSent, NaksReceived int64
	// MessagesExpired counts messages given up when their time to live ran out.
	MessagesExpired int64
	// Invalid counts packets dropped as malformed, forged, replayed or out of range.
	Invalid int64
}

// Stats is a connection's performance monitor: totals, and values of the instant.
type Stats struct {
	Counters

	// RTT and RTTVariance are smoothed, and known to a pure receiver too.
	RTT, RTTVariance, MinRTT time.Duration
	// QueueDelay is how far the latest round trips lie above MinRTT.
	QueueDelay time.Duration
	// SendRate is the pacing rate in force, and RateLimit the cap from
	// [Conn.SetRateLimit]. Zero means none.
	SendRate, RateLimit cc.Rate
	// Capacity is the peer's packet-pair estimate of the path, or zero.
	Capacity cc.Rate
	// Window is the controller's limit on InFlight, and FlowWindow the peer's room.
	Window, FlowWindow, InFlight cc.Packets
	// Unsent and Unacked are bytes written and not yet sent, or not yet acknowledged.
	Unsent, Unacked int64
	// Unread counts bytes received and not yet consumed, also those beyond a
	// hole. ReceiveWindow is the most that it can now reach.
	Unread, ReceiveWindow int64
	// MTU is the size of a full packet, with IP and UDP headers.
	MTU int
}

// Since returns what was counted after an earlier query. Each observer keeps
// its own last Stats, so that they do not disturb one another.
func (s Stats) Since(earlier Stats) Counters {
	a, b := s.Counters, earlier.Counters
	return Counters{
		Elapsed:           a.Elapsed - b.Elapsed,
		PacketsSent:       a.PacketsSent - b.PacketsSent,
		WireBytesSent:     a.WireBytesSent - b.WireBytesSent,
		Retransmitted:     a.Retransmitted - b.Retransmitted,
		SendLost:          a.SendLost - b.SendLost,
		Timeouts:          a.Timeouts - b.Timeouts,
		BytesSent:         a.BytesSent - b.BytesSent,
		BytesAcked:        a.BytesAcked - b.BytesAcked,
		PacketsReceived:   a.PacketsReceived - b.PacketsReceived,
		WireBytesReceived: a.WireBytesReceived - b.WireBytesReceived,
		BytesReceived:     a.BytesReceived - b.BytesReceived,
		BytesRead:         a.BytesRead - b.BytesRead,
		ReceiveLost:       a.ReceiveLost - b.ReceiveLost,
		Duplicates:        a.Duplicates - b.Duplicates,
		AcksSent:          a.AcksSent - b.AcksSent,
		AcksReceived:      a.AcksReceived - b.AcksReceived,
		NaksSent:          a.NaksSent - b.NaksSent,
		NaksReceived:      a.NaksReceived - b.NaksReceived,
		MessagesExpired:   a.MessagesExpired - b.MessagesExpired,
		Invalid:           a.Invalid - b.Invalid,
	}
}

func exportStats(s core.Stats, elapsed time.Duration) Stats {
	return Stats{
		Counters: Counters{
			Elapsed: elapsed, PacketsSent: s.PacketsSent, WireBytesSent: s.WireBytesSent,
			Retransmitted: s.Retransmitted, SendLost: s.SendLost, Timeouts: s.Timeouts,
			BytesSent: s.BytesSent, BytesAcked: s.BytesAcked,
			PacketsReceived: s.PacketsReceived, WireBytesReceived: s.WireBytesReceived,
			BytesReceived: s.BytesReceived, BytesRead: s.BytesRead,
			ReceiveLost: s.ReceiveLost, Duplicates: s.Duplicates,
			AcksSent: s.AcksSent, AcksReceived: s.AcksReceived, NaksSent: s.NaksSent, NaksReceived: s.NaksReceived,
			MessagesExpired: s.MessagesExpired, Invalid: s.Invalid,
		},
		RTT: s.RTT, RTTVariance: s.RTTVariance, MinRTT: s.MinRTT, QueueDelay: s.QueueDelay,
		SendRate: s.Rate, RateLimit: s.RateLimit, Capacity: s.Capacity,
		Window: s.Window, FlowWindow: s.FlowWindow, InFlight: s.InFlight,
		Unsent: s.Unsent, Unacked: s.Unacked, Unread: s.Unread, ReceiveWindow: s.ReceiveWindow,
		MTU: s.MTU,
	}
}
