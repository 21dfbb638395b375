package core

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// A state is what the sender believes of a packet.
type state uint8

const (
	unsent state = iota
	inFlight
	lost
	// presumed is for plain UDT4 peers, which say nothing of arrivals beyond a
	// hole: the packet has drawn no NAK in a round trip.
	presumed
	delivered
)

// A record is a packet that is not yet acknowledged in order, and its latest transmission.
type record struct {
	body   []byte
	msg    *message
	sentAt cc.Time
	// order numbers all transmissions, first and later ones alike.
	order  int64
	sample snapshot
	word   wire.Message
	size   int32
	copies uint32
	state  state
	fin    bool
	// timedOut marks a packet that is taken for lost on no evidence but silence.
	timedOut bool
}

func (r *record) copy() wire.Copy { return wire.Copy(r.copies-1) & wire.CopyMask }

type transmission struct{ seq, order int64 }

// A reference is the latest transmission known to have arrived.
type reference struct {
	order int64
	rtt   time.Duration
}

// flight is the sender's knowledge of the packets that it has numbered.
type flight struct {
	sent ring[record]
	// edge is the first number for which the peer has no room, by its ACK edgeAck.
	edge    int64
	edgeAck uint32
	order   int64
	count   cc.Packets // records in flight

	arrived   seqSet
	highest   int64
	delivered cc.Packets
	sampler   sampler

	lost      seqSet
	lostCount int64
	lostFrom  int64 // no lost packet lies below

	// First transmissions leave in the order of their numbers, so a cursor finds
	// the oldest in flight. Later ones need a queue.
	firstFrom int64
	resent    ring[transmission]
	newest    reference
	reorder   reorderWindow
	lossAt    cc.Time
	nakRTT    time.Duration // from a plain peer's latest NAK, until an ACK takes it to the controller

	// sentAt is the time of the latest transmission, progressAt that of the latest
	// delivery, and quietSince that from which the timeout runs.
	sentAt, progressAt, quietSince cc.Time
	probes, probesDue, timeouts    int
	timedOutAt, windowProbedAt     cc.Time
	windowProbes                   int
	ack2At                         cc.Time
	ack2Order                      int64
	ack2, ack2Stride               uint32
	ack2Due                        bool
	repair                         repair

	fragments ring[Packet]
	pairOpen  bool
}

// setState moves a record, and keeps the counts and the loss list in step.
func (f *flight) setState(seq int64, r *record, to state) {
	switch r.state {
	case inFlight:
		f.count--
	case lost:
		f.lost.remove(seq)
		f.lostCount--
	}
	r.state = to
	switch to {
	case inFlight:
		f.count++
	case lost:
		f.lost.add(seq)
		f.lostCount++
		f.lostFrom = min(f.lostFrom, seq)
	}
}

// oldest returns the earliest transmission that is still in flight.
func (f *flight) oldest() (int64, *record) {
	if f.count == 0 {
		f.firstFrom = f.sent.hi
		for f.resent.len() > 0 {
			f.resent.pop()
		}
		return 0, nil
	}
	var seq int64
	var oldest *record
	for f.firstFrom = max(f.firstFrom, f.sent.lo); f.firstFrom < f.sent.hi; f.firstFrom++ {
		if r := f.sent.at(f.firstFrom); r.state == inFlight && r.copies == 1 {
			seq, oldest = f.firstFrom, r
			break
		}
	}
	for ; f.resent.len() > 0; f.resent.pop() {
		t := f.resent.front()
		if !f.sent.has(t.seq) {
			continue
		}
		if r := f.sent.at(t.seq); r.state == inFlight && r.order == t.order {
			if oldest == nil || r.order < oldest.order {
				return t.seq, r
			}
			break
		}
	}
	return seq, oldest
}

// deliver notes that a packet has arrived, or is presumed to have.
func (c *Conn) deliver(seq int64, r *record, to state) {
	f := &c.flight
	if r.state == delivered {
		return
	}
	if r.state != presumed {
		f.delivered++
		f.sampler.bytes += int64(r.size)
	}
	if r.copies == 1 && r.order < f.newest.order && !c.cfg.Plain {
		f.reorder.observe(c.now, c.now.Sub(r.sentAt)-f.newest.rtt, &c.rtt)
	}
	if int(r.size) == c.mtu.size {
		c.mtu.provenAt = c.now
	}
	f.highest = max(f.highest, seq)
	f.setState(seq, r, to)
}

// acknowledge takes in that every packet below next has arrived.
func (c *Conn) acknowledge(next int64) {
	f := &c.flight
	if next <= f.sent.lo {
		return
	}
	for f.sent.lo < next {
		r := f.sent.front()
		c.deliver(f.sent.lo, r, delivered)
		c.stats.BytesAcked += int64(len(r.body))
		f.sent.pop()
	}
	f.arrived.slide(next)
	f.lost.slide(next)
	c.out.release(next)
	c.life.advancedAt = c.now
}

// takeAck reads what an ACK and a report have in common.
func (c *Conn) takeAck(number uint32, next int64, ack wire.Ack) cc.Ack {
	f := &c.flight
	c.stats.AcksReceived++
	if ack.Light {
		return cc.Ack{}
	}
	// An ACK that was overtaken must not take back a newer window.
	if newer := (number-f.edgeAck)&wire.SeqMask < wire.SeqMask/2; newer || next > f.sent.lo {
		f.edge, f.edgeAck = next+int64(min(ack.Window, maxWindow)), number
	}
	if f.sent.hi < f.edge {
		f.windowProbes = 0
	}
	// libudt repeats an ACK until it is answered, and Braid only wants round trips.
	if c.cfg.Plain {
		c.queue(wire.TypeAck2, number, padding())
	} else if c.arrivedAt.Sub(f.ack2At) >= ack2Interval {
		f.ack2, f.ack2Stride, f.ack2Due = number, c.stride(), true
		f.ack2At, f.ack2Order = c.arrivedAt, f.order
	}
	perPacket := cc.Rate(8 * c.mtu.size)
	c.stats.Capacity = cc.Rate(ack.Capacity) * perPacket
	return cc.Ack{ArrivalRate: cc.Rate(ack.ArrivalRate) * perPacket, Capacity: c.stats.Capacity}
}

// stride returns the body of an ACK2. A fast sender names in it how many packets
// one ACK may cover: those of strideTime, if its windows can spare them.
func (c *Conn) stride() uint32 {
	f := &c.flight
	packets := (f.order - f.ack2Order) * int64(strideTime) / int64(c.now.Sub(f.ack2At))
	packets = min(packets, int64(c.control.window/4), (f.edge-f.highest)/4, maxStride)
	if packets*int64(c.mtu.size) < minStrideBytes {
		return 0
	}
	return uint32(packets)
}

// notifyAck completes an event and hands it to the controller.
func (c *Conn) notifyAck(event cc.Ack) {
	f := &c.flight
	event.Now, event.Next, event.Highest, event.InFlight = c.now, cc.Seq(f.sent.lo), cc.Seq(f.highest), f.count
	event.Delivered, f.sampler.notified = f.delivered-f.sampler.notified, f.delivered
	c.control.OnAck(event)
}

// answered resets the timers that watch for silence.
func (f *flight) answered(now cc.Time) {
	f.progressAt, f.quietSince, f.probes, f.timeouts = now, now, 0, 0
}
