package transport

// From UDP alone, a firewall looks like an outage and a throttle like a slow link.
// So a trial compares UDP with TCP on the same path, at nearly the same time. It
// runs in a goroutine of its own while the connection carries on.

import (
	"cmp"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

const (
	// TCP is measured up to fastEnough. It is of interest if it reaches leastTCP, and
	// worthwhile times what the connection has been getting.
	fastEnough = 100 * cc.Mbps
	leastTCP   = 400 * cc.Kbps
	worthwhile = 4
	// UDP is left if it passes less than leaveBelow of TCP's rate. To be used again it must
	// pass half of a train at half of TCP's rate, so a path in between stays as it is.
	leaveBelow = 1.0 / 6
	// knockTime, and two round trips, is how long UDP gets to show that it passes at all.
	knockTime = 250 * time.Millisecond
)

const udpStopped = "UDP has stopped passing"

// escapeSilence moves to a tunnel if that answers and UDP then still does not.
func (c *Conn) escapeSilence() {
	if udp, tunnel, rtt, ok := c.reachByTCP(); ok && c.hasStopped(udp, rtt) {
		c.takeTunnel(tunnel, udpStopped)
	}
}

// hasStopped reports whether the connection is silent, and stays so despite a knock.
func (c *Conn) hasStopped(udp udpio.Path, rtt time.Duration) bool {
	silent := func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.isSilent(c.endpoint.now())
	}
	if !silent() {
		return false
	}
	_, passes := c.knock(udp, insistent, knockTime+2*rtt)
	return !passes && silent()
}

// escapeThrottle moves to a tunnel if that is much faster than UDP can be made to go.
func (c *Conn) escapeThrottle(goodput, ceiling cc.Rate) {
	udp, tunnel, rtt, ok := c.reachByTCP()
	if !ok {
		return
	}
	// TCP needs some round trips to gather speed.
	overTCP := c.measure(tunnel, ceiling, max(trainTime, 10*min(rtt, c.Stats().MinRTT)), rtt)
	if c.hasStopped(udp, rtt) { // The trickle was the start of a silence.
		c.takeTunnel(tunnel, udpStopped)
		return
	}
	throttled := overTCP >= max(worthwhile*goodput, leastTCP)
	if throttled {
		// Probes that still wait on the way, as in a proxy, must not compete with UDP's.
		_, throttled = c.knock(tunnel, single, tunnelLimit)
	}
	// A train yields to neither loss nor other traffic, so only a throttle keeps it far
	// below TCP. A host that stalls can spoil one train, but hardly two.
	var overUDP cc.Rate
	for i := 0; i < 2 && throttled; i++ {
		overUDP = c.measure(udp, overTCP, trainTime, rtt)
		throttled = overUDP < leaveBelow*overTCP
	}
	c.endpoint.cfg.Logger.Debug("compared UDP with TCP", zap.Stringer("peer", udp.Remote),
		zap.Stringer("goodput", goodput), zap.Stringer("tcp", overTCP), zap.Stringer("udp", overUDP))
	if !throttled {
		return
	}
	c.mu.Lock()
	c.steering.comeback.throttled(max(overUDP, goodput), overTCP)
	c.mu.Unlock()
	c.takeTunnel(tunnel, fmt.Sprintf("UDP is throttled to at most %v, where TCP reaches %v", cmp.Or(overUDP, goodput), overTCP))
}

func (c *Conn) takeTunnel(tunnel udpio.Path, why string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now := c.endpoint.now(); c.steering.tunnel == tunnel.Tunnel {
		c.lead(now, tunnel, why)
		c.settle(now)
	}
}

// tryUDP goes back to UDP if it passes half of a train at this rate.
func (c *Conn) tryUDP(udp udpio.Path, rate cc.Rate) {
	rtt := c.Stats().RTT
	// The knock also keeps a train from being aimed at an address that is not the peer's.
	if _, passes := c.knock(udp, light, knockTime+2*rtt); !passes {
		return
	}
	fit := c.measure(udp, rate, trainTime, rtt) >= rate/2
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.endpoint.now()
	if !fit {
		c.steering.comeback.failed(now)
		return
	}
	c.lead(now, udp, "")
	c.settle(now)
}

// reachByTCP returns the connection's UDP path, and a tunnel through which the peer has just answered.
func (c *Conn) reachByTCP() (udp, tunnel udpio.Path, rtt time.Duration, ok bool) {
	s := c.steering
	c.mu.Lock()
	udp, t := s.udp, s.tunnel
	c.mu.Unlock()
	if t == nil && s.dialled {
		t = c.openSpare()
	} else if t == nil {
		t = c.askForTunnel()
	}
	if t == nil {
		return udp, tunnel, 0, false
	}
	if tunnel = t.Path(); !udp.Local.IsValid() {
		tunnel.Local = udp.Local // as in the paths from which packets come
	}
	rtt, ok = c.knock(tunnel, single, tunnelLimit)
	return udp, tunnel, rtt, ok
}

// openSpare returns the dialler's tunnel after opening one, or nil.
func (c *Conn) openSpare() *udpio.Tunnel {
	s := c.steering
	c.mu.Lock()
	remote := s.udp.Remote
	c.mu.Unlock()
	t, err := c.endpoint.openTunnel(s.ctx, remote)
	if err != nil {
		c.endpoint.cfg.Logger.Debug("cannot connect by TCP", zap.Stringer("peer", remote), zap.Error(err))
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.tunnel != nil || !c.adopt(t) {
		t.Close()
		return s.tunnel
	}
	// Any authentic packet tells the listener whose tunnel this is.
	c.sendAside(wire.TypeKeepAlive, nil, t.Path())
	return t
}

func (c *Conn) openForPeer() {
	c.openSpare()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.steering.opening = false
}

// askForTunnel returns the tunnel that the dialler opens when it is asked, or nil.
func (c *Conn) askForTunnel() (t *udpio.Tunnel) {
	const askEvery = 50 * time.Millisecond
	s := c.steering
	for end := time.Now().Add(tunnelLimit); ; {
		c.mu.Lock()
		if t = s.tunnel; t == nil {
			c.sendAside(wire.TypeAskTunnel, nil, c.path)
		}
		c.mu.Unlock()
		if t != nil || time.Now().After(end) || !sleep(s.ctx, askEvery) {
			return t
		}
	}
}
