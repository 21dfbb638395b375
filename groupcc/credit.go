package groupcc

import "time"

const (
	// Half of the memory is spread evenly, up to this much for each source, and
	// is never taken away, so paused inputs cannot starve the awaited one.
	mostAssured = 16 << 20
	// A source needs one round trip's bytes in flight. The rest of this multiple
	// is room for a backlog, and for its rate to grow.
	creditTrips = 3
	// creditSlack stands for the time that credit takes to be returned.
	creditSlack = 20 * time.Millisecond
)

// divideCredit gives each source an assured part of the memory, and from the
// remainder what its rate and round trip call for.
func (m *Manager) divideCredit(t timing) {
	if m.config.Memory <= 0 || len(m.sources) == 0 {
		return
	}
	room := m.config.Memory
	for _, s := range m.members {
		if s.seen.Ended {
			room -= s.seen.Backlog
		}
	}
	assured := clamp(max(room, m.config.Memory/4)/int64(2*len(m.sources)), 1, mostAssured)
	for _, s := range m.sources {
		s.owed = max(assured, s.seen.Backlog)
		if s.seen.Promised > 0 {
			s.owed = max(s.seen.Promised, min(s.grant.Credit, assured))
		}
		rate := s.arrival
		if s.grant.Reason == ReasonShare {
			rate = max(rate, s.grant.Rate)
		}
		need := creditTrips * rate.BytesIn(s.seen.RTT+creditSlack) / s.wirePerByte()
		// Credit shrinks slowly: what is already in flight cannot be called back.
		fading := float64(s.grant.Credit) * (1 - t.gain(8*(s.seen.RTT+t.window)))
		s.grant.Credit = max(int64(min(max(need, fading), float64(m.config.Memory))), assured)
	}
	// First the shares to aim for. A busy source comes down to its own as it is
	// drained, but an idle one keeps what it was promised.
	m.fitCredit(room, func(s *Source) int64 {
		if !s.active {
			return max(assured, s.seen.Backlog, s.owed)
		}
		return max(assured, s.seen.Backlog)
	})
	// Then a source rises to its share only as the others make room.
	m.fitCredit(room, func(s *Source) int64 { return s.owed })
}

// fitCredit cuts in proportion the credit beyond what each source keeps, until all fits the room.
func (m *Manager) fitCredit(room int64, keeps func(*Source) int64) {
	var wanted int64
	for _, s := range m.sources {
		room -= max(keeps(s), s.seen.Backlog)
		wanted += max(s.grant.Credit-keeps(s), 0)
	}
	if room = max(room, 0); wanted <= room {
		return
	}
	for _, s := range m.sources {
		if kept := keeps(s); s.grant.Credit > kept {
			s.grant.Credit = kept + int64(float64(s.grant.Credit-kept)*float64(room)/float64(wanted))
		}
	}
}
