package cc

import "time"

const (
	// A queue that overflows at under daimdDeep scales every flow's target down
	// alike, which keeps their order, and to no more than daimdMaxFill of it.
	daimdDeep     = 25 * time.Millisecond
	daimdMinScale = 0.2
	daimdMaxFill  = 0.75
	// Under daimdMinDepth a queue's delay drowns in noise, and only loss can steer.
	daimdMinDepth = 4 * time.Millisecond
	// daimdDepthLife makes flows that missed an overflow soon agree with those that saw it.
	daimdDepthLife = 10 * time.Second
	// daimdBrims episodes with loss at the peak, and none elsewhere, are not chance.
	daimdBrims = 3
)

// daimdDepth learns how much the bottleneck can queue.
type daimdDepth struct {
	most       time.Duration // the delay at which it overflows, or zero
	overflowAt Time
	queuedAt   Time // when congestion last came with delay

	lostAtPeak bool
	brims      int
	brimming   bool // the last episode lost packets at its peak, and so did an earlier one
}

func (b *daimdDepth) see(delay time.Duration) {
	if b.most > 0 {
		b.most = max(b.most, delay)
	}
}

func (b *daimdDepth) overflowed(now Time, peak time.Duration) {
	b.most, b.overflowAt = max(b.most, peak), now
}

// noteLoss watches for a queue that overflows by too little to count as loss
// congestion: its losses all come with delay, which random ones do not.
func (b *daimdDepth) noteLoss(withDelay bool) {
	if b.lostAtPeak = withDelay; !withDelay {
		b.brims = 0
	}
}

func (b *daimdDepth) endEpisode(now Time, peak time.Duration) {
	if b.lostAtPeak {
		if b.brims++; b.brims >= daimdBrims {
			b.overflowed(now, peak)
		}
	}
	b.brimming, b.lostAtPeak = b.lostAtPeak && b.brims > 1, false
	if peak >= daimdMinDepth {
		b.queuedAt = now
	}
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
	most := float64(b.most)
	return min(1, max(most/float64(daimdDeep), daimdMinScale), daimdMaxFill*most/float64(target))
}
