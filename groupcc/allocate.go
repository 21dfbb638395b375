package groupcc

import (
	"cmp"
	"slices"

	"github.com/braid-fabric/braid/transport/cc"
)

// trickle is the least grant: enough for a source to show that it has data.
const trickle = 100 * cc.Kbps

// allocate sets every source's rate and reason.
func (m *Manager) allocate(t timing) {
	if _, isOff := m.config.Policy.(off); isOff {
		for _, s := range m.sources {
			s.setGrant(unlimited, ReasonOff)
		}
		return
	}
	m.askPolicy(t)
	budget := m.budget()
	claims := make([]Claim, len(m.sources))
	limits := make([]Grant, len(m.sources))
	var weights float64
	for i, s := range m.sources {
		if s.pinned > 0 {
			budget = max(budget-min(s.pinned, s.demand), 0)
			continue
		}
		limits[i] = Grant{Rate: s.backlogLimit(), Reason: ReasonBacklog}
		if limit := m.shares[i].Limit; limit > 0 && limit < limits[i].Rate {
			limits[i] = Grant{Rate: limit, Reason: ReasonPolicy}
		}
		claims[i] = Claim{Weight: m.shares[i].Weight, Demand: min(s.demand, limits[i].Rate)}
		weights += claims[i].Weight
	}

	level := waterLevel(budget, claims)
	// spare is what the claims that are met leave, and unmet the weight of the rest.
	spare, unmet := budget, cc.Rate(0)
	for _, c := range claims {
		if c.Demand < level*cc.Rate(c.Weight) {
			spare -= c.Demand
		} else {
			unmet += cc.Rate(c.Weight)
		}
	}
	for i, s := range m.sources {
		rate, reason := unlimited, ReasonUncontended
		if budget < unlimited && s.pinned == 0 {
			weight := cc.Rate(claims[i].Weight)
			rate, reason = level*weight, ReasonShare
			if claims[i].Demand < rate {
				// What it does not use is lent, not lost: it may take up its own
				// part at once, and more as it shows the need.
				rate, reason = (spare+claims[i].Demand)*weight/(unmet+weight), ReasonUnused
				if unmet > 0 {
					rate = min(rate, 2*claims[i].Demand)
				}
				rate = max(rate, budget*weight/cc.Rate(weights))
			}
			if m.config.Capacity <= 0 {
				rate /= cc.Rate(s.yield)
			}
		}
		if limits[i].Rate < rate {
			rate, reason = limits[i].Rate, limits[i].Reason
		}
		s.setGrant(rate, reason)
	}
	m.awaitFarther(t)
}

func (s *Source) setGrant(rate cc.Rate, reason Reason) {
	switch {
	case s.pinned > 0:
		rate, reason = s.pinned, ReasonPinned
	case rate == unlimited:
		rate = 0
	case reason != ReasonPolicy:
		rate = max(rate, trickle)
	}
	s.grant.Rate, s.grant.Reason = rate, reason
}

// budget returns the rate to divide. A source that is alone has nobody to make
// room for, and its own controller knows the path best.
func (m *Manager) budget() cc.Rate {
	if m.config.Capacity > 0 {
		return m.config.Capacity
	}
	active := 0
	for _, s := range m.sources {
		if s.active {
			active++
		}
	}
	if active < 2 {
		return unlimited
	}
	return m.link.budget
}

func (m *Manager) askPolicy(t timing) {
	m.inputs, m.shares = m.inputs[:0], m.shares[:0]
	// Densities are measured in the operator's bytes, and the link carries others.
	var sum, wireSum float64
	for _, s := range m.sources {
		sum += max(s.density, 0)
		wireSum += max(s.density, 0) * s.wirePerByte()
	}
	for _, s := range m.sources {
		density := s.density
		if density > 0 {
			density = min(density*s.wirePerByte()*sum/wireSum, 1)
		}
		m.inputs = append(m.inputs, Input{s.config, s.seen.RTT, s.arrival, density, s.standing, s.grant.Credit, m.updated.Sub(s.waitedAt) > 8*t.loop})
		m.shares = append(m.shares, Share{Weight: s.config.Weight})
	}
	m.config.Policy.Divide(m.inputs, m.shares)
	for i := range m.shares {
		if !positive(m.shares[i].Weight) {
			m.shares[i].Weight = 1e-9
		}
	}
}

// awaitFarther holds back a source's rise until the farther sources that must
// make room for it have done so. A near source obeys at once and a far one a
// round trip later, and the overlap would overflow the queue.
func (m *Manager) awaitFarther(t timing) {
	const noise = 0.05
	byDistance := slices.Clone(m.sources)
	slices.SortStableFunc(byDistance, func(a, b *Source) int { return cmp.Compare(b.seen.RTT, a.seen.RTT) })
	var owed cc.Rate
	farther := byDistance
	for _, s := range byDistance {
		for ; farther[0].seen.RTT > s.seen.RTT+t.tick; farther = farther[1:] {
			if far := farther[0]; far.grant.Rate > 0 {
				owed += max(far.arrival-far.grant.Rate*(1+noise), 0)
			}
		}
		if s.grant.Reason == ReasonShare || s.grant.Reason == ReasonUnused {
			held := clamp(s.grant.Rate-max(s.arrival, s.grant.Rate/8, trickle), 0, owed)
			s.grant.Rate -= held
			owed -= held
		}
	}
}
