package core

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// A hole is a span that had missing packets at some time.
type hole struct {
	span
	at cc.Time
}

// holeList tells loss from reordering at the receiver. That feeds the counters
// and, for a plain peer, the NAKs. Both queues are in order of time, so each
// hole costs the same however many there are.
type holeList struct {
	young ring[hole] // perhaps only reordered
	asked ring[hole] // named in a NAK
	// tolerance is the reordering that has been seen.
	tolerance time.Duration
	widenedAt cc.Time
}

func (c *Conn) tolerance() time.Duration { return max(c.holes.tolerance, time.Millisecond) }

func (c *Conn) widenTolerance() {
	if h := &c.holes; c.now.Sub(h.widenedAt) > c.tolerance() {
		h.tolerance, h.widenedAt = min(2*c.tolerance(), max(c.rtt.least/4, syn)), c.now
	}
}

func (c *Conn) noteHole(first, end int64) { *c.holes.young.push() = hole{span{first, end}, c.now} }

// noteFilled learns from the copy that fills a slot whether the first was lost.
func (c *Conn) noteFilled(s *slot, copyOf wire.Copy) {
	switch {
	case c.cfg.Plain:
	case copyOf > 0 && !s.missed:
		c.stats.ReceiveLost++
	case copyOf == 0 && s.missed:
		c.widenTolerance()
	}
}

// noteDuplicate takes a plain peer's duplicate as the sign of a hasty NAK.
func (c *Conn) noteDuplicate() {
	if c.cfg.Plain {
		c.widenTolerance()
	}
}

func (c *Conn) youngDue() cc.Time {
	if c.holes.young.len() == 0 {
		return Never
	}
	return c.holes.young.front().at.Add(c.tolerance())
}

func (c *Conn) askedDue() cc.Time {
	if c.holes.asked.len() == 0 {
		return Never
	}
	return c.holes.asked.front().at.Add(c.rtt.patience() + syn)
}

// nakDue is Never for a Braid peer: mere counting can wait for the next poll.
func (c *Conn) nakDue() cc.Time {
	if !c.cfg.Plain {
		return Never
	}
	return min(c.youngDue(), c.askedDue())
}

func (c *Conn) pollNak(b []byte) (Packet, bool) {
	in, h := &c.in, &c.holes
	floor := int64(0)
	for len(b) <= MaxControl-8 {
		queue := &h.asked
		if c.now < c.askedDue() {
			if queue = &h.young; c.now < c.youngDue() {
				break
			}
		}
		front := queue.front()
		first := in.present.nextOut(max(front.first, in.next), front.end)
		if first >= front.end {
			queue.pop()
			continue
		}
		if first < floor {
			break // a NAK's ranges ascend
		}
		end := in.present.nextIn(first, front.end)
		front.first = end
		if queue == &h.young {
			c.stats.ReceiveLost += end - first
			for seq := first; seq < end; seq++ {
				in.slots.at(seq).missed = true
			}
		}
		if c.cfg.Plain {
			b, floor = wire.AppendRange(b, c.recvWire(first), c.recvWire(end-1)), end
			*h.asked.push() = hole{span{first, end}, c.now}
		}
	}
	if len(b) == 0 {
		return Packet{}, false
	}
	c.stats.NaksSent++
	return Packet{Header: wire.Control(wire.TypeNak, 0), Body: b}, true
}
