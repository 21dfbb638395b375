package core

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

const (
	initialWindowBytes = 4 << 20
	minWindow          = 8
	// maxWindow keeps windows well inside the compact header's sequence space.
	maxWindow = 1 << 24
	// The window is windowLead round trips of reading: one for the update to take
	// effect, at a rate that may have trebled, and the rest for repairs.
	windowLead = 8
	// holeLead is how many times the data behind a hole the window allows, so that
	// a stubborn loss stalls nobody until memory runs out.
	holeLead = 4
	// Within shortPath, even Linux's old default of 208 KiB sustains 3 Gb/s.
	shortPath = 500 * time.Microsecond
	minRound  = 2 * time.Millisecond
)

// InitialWindow returns the flow window to announce in a handshake.
func InitialWindow(memory int64, mtu int) cc.Packets {
	return cc.Packets(max(min(memory, initialWindowBytes)/int64(mtu), minWindow))
}

// receiveWindow decides how far the peer may send. It grows with what the
// application reads, never with what it leaves unread.
type receiveWindow struct {
	bytes, maxBytes int64
	// packet is the largest size that the peer can be using.
	packet int64
	// announced is where the window ended at the latest ACK, and limit the highest
	// offer ever, which still holds.
	announced, limit int64
	// refused is one past the highest packet that a plain peer sent beyond the limit.
	refused int64

	// pipe is windowLead times the most packets that have arrived in a round trip.
	pipe int64

	roundAt            cc.Time
	roundFrom, arrived int64
}

func (c *Conn) startWindow() {
	edge := int64(InitialWindow(c.cfg.Memory, c.cfg.MTU))
	c.window = receiveWindow{
		bytes: min(c.cfg.Memory, initialWindowBytes), maxBytes: c.cfg.Memory,
		packet: int64(c.cfg.MTU), announced: edge, limit: edge, roundAt: c.now,
	}
}

// SetReceiveWindow bounds the unread bytes below Config.Memory. Zero lifts the bound.
func (c *Conn) SetReceiveWindow(bytes int64) {
	w := &c.window
	first := min(c.cfg.Memory, initialWindowBytes)
	switch {
	case bytes <= 0:
		bytes = c.cfg.Memory
	case c.cfg.Messages:
		bytes = max(bytes, first) // the peer's largest message must still fit
	}
	w.maxBytes = min(bytes, c.cfg.Memory)
	if w.bytes > w.maxBytes {
		c.acks.urgent = true
	}
	w.bytes = min(max(w.bytes, first), w.maxBytes)
}

func (w *receiveWindow) packets() int64 { return min(max(w.bytes/w.packet, minWindow), maxWindow) }

// windowBase returns where the window starts: before the first missing packet by
// what waits unread, counted in full packets so that short ones use little room.
func (c *Conn) windowBase() int64 {
	const slotCost = 32
	in := &c.in
	waiting := in.next - in.slots.lo
	if waiting == 0 {
		return in.next
	}
	return in.next - min(waiting, (in.unread+slotCost*waiting)/c.window.packet+1)
}

// windowOpened reports whether reading has made enough room to be worth an ACK.
func (c *Conn) windowOpened() bool {
	size := c.window.packets()
	return c.windowBase()+size-c.window.announced >= size/4 && c.in.fin == noFin
}

// tuneWindow grows the window to what the reader, the path and its holes need.
func (c *Conn) tuneWindow() {
	w, in := &c.window, &c.in
	// A round lasts long enough to average out bursts, and is scaled to a round trip.
	round := max(c.now.Sub(w.roundAt), c.rtt.smooth, minRound)
	scale := windowLead * float64(c.rtt.smooth) / float64(round)
	w.pipe = max(w.pipe, int64(scale*float64(w.arrived)))
	want := int64(scale * float64(min(in.slots.lo-w.roundFrom, w.arrived)))
	if c.cfg.Messages && !c.Readable() {
		want = max(want, holeLead*in.slots.len())
	} else if in.next-c.windowBase() < w.packets()/4 {
		want = max(want, holeLead*(in.slots.hi-in.next))
	}
	w.bytes = min(max(w.bytes, min(want, maxWindow)*w.packet), w.maxBytes)
	if c.now.Sub(w.roundAt) >= round {
		w.roundAt, w.roundFrom, w.arrived = c.now, in.slots.lo, 0
	}
}

// flightLimit bounds what may be on its way, since all of that ends up in the
// socket if this host stalls. Only a long path is worth the risk of more than fits.
func (c *Conn) flightLimit() int64 {
	if c.cfg.SocketBuffer == 0 || c.cfg.Plain {
		return maxWindow
	}
	fits := max(c.cfg.SocketBuffer/c.window.packet, minWindow)
	if c.rtt.least+c.rtt.queueDelay() < shortPath {
		return fits
	}
	return max(fits, c.window.pipe)
}

// offerWindow returns the room to announce.
func (c *Conn) offerWindow() uint32 {
	w, in := &c.window, &c.in
	c.tuneWindow()
	w.announced = c.windowBase() + w.packets()
	edge := min(w.announced, in.slots.hi+c.flightLimit())
	w.limit = max(w.limit, edge)
	if !c.cfg.Plain {
		return uint32(max(edge-in.next, 0))
	}
	if end := min(w.refused, w.limit); end > in.slots.hi {
		c.noteHole(in.slots.hi, end)
		in.slots.extend(end)
	}
	return uint32(max(edge-in.next, plainFloor))
}

// plainFloor is the least window to offer libudt, which never recovers from none.
const plainFloor = 2

// refuse turns away a packet beyond the window. From a plain peer a few are to
// be expected, and are asked for again once there is room.
func (c *Conn) refuse(seq int64) bool {
	if !c.cfg.Plain || seq > c.window.limit+plainFloor {
		return false
	}
	c.window.refused = max(c.window.refused, seq+1)
	c.acks.urgent = true
	return true
}
