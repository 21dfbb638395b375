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
	fullQueue = 3 * time.Millisecond
	// While the link is full the budget is below the capacity by a part between these two.
	leastDrain, mostDrain = 0.005, 0.25
	// Otherwise it is above by a part that starts at firstProbe and doubles each loop.
	firstProbe, mostDoubt = 0.004, 0.05
	// A budget that is not taken up has not been put to the test. It grows more
	// slowly, and only as far as untestedLoops would take it.
	untestedLoops = 6
	// A queue that is drained in vain for futileLoops is somebody else's. For
	// yieldLoops the budget then stays yieldProbe above the arrivals, so that the
	// sources compete for the link as they would alone.
	futileLoops, yieldLoops = 2, 100
	yieldProbe              = 0.15
	// A short queue is drained gently, but one of the group's own is gone within lastingLoops.
	lastingLoops = 12
	// Where only loss shows that the link is full, each probe costs packets, so
	// the budget first rests below the capacity by lossEase, for restLoops
	// after the experiment of its lossWatch.
	lossEase, restLoops = 0.02, 3
)

// A link estimates the capacity that the sources share, and from it the budget
// to divide. While a queue stands in front of all sources, their total rate is
// the capacity. While none does, the budget grows until one appears.
type link struct {
	past      history
	loss      lossWatch
	capacity  cc.Rate
	budget    cc.Rate
	full      bool
	fullSince cc.Time
	// fullFor and clearFor are how long the link has been full or not, in loops.
	// clearFor is negative during a rest.
	fullFor, clearFor, futileFor float64
	// before is the capacity before the link last filled, or infinite the first time.
	before cc.Rate
	// suspected is the highest rate at which some source, but not all, reported a queue.
	suspected cc.Rate
}

func (l *link) update(now cc.Time, t timing, total totals, sources []*Source) {
	l.past.add(sample{totals: total, time: now, granted: l.budget}, t.keep)
	from := l.past.at(now.Add(-t.window))
	arrival := l.past.arrival(t.window)
	threshold := fullQueue
	if packets := total.packets - from.packets; packets > 0 {
		threshold += 2 * now.Sub(from.time) / time.Duration(packets) // a slow link always holds a packet or two
	}
	queue, longest := queues(now, t, sources)
	queue, longest = queue-t.noise, longest-t.noise
	if l.budget == unlimited && longest > threshold {
		l.suspected = max(l.suspected, arrival)
	}
	l.full = arrival > 0 && queue > threshold
	loops := float64(t.elapsed) / float64(t.loop)
	switch {
	case l.full:
		l.loss.pardon(now, total)
		l.drain(now, t, arrival, queue-threshold/2, loops)
	case l.loss.overflowing(now, t, &l.past, sources):
		l.capacity = l.past.usualArrival(2*t.window, t.window/2)
		l.fullFor, l.clearFor, l.budget = 0, -restLoops, l.capacity*(1-lossEase)
	case l.budget == unlimited && l.past.arrival(t.window+t.farthest) < 0.7*l.suspected && arrival < 0.7*l.suspected:
		// The sources have backed off before they could all report the queue. Grants tell them of the room.
		l.capacity, l.budget, l.clearFor, l.suspected = max(l.capacity, l.suspected), l.suspected, untestedLoops, 0
	default:
		if l.fullFor > 0 {
			l.cleared(now, t, sources)
		}
		switch {
		case now < l.loss.trialTo: // the experiment needs the budget left alone
		case arrival >= 0.9*l.capacity:
			l.clearFor += loops
		case l.clearFor < untestedLoops:
			l.clearFor += loops / 4
		}
		l.probe(t, arrival)
	}
}

func (l *link) drain(now cc.Time, t timing, arrival cc.Rate, excess time.Duration, loops float64) {
	if l.fullFor == 0 {
		l.fullSince, l.before = now, max(l.capacity, trickle)
	}
	if l.budget == unlimited {
		// The window may reach back to before the link filled.
		l.capacity, l.before = max(arrival, l.past.arrival(2*t.tick)), unlimited
	}
	l.fullFor += loops
	l.suspected = 0
	// A host that stalls for a moment looks like a queue before a slow link, so
	// the estimate falls only to the median rate behind a queue that has lasted.
	if lasted := now.Sub(l.fullSince); lasted >= t.window {
		arrival = l.past.usualArrival(min(lasted+t.tick, 3*t.window), t.window/2)
	} else if arrival < l.capacity || l.clearFor < 3 {
		arrival = l.capacity // nor does it rise with the burst after a stall
	}
	// While its own queue drains, the group receives more than it asks for.
	// Arrivals that merely match a lowered budget say nothing of the link, and
	// following them would cede it step by step to whoever else fills the queue.
	asked := l.past.allowed(now.Add(-t.window-t.typical), now.Add(-t.typical))
	drained := asked < 0.9*l.capacity || l.fullFor > lastingLoops
	futile := drained && arrival > 0.95*asked && arrival < (asked+l.capacity)/2
	if futile || l.futileFor > futileLoops {
		l.futileFor = math.Mod(l.futileFor+loops, futileLoops+yieldLoops)
	}
	if !futile || l.futileFor > futileLoops {
		l.follow(t, arrival)
	}
	l.budget = l.capacity * cc.Rate(1-clamp(float64(excess)/float64(2*t.loop), leastDrain, mostDrain))
	if l.futileFor > futileLoops {
		l.budget = l.capacity * (1 + yieldProbe)
	}
}

// cleared decides how boldly to probe once a queue has gone.
func (l *link) cleared(now cc.Time, t timing, sources []*Source) {
	// A brief queue that drops nothing may have been a burst, and sets a long search back only a little.
	l.clearFor = max(l.clearFor-3, 0)
	if now.Sub(l.fullSince) >= 2*t.window || mostlyLosing(l.fullSince.Add(-t.window), sources) {
		l.clearFor = 0
	}
	// An estimate that is new, or has fallen far, is doubted by half of the fall. On a noisy
	// path it is always doubted, since only a probe that stands out from the noise tests it.
	doubt := clamp(max(float64(1-l.capacity/l.before)/2, float64(t.noise)/float64(3*t.loop)), 0, mostDoubt)
	l.clearFor = max(l.clearFor, math.Log2(1+doubt/firstProbe))
	l.fullFor, l.futileFor = 0, 0
}

func (l *link) follow(t timing, arrival cc.Rate) {
	memory := t.window / 2
	if math.Abs(float64(arrival-l.capacity)) < 0.1*float64(l.capacity) {
		memory = t.loop // a small difference is as likely to be noise
	}
	l.capacity += (arrival - l.capacity) * cc.Rate(t.gain(memory))
}

func (l *link) probe(t timing, arrival cc.Rate) {
	const noise = 0.03
	if l.clearFor < 0 {
		return
	}
	probe := firstProbe * (math.Exp2(l.clearFor) - 1)
	if arrival > l.capacity && (l.budget == unlimited || probe > noise) {
		l.follow(t, arrival)
	}
	if l.budget == unlimited || probe > 1 {
		l.budget = unlimited
		return
	}
	l.budget = l.capacity * cc.Rate(1-leastDrain+probe)
}

// queues returns the queuing delay that the sending sources have in common, and
// the longest. One source alone cannot tell the shared link from its own path.
func queues(now cc.Time, t timing, sources []*Source) (shared, longest time.Duration) {
	delays := make([]time.Duration, 0, len(sources))
	for _, s := range sources {
		// The delay is known only from a round trip after the source began to send.
		if s.past.arrivedIn(now, t.window) && s.past.arrivedIn(now.Add(-s.seen.RTT-t.tick), t.window) {
			delays, longest = append(delays, s.queue), max(longest, s.queue)
		}
	}
	if len(delays) < 2 {
		return 0, longest
	}
	slices.Sort(delays)
	// In a large group a few have never seen the path empty, and read too low.
	return delays[len(delays)/5], longest
}
