// Package core is one established UDT connection, with no I/O, clock or lock.
//
// A driver passes in packets with Handle and the application's bytes with Write.
// After any such call, and when Deadline comes, it calls PollControl until that
// returns false and PollData until that returns 0, and sends what they yield.
// Times must not decrease from one call to the next.
//
// Inside, sequence numbers have 64 bits and start at 0 in each direction.
package core

import (
	"cmp"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

const (
	// MaxControl is the largest custom control body. It fits MinMTU under any headers.
	MaxControl = 480
	// maxQueued bounds the control packets that wait for a poll.
	maxQueued = 256
)

// A Conn is one end of a connection.
type Conn struct {
	cfg   Config
	now   cc.Time
	start cc.Time
	// arrivedAt is when the packet in hand reached this host.
	arrivedAt cc.Time
	stats     Stats
	// hushEnds is when Config.Hush runs out.
	hushEnds cc.Time

	control controller
	rtt     roundTrip
	pacer   pacer
	mtu     pathMTU
	life    lifecycle

	out    sendBuffer
	flight flight
	in     receiveBuffer
	window receiveWindow
	acks   acker
	holes  holeList
	speed  speedometer

	// queued holds control packets that are ready to go.
	queued ring[Packet]
}

// New returns a connection whose handshake ended at now.
func New(now cc.Time, cfg Config) *Conn {
	cfg.Overhead = cmp.Or(cfg.Overhead, 28)
	cfg.MTU = cmp.Or(cfg.MTU, EthernetMTU)
	cfg.MaxMTU = max(cfg.MaxMTU, cfg.MTU)
	cfg.TakeMTU = max(cfg.TakeMTU, cfg.MaxMTU)
	cfg.Memory = cmp.Or(cfg.Memory, DefaultMemory)
	cfg.Timeout = cmp.Or(cfg.Timeout, DefaultTimeout)
	cfg.PeerWindow = cmp.Or(cfg.PeerWindow, InitialWindow(cfg.Memory, cfg.MTU))
	cfg.Burst = cmp.Or(cfg.Burst, defaultBurst)
	cfg.Synthetic = cfg.Synthetic && !cfg.Messages

	c := &Conn{cfg: cfg, now: now, start: now, arrivedAt: now, hushEnds: now.Add(cfg.Hush), rtt: newRoundTrip(cfg.RTT)}
	c.pacer = pacer{burst: cfg.Burst, late: catchUp, packet: float64(cfg.MTU), filled: now}
	c.mtu = pathMTU{size: cfg.MTU, most: cfg.MaxMTU, tooBig: cfg.MaxMTU + 1}
	c.life = lifecycle{heardAt: now, spokeAt: now, doubtEnds: Never}
	c.flight = flight{edge: int64(cfg.PeerWindow), highest: -1, lossAt: Never, newest: reference{order: -1}}
	c.in.fin = noFin
	c.startWindow()
	c.startController()
	return c
}

// Handle takes one packet, and reports whether it was valid. It keeps no
// reference to the body, unless that came from Spare.
func (c *Conn) Handle(now cc.Time, p *Packet) bool {
	c.now, c.arrivedAt = now, max(now.Add(-p.Waited), c.arrivedAt)
	var valid bool
	switch {
	case c.life.closed:
		return c.handleAfterClose(*p)
	case p.Header.IsControl():
		valid = c.handleControl(*p)
	default:
		valid = c.handleData(p)
	}
	if valid {
		c.life.heardAt, c.life.doubtEnds, c.hushEnds = now, Never, c.start
	} else {
		c.stats.Invalid++
	}
	return valid
}

func (c *Conn) handleControl(p Packet) bool {
	switch p.Header.Type() {
	case wire.TypeKeepAlive, wire.TypeDelayWarning, wire.TypePeerError:
		return true
	case wire.TypeAck2:
		return c.handleAck2(p)
	case wire.TypeDrop:
		return c.handleDrop(p)
	case wire.TypeUser:
		if c.control.messages != nil {
			c.control.messages.OnMessage(c.now, p.Body)
		}
		return true
	}
	if c.cfg.Plain {
		return c.handlePlain(p)
	}
	switch p.Header.Type() {
	case wire.TypeReport:
		return c.handleReport(p)
	case wire.TypeFin:
		return c.handleFin(p)
	case wire.TypeFragment:
		return c.handleFragment(p)
	case wire.TypePing:
		return c.handlePing(p)
	case wire.TypePong:
		c.handlePong(p.Header.Info)
		return true
	case wire.TypeClose:
		return c.handleClose(p)
	case wire.TypeApplication:
		if c.cfg.OnControl != nil {
			c.cfg.OnControl(p.Body)
		}
		return true
	}
	return false
}

// PollControl runs the timers and returns the next control packet. Its body is
// appended to scratch[:0], or else never changes.
func (c *Conn) PollControl(now cc.Time, scratch []byte) (Packet, bool) {
	if c.now = now; c.hushed() {
		return Packet{}, false
	}
	c.tickLife()
	if !c.life.closed {
		c.tickFlight()
		c.tickMTU()
		if f := &c.flight; f.ack2Due {
			f.ack2Due = false
			body := wire.Ack2{Stride: f.ack2Stride, Delay: microseconds(now.Sub(f.ack2At))}.Append(scratch[:0])
			return c.stamped(Packet{Header: wire.Control(wire.TypeAck2, f.ack2), Body: body}), true
		}
		p, ok := c.pollNak(scratch[:0])
		if !ok {
			p, ok = c.pollAck(scratch[:0])
		}
		if ok {
			return c.stamped(p), true
		}
	}
	if c.queued.len() == 0 {
		return Packet{}, false
	}
	p := *c.queued.front()
	c.queued.pop()
	return c.stamped(p), true
}

// Deadline is when to poll next. It may lie in the past. It is Never once the
// connection has ended and has nothing more to say.
func (c *Conn) Deadline() cc.Time {
	if c.hushed() {
		return c.hushEnds
	}
	if c.queued.len() > 0 {
		return c.now
	}
	if c.life.closed {
		return c.lifeDue()
	}
	if c.flight.ack2Due {
		return c.now
	}
	return min(c.lifeDue(), c.sendDue(), c.flightDue(), c.mtuDue(), c.ackDue(), c.nakDue())
}

func (c *Conn) hushed() bool { return c.now < c.hushEnds && !c.life.closed }

// stamp fills in the header's time and destination.
func (c *Conn) stamp(p *Packet) {
	p.Header.Timestamp |= uint32(c.now.Sub(c.start)/time.Microsecond) &^ wire.CopyMask
	p.Header.Dest = c.cfg.PeerID
	c.life.spokeAt = c.now
}

func (c *Conn) stamped(p Packet) Packet {
	c.stamp(&p)
	return p
}

// queue holds a control packet for the next poll. The body must not change.
func (c *Conn) queue(t wire.Type, info uint32, body []byte) {
	if c.queued.len() < maxQueued {
		*c.queued.push() = Packet{Header: wire.Control(t, info), Body: body}
	}
}

// padding stands for an empty body.
func padding() []byte { return zeros[:4] }

// Size returns a packet's size on the wire.
func (c *Conn) Size(p *Packet) int {
	return c.cfg.Overhead + c.cfg.Format.Size(p.Header.IsControl()) + len(p.Body)
}

// payloadIn returns how much a data packet of the given size carries.
func (c *Conn) payloadIn(mtu int) int { return mtu - c.cfg.Overhead - c.cfg.Format.Size(false) }

// sendWire and recvWire return the wire's form of a number in either direction.
func (c *Conn) sendWire(seq int64) uint32 { return (uint32(seq) + c.cfg.SendSeq) & wire.SeqMask }
func (c *Conn) recvWire(seq int64) uint32 { return (uint32(seq) + c.cfg.RecvSeq) & wire.SeqMask }

// sendSeq and recvSeq undo them.
func (c *Conn) sendSeq(w uint32) int64 {
	return wire.Expand(w-c.cfg.SendSeq, wire.SeqBits, c.flight.sent.lo)
}

func (c *Conn) recvSeq(w uint32) int64 {
	return wire.Expand(w-c.cfg.RecvSeq, wire.SeqBits, c.in.next)
}

// Stats returns the totals and instant values.
func (c *Conn) Stats() Stats {
	s := c.stats
	s.RTT, s.RTTVariance, s.MinRTT, s.QueueDelay = c.rtt.smooth, c.rtt.variance, c.rtt.least, c.rtt.queueDelay()
	s.Rate, s.RateLimit = c.pacer.rate, c.control.limit
	s.Window, s.FlowWindow, s.InFlight = c.control.window, c.flowWindow(), c.flight.count
	s.Unsent, s.Unacked = c.out.unsent, s.BytesSent-s.BytesAcked
	s.Unread, s.ReceiveWindow = c.in.unread, c.window.bytes
	s.MTU = c.mtu.size
	return s
}
