package transport

// A train is a series of padded probes on one path, outside the connection's
// congestion control. The peer counts them, and echoes the count on the same path.

import (
	"bytes"
	"crypto/rand"
	"sync/atomic"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

const (
	trainTime = 400 * time.Millisecond
	// probeSize fits the least path of IPv6.
	probeSize = 1200
	// Probes leave every trainStep, at most trainBurst at once, and are echoed at most every echoStep.
	trainStep  = 2 * time.Millisecond
	trainBurst = 64
	echoStep   = 5 * time.Millisecond
	knockStep  = 20 * time.Millisecond
)

// A knocking is a slow train that ends at the first echo.
type knocking struct{ probes, size int }

var (
	// insistent gets through heavy loss, and light is cheap enough to repeat for ever.
	insistent = knocking{probes: 12, size: probeSize}
	light     = knocking{probes: 3}
	single    = knocking{probes: 1}
)

// A token is random, so an echo shows that the peer receives on the train's path.
type token [8]byte

type train struct {
	path  udpio.Path
	probe core.Packet
	// arrived is the peer's count, and answered is closed by its first echo.
	arrived  atomic.Uint32
	answered chan struct{}
}

// A probeCount is the count of the peer's latest train.
type probeCount struct {
	token    token
	count    uint32
	echoedAt cc.Time
}

func (c *Conn) hearProbe(now cc.Time, body []byte, from udpio.Path) {
	t := &c.steering.heard
	if len(body) < len(t.token) {
		c.rejected++
		return
	}
	if token(body) != t.token {
		*t = probeCount{token: token(body)}
	}
	if t.count++; t.count == 1 || now.Sub(t.echoedAt) >= echoStep {
		t.echoedAt = now
		c.sendPacket(core.Packet{Header: wire.Control(wire.TypeEcho, t.count), Body: t.token[:]}, 1, from)
	}
}

// hear takes an echo, under the connection's lock. The train may be nil.
func (t *train) hear(count uint32, body []byte, from udpio.Path) {
	if t == nil || from != t.path || count <= t.arrived.Load() || !bytes.Equal(body, t.probe.Body[:len(token{})]) {
		return
	}
	if t.arrived.Swap(count) == 0 {
		close(t.answered)
	}
}

func (c *Conn) newTrain(path udpio.Path, size int) *train {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := &train{path: path, probe: core.Packet{Header: wire.Control(wire.TypeProbe, 0)}, answered: make(chan struct{})}
	t.probe.Body = make([]byte, max(min(size, c.core.MTU())-c.core.Size(&t.probe), len(token{})))
	rand.Read(t.probe.Body[:len(token{})])
	c.steering.train = t
	return t
}

// knock reports whether the peer answers on a path within the limit, and how soon.
func (c *Conn) knock(path udpio.Path, how knocking, limit time.Duration) (time.Duration, bool) {
	t, began := c.newTrain(path, how.size), time.Now()
	var broken <-chan struct{}
	if path.Tunnel != nil {
		broken = path.Tunnel.Done()
	}
	for expiry := time.After(limit); ; how.probes-- {
		var again <-chan time.Time
		if how.probes > 0 {
			c.sendPacket(t.probe, 1, path)
			again = time.After(knockStep)
		}
		select {
		case <-again:
			continue
		case <-t.answered:
			return time.Since(began), true
		case <-expiry:
		case <-broken:
		case <-c.steering.ctx.Done():
		}
		return 0, false
	}
}

// measure sends a train at up to the given rate, and returns the rate at which it arrives.
// The span begins with the first echo, so a queue on the way does not count against the
// path. Nor does its first half count for it, which a token bucket may pass whole.
func (c *Conn) measure(path udpio.Path, rate cc.Rate, span, rtt time.Duration) cc.Rate {
	t, began := c.newTrain(path, probeSize), time.Now()
	size := int64(len(t.probe.Body))
	var sent int64
	// sendUntil keeps the train going until then or, if stop is not nil, until it is closed.
	sendUntil := func(end time.Time, stop <-chan struct{}) {
		for now := time.Now(); now.Before(end); now = time.Now() {
			due := int64(rate.BytesIn(now.Sub(began)))/size + 1
			if path.Tunnel == nil || !path.Tunnel.Backlogged() {
				c.sendPacket(t.probe, int(min(due-sent, trainBurst)), path)
			}
			sent = due
			select {
			case <-time.After(trainStep):
			case <-stop:
				return
			case <-c.steering.ctx.Done():
				return
			}
		}
	}
	if sendUntil(began.Add(trainTime+4*rtt), t.answered); t.arrived.Load() == 0 {
		return 0
	}
	sendUntil(time.Now().Add(span/2), nil)
	from, before := time.Now(), t.arrived.Load()
	sendUntil(from.Add(span/2), nil)
	return cc.RateOf(int64(t.arrived.Load()-before)*size, time.Since(from))
}
