package core

import (
	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

const (
	// Every pairEvery-th packet is followed at once by the next, so that the
	// receiver can estimate the capacity from their spacing.
	pairEvery = 16
	// silentWindow is all that may be in flight after a timeout, until the peer answers.
	silentWindow = 4
)

// PollData fills out with what may be sent now, and returns how many packets
// that is. Their bodies are valid until the next PollData.
func (c *Conn) PollData(now cc.Time, out []Packet) int {
	c.now = now
	c.Recycle()
	if c.life.closed || c.hushed() {
		return 0
	}
	f := &c.flight
	c.pacer.wake(now)
	for n := 0; n < len(out); {
		if f.fragments.len() > 0 {
			out[n] = *f.fragments.front()
			c.stamp(&out[n])
			f.fragments.pop()
			n++
			continue
		}
		seq, ok := c.nextProbe()
		if !ok {
			if !c.mayTransmit() {
				return n
			}
			if seq, ok = c.nextPacket(); !ok {
				continue
			}
		}
		if c.transmit(seq, &out[n]) {
			n++
		}
	}
	return len(out)
}

func (c *Conn) windowOpen() bool {
	f := &c.flight
	// Behind a hole a plain peer acknowledges nothing, so its repair must not wait for room.
	headLost := c.cfg.Plain && f.lostCount > 0 && f.sent.front().state == lost
	return (f.count < c.control.window || headLost) && (f.timeouts == 0 || f.count < silentWindow) && !c.control.held
}

// hasData reports whether there is a packet for which the peer has room. A FIN needs none.
func (c *Conn) hasData() bool {
	f := &c.flight
	return f.lostCount > 0 || c.out.pending() && (f.sent.hi < f.edge || c.out.pieces.at(c.out.current).fin)
}

func (c *Conn) flowWindow() cc.Packets { return cc.Packets(max(c.flight.edge-c.flight.sent.lo, 0)) }

// mayTransmit decides whether another packet leaves now, and notes why not.
func (c *Conn) mayTransmit() bool {
	f := &c.flight
	open, data, paid := c.windowOpen(), c.hasData(), c.pacer.budget >= 0
	if open && data && (paid || f.pairOpen) {
		return true
	}
	f.pairOpen = false
	c.pacer.waiting = open && data
	c.pacer.dueAt = c.pacer.due()
	if open && (paid || c.control.capped()) {
		f.sampler.limitedUntil = f.order + 1
	}
	return false
}

func (c *Conn) sendDue() cc.Time {
	switch f := &c.flight; {
	case f.fragments.len() > 0 || f.probesDue > 0:
		return c.now
	case c.windowOpen() && c.hasData():
		return c.pacer.due()
	}
	return Never
}

// nextPacket returns the lowest lost packet, or else a new one.
func (c *Conn) nextPacket() (int64, bool) {
	f := &c.flight
	if f.lostCount > 0 {
		f.lostFrom = f.lost.nextIn(max(f.lostFrom, f.sent.lo), f.sent.hi)
		return f.lostFrom, true
	}
	return c.cut()
}

// transmit records a transmission of seq and fills in p, or returns false if it has been
// queued in fragments. Copying a Packet that has just been built would stall the processor.
func (c *Conn) transmit(seq int64, p *Packet) bool {
	f := &c.flight
	r := f.sent.at(seq)
	again := r.copies > 0
	if f.count == 0 {
		f.sampler.restart(c.now)
		f.quietSince = c.now
		if f.timeouts == 0 {
			f.progressAt = c.now
		}
	}
	if r.timedOut {
		r.timedOut = false
		c.stats.SendLost++
	}
	f.setState(seq, r, inFlight)
	r.copies++
	r.sentAt, r.order = c.now, f.order
	r.sample.take(&f.sampler, f.newest.order)
	f.order++
	f.sentAt = c.now
	f.pairOpen = !again && c.sendWire(seq)%pairEvery == 0

	c.packet(seq, r, p)
	c.stamp(p)
	size := c.Size(p)
	whole := size <= c.mtu.size
	if !whole {
		size = c.fragment(seq, r)
	}
	r.size = int32(size)
	if again {
		*f.resent.push() = transmission{seq: seq, order: r.order}
		c.stats.Retransmitted++
		c.suspectMTU(r)
	}
	c.pacer.spend(size)
	c.stats.PacketsSent++
	c.stats.WireBytesSent += int64(size)
	if c.control.sends != nil {
		c.control.sends.OnPacketSent(c.now, cc.Packet{Seq: cc.Seq(seq), Size: size, Retransmitted: again})
	}
	return whole
}

// packet sets p to what stands for r on the wire.
func (c *Conn) packet(seq int64, r *record, p *Packet) {
	number := c.sendWire(seq)
	switch {
	case r.fin:
		*p = Packet{Header: wire.Control(wire.TypeFin, number), Body: wire.AppendWord(nil, uint32(r.copy()))}
	case r.msg != nil && c.expired(r.msg):
		drop := wire.Drop{
			First: c.sendWire(r.msg.first), Last: c.sendWire(r.msg.last),
			Numbered: !c.cfg.Plain, Seq: number, Copy: r.copy(),
		}
		*p = Packet{Header: wire.Control(wire.TypeDrop, uint32(r.word.Number())), Body: drop.Append(nil)}
	default:
		p.Header.Word0, p.Header.Info, p.Header.Timestamp, p.Body = number, uint32(r.word), uint32(r.copy()), r.body
	}
}
