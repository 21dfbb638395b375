package sim

import (
	"cmp"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
)

// LinkConfig describes one direction of a link. The zero value carries
// everything at once. Sizes and rates count IP and UDP headers.
type LinkConfig struct {
	// Rate is the link's capacity. Zero means unlimited.
	Rate cc.Rate
	// Delay is the one-way propagation time.
	Delay time.Duration
	// Queue is how many bytes may wait before arrivals are dropped. Zero means any number.
	Queue int
	// Loss, Duplicate and Reorder are probabilities for each packet.
	Loss, Duplicate, Reorder float64
	// ReorderBy is the most that a reordered packet is late. Zero means 2 ms.
	ReorderBy time.Duration
	// Bunch holds packets and delivers them together this often, as interrupt coalescing does.
	Bunch time.Duration
	// Jitter adds a delay from zero to this, drawn anew every 50 ms. Packets keep their order.
	Jitter time.Duration
	// At a random moment of each second the link holds its packets for Stall, and
	// at another it loses them all for Fade, as a radio does. Both are at most a second.
	Stall, Fade time.Duration
	// Policer drops, without queuing, what exceeds this rate by more than
	// PolicerBurst bytes. A zero PolicerBurst means 10 ms at that rate, and ten packets at least.
	Policer      cc.Rate
	PolicerBurst int
	// MTU makes larger packets vanish. Zero means no limit.
	MTU int
	// Down makes every packet vanish.
	Down bool
	// Drop, if set, sees each packet that enters and says whether to lose it.
	Drop func(Packet) bool
}

// A Packet describes a datagram on a link.
type Packet struct {
	// Control tells a control packet from a data packet, which has a Seq. Type holds
	// UDT's type in its high half, and for a user-defined packet the extended type in its low.
	Control   bool
	Type, Seq uint32
	// Size is in bytes, with IP and UDP headers.
	Size int
}

// LinkStats are a link's totals, in packets unless named otherwise.
type LinkStats struct {
	Carried, CarriedBytes int64
	// Lost counts random loss, outages, fades, size and Drop; Overflowed a full queue; Policed the policer.
	Lost, Overflowed, Policed int64
	// QueueDelay is how long a packet that entered now would wait.
	QueueDelay time.Duration
}

// A Link carries packets one way, first in, first out.
type Link struct {
	net   *Network
	cfg   LinkConfig
	stats LinkStats
	radio radio

	idleAt   float64 // when the queue will be empty, in fractions of a nanosecond
	spent    float64 // bytes missing from the policer's bucket
	policeAt cc.Time

	flight ring
	timer  timer
}

// AddLink adds a link, for flows to name in their paths.
func (n *Network) AddLink(cfg LinkConfig) *Link {
	l := &Link{net: n, cfg: cfg, radio: radio{seed: n.seed, link: n.links}}
	n.links++
	l.timer.fire = l.deliver
	return l
}

// Update changes the link from now on. Packets already on it keep their times.
func (l *Link) Update(change func(*LinkConfig)) { change(&l.cfg) }

// Stats returns the link's totals.
func (l *Link) Stats() LinkStats {
	s := l.stats
	s.QueueDelay = time.Duration(max(0, l.idleAt-float64(l.net.now)))
	return s
}

// enter takes a packet, whose fate and time of arrival are settled at once.
func (l *Link) enter(p *packet) {
	n, cfg := l.net, &l.cfg
	due, ok := l.admit(p)
	if !ok {
		n.release(p)
		return
	}
	if n.chance(cfg.Duplicate) {
		twin := *p
		if p.owned {
			twin.Body = n.keep(p.Body)
		}
		l.schedule(&twin, due)
	}
	if n.chance(cfg.Reorder) {
		l.overtaken(*p, due+cc.Time(n.rng.Int64N(int64(cmp.Or(cfg.ReorderBy, 2*time.Millisecond)))))
		return
	}
	l.schedule(p, due)
}

func (l *Link) admit(p *packet) (due cc.Time, ok bool) {
	n, cfg := l.net, &l.cfg
	size, now := float64(p.size), float64(n.now)
	switch {
	case cfg.Down, l.radio.spellLeft(n.now, cfg.Fade, drawFade) > 0, cfg.MTU > 0 && int(p.size) > cfg.MTU, n.chance(cfg.Loss), cfg.Drop != nil && cfg.Drop(p.describe()):
		l.stats.Lost++
		return 0, false
	case cfg.Policer > 0 && !l.conforms(size):
		l.stats.Policed++
		return 0, false
	case cfg.Queue > 0 && (l.idleAt-now)*float64(cfg.Rate) > float64(cfg.Queue)*8e9:
		l.stats.Overflowed++
		return 0, false
	}
	l.stats.Carried++
	l.stats.CarriedBytes += int64(p.size)
	due = n.now
	if cfg.Rate > 0 {
		l.idleAt = max(l.idleAt, now) + size*8e9/float64(cfg.Rate)
		due = cc.Time(l.idleAt)
	}
	due = due.Add(l.radio.spellLeft(due, cfg.Stall, drawStall) + cfg.Delay + l.radio.jitter(n.now, cfg.Jitter))
	if bunch := cc.Time(cfg.Bunch); bunch > 0 {
		due += bunch - 1 - (due-1)%bunch
	}
	return due, true
}

func (l *Link) conforms(size float64) bool {
	burst := cmp.Or(float64(l.cfg.PolicerBurst), max(l.cfg.Policer.BytesIn(10*time.Millisecond), 10*core.EthernetMTU))
	l.spent = max(0, l.spent-l.cfg.Policer.BytesIn(l.net.now.Sub(l.policeAt)))
	l.policeAt = l.net.now
	if l.spent+size > burst {
		return false
	}
	l.spent += size
	return true
}

func (l *Link) schedule(p *packet, due cc.Time) {
	p.due = due
	l.flight.push(p)
	if l.flight.size == 1 {
		l.net.timers.set(&l.timer, due)
	}
}

// overtaken delivers a packet outside the link's order.
func (l *Link) overtaken(p packet, due cc.Time) {
	l.net.At(due.Sub(origin), func() {
		if end := p.advance(); end != nil {
			end.poll()
		}
	})
}

// deliver passes on all that is due. Like a socket, an end takes a whole batch before it answers.
func (l *Link) deliver() {
	var pending *End
	for l.flight.size > 0 && l.flight.front().due <= l.net.now {
		end := l.flight.front().advance()
		l.flight.pop()
		if end != nil && end != pending {
			if pending != nil {
				pending.poll()
			}
			pending = end
		}
	}
	if l.flight.size > 0 {
		l.net.timers.set(&l.timer, l.flight.front().due)
	}
	if pending != nil {
		pending.poll()
	}
}
