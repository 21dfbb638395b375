package groupcc

import (
	"math"
	"slices"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// Config sets up a [Manager]. The zero value works.
type Config struct {
	// Policy divides the capacity. Nil means [Progress].
	Policy Policy
	// Capacity is the rate to divide. Zero means that it is estimated, and followed as it changes.
	Capacity cc.Rate
	// Memory is the credit to divide, in bytes. With zero the manager gives no
	// credit and takes no notice of backlogs.
	Memory int64
}

// A Manager decides the grants of one receiver's sources. To drive it, call
// [Source.Observe] for each source and then [Manager.Update], and do so again
// at the time that Update returns.
type Manager struct {
	config Config
	// sources is the members that have not ended.
	members, sources   []*Source
	link               link
	total              totals
	updated, drainedAt cc.Time
	// joinedAt is the first update since the latest source was added.
	joinedAt cc.Time
	number   uint64

	inputs []Input
	shares []Share
}

// NewManager returns a manager with no sources.
func NewManager(config Config) *Manager {
	if config.Policy == nil {
		config.Policy = Progress()
	}
	return &Manager{config: config, link: link{budget: unlimited}}
}

// Add puts a source in the group. Its first grant comes with the next Update.
func (m *Manager) Add(config SourceConfig) *Source {
	if !positive(config.Weight) {
		config.Weight = 1
	}
	s := &Source{config: config, density: -1, yield: 1}
	m.members = append(m.members, s)
	return s
}

// Remove takes a source out of the group.
func (m *Manager) Remove(s *Source) {
	m.members = slices.DeleteFunc(m.members, func(other *Source) bool { return other == s })
}

// Capacity returns the configured capacity, or else the estimate, which is the
// highest rate seen if the link has never been full.
func (m *Manager) Capacity() cc.Rate {
	if m.config.Capacity > 0 {
		return m.config.Capacity
	}
	return m.link.capacity
}

// Update decides every grant anew, and returns when to call it next. It passes
// send each message that is due, to be delivered to that source's [Sender]
// with no need for reliability or order. Send may be nil.
func (m *Manager) Update(now cc.Time, send func(to *Source, message []byte)) cc.Time {
	m.sources = slices.DeleteFunc(append(m.sources[:0], m.members...), func(s *Source) bool { return s.seen.Ended })
	t := m.timing(now)
	m.updated = now
	m.record(now, t)
	busy := false
	for _, s := range m.sources {
		s.measure(now, t, m.link.full)
		if s.config.Ordered {
			s.measureDensity(now, t, now.Sub(m.drainedAt))
		}
		busy = busy || s.active || s.drain > 0
	}
	m.link.update(now, t, m.total, m.sources)
	m.allocate(t)
	m.divideCredit(t)
	for _, s := range m.sources {
		s.past.last().granted = s.grant.Rate
		if s.grant.Rate == 0 {
			s.past.last().granted = unlimited
		}
		if send != nil && s.messageDue(now) {
			m.number++
			s.sent, s.sentAt = message{m.number, s.grant.Rate, s.grant.Reason, s.lifetime()}, now
			send(s, s.sent.encode())
		}
	}
	// One source with neither a rate nor memory to divide leaves nothing to decide.
	if !busy || len(m.sources) == 1 && m.config.Capacity <= 0 && m.config.Memory <= 0 {
		return now.Add(idleTick)
	}
	return now.Add(t.tick)
}

// record adds the latest observations to each source's history and to the group's totals.
func (m *Manager) record(now cc.Time, t timing) {
	for _, s := range m.sources {
		if len(s.past.samples) == 0 {
			continue
		}
		last := s.past.last()
		m.total.arrived += s.total.arrived - last.arrived
		m.total.packets += s.total.packets - last.packets
		m.total.lost += s.total.lost - last.lost
		if s.config.Ordered && s.total.drained > last.drained {
			m.total.groupDrained += s.total.drained - last.drained
			m.drainedAt = now
		}
	}
	for _, s := range m.sources {
		s.total.groupDrained = m.total.groupDrained
		granted := unlimited
		if len(s.past.samples) > 0 {
			granted = s.past.last().granted
		}
		s.past.add(sample{s.total, now, s.seen.Backlog, s.seen.QueueDelay, granted}, t.keep)
	}
}

// A grant lasts for many repeats, so that several in a row may be lost.
func (s *Source) lifetime() time.Duration { return clamp(8*s.seen.RTT, time.Second, maxLifetime) }

func (s *Source) messageDue(now cc.Time) bool {
	const (
		leastChange = 0.002
		quickCopies = 2 // a change is repeated at the next updates, lest it be lost
	)
	changed := math.Abs(float64(s.grant.Rate-s.sent.rate)) > leastChange*float64(s.sent.rate)
	switch {
	case changed || s.grant.Reason != s.sent.reason:
		s.copies = quickCopies
	case s.copies > 0:
		s.copies--
	default:
		return now.Sub(s.sentAt) >= s.lifetime()/8
	}
	return true
}

const (
	tick     = 10 * time.Millisecond
	idleTick = 50 * time.Millisecond
	// An update visits every source and may send each a grant, so a group of more
	// than so many has longer ticks, once the rush of their start is over.
	sourcesPerTick = 32
)

// timing holds the time scales of one update, which follow the round trips.
type timing struct {
	tick, elapsed time.Duration
	// farthest is the longest round trip, and typical the mean over the bytes that arrive.
	farthest, typical time.Duration
	// noise is the delay that the middle source's path reaches with no queue.
	noise time.Duration
	// window is the span over which rates are measured.
	window time.Duration
	// loop is how long a change in the budget takes to show.
	loop time.Duration
	// keep is how much history is needed.
	keep time.Duration
}

func (m *Manager) timing(now cc.Time) timing {
	t := timing{tick: tick, elapsed: clamp(now.Sub(m.updated), 0, 2*idleTick)}
	var sum, weights float64
	floors := make([]time.Duration, 0, len(m.sources))
	for _, s := range m.sources {
		if s.active {
			floors = append(floors, s.noise.Floor())
		}
		if len(s.past.samples) == 0 {
			m.joinedAt = now
		}
		t.farthest = max(t.farthest, s.seen.RTT)
		w := float64(s.arrival) + 1
		sum, weights = sum+w*float64(s.seen.RTT), weights+w
	}
	if weights > 0 {
		t.typical = time.Duration(sum / weights)
	}
	if slices.Sort(floors); len(floors) > 0 {
		t.noise = floors[(len(floors)-1)/2]
	}
	t.keep = max(2*time.Second, 8*t.farthest)
	if now.Sub(m.joinedAt) > t.keep {
		t.tick = clamp(tick*time.Duration(len(m.sources))/sourcesPerTick, tick, idleTick)
	}
	t.window = max(4*t.tick, t.farthest/3, min(4*t.noise, t.keep/8))
	t.loop = t.typical + t.window
	return t
}

// gain is the weight of this update in an average with the given memory.
func (t timing) gain(memory time.Duration) float64 {
	return 1 - math.Exp(-float64(t.elapsed)/float64(memory))
}
