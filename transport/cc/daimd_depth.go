package cc

import "time"

const (
	// daimdMaxFill is the most of a queue that a flow aims to fill.
	daimdMaxFill = 0.8
	// Under daimdMinDepth a queue's delay drowns in noise, and only loss can steer.
	daimdMinDepth = 4 * time.Millisecond
	// daimdDepthLife makes flows that missed an overflow soon agree with those that saw it.
	daimdDepthLife = 10 * time.Second
)

// daimdDepth learns how much the bottleneck can queue.
type daimdDepth struct {
	most       time.Duration // the delay at which it overflows, or zero
	overflowAt Time
	// bareUntil follows an overflow with no queue at all, so that
	// a host's stalls, which raise most, do not pass for room to queue.
	bareUntil Time
	queuedAt  Time // when congestion last came with delay
}

func (b *daimdDepth) see(delay time.Duration) {
	if b.most > 0 {
		b.most = max(b.most, delay)
	}
}

func (b *daimdDepth) overflowed(now Time, peak time.Duration) {
	b.most, b.overflowAt = max(b.most, peak), now
	if peak < daimdMinDepth/2 {
		b.bareUntil = now.Add(daimdDepthLife)
	}
}

func (b *daimdDepth) endEpisode(now Time, peak time.Duration) {
	if peak >= daimdMinDepth {
		b.queuedAt = now
	}
}

// shallow reports a path that overflows before its delay can warn.
func (b *daimdDepth) shallow(now Time) bool {
	return now < b.bareUntil || 0 < b.most && b.most < daimdMinDepth
}

// buffered reports whether the path has lately queued when it was full.
func (b *daimdDepth) buffered(now Time) bool {
	return b.queuedAt > 0 && now.Sub(b.queuedAt) < daimdDepthLife
}

// scale returns the share of a target that fits this queue.
func (b *daimdDepth) scale(now Time, target time.Duration) float64 {
	if now.Sub(b.overflowAt) > daimdDepthLife {
		b.most = 0
	}
	if b.most < daimdMinDepth {
		return 1
	}
	return min(1, daimdMaxFill*float64(b.most)/float64(target))
}
