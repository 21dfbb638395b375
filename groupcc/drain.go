package groupcc

import (
	"math"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// measureDensity finds the source's part of what the operator has drained from the
// ordered sources. It has drained nothing for the time stalled.
func (s *Source) measureDensity(now cc.Time, t timing, stalled time.Duration) {
	const leastBatches, longer, noise = 4, 4, 0.04
	span := max(t.farthest, 2*t.window)
	from, to, batches := s.past.betweenBatches(leastBatches, span, 0)
	switch {
	case from.drained < to.drained:
		s.density = part(from.totals, to.totals)
		// A longer span is steadier, and is used as far back as the density last changed.
		earlier, _, _ := s.past.betweenBatches(longer*leastBatches, longer*span, s.changedAt)
		if earlier.time < from.time && earlier.drained < to.drained && earlier.time >= s.changedAt {
			if steady := part(earlier.totals, to.totals); math.Abs(steady-s.density) < max(noise, 1/float64(batches))*s.density {
				s.density = steady
			} else {
				s.changedAt = now
			}
		}
	case s.density < 0 && s.standing > 0 && now.Sub(to.time) > 4*t.loop && s.total.groupDrained > to.groupDrained:
		s.density = part(to.totals, s.total)
	}
	// An input that the operator has stopped taking fades as the others go on.
	if s.standing > 0 && s.total.groupDrained > to.groupDrained {
		s.density = min(s.density, 2*part(to.totals, s.total))
	}
	// One with nothing waiting while the operator stands still is what it needs
	// now, whatever it has needed so far.
	if patience := t.farthest + t.window; s.seen.Backlog == 0 && stalled > patience && s.density >= 0 {
		s.density = max(s.density, min(float64(stalled)/float64(4*patience), 1))
	}
}

func part(from, to totals) float64 {
	return float64(to.drained-from.drained) / float64(to.groupDrained-from.groupDrained)
}

// betweenBatches returns the samples just before the operator took its latest
// batch and an earlier one, so many batches and so long apart if there are such since
// the time.
// A span with other ends would count a batch whole that was used only in part.
func (h *history) betweenBatches(batches int, span time.Duration, since cc.Time) (from, to sample, found int) {
	from, to = h.first(), h.first()
	for i := len(h.samples) - 2; i >= 0 && h.samples[i].time >= since && (found <= batches || to.time.Sub(from.time) < span); i-- {
		if h.samples[i].drained == h.samples[i+1].drained {
			continue
		}
		if from = h.samples[i]; found == 0 {
			to = from
		}
		found++
	}
	return from, to, found
}

// backlogLimit returns the rate that holds the source's backlog at half of its
// credit, or no limit while the operator keeps up.
func (s *Source) backlogLimit() cc.Rate {
	credit := s.grant.Credit
	if credit == 0 || s.standing < credit/4 {
		return unlimited
	}
	// Credit is what bounds memory, so there is no call to risk running the
	// operator dry, or to chase the steps in which batches come and go.
	const gentlest, refill = 0.98, 2 * time.Second
	room := 0.5 - float64(s.standing)/float64(credit)
	limit := s.drain*cc.Rate(1+2*room) + cc.RateOf(int64(room*float64(credit)), refill)
	return max(limit, gentlest*s.drain, trickle)
}
