package core

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// Reroute follows a move to a path that has just been shown to work, and that has
// nothing in common with the old one. What was in flight is sent again. The
// arguments replace the fields of [Config] with their names.
func (c *Conn) Reroute(now cc.Time, controller cc.Controller, socketBuffer int64) {
	if c.now = now; c.life.closed {
		return
	}
	f := &c.flight
	for seq, r := f.oldest(); r != nil; seq, r = f.oldest() {
		f.setState(seq, r, lost)
	}
	f.answered(now)
	f.probesDue, f.lossAt = 0, Never
	c.life.heardAt = now

	c.rtt = newRoundTrip(c.rtt.least)
	c.rtt.guessed = true
	c.mtu = pathMTU{most: c.cfg.MaxMTU, tooBig: c.cfg.MaxMTU + 1}
	c.setMTU(c.cfg.MTU)
	c.window.packet = min(c.window.packet, int64(c.cfg.MaxMTU))

	if observer, ok := c.cfg.Controller.(cc.CloseObserver); ok {
		observer.OnClose(now)
	}
	limit := c.control.limit
	c.cfg.Controller, c.cfg.SocketBuffer = controller, socketBuffer
	c.pacer.limitBursts(c.cfg.Burst, 0)
	c.startController()
	c.SetRateLimit(limit)
	c.Greet()
}

// Enlarge lets the search for the path's MTU go on to Config.TakeMTU, which must be the
// peer's too, until the next Reroute.
func (c *Conn) Enlarge() {
	if m := &c.mtu; m.most < c.cfg.TakeMTU {
		m.most, m.tooBig = c.cfg.TakeMTU, c.cfg.TakeMTU+1
		m.try(m.most, c.now)
	}
}

// Hold keeps data back while the path takes no more. Control packets still go.
func (c *Conn) Hold(held bool) { c.control.held = held }

// Unanswered returns for how long data or pings have gone without an answer.
func (c *Conn) Unanswered(now cc.Time) time.Duration {
	var waited time.Duration
	if c.flight.count > 0 || c.flight.timeouts > 0 {
		waited = now.Sub(c.flight.progressAt)
	}
	if l := &c.life; l.pingedAt > l.heardAt {
		waited = max(waited, now.Sub(l.heardAt)-c.keepAlive())
	}
	return waited
}
