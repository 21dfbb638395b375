package core

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

const (
	// An ACK follows the last by an eighth of a round trip, within these bounds,
	// or by ackInterval packets if that is sooner.
	minAckDelay = 20 * time.Microsecond
	maxAckDelay = 2 * time.Millisecond
	ackInterval = 128
	// At gigabits a second each ACK wakes threads at both ends, which costs more
	// than the packets do. Such a sender asks for one ACK in strideTime.
	strideTime     = 500 * time.Microsecond
	minStrideBytes = 96 << 10
	maxStride      = 1024
	// ack2Interval spaces the answers from which a receiver learns the round trip.
	ack2Interval = 3 * time.Millisecond
	// blockRepeats is how many reports carry each change of the bitmap, so that
	// lost reports do not pass for lost data.
	blockRepeats = 6
	// freshLimit changed blocks call for a report, which leaves room for the repeats.
	freshLimit = wire.MaxBlocks / blockRepeats
	// maxAckRepeats bounds the repeats of an ACK that a plain peer does not answer.
	maxAckRepeats = 8
	// maxUnanswered bounds the ACKs whose sending times are kept.
	maxUnanswered = 4096
)

// A change is a block of the bitmap and how many more reports should carry it.
type change struct {
	block int64
	left  int
}

// acker decides when to acknowledge, and what.
type acker struct {
	// sentAt holds the times of unanswered ACKs, by their number less one.
	sentAt ring[cc.Time]
	lastAt cc.Time
	// waiting counts the arrivals since then, the first at firstAt.
	waiting cc.Packets
	firstAt cc.Time
	urgent  bool
	stride  cc.Packets // zero unless the sender has asked for one
	full    bool       // the latest packet was as large as any
	repeats int

	echo struct {
		seq          int64
		copy         wire.Copy
		at           cc.Time
		valid, fresh bool
	}
	// fresh holds the blocks changed since the last report, perhaps twice, and
	// changes those to repeat, oldest first.
	fresh   []int64
	changes []change
}

func (a *acker) touch(seq int64) {
	if recent := a.fresh[max(len(a.fresh)-freshLimit, 0):]; !slices.Contains(recent, seq>>6) {
		a.fresh = append(a.fresh, seq>>6)
	}
}

func (c *Conn) noteArrival(seq int64, copyOf wire.Copy, duplicate bool) {
	a := &c.acks
	if a.waiting++; a.waiting == 1 {
		a.firstAt = c.now
	}
	if c.cfg.Plain {
		return
	}
	// A duplicate is echoed only for want of anything better.
	if !duplicate || !a.echo.fresh {
		a.echo.seq, a.echo.copy, a.echo.at, a.echo.valid, a.echo.fresh = seq, copyOf, c.arrivedAt, true, !duplicate
	}
	if seq > c.in.next {
		a.touch(seq)
	}
}

func (c *Conn) ackDue() cc.Time {
	a := &c.acks
	switch {
	case a.urgent || c.windowOpened():
		return c.now
	case a.waiting >= cmp.Or(c.control.ackInterval, a.stride, ackInterval):
		return c.now
	case len(a.fresh) >= freshLimit && c.control.ackInterval == 0:
		return c.now
	case a.waiting > 0 && c.control.ackTimer > 0:
		return a.firstAt.Add(c.control.ackTimer)
	case a.waiting > 0 && a.stride > 0:
		return a.lastAt.Add(maxAckDelay)
	case a.waiting > 0:
		return a.lastAt.Add(min(max(c.rtt.least/8, minAckDelay), maxAckDelay))
	case c.cfg.Plain && a.sentAt.len() > 0 && a.repeats < maxAckRepeats:
		// UDT4 has no probe for a lost ACK, so the last is repeated until it is answered.
		return a.lastAt.Add(backoff(c.rtt.patience()+syn, a.repeats))
	}
	return Never
}

func (c *Conn) pollAck(b []byte) (Packet, bool) {
	a := &c.acks
	if c.now < c.ackDue() {
		return Packet{}, false
	}
	if a.repeats++; a.waiting > 0 || c.windowOpened() {
		a.repeats = 0
	}
	if a.sentAt.len() == maxUnanswered {
		a.sentAt.pop()
	}
	*a.sentAt.push() = c.now
	a.lastAt, a.waiting, a.urgent = c.now, 0, false
	c.stats.AcksSent++

	number := uint32(a.sentAt.hi) & wire.SeqMask
	ack := wire.Ack{
		Next:        c.recvWire(c.in.next),
		RTT:         microseconds(c.rtt.smooth),
		RTTVariance: microseconds(c.rtt.variance),
		Window:      c.offerWindow(),
	}
	ack.ArrivalRate, ack.Capacity = c.speed.estimates(c.now)
	if c.cfg.Plain {
		a.fresh = a.fresh[:0]
		return Packet{Header: wire.Control(wire.TypeAck, number), Body: ack.Append(b)}, true
	}
	return Packet{Header: wire.Control(wire.TypeReport, number), Body: c.appendReport(b, ack)}, true
}

func (c *Conn) appendReport(b []byte, ack wire.Ack) []byte {
	a, in := &c.acks, &c.in
	taken := min(len(a.fresh), wire.MaxBlocks)
	for _, block := range a.fresh[:taken] {
		a.changes = slices.DeleteFunc(a.changes, func(old change) bool { return old.block == block })
		a.changes = append(a.changes, change{block, blockRepeats})
	}
	a.fresh = slices.Delete(a.fresh, 0, taken)
	a.changes = slices.DeleteFunc(a.changes, func(old change) bool {
		return old.left == 0 || old.block < in.next>>6 || in.next == in.slots.hi
	})
	a.changes = slices.Delete(a.changes, 0, max(len(a.changes)-wire.MaxBlocks, 0))

	// The sender takes what is older than the echo and not reported for lost, so
	// the echo waits until every change has gone out.
	a.urgent = len(a.fresh) > 0
	report := wire.Report{Ack: ack, Duplicates: uint16(c.stats.Duplicates)}
	if a.echo.valid && !a.urgent {
		report.Echoes, report.Seq, report.Copy = true, c.recvWire(a.echo.seq), a.echo.copy
		// The offset keeps a time of zero, which means none, off the wire.
		report.Delay, report.ArrivedAt = microseconds(c.now.Sub(a.echo.at)), int64(a.echo.at-c.start)+1
		a.echo.fresh = false
	}
	b = report.Append(b)
	for i := range a.changes {
		change := &a.changes[i]
		change.left--
		b = wire.AppendBlock(b, c.recvWire(change.block<<6), in.present.word(change.block))
	}
	return b
}

// Streaming reports whether more data is about to follow: the latest packet was
// a full one, and the poll that sends the next ACK is at most maxAckDelay away.
func (c *Conn) Streaming() bool {
	return c.acks.waiting > 0 && c.acks.full && c.control.ackTimer == 0 && c.readError() == nil
}

func (c *Conn) handleAck2(p Packet) bool {
	times := &c.acks.sentAt
	index := wire.Expand(p.Header.Info, wire.SeqBits, times.hi) - 1
	if !times.has(index) {
		return 0 <= index && index < times.hi // overtaken by a later answer
	}
	var body wire.Ack2
	if !c.cfg.Plain {
		body = wire.ParseAck2(p.Body)
	}
	c.acks.stride = cc.Packets(min(body.Stride, maxStride))
	c.rtt.add(c.now, c.roundTrip(*times.at(index), body.Delay))
	for times.lo <= index {
		times.pop()
	}
	return true
}

// roundTrip returns the time on the network of what was sent at sentAt, held by
// the peer for so many microseconds, and answered by the packet in hand.
func (c *Conn) roundTrip(sentAt cc.Time, held uint32) time.Duration {
	if rtt := c.arrivedAt.Sub(sentAt) - time.Duration(held)*time.Microsecond; rtt > 0 {
		return rtt
	}
	return max(c.now.Sub(sentAt), 1)
}

func microseconds(d time.Duration) uint32 { return uint32(min(d.Microseconds(), math.MaxInt32)) }
