package transport

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
	"github.com/braid-fabric/braid/transport/internal/seal"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// A dial is the dialler's side of a handshake, guarded by Endpoint.dialMu. The
// reader advances it, so the connection exists before the packet that follows.
type dial struct {
	endpoint   *Endpoint
	path       udpio.Path
	meets      bool
	controller cc.Factory

	offer wire.Handshake
	// stepAt is when the current plain step was first sent, and rtt the quickest so far.
	stepAt cc.Time
	rtt    time.Duration
	// Each sealed attempt is a handshake of its own, so its round trip is unambiguous.
	attempts map[uint8]attempt
	number   uint8
	sendErr  error
	// twin is the same dial on the other protocol, and tunnelErr why TCP last failed to connect.
	twin      *dial
	tunnelErr error
	// welcomes bounds the public-key work that false Welcomes can cause the reader.
	welcomes throttle

	done chan struct{}
	conn *Conn
	err  error
}

type attempt struct {
	*seal.Attempt
	sentAt cc.Time
}

func (d *dial) finished() bool { return d.conn != nil || d.err != nil }

func (d *dial) finish(c *Conn, err error) {
	if d.finished() {
		return
	}
	d.conn, d.err = c, err
	delete(d.endpoint.dials, d.offer.SocketID)
	if d.meets {
		delete(d.endpoint.meetings, d.path.Remote)
	}
	close(d.done)
	if d.twin != nil {
		d.twin.finish(c, err)
	}
}

func (d *dial) connect(t terms) {
	t.controller = d.controller
	d.finish(d.endpoint.establish(t))
}

func (d *dial) refuse(answer wire.Handshake) { d.finish(nil, refusal(answer, d.offer)) }

// send sends the current step: with keys, a Hello under each.
func (d *dial) send() {
	e := d.endpoint
	if d.finished() {
		return
	}
	if e.listener == nil {
		if d.stepAt == 0 {
			d.stepAt = e.now()
		}
		d.sendErr = e.sendDatagram(d.offer.Append(nil), d.path)
		return
	}
	if d.attempts == nil {
		d.attempts, d.welcomes = map[uint8]attempt{}, throttle{every: time.Millisecond, burst: 100}
	}
	for _, key := range e.keys {
		a, hello := seal.NewAttempt(key, d.number, d.offer)
		d.attempts[d.number] = attempt{a, e.now()}
		d.number++
		d.sendErr = e.sendDatagram(hello, d.path)
	}
}

func (d *dial) hearWelcome(number uint8, welcome []byte) bool {
	e := d.endpoint
	a, ok := d.attempts[number]
	if !ok || !d.welcomes.allow(e.now()) {
		return false
	}
	rtt := e.now().Sub(a.sentAt)
	session, answer, confirm, err := a.Finish(welcome)
	switch {
	case err != nil:
		return false
	case answer.Request == wire.Reject || !e.suits(answer):
		d.refuse(answer)
	default:
		_ = e.sendDatagram(confirm, d.path)
		d.connect(terms{local: d.offer, peer: answer, path: d.path, rtt: rtt, session: session, confirm: confirm})
	}
	return true
}

// step notes the round trip of the plain step that has just been answered.
func (d *dial) step() {
	if rtt := d.endpoint.now().Sub(d.stepAt); d.rtt == 0 || rtt < d.rtt {
		d.rtt = rtt
	}
	d.stepAt = 0
}

func (d *dial) hearPlain(h wire.Handshake) bool {
	switch {
	case h.Seq != d.offer.Seq:
		return false
	case h.Request == wire.Induce && d.offer.Request == wire.Induce:
		d.step()
		d.offer.Request, d.offer.Cookie = wire.Conclude, h.Cookie
		d.send()
	case h.Request == wire.Conclude && d.endpoint.suits(h):
		d.step()
		if h.Mark != wire.MarkListener {
			h.Mark = 0
		}
		d.connect(terms{local: d.offer, peer: h, path: d.path, rtt: d.rtt})
	case h.Request == wire.Conclude || h.Request == wire.Reject:
		d.refuse(h)
	}
	return true
}

func (d *dial) prepareMeeting() {
	d.offer.Request = wire.Meet
	if d.endpoint.listener == nil {
		// In a rendezvous libudt adopts the peer's size, even if its buffers are smaller.
		d.offer.MTU = min(d.offer.MTU, core.EthernetMTU)
	}
}

func (d *dial) meetPlain(h wire.Handshake) bool {
	if !d.endpoint.suits(h) {
		d.send() // so that the peer sees the mismatch too
		d.refuse(h)
		return true
	}
	d.offer.Dest, d.offer.MTU = h.SocketID, min(d.offer.MTU, h.MTU)
	switch h.Request {
	case wire.Meet:
		d.offer.Request = wire.Conclude
		d.send()
	case wire.Conclude, wire.Met:
		d.offer.Request = wire.Met
		d.send()
		d.connect(terms{local: d.offer, peer: h, path: d.path})
	default:
		return false
	}
	return true
}
