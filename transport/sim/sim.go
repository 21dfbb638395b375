// Package sim is a discrete-event network that drives Braid's real protocol
// core in virtual time.
//
// Build a [Network] from links, start flows over them, and run it. A run needs
// no sockets or goroutines and repeats exactly from its seed, which makes it
// the place to try a congestion controller before it meets a real path.
// Handshakes and sealing are not simulated. A Network is not safe for concurrent use.
package sim

import (
	"math/rand/v2"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
)

// origin is where the connections' clocks start, since a zero cc.Time means "unknown".
const origin = cc.Time(time.Second)

// A Network is a set of links and flows with one virtual clock.
type Network struct {
	now    cc.Time
	rng    *rand.Rand
	timers timerHeap
	// The seed and a link's number decide its jitter, stalls and fades.
	seed, links uint64

	// Scratch space, shared by all flows.
	batch   [64]core.Packet
	control []byte
	chunk   []byte
	bodies  [][]byte
}

// New returns an empty network whose random choices all follow from seed.
func New(seed uint64) *Network {
	return &Network{
		now:     origin,
		seed:    seed,
		rng:     rand.New(rand.NewPCG(seed, 0)),
		control: make([]byte, 0, 1<<16),
		chunk:   make([]byte, 1<<18),
	}
}

// Now returns the virtual time since the network was made.
func (n *Network) Now() time.Duration { return n.now.Sub(origin) }

// At calls f at virtual time t, or at once when the network next runs if t has passed.
func (n *Network) At(t time.Duration, f func()) {
	n.timers.set(&timer{fire: f}, max(n.now, origin.Add(t)))
}

// Every calls f each period, starting one period from now. It panics unless period is positive.
func (n *Network) Every(period time.Duration, f func()) {
	if period <= 0 {
		panic("sim: Every needs a positive period")
	}
	t := new(timer)
	t.fire = func() {
		n.timers.set(t, n.now.Add(period))
		f()
	}
	n.timers.set(t, n.now.Add(period))
}

// Run advances the clock by d.
func (n *Network) Run(d time.Duration) { n.RunUntil(d, func() bool { return false }) }

// RunUntil runs until done, which it asks after every event, or for at most
// limit. It reports whether done came true.
func (n *Network) RunUntil(limit time.Duration, done func() bool) bool {
	end := n.now.Add(max(limit, 0))
	for !done() {
		if len(n.timers.queue) == 0 || n.timers.queue[0].at > end {
			n.now = end
			return false
		}
		// The timer stays in the heap while it fires: most set themselves
		// again, and one move costs half of a removal and an insertion.
		t := n.timers.queue[0]
		order := t.order
		n.now = t.at
		t.fire()
		if t.order == order {
			n.timers.stop(t)
		}
	}
	return true
}

func (n *Network) chance(p float64) bool { return p > 0 && n.rng.Float64() < p }

// keep copies a packet's body for its flight; release takes the copy back.
func (n *Network) keep(body []byte) []byte {
	var spare []byte
	if last := len(n.bodies) - 1; last >= 0 {
		spare, n.bodies = n.bodies[last], n.bodies[:last]
	}
	return append(spare, body...)
}

func (n *Network) release(p *packet) {
	if p.owned {
		n.bodies = append(n.bodies, p.Body[:0])
	}
}
