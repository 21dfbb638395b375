package transport

// A connection is on UDP or in a tunnel, in both directions at once. Either end
// may lead it to the other path, once a trial (trial.go) has shown that this works:
//
//	leader                              follower
//	sends everything on the new path
//	move, until it is followed    ──►
//	                              ◄──   challenge
//	response                      ──►   sends everything on the new path
//
// Only the dialler can get through a NAT. So it opens each tunnel, when the listener
// asks if need be, and while in a tunnel it keeps offering its UDP address.

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

const (
	// lookEvery spaces the checks of a connection's health, and the repeats of a move.
	lookEvery = 100 * time.Millisecond
	// UDP is suspected once it has left packets unanswered for stallLimit.
	stallLimit = 500 * time.Millisecond
	// A tunnel takes packets of any size. Large ones cost less to seal, and from jumboRate
	// on they leave often enough for smooth pacing.
	jumboRate = 200 * cc.Mbps
	// In a tunnel, UDP is tried again at intervals that double from one to the other.
	firstOffer, lastOffer = 2 * time.Second, 8 * time.Second
)

// steering is what a connection needs to use TCP. Conn.mu guards the fields that change.
type steering struct {
	controller cc.Factory
	// dialled says that this end made the connection, and free that it may change protocol.
	dialled, free bool
	// ctx ends with the connection.
	ctx    context.Context
	cancel context.CancelFunc

	// udp is the last UDP path. A listener that was reached through a tunnel has none yet.
	udp    udpio.Path
	tunnel *udpio.Tunnel
	// leading is set from this end's move until the peer has followed it.
	leading bool
	// counted is the host under which the endpoint counts this connection as tunnelled.
	counted netip.Addr

	// acked is the bytes that had been delivered at the last look.
	acked           int64
	lookAt, stallAt cc.Time
	gauge           gauge
	comeback        comeback
	// busy is set while a trial runs, and opening while a tunnel is opened for the peer.
	busy, opening bool
	// train is the one that this end is sending, and heard counts the peer's.
	train *train
	heard probeCount
}

// newSteering returns nil for a connection that can use only UDP.
func (e *Endpoint) newSteering(t terms) *steering {
	dialled := t.local.Mark == wire.MarkDialler
	rendezvous := t.local.Request == wire.Meet || t.local.Request == wire.Met || t.peer.Request == wire.Meet
	if e.cfg.Protocol == UDP || t.peer.Mark == 0 && t.path.Tunnel == nil || rendezvous || !dialled && e.tunnels == nil {
		return nil
	}
	s := &steering{controller: t.controller, dialled: dialled, free: e.cfg.Protocol == Auto}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	if t.path.Tunnel == nil {
		s.udp = t.path
	} else if dialled {
		s.udp.Remote = t.path.Remote
	}
	return s
}

// stopSteering follows the connection's end. The caller holds mu.
func (c *Conn) stopSteering() {
	if s := c.steering; s != nil {
		s.cancel()
		c.uncount()
		if s.tunnel != nil {
			s.tunnel.Close()
		}
	}
}

// look starts a trial if UDP seems blocked or throttled. It needs no timer, since a
// connection in either state keeps sending. The caller holds mu.
func (c *Conn) look(now cc.Time) {
	s := c.steering
	if s == nil || now < s.lookAt {
		return
	}
	stats := c.core.Stats()
	goodput := cc.RateOf(stats.BytesAcked-s.acked, now.Sub(s.lookAt)+lookEvery)
	if s.lookAt, s.acked = now.Add(lookEvery), stats.BytesAcked; s.leading {
		c.sendAside(wire.TypeMove, nil, c.path)
	}
	if c.path.Tunnel != nil {
		if goodput > jumboRate {
			c.core.Enlarge()
		}
		return
	}
	s.gauge.add(now, stats)
	if s.busy {
		return
	}
	if now >= s.stallAt && c.isSilent(now) {
		c.startTrial(c.escapeSilence)
	} else if s.gauge.trickle(now) {
		goodput, ceiling := s.gauge.goodput, s.gauge.ceiling
		c.startTrial(func() { c.escapeThrottle(goodput, ceiling) })
	}
}

// isSilent may be wrong on a path with a long queue, which a trial then shows. The caller holds mu.
func (c *Conn) isSilent(now cc.Time) bool {
	return c.core.Unanswered(now) > max(stallLimit, 3*c.core.Stats().MinRTT)
}

// startTrial runs a trial, unless another is running. The caller holds mu.
func (c *Conn) startTrial(trial func()) {
	s := c.steering
	if ended, _ := c.core.Closed(); ended || s.busy {
		return
	}
	s.busy = c.endpoint.spawn(func() {
		trial()
		c.mu.Lock()
		defer c.mu.Unlock()
		if !s.leading { // The peer may still be using the tunnel that this end has just left.
			c.closeSpare()
		}
		s.busy, s.stallAt = false, c.endpoint.now().Add(stallLimit)
	})
}

// steer takes a packet that concerns the choice of path, and reports whether it was one.
func (c *Conn) steer(now cc.Time, header wire.Header, body []byte, from udpio.Path) bool {
	s := c.steering
	if s == nil || !s.free {
		return false
	}
	switch header.Type() {
	case wire.TypeProbe:
		c.hearProbe(now, body, from)
	case wire.TypeEcho:
		s.train.hear(header.Info, body, from)
	case wire.TypeMove:
		if from != c.path {
			c.question(now, from)
		}
	case wire.TypeAskTunnel:
		if s.dialled && s.tunnel == nil && !s.opening {
			s.opening = c.endpoint.spawn(c.openForPeer)
		}
	case wire.TypeOfferUDP:
		if !s.dialled && from.Tunnel == nil {
			c.considerUDP(now, from)
		}
	default:
		return false
	}
	return true
}

// lead moves the connection, and has the peer follow. The caller holds mu, and settles.
func (c *Conn) lead(now cc.Time, path udpio.Path, why string) {
	if ended, _ := c.core.Closed(); ended || (path.Tunnel == nil) == (c.path.Tunnel == nil) {
		return // the peer has led first
	}
	c.move(now, path, why)
	c.steering.leading = true
	c.sendAside(wire.TypeMove, nil, path)
}

// followed takes a sign that both ends are on the same path.
func (c *Conn) followed() {
	s := c.steering
	s.leading = false
	c.closeSpare()
	if c.path.Tunnel == nil {
		c.reportUDP()
	}
}

// changeProtocol follows a move between UDP and a tunnel. Why is empty unless this end found the need.
func (c *Conn) changeProtocol(now cc.Time, why string) {
	s := c.steering
	controller, buffer := c.endpoint.controlFor(c.path, s.controller)
	c.core.Reroute(now, controller, buffer)
	s.leading, s.gauge = false, gauge{}
	if c.path.Tunnel != nil {
		c.enterTunnel(now, why)
	} else {
		s.comeback.returnedAt = now
	}
}

// enterTunnel tells the user of the tunnel, and starts to look for the way back. The caller holds mu.
func (c *Conn) enterTunnel(now cc.Time, why string) {
	e, s, t := c.endpoint, c.steering, c.path.Tunnel
	if !s.free {
		return
	}
	s.comeback.left(now, c.core.Stats().BytesAcked)
	c.uncount()
	s.counted = c.path.Remote.Addr()
	if peer := zap.Stringer("peer", c.path.Remote); e.tunnelled.add(s.counted, 1) == 1 {
		if why == "" {
			e.cfg.Logger.Info("using TCP, as the peer does", peer)
		} else {
			e.cfg.Logger.Warn(why+"; using TCP instead", peer)
		}
	}
	if s.dialled {
		e.spawn(func() { c.offerUDP(t) })
	}
}

func (c *Conn) reportUDP() {
	if c.uncount() {
		c.endpoint.cfg.Logger.Info("UDP passes; using it in place of TCP", zap.Stringer("peer", c.path.Remote))
	}
}

// offerUDP prompts trials of UDP for as long as t is open.
func (c *Conn) offerUDP(t *udpio.Tunnel) {
	const copies = 2
	for pause := firstOffer; ; pause = min(2*pause, lastOffer) {
		select {
		case <-time.After(pause):
		case <-t.Done():
			return
		}
		c.mu.Lock()
		for range copies {
			c.sendAside(wire.TypeOfferUDP, nil, c.steering.udp)
		}
		c.considerUDP(c.endpoint.now(), c.steering.udp)
		c.mu.Unlock()
	}
}

// considerUDP starts a trial of UDP if one is due. That is left to the end that sends
// more, as a throttle may hold only its direction. The caller holds mu.
func (c *Conn) considerUDP(now cc.Time, path udpio.Path) {
	s, stats := c.steering, c.core.Stats()
	if c.path.Tunnel == nil || s.busy || stats.BytesSent < stats.BytesReceived {
		return
	}
	if rate, due := s.comeback.due(now, stats.BytesAcked); due {
		c.startTrial(func() { c.tryUDP(path, rate) })
	}
}

// hostCounts counts connections by host, so that parallel ones make one line in the log.
type hostCounts struct {
	mu     sync.Mutex
	counts tally[netip.Addr]
}

// add changes a host's count, and returns it.
func (h *hostCounts) add(host netip.Addr, change int) int {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.counts == nil {
		h.counts = tally[netip.Addr]{}
	}
	h.counts.add(host, change)
	return h.counts[host]
}

// uncount reports whether the connection was the last of its host to be counted as tunnelled.
func (c *Conn) uncount() bool {
	host := c.steering.counted
	c.steering.counted = netip.Addr{}
	return host.IsValid() && c.endpoint.tunnelled.add(host, -1) == 0
}
