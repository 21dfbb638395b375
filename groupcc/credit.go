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
	free, wanted := m.config.Memory, int64(0)
	for _, s := range m.members {
		if s.seen.Ended {
			free -= s.seen.Backlog
		}
	}
	assured := clamp(max(free, m.config.Memory/4)/int64(2*len(m.sources)), 1, mostAssured)
	for _, s := range m.sources {
		rate := s.arrival
		if s.grant.Reason == ReasonShare {
			rate = max(rate, s.grant.Rate)
		}
		need := creditTrips * rate.BytesIn(s.seen.RTT+creditSlack) / s.wirePerByte()
		// Credit shrinks slowly: what is already in flight cannot be called back.
		fading := float64(s.grant.Credit) * (1 - t.gain(8*(s.seen.RTT+t.window)))
		s.grant.Credit = max(int64(min(max(need, fading), float64(m.config.Memory))), assured)
		held := max(assured, s.seen.Backlog)
		free -= held
		wanted += max(s.grant.Credit-held, 0)
	}
	if free = max(free, 0); wanted <= free {
		return
	}
	for _, s := range m.sources {
		if held := max(assured, s.seen.Backlog); s.grant.Credit > held {
			s.grant.Credit = held + int64(float64(s.grant.Credit-held)*float64(free)/float64(wanted))
		}
	}
}
