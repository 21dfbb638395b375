package core

import (
	"errors"
	"math"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// Never is the deadline of a connection that has nothing left to do.
const Never cc.Time = math.MaxInt64

// Defaults for the zero values of [Config].
const (
	// DefaultMemory holds 10 Gb/s for 200 ms twice over: a round trip, and another to repair a loss.
	DefaultMemory  = 512 << 20
	DefaultTimeout = 30 * time.Second
)

// Packet sizes, with IP and UDP headers.
const (
	// MinMTU is the least that an IPv4 path is expected to carry.
	MinMTU = 576
	// BaseMTU is the least that an IPv6 path carries, and passes nearly every tunnel.
	BaseMTU     = 1280
	EthernetMTU = 1500
)

// The ways in which a connection fails. Package transport exports them.
var (
	ErrPeerTimeout = errors.New("the peer stopped answering")
	ErrReset       = errors.New("connection reset by the peer")
	ErrPeerClosed  = errors.New("the peer closed the connection")
	ErrUndelivered = errors.New("closed with data that the peer did not take")
	ErrAborted     = errors.New("connection aborted")
	ErrWriteClosed = errors.New("write after the connection was closed for writing")
	ErrTooLarge    = errors.New("message too large")
)

// Config is what a handshake settled. Only Controller is required.
type Config struct {
	Controller cc.Controller
	// PeerID is the socket ID to which packets are addressed.
	PeerID uint32
	// SendSeq and RecvSeq are the first sequence numbers in each direction.
	SendSeq, RecvSeq uint32
	// Plain is set when the peer knows only UDT4, and none of Braid's extensions.
	Plain bool
	// Hush keeps this end silent until it hears the peer, or for that long at most.
	Hush time.Duration
	// Messages selects message mode in place of a byte stream.
	Messages bool
	// Format is the header layout that the driver uses.
	Format wire.Format
	// Overhead is what lies under the header: IP, UDP and sealing. Zero means 28.
	Overhead int
	// MTU is the packet size to start with, 1500 if zero, and MaxMTU the size up to
	// which to probe, MTU if zero. The peer may send packets as large as MaxMTU.
	MTU, MaxMTU int
	// TakeMTU, if it is above MaxMTU, is what the peer may send after its call of Enlarge.
	TakeMTU int
	// PeerWindow is the peer's first flow window. Zero means the same as ours.
	PeerWindow cc.Packets
	// RTT is the handshake's round trip. Zero means 100 ms.
	RTT time.Duration
	// Memory bounds the bytes buffered in each direction.
	Memory int64
	// SocketBuffer is how many bytes can wait for Handle. Zero means any number.
	SocketBuffer int64
	// Timeout is the silence after which the peer counts as dead. Negative means never.
	Timeout time.Duration
	// Burst is how much sending time the pacer spends at once. Zero means 500 µs.
	Burst time.Duration
	// Seed is handed to the controller.
	Seed uint64
	// Synthetic makes a stream count its payload without storing or copying it.
	// The bodies of its data packets then never change, and may be kept.
	Synthetic bool
	// OnControl receives what the peer passes to SendControl, during Handle.
	OnControl func(body []byte)
}

// A Packet is a datagram, before its header is encoded.
type Packet struct {
	Header wire.Header
	Body   []byte
	// Waited is how long a received packet lay in this host before Handle. Leaving
	// that out of the round trips keeps a busy host from looking like a queue.
	Waited time.Duration
}

// Stats are a connection's totals and instant values. Sizes "on the wire"
// include IP and UDP headers.
//
// Package sim exports it, so its fields are kept for good.
type Stats struct {
	// Data packets sent, retransmissions included, and their size on the wire.
	PacketsSent, WireBytesSent int64
	// Retransmitted counts second and later copies, and SendLost the copies found lost.
	Retransmitted, SendLost, Timeouts int64
	// BytesSent counts each payload byte once; BytesAcked those acknowledged in order.
	BytesSent, BytesAcked int64

	// Data packets received, duplicates included, and their size on the wire.
	PacketsReceived, WireBytesReceived int64
	// BytesReceived counts each payload byte once, and BytesRead those consumed.
	BytesReceived, BytesRead int64
	// ReceiveLost counts packets that were skipped and did not turn up merely reordered.
	ReceiveLost, Duplicates int64

	AcksSent, AcksReceived, NaksSent, NaksReceived int64
	// MessagesExpired counts messages given up when their time to live ran out.
	MessagesExpired int64
	// Invalid counts packets dropped as malformed, stale or out of range.
	Invalid int64

	RTT, RTTVariance, MinRTT time.Duration
	// QueueDelay is how far the latest round trips lie above the least.
	QueueDelay time.Duration
	// Rate is the pacing rate in force, or zero; RateLimit the cap from outside.
	Rate, RateLimit cc.Rate
	// Capacity is the peer's packet-pair estimate.
	Capacity                     cc.Rate
	Window, FlowWindow, InFlight cc.Packets
	// Unsent and Unacked are bytes written and not yet sent, or not yet acknowledged.
	Unsent, Unacked int64
	// Unread counts bytes received and not yet consumed, also beyond a hole.
	Unread int64
	// ReceiveWindow is the most that may become unread, in bytes.
	ReceiveWindow int64
	MTU           int
}
