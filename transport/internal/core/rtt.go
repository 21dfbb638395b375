package core

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// queueSpan is how long a sample counts towards the queuing delay. The least of
// a few samples is taken, since scheduling only ever adds to them.
const queueSpan = 10 * time.Millisecond

// roundTrip estimates the round-trip time, as RFC 6298 does.
type roundTrip struct {
	smooth, variance, least time.Duration
	// sampledAt is zero while the estimates are still the handshake's.
	sampledAt cc.Time
	guessed   bool
	// lag is how long the two hosts have lately sat on an answer, which the samples leave out.
	lag time.Duration
	// recent holds the least sample of this half of queueSpan, and of the last.
	recent     [2]time.Duration
	recentFrom cc.Time
}

func newRoundTrip(initial time.Duration) roundTrip {
	guessed := initial == 0
	if guessed {
		initial = 100 * time.Millisecond
	}
	return roundTrip{smooth: initial, variance: initial / 2, least: initial, guessed: guessed}
}

func (r *roundTrip) add(now cc.Time, sample time.Duration) {
	sample = max(sample, time.Microsecond)
	if r.sampledAt == 0 {
		r.smooth, r.variance = sample, sample/2
	}
	if r.guessed {
		r.least, r.guessed = sample, false
	}
	r.sampledAt = now
	r.least = min(r.least, sample)
	r.variance += ((r.smooth - sample).Abs() - r.variance) / 4
	r.smooth += (sample - r.smooth) / 8

	switch age := now.Sub(r.recentFrom); {
	case age >= queueSpan || r.recent[0] == 0:
		r.recent, r.recentFrom = [2]time.Duration{sample, sample}, now
	case age >= queueSpan/2:
		r.recent, r.recentFrom = [2]time.Duration{sample, r.recent[0]}, now
	default:
		r.recent[0] = min(r.recent[0], sample)
	}
}

func (r *roundTrip) queueDelay() time.Duration {
	return max(min(r.recent[0], r.recent[1])-r.least, 0)
}

// patience is how long an answer may take before its absence means something.
func (r *roundTrip) patience() time.Duration {
	// The peer's ACK delay, and timers that fire late at both ends.
	const slack = maxAckDelay + 4*time.Millisecond
	return r.smooth + max(4*r.variance, r.smooth/8) + max(slack, 2*r.lag)
}

// noteLag follows the peaks, so that busy hosts are not sent one needless probe after another.
func (r *roundTrip) noteLag(lag time.Duration) {
	const most = 250 * time.Millisecond // a longer stall is an outage, whose end should be noticed soon
	r.lag = max(min(lag, most), r.lag-r.lag/32)
}

// backoff doubles d so many times, but not beyond a second, so that the end of
// an outage is noticed soon.
func backoff(d time.Duration, times int) time.Duration {
	return max(d, min(d<<min(times, 10), time.Second))
}
