package core

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

const initialCongestionWindow = 16

// controller is the congestion controller and what it has asked for.
type controller struct {
	cc.Controller
	sends    cc.SendObserver
	receives cc.ReceiveObserver
	messages cc.MessageObserver

	window      cc.Packets
	rate, limit cc.Rate
	ackTimer    time.Duration
	ackInterval cc.Packets
	rto         time.Duration
	// held is set by Hold.
	held bool
}

func (c *Conn) startController() {
	c.control = controller{Controller: c.cfg.Controller, window: initialCongestionWindow}
	c.control.sends, _ = c.cfg.Controller.(cc.SendObserver)
	c.control.receives, _ = c.cfg.Controller.(cc.ReceiveObserver)
	c.control.messages, _ = c.cfg.Controller.(cc.MessageObserver)
	c.control.OnStart(c.now, handle{c})
}

// SetRateLimit caps the sending rate, retransmissions included. Zero lifts the cap.
func (c *Conn) SetRateLimit(limit cc.Rate) {
	c.control.limit = finite(limit)
	c.applyRate()
}

// SendControl queues an unreliable packet for the peer's Config.OnControl.
func (c *Conn) SendControl(body []byte) error {
	switch {
	case c.cfg.Plain:
		return fmt.Errorf("control packets need a Braid peer: %w", errors.ErrUnsupported)
	case len(body) > MaxControl:
		return fmt.Errorf("%w: a control packet of %d bytes, where the limit is %d", ErrTooLarge, len(body), MaxControl)
	case c.life.closed:
		return c.writeError()
	}
	c.queue(wire.TypeApplication, 0, bytes.Clone(body))
	return nil
}

// capped reports whether the outside limit is what sets the pace.
func (k *controller) capped() bool { return k.limit > 0 && (k.rate == 0 || k.limit < k.rate) }

func (c *Conn) applyRate() {
	rate := c.control.rate
	if c.control.capped() {
		rate = c.control.limit
	}
	c.pacer.setRate(c.now, rate)
}

// finite reads a rate that is negative, infinite or NaN as none.
func finite(rate cc.Rate) cc.Rate {
	if rate > 0 && rate < math.MaxFloat32 {
		return rate
	}
	return 0
}

// handle is the controller's view of the connection.
type handle struct{ c *Conn }

func (h handle) SetWindow(window cc.Packets)        { h.c.control.window = max(window, 1) }
func (h handle) SetAckTimer(period time.Duration)   { h.c.control.ackTimer = max(period, 0) }
func (h handle) SetAckInterval(interval cc.Packets) { h.c.control.ackInterval = max(interval, 0) }
func (h handle) SetRTO(rto time.Duration)           { h.c.control.rto = max(rto, 0) }
func (h handle) SetBurst(most time.Duration)        { h.c.pacer.limitBursts(h.c.cfg.Burst, most) }

func (h handle) SetRate(rate cc.Rate) {
	h.c.control.rate = finite(rate)
	h.c.applyRate()
}

func (h handle) SendMessage(body []byte) {
	if len(body) <= MaxControl && !h.c.life.closed {
		h.c.queue(wire.TypeUser, 0, bytes.Clone(body))
	}
}

func (h handle) Stats() cc.Stats {
	c := h.c
	return cc.Stats{
		PacketSize:  c.mtu.size,
		RTT:         c.rtt.smooth,
		RTTVariance: c.rtt.variance,
		NextSeq:     cc.Seq(c.flight.sent.hi),
		InFlight:    c.flight.count,
		FlowWindow:  c.flowWindow(),
		RateLimit:   c.control.limit,
		Sent:        cc.Packets(c.stats.PacketsSent),
		Delivered:   c.flight.delivered,
		Lost:        cc.Packets(c.stats.SendLost),
		Seed:        c.cfg.Seed,
	}
}
