package groupcc

import (
	"math"
	"slices"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

const (
	// A queue that all sources share marks the link as full from this length on.
	// It is below what the sources' own controllers react to, so that they stay
	// at their grants.
	fullQueue = 2 * time.Millisecond
	// While the link is full the budget is below the capacity by a part between these two.
	leastDrain, mostDrain = 0.005, 0.25
	// Otherwise it is above by a part that starts at firstProbe and doubles each loop.
	firstProbe = 0.004
	// A queue that outlasts drainLoops of draining is somebody else's. For
	// yieldLoops the budget then stays yieldProbe above the arrivals, so that the
	// sources compete for the link as they would alone.
	drainLoops, yieldLoops = 8, 60
	yieldProbe             = 0.15
)

// A link estimates the capacity that the sources share, and from it the budget
// to divide. While a queue stands in front of all sources, their total rate is
// the capacity. While none does, the budget grows until one appears.
type link struct {
	past     history
	capacity cc.Rate
	budget   cc.Rate
	full     bool
	// fullFor and clearFor are how long the link has been full or not, in loops.
	fullFor, clearFor float64
	// usualLoss is the part of the packets that is lost even with room to spare.
	usualLoss float64
}

func (l *link) update(now cc.Time, t timing, total totals, sources []*Source) {
	l.past.add(sample{totals: total, time: now, granted: l.budget}, t.keep)
	from := l.past.at(now.Add(-t.window))
	arrival := cc.RateOf(total.arrived-from.arrived, now.Sub(from.time))
	queue, lossy := sharedSigns(now, t, sources)
	threshold := fullQueue
	if packets := total.packets - from.packets; packets > 0 {
		threshold += 2 * now.Sub(from.time) / time.Duration(packets) // a slow link always holds a packet or two
	}
	overflow := l.unusualLoss(t, total.packets-from.packets, total.lost-from.lost) && lossy
	l.full = arrival > 0 && (queue > threshold || overflow)

	loops := float64(t.elapsed) / float64(t.loop)
	if !l.full {
		l.fullFor = 0
		l.clearFor += loops
		l.probe(t, arrival)
		return
	}
	if l.budget == unlimited {
		// The window may reach back to before the link filled.
		recent := l.past.at(now.Add(-2 * t.tick))
		l.capacity = max(arrival, cc.RateOf(total.arrived-recent.arrived, now.Sub(recent.time)))
	}
	l.clearFor = 0
	l.fullFor = math.Mod(l.fullFor+loops, drainLoops+yieldLoops)
	if l.fullFor > drainLoops {
		l.follow(t, arrival)
		l.budget = l.capacity * (1 + yieldProbe)
		return
	}
	// Arrivals that merely match a lowered budget say nothing of the link, and
	// following them would cede it step by step to whoever else fills the queue.
	asked := l.past.allowed(from.time.Add(-t.typical), now.Add(-t.typical))
	if arrival < 0.95*asked || arrival > (asked+l.capacity)/2 {
		l.follow(t, arrival)
	}
	drain := float64(queue-threshold/2) / float64(2*t.loop)
	l.budget = l.capacity * cc.Rate(1-clamp(drain, leastDrain, mostDrain))
}

func (l *link) follow(t timing, arrival cc.Rate) {
	l.capacity += (arrival - l.capacity) * cc.Rate(t.gain(t.window/2))
}

func (l *link) probe(t timing, arrival cc.Rate) {
	if arrival > l.capacity {
		l.follow(t, arrival)
	}
	probe := firstProbe * (math.Exp2(l.clearFor) - 1)
	if l.budget == unlimited || probe > 1 {
		l.budget = unlimited
		return
	}
	l.budget = l.capacity * cc.Rate(1-leastDrain+probe)
}

// unusualLoss reports more loss than chance explains, which is the only sign
// that a shallow queue or a policer gives.
func (l *link) unusualLoss(t timing, packets, lost int64) bool {
	if packets == 0 {
		return false
	}
	expected := l.usualLoss * float64(packets+lost)
	unusual := float64(lost) > expected+3*math.Sqrt(expected)+1
	memory := 4 * t.loop
	if unusual && l.fullFor < drainLoops/2 {
		memory *= 25 // learn only from loss that easing off did not cure
	}
	l.usualLoss += (float64(lost)/float64(packets+lost) - l.usualLoss) * t.gain(memory)
	return unusual
}

// sharedSigns returns the queuing delay that the sending sources have in
// common, and whether most of them are losing packets. One source alone cannot
// tell the shared link from its own path.
func sharedSigns(now cc.Time, t timing, sources []*Source) (queue time.Duration, lossy bool) {
	queues := make([]time.Duration, 0, len(sources))
	losing := 0
	for _, s := range sources {
		from := s.past.at(now.Add(-t.window))
		if s.total.arrived > from.arrived {
			queues = append(queues, s.queue)
			if s.total.lost > from.lost {
				losing++
			}
		}
	}
	if len(queues) < 2 {
		return 0, false
	}
	slices.Sort(queues)
	// In a large group a few have never seen the path empty, and read too low.
	return queues[len(queues)/5], losing > min(len(queues)/2, 8)
}
