package sim

import (
	"math/rand/v2"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

const jitterPeriod = 50 * time.Millisecond

// A radio draws one link's jitter, stalls and fades. They depend on the time and
// not on the traffic, so that every controller meets the same link.
type radio struct{ seed, link uint64 }

// A drawKind keeps the draws for different purposes independent.
type drawKind uint64

const (
	drawJitter drawKind = iota
	drawStall
	drawFade
)

// draw returns a duration from zero to most, which changes once a period.
func (r radio) draw(now cc.Time, period, most time.Duration, kind drawKind) time.Duration {
	random := rand.NewPCG(r.seed<<32^r.link<<2^uint64(kind), uint64(now)/uint64(period)).Uint64()
	return time.Duration(float64(random>>11) / (1 << 53) * float64(most))
}

func (r radio) jitter(now cc.Time, most time.Duration) time.Duration {
	if most <= 0 {
		return 0
	}
	return r.draw(now, jitterPeriod, most, drawJitter)
}

// spellLeft returns what remains of this second's stall or fade, or zero outside it.
func (r radio) spellLeft(now cc.Time, length time.Duration, kind drawKind) time.Duration {
	if length <= 0 {
		return 0
	}
	since := time.Duration(now)%time.Second - r.draw(now, time.Second, time.Second-length, kind)
	if since < 0 {
		return 0
	}
	return max(0, length-since)
}
