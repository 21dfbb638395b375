package core

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// Path MTU discovery needs no ICMP. Each round sends a few padded pings and one
// small one. A size has failed only when rounds pass in which the small ping is
// answered and no large one is, so neither loss nor an outage passes for a limit.

const (
	probesPerRound = 3
	roundsToFail   = 2
	// searchAgain is the pause before sizes that failed are tried anew.
	searchAgain = 30 * time.Second
	// witness is the Info of a round's small ping. A large one has its size there.
	witness = 1
)

type pathMTU struct {
	// size is that of a full packet, and most where the search ends.
	size, most int
	// tooBig is the least size believed to fail.
	tooBig int
	// wanted is set once a full packet has been cut: small talk needs no search.
	wanted   bool
	provenAt cc.Time

	// target is the size on trial, or zero. If it is size itself, a black hole is suspected.
	target           int
	due              cc.Time
	witnessed        bool
	failures, silent int
}

func (m *pathMTU) try(target int, now cc.Time) {
	m.target, m.due, m.witnessed, m.failures, m.silent = target, now, false, 0, 0
}

// MTU returns the size of a full packet.
func (c *Conn) MTU() int { return c.mtu.size }

func (c *Conn) mtuDue() cc.Time {
	m := &c.mtu
	if m.target == 0 && (!m.wanted || m.size == m.most || c.cfg.Plain) {
		return Never
	}
	return m.due
}

func (c *Conn) tickMTU() {
	m := &c.mtu
	if c.now < c.mtuDue() {
		return
	}
	if m.target != 0 && m.witnessed {
		if m.failures++; m.failures == roundsToFail {
			c.targetFailed()
		}
	}
	if m.target == 0 {
		if m.try(c.nextTarget(), c.now); m.target == 0 {
			m.tooBig, m.wanted, m.due = m.most+1, false, c.now.Add(searchAgain)
			return
		}
	}
	fill := m.target - c.Size(&Packet{Header: wire.Control(wire.TypePing, 0)})
	for range probesPerRound {
		c.queue(wire.TypePing, uint32(m.target), zeros[:fill])
	}
	c.queue(wire.TypePing, witness, padding())
	m.due, m.witnessed = c.now.Add(backoff(c.rtt.patience(), m.silent)), false
	m.silent++
}

// nextTarget tries the likely sizes first and then bisects, to within 1%.
func (c *Conn) nextTarget() int {
	m := &c.mtu
	for _, size := range [...]int{BaseMTU, EthernetMTU, m.most} {
		if m.size < size && size < m.tooBig {
			return size
		}
	}
	if m.tooBig-m.size <= m.size/100 {
		return 0
	}
	return (m.size + m.tooBig) / 2
}

func (c *Conn) targetFailed() {
	m := &c.mtu
	m.tooBig, m.wanted = m.target, true
	if m.target == m.size {
		if m.size > BaseMTU {
			c.setMTU(BaseMTU)
		} else {
			c.setMTU(MinMTU)
		}
	}
	m.target = 0
}

func (c *Conn) setMTU(size int) {
	c.mtu.size, c.mtu.provenAt, c.pacer.packet = size, c.now, float64(size)
}

// suspectMTU puts the current size on trial when r keeps getting lost, and no
// full packet has got through of late.
func (c *Conn) suspectMTU(r *record) {
	m := &c.mtu
	if r.copies > 2 && r.size > MinMTU && m.size > MinMTU && m.target != m.size && !c.cfg.Plain && c.now.Sub(m.provenAt) > c.rtt.patience() {
		m.try(m.size, c.now)
	}
}

func (c *Conn) handlePing(p Packet) bool {
	if size := c.Size(&p); p.Header.Info > witness {
		// The peer may now use this size, so the window in packets must shrink.
		c.window.packet = max(c.window.packet, int64(min(size, c.cfg.TakeMTU)))
	}
	if p.Header.Info == 0 {
		c.trim()
	}
	c.queue(wire.TypePong, p.Header.Info, padding())
	// An idle ping needs no report, but one from a blocked sender does.
	c.acks.urgent = c.acks.urgent || c.in.slots.hi > 0 || p.Header.Info > witness
	return true
}

func (c *Conn) handlePong(info uint32) {
	switch m := &c.mtu; {
	case m.target == 0:
	case info == witness:
		m.witnessed, m.silent = true, 0
	case int(info) == m.target:
		c.setMTU(m.target)
		m.try(0, c.now)
	}
}
