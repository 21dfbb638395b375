// Package cc holds Braid's congestion controllers and the interface through
// which a program adds its own.
//
// A connection reports events to its [Controller], and the controller steers
// the connection through [Conn]. All calls for one connection are made in
// turn, under that connection's lock, so a controller needs no locking and
// must not block. It reads no clock: every event carries the time, which lets
// the same controller run on sockets and in the simulator.
package cc

import "time"

// A Factory makes the controller for one new connection.
type Factory func() Controller

// A Controller decides how fast one connection sends. It may also implement
// [SendObserver], [ReceiveObserver], [MessageObserver] and [CloseObserver];
// those that it leaves out cost nothing.
type Controller interface {
	// OnStart is called once, after the handshake and before any data.
	OnStart(now Time, conn Conn)
	// OnAck is called for each acknowledgement.
	OnAck(ack Ack)
	// OnLoss is called for each range of packets newly found to be lost.
	OnLoss(loss Loss)
	// OnTimeout is called when data in flight has drawn no answer for an RTO.
	OnTimeout(now Time)
}

// A SendObserver is told of every data packet sent.
type SendObserver interface {
	OnPacketSent(now Time, packet Packet)
}

// A ReceiveObserver is told of every data packet received.
type ReceiveObserver interface {
	OnPacketReceived(now Time, packet Packet)
}

// A MessageObserver receives what the peer's controller passes to
// [Conn.SendMessage]. The body is valid only during the call.
type MessageObserver interface {
	OnMessage(now Time, body []byte)
}

// A CloseObserver is told when its connection ends.
type CloseObserver interface {
	OnClose(now Time)
}

// Conn is a controller's handle on its connection. Use it only inside events.
type Conn interface {
	// SetWindow limits the packets in flight. It starts at 16.
	SetWindow(window Packets)
	// SetRate paces packets: the sending period is a packet's size over the
	// rate. Zero, the start value, turns pacing off.
	SetRate(rate Rate)
	// SetBurst bounds the sending time that the pacer spends at once, also when it
	// makes up for a timer that is later than usual. Zero restores the default.
	SetBurst(most time.Duration)
	// SetAckTimer sets the longest time that this end holds back an ACK.
	// Zero restores the default.
	SetAckTimer(period time.Duration)
	// SetAckInterval makes this end acknowledge every so many packets.
	// Zero restores the default.
	SetAckInterval(interval Packets)
	// SetRTO fixes the retransmission timeout. Zero restores the default.
	SetRTO(rto time.Duration)
	// SendMessage sends a custom control packet to the peer's controller.
	// It may be lost, duplicated or reordered.
	SendMessage(body []byte)
	// Stats returns what the connection knows of its path.
	Stats() Stats
}

// Stats is what a connection knows of its path.
type Stats struct {
	// PacketSize is the size of a full packet in bytes, with IP and UDP headers.
	PacketSize int
	// RTT and RTTVariance are smoothed. They start from the handshake's sample.
	RTT, RTTVariance time.Duration
	// NextSeq is the number that the next new packet will carry.
	NextSeq Seq
	// InFlight counts packets sent and not yet known to be delivered or lost.
	InFlight Packets
	// FlowWindow is how much the receiver has room for.
	FlowWindow Packets
	// RateLimit is the cap from outside the controller, such as a grant, or zero.
	RateLimit Rate
	// Sent, Delivered and Lost are totals, retransmissions included.
	Sent, Delivered, Lost Packets
	// Seed differs between connections and repeats in the simulator. Controllers
	// that need randomness draw it from here.
	Seed uint64
}
