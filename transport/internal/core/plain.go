package core

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// The sender's side of recovery with a plain UDT4 peer, which sends cumulative
// ACKs and, in libudt's case, a single NAK for each hole.

// syn is UDT4's fixed interval, for which a peer may hold back an ACK.
const syn = 10 * time.Millisecond

func (c *Conn) handlePlain(p Packet) bool {
	switch p.Header.Type() {
	case wire.TypeAck:
		return c.handleAck(p)
	case wire.TypeNak:
		return c.handleNak(p.Body)
	case wire.TypeShutdown:
		c.handleShutdown()
		return true
	}
	return false
}

func (c *Conn) handleAck(p Packet) bool {
	f := &c.flight
	ack, err := wire.ParseAck(p.Body)
	next := c.sendSeq(ack.Next)
	if err != nil || next < 0 || next > f.sent.hi {
		return false
	}
	event := c.takeAck(p.Header.Info, next, ack)

	// Only an ACK that no repair has held up gives a round trip.
	var newest record
	timely := next > f.sent.lo
	for seq := f.sent.lo; seq < next && timely; seq++ {
		timely = f.sent.at(seq).copies == 1
	}
	if timely {
		newest = *f.sent.at(next - 1)
		event.RTT = c.roundTrip(newest.sentAt, 0)
		c.rtt.add(c.now, event.RTT)
	} else if f.nakRTT > 0 {
		event.RTT = f.nakRTT
	} else if ack.RTT > 0 && c.now.Sub(c.rtt.sampledAt) > time.Second {
		c.rtt.add(c.now, min(time.Duration(ack.RTT)*time.Microsecond, 2*c.rtt.smooth))
	}
	f.nakRTT = 0
	if newest.state == presumed {
		newest = record{}
	}
	c.acknowledge(next)
	if r := c.presume(); r != nil && newest.copies == 0 {
		newest = *r
	}
	if newest.copies > 0 {
		f.sampler.measure(&event, &newest, c.now)
		f.newest.order = max(f.newest.order, newest.order)
	}
	f.answered(c.now)
	c.notifyAck(event)
	return true
}

// presume counts as delivered what a NAK would have named by now, and returns the newest.
func (c *Conn) presume() (newest *record) {
	f := &c.flight
	before := c.now.Add(-c.rtt.patience() - syn)
	for seq, r := f.oldest(); r != nil && r.sentAt < before; seq, r = f.oldest() {
		c.deliver(seq, r, presumed)
		newest = r
	}
	return newest
}

func (c *Conn) handleNak(body []byte) bool {
	f := &c.flight
	// Ranges must ascend, which also bounds the work by the window.
	floor := int64(0)
	for rest := body; len(rest) > 0; {
		first, last, more, err := wire.ParseRange(rest)
		if err != nil || c.sendSeq(first) < floor || c.sendSeq(last) < c.sendSeq(first) || c.sendSeq(last) >= f.sent.hi {
			return false
		}
		rest, floor = more, c.sendSeq(last)+1
	}
	c.stats.NaksReceived++
	var run lossRun
	for len(body) > 0 {
		first, last, rest, _ := wire.ParseRange(body)
		if len(rest) == 0 {
			c.timeNak(c.sendSeq(last))
		}
		for seq, end := max(c.sendSeq(first), f.sent.lo), c.sendSeq(last); seq <= end; seq++ {
			// A NAK says nothing of a copy that left less than a round trip ago.
			if r := f.sent.at(seq); r.state != lost && (r.copies == 1 || c.now.Sub(r.sentAt) > c.rtt.smooth) {
				run.add(c, seq, r)
			}
		}
		body = rest
	}
	run.flush(c)
	return true
}

// timeNak takes a round trip from the first NAK for a hole that ends at last, which the
// arrival of the next packet set off. On a lossy path these are the only samples.
func (c *Conn) timeNak(last int64) {
	f := &c.flight
	if !f.sent.has(last) || !f.sent.has(last+1) {
		return
	}
	if hole, next := f.sent.at(last), f.sent.at(last+1); hole.state != lost && hole.copies == 1 && next.copies == 1 {
		f.nakRTT = c.roundTrip(next.sentAt, 0)
		c.rtt.add(c.now, f.nakRTT)
	}
}

// repair is the run of packets last sent again unasked, since a NAK, a
// retransmission or the tail went missing.
type repair struct{ end, length int64 }

func (c *Conn) repairDue() cc.Time {
	f := &c.flight
	if !c.cfg.Plain || f.sent.len() == 0 || f.sent.front().state == lost {
		return Never
	}
	r := f.sent.front()
	return r.sentAt.Add(backoff(c.rtt.patience()+2*syn, max(int(r.copies)-2, 0)))
}

// repairHead resends the packet at which the ACKs are stuck. Where one repair
// only uncovers the next hole, the run doubles.
func (c *Conn) repairHead() {
	f := &c.flight
	length := int64(1)
	if f.sent.lo == f.repair.end {
		length = max(2*f.repair.length, 1)
	}
	f.repair = repair{end: min(f.sent.lo+length, f.sent.hi), length: min(length, f.sent.len())}
	var run lossRun
	for seq := f.sent.lo; seq < f.repair.end; seq++ {
		if r := f.sent.at(seq); r.state != lost {
			run.add(c, seq, r)
		}
	}
	run.flush(c)
}
