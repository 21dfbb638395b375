package cc

import (
	"math"
	"time"
)

const (
	// The target is minTarget, which is above a host's scheduling noise, plus a part that is
	// targetPart at referenceRate and falls with the cube root of the rate.
	minTarget, targetPart, maxTarget = 4 * time.Millisecond, 7 * time.Millisecond, 50 * time.Millisecond
	referenceRate                    = 100 * Mbps
	// Small jumps hide behind the queue, so the noise is taken as twice what is seen, by up to hiddenNoise.
	hiddenNoise = 6 * time.Millisecond
	// Under minDepth, a buffer overflows before its delay can warn.
	minDepth = 3 * time.Millisecond
	// The pacer's bursts are fitted to the depth within these bounds.
	minBurst, maxBurst = 10 * time.Microsecond, 5 * time.Millisecond

	// allowance is the mean queue that a flow at referenceRate accepts, over shareMemory.
	// It shrinks, as far as leastRoom of itself, on a link whose queue never reaches deepQueue.
	allowance, shareMemory, deepQueue = 4 * time.Millisecond, 1300 * time.Millisecond, 12 * time.Millisecond
	leastRoom                         = 0.25
	// Noise raises the allowance, except for the hostNoise that each flow on a link would measure differently.
	hostNoise = 2 * time.Millisecond
	// sharpness makes a claim whole for a flow that has seven tenths of the others' rate.
	sharpness = 12
	// claimBoost multiplies the probe of a flow below its share, and divides that of one above.
	claimBoost = 3

	// A rival is remembered for rivalLife. When a flow that has half of a link halves its rate,
	// TCP's round trip falls by a third. So rivalRise above that trough is an equal share.
	rivalLife, rivalRise = 5 * time.Second, 0.5
)

// A queueTarget decides how much delay this flow accepts.
type queueTarget struct {
	// margin is the delay that is no congestion: the path's noise, or a rival's queue. A drain
	// leaves that much queued, which keeps the link busy through the next gap in arrivals.
	margin time.Duration
	// delay is the queue to accept above the margin, and headroom what a probe's slope is fitted to.
	delay, headroom time.Duration
	// claim is positive for a flow below its share of the link, and negative for one above.
	claim float64

	depth time.Duration // the delay at which the buffer overflows, or zero if it never has
	// floor is the least delay since the last flush began, and rivalQueue what came back after it.
	floor, rivalQueue time.Duration
	rivalUntil        Time

	cushion time.Duration // the margin without a rival
	rate    Rate
	peak    windowedMax
	// mean is the average queue, and known how much of it rests on samples, from 0 to 1.
	mean  time.Duration
	known float64
}

func (t *queueTarget) update(now Time, q *queueEstimator, rate Rate, limited bool) {
	t.rate, t.claim, t.floor = rate, 0, min(t.floor, q.delay())
	t.peak.add(now, q.delay(), 5*time.Second)
	if t.depth > 0 {
		t.depth = max(t.depth, q.delay())
	}
	t.delay = min(minTarget+scale(targetPart, math.Cbrt(float64(referenceRate/rate))), maxTarget)
	t.cushion = q.noise() + min(q.noise(), hiddenNoise)
	if t.depth >= minDepth { // leave room for the overshoot
		t.delay = min(t.delay, scale(t.depth, 0.6))
	}
	if limited {
		t.cushion += minTarget // a receiver that grants rates keeps a short queue on purpose
	}
	t.margin, t.headroom = t.cushion, max(t.delay+2*q.noise(), minTarget)
	if now < t.rivalUntil {
		t.margin = t.floor + max(t.cushion, min(scale(q.base()+t.floor, rivalRise), t.rivalQueue*3/2)-t.delay)
	}
}

// weighShare sets the claim. All flows on a link see the same mean queue, whatever their
// round trips, and a faster flow accepts less of it. So the mean settles where the slower
// flows press on and the faster ones give way, until their rates meet.
func (t *queueTarget) weighShare(now Time, elapsed time.Duration, q *queueEstimator, granted bool) {
	if now < t.rivalUntil {
		return
	}
	room := max(math.Pow(min(float64(t.peak.value())/float64(deepQueue), 1), 1.5), leastRoom)
	allowed := scale(allowance, room*math.Pow(float64(referenceRate/t.rate), 0.25)) + 8*max(q.noise()-hostNoise, 0)
	weight := min(float64(elapsed)/float64(shareMemory), 1)
	t.known += weight * (1 - t.known)
	t.mean += scale(q.delay()-t.mean, weight/t.known)
	if !t.shallow() && !granted { // or else the mean says nothing of shares
		t.claim = sharpness * t.known * math.Log(float64(allowed)/float64(max(t.mean, 1)))
	}
}

// bounded is the claim, held between -1 and 1.
func (t *queueTarget) bounded() float64 { return max(-1, min(t.claim, 1)) }

// threshold is the delay that means congestion. A flow above its share decreases sooner than
// the others. One that sends at a receiver's grant leaves a short queue for the receiver to drain.
func (t *queueTarget) threshold(atGrant bool) time.Duration {
	if atGrant {
		return t.margin + t.delay*5/2
	}
	return t.margin + max(scale(t.delay, math.Exp2(min(t.bounded(), 0.3))), minTarget/2)
}

// calm reports no sign of a queue, and low one that a drain has emptied well enough.
func (t *queueTarget) calm(delay time.Duration) bool { return delay <= t.margin+t.delay/5 }
func (t *queueTarget) low(delay time.Duration) bool {
	return delay <= t.cushion+min(t.delay*9/20, minTarget)
}

// afterFlush takes a queue that has come back for a rival's, or for a longer route.
// Yielding to either would starve the flow. A new rival must bring back half of what stood before.
func (t *queueTarget) afterFlush(now Time, q *queueEstimator, before time.Duration) {
	known := now < t.rivalUntil
	t.rivalUntil, t.rivalQueue = 0, q.delay()
	t.known = 0 // a queue that needed a flush would rule the mean for seconds
	if !t.low(q.delay()) && (known || q.delay() > before/2) {
		t.rivalUntil = now.Add(rivalLife + 4*q.base())
	}
}

// overflowed takes in the delay at a loss. A policer has none, which must not read as "never overflowed".
func (t *queueTarget) overflowed(delay time.Duration) { t.depth = max(delay, 1) }

// burst is the longest that fits the buffer, or zero for no limit.
func (t *queueTarget) burst() time.Duration {
	if t.depth == 0 {
		return 0
	}
	return max(minBurst, min(t.depth/2, maxBurst))
}

// spared reports a loss at a much shorter queue than the buffer has lately held, which is no overflow.
func (t *queueTarget) spared(delay time.Duration) bool {
	return t.peak.value() > minDepth && delay < t.peak.value()/2
}

func (t *queueTarget) shallow() bool { return t.depth > 0 && t.depth < minDepth }
