package cc

import "time"

// An Ack is what one acknowledgement tells the sender.
//
// A Braid peer reports each arrival, also beyond a hole. For a plain UDT4
// peer the counts and samples are estimated from its cumulative ACKs and NAKs.
type Ack struct {
	Now Time
	// Next is the first packet that the receiver still lacks.
	Next Seq
	// Highest is the highest packet known to have arrived.
	Highest Seq
	// Delivered counts the packets that arrived since the last Ack.
	Delivered Packets
	// InFlight counts packets sent and not yet known to be delivered or lost.
	InFlight Packets

	// SentAt is when the newest packet that this Ack covers was sent.
	SentAt Time
	// RTT is that packet's round trip, less the time for which the receiver
	// held the ACK back. It is zero where there is no sample.
	RTT time.Duration
	// ArrivedAt is when that packet arrived, on the receiver's clock, so only
	// differences have meaning. It is zero where the peer does not say.
	ArrivedAt Time
	// DeliveryRate is the rate of arrivals during that packet's flight, and
	// SendRate the rate at which those packets left. Zero means no sample.
	DeliveryRate, SendRate Rate
	// Limited reports that the application, the flow window or a rate limit
	// held the sender below what the controller allowed, so that the samples
	// may understate the path.
	Limited bool

	// ArrivalRate and Capacity are the receiver's median-filtered estimates
	// from UDT's ACK. Zero means that it has none.
	ArrivalRate, Capacity Rate
}

// A Loss is a range of packets newly found to be lost.
type Loss struct {
	Now Time
	// First and Last bound the range, inclusively.
	First, Last Seq
	// SentAt is when the lost copy of First was sent.
	SentAt Time
}

// A Packet is one data packet, as observers see it.
type Packet struct {
	Seq Seq
	// Size is in bytes, with IP and UDP headers.
	Size int
	// Retransmitted is set on a sender's second and later copies.
	Retransmitted bool
}
