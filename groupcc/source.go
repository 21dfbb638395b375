package groupcc

import (
	"time"

	"github.com/braid-fabric/braid/internal/net/jitter"
	"github.com/braid-fabric/braid/transport/cc"
)

// SourceConfig describes one source to the manager.
type SourceConfig struct {
	// Name is for policies to tell sources apart.
	Name string
	// Weight is the source's size beside the others. Zero means 1.
	Weight float64
	// Ordered says that an operator consumes the source in step with other
	// ordered sources, as a merge or a time join does.
	Ordered bool
}

// An Observation is the state of one source, over all of its connections.
// Totals may start again from zero, as after a new connection.
type Observation struct {
	// Arrived is the total of bytes that have arrived, with IP and UDP headers.
	Arrived int64
	// Packets and Lost are the totals of packets that have arrived, and that went missing.
	Packets, Lost int64
	// RTT is the least round trip seen.
	RTT time.Duration
	// QueueDelay is how long the latest packets spent in queues on their way.
	QueueDelay time.Duration
	// Drained is the total of bytes that the operator has taken.
	Drained int64
	// Backlog is how many bytes the operator could take now. It leaves out a
	// batch that has arrived only in part.
	Backlog int64
	// Promised is how many bytes beyond Drained the source has ever been allowed,
	// which exceeds its credit when that has fallen. Zero means none yet, or
	// unknown, and then the credit of all sources together may pass the memory.
	Promised int64
	// Ended says that the last byte has arrived. The source then takes no share
	// of the capacity, but its backlog still counts against the memory.
	Ended bool
}

// A Source is one sender in a [Manager]'s group.
type Source struct {
	config SourceConfig
	pinned cc.Rate

	seen  Observation
	total totals
	past  history
	noise jitter.Estimator

	// Set by measure.
	arrival, demand, drain                     cc.Rate
	standing                                   int64
	queue                                      time.Duration
	active, hungry                             bool
	density                                    float64
	hungrySince, hungryAt, waitedAt, changedAt cc.Time
	// yield is the part of a grant that arrives when the source uses it all.
	yield float64

	// owed is the credit that the source has whatever the others want.
	owed int64

	grant  Grant
	sent   message
	sentAt cc.Time
	copies int
}

// Observe records the source's state for the next [Manager.Update].
func (s *Source) Observe(o Observation) {
	o.Arrived = advance(&s.total.arrived, s.seen.Arrived, o.Arrived)
	o.Packets = advance(&s.total.packets, s.seen.Packets, o.Packets)
	o.Lost = advance(&s.total.lost, s.seen.Lost, o.Lost)
	o.Drained = advance(&s.total.drained, s.seen.Drained, o.Drained)
	o.RTT, o.Backlog = clamp(o.RTT, 0, maxRTT), max(o.Backlog, 0)
	s.seen = o
}

// advance adds to total what a counter has gained on its mark, and returns the
// new mark. A slight fall is a correction, such as a lost packet that turns up,
// and must be made good first; a larger one means that connections were replaced.
func advance(total *int64, mark, counter int64) int64 {
	if counter < mark && counter > mark-mark/64 {
		return mark
	}
	*total += max(counter-mark, 0)
	return counter
}

// SetRate pins the source's grant, whatever the policy. The others share what
// it leaves. Zero hands it back to the policy.
func (s *Source) SetRate(rate cc.Rate) {
	s.pinned = 0
	if positive(float64(rate)) {
		s.pinned = rate
	}
}

// Grant returns what the last [Manager.Update] decided.
func (s *Source) Grant() Grant { return s.grant }

const (
	maxRTT = 5 * time.Second
	// A source that sends this much of its grant is taken to want more.
	hungryUse, backedOffUse = 0.95, 0.8
	// leastYield bounds how far a grant is raised to make up for loss.
	leastYield = 0.8
	// A rate is measured over at least this many packets, where the history allows.
	leastPackets = 40
)

// measure works out the source's rates from its history.
func (s *Source) measure(now cc.Time, t timing, linkFull bool) {
	window := t.window
	for window < 8*t.window && s.total.packets-s.past.at(now.Add(-window)).packets < leastPackets {
		window *= 2
	}
	from := s.past.at(now.Add(-window))
	span := now.Sub(from.time)
	arrived := s.total.arrived - from.arrived
	s.arrival = cc.RateOf(arrived, span)

	young := now.Sub(s.past.first().time) < s.seen.RTT+t.window
	s.active = young || s.past.arrivedIn(now, 2*t.farthest+4*t.window)
	if young || s.seen.Backlog > 0 {
		s.waitedAt = now
	}
	s.standing, s.queue = s.past.least(now.Add(-t.window), now.Add(-2*t.tick))
	const gradual = 2500 * time.Microsecond // the most that a queue grows between two runs
	s.noise.Add(time.Duration(now), s.seen.QueueDelay, gradual)
	// The short span is quick to see a rise, and the long one bridges the gaps between batches.
	s.drain = max(s.past.drain(2*t.window), s.past.drain(8*t.window)) * cc.Rate(s.wirePerByte())

	// What arrives now answers the grants of one round trip ago.
	allowed := s.past.allowed(from.time.Add(-s.seen.RTT), now.Add(-s.seen.RTT))
	sent := s.arrival
	if packets := s.total.packets - from.packets; packets > 0 {
		sent *= 1 + cc.Rate(s.total.lost-from.lost)/cc.Rate(packets)
	}
	// A source whose grant has just risen is given time to follow.
	lag := s.seen.RTT + 2*t.window
	expected := min(allowed, s.past.allowed(from.time.Add(-s.seen.RTT-lag), now.Add(-s.seen.RTT-lag)))
	if young || sent >= hungryUse*expected {
		if !s.hungry {
			s.hungrySince = now
		}
		s.hungry, s.hungryAt = true, now
	}
	// A lapse must last before the share is lent, since a loan takes a round trip
	// to call back; longer still if the source's controller has only backed off a step.
	grace := min(t.farthest+t.window, s.hungryAt.Sub(s.hungrySince)/2)
	if sent >= backedOffUse*expected {
		grace = max(grace, 3*lag)
	}
	s.hungry = s.hungry && now.Sub(s.hungryAt) <= grace
	if sent >= hungryUse*allowed && !young && !linkFull && allowed > 0 {
		s.yield += (float64(s.arrival/allowed) - s.yield) * t.gain(10*t.loop)
		s.yield = clamp(s.yield, leastYield, 1)
	}

	s.demand = unlimited
	if !s.hungry {
		// A source that is gathering speed will have gone on doing so by the time the others make room.
		earlier := s.past.at(from.time.Add(-span))
		before := cc.RateOf(from.arrived-earlier.arrived, from.time.Sub(earlier.time))
		s.demand = s.arrival
		if gain := s.arrival - 1.05*before; gain > 0 && s.arrival < 3*before {
			s.demand += gain * cc.Rate(max(float64(t.loop)/float64(span), 1))
		}
	}
}

// wirePerByte is how many bytes cross the link for each that the operator sees.
func (s *Source) wirePerByte() float64 {
	const prior = 1 << 20 // keeps a batch in transit from swaying the first figures
	return float64(s.total.arrived+prior) / float64(s.total.drained+s.seen.Backlog+prior)
}
