package cc

import (
	"math"
	"time"
)

const (
	// The queue that a flow takes for congestion is daimdMinTarget, which is above
	// a host's scheduling noise, plus a part that is daimdTarget at daimdReference
	// and falls as the rate rises.
	daimdMinTarget   = 4 * time.Millisecond
	daimdTarget      = 9 * time.Millisecond
	daimdReference   = 100 * Mbps
	daimdTargetPower = 1.0 / 3
	daimdMaxTarget   = 50 * time.Millisecond

	// A queue that overflows at under daimdDeep scales every flow's target down
	// alike, for daimdDepthLife. Under daimdMinDepth, delay is of no use.
	daimdDeep      = 25 * time.Millisecond
	daimdMinDepth  = 4 * time.Millisecond
	daimdDepthLife = 10 * time.Second
	daimdMinScale  = 0.2
	daimdMaxFill   = 0.75
	daimdBrims     = 3

	// A queue is standing if it has not emptied for one to two of these.
	daimdStanding       = 500 * time.Millisecond
	daimdStandingRounds = 3
	daimdRivalRise      = 11
	// daimdBaseLife is how soon a longer route is believed: one to two of these.
	daimdBaseLife = 20 * time.Second
)

// daimdLeast is the minimum of the samples in this period and the last that had any.
type daimdLeast struct {
	current, previous time.Duration
	since             Time
}

func (l *daimdLeast) add(now Time, sample, period time.Duration) {
	if now.Sub(l.since) >= period {
		l.previous, l.current, l.since = l.current, sample, now
	}
	l.current = min(l.current, sample)
}

func (l *daimdLeast) value() time.Duration { return min(l.current, l.previous) }

// daimdTrend is the slope of the samples over the last one to two periods.
type daimdTrend struct {
	at    [2]Time
	was   [2]time.Duration
	slope float64
}

func (t *daimdTrend) add(now Time, sample, period time.Duration) {
	if now.Sub(t.at[0]) >= period {
		t.at, t.was = [2]Time{now, t.at[0]}, [2]time.Duration{sample, t.was[0]}
	}
	t.slope = float64(sample-t.was[1]) / float64(max(now.Sub(t.at[1]), period))
}

// daimdQueue tells from round trips whether a queue is building. It uses minima
// throughout: jitter and bunching delay some packets, and a queue delays them all.
type daimdQueue struct {
	longRun, recent  daimdLeast // round trips
	standing         daimdLeast // delay
	trend            daimdTrend
	trough, peak     time.Duration // since the last decrease took effect
	mean, meanTrough time.Duration // the delay over two round trips, and its trough
	sampledAt        Time

	target     time.Duration // for a deep queue
	scale      float64       // of the target, for this one
	depth      time.Duration // the delay at which the queue overflows, or zero
	overflowAt Time
	queuedAt   Time // when congestion last came with delay
	lostAtPeak bool
	brims      int // episodes in a row that lost packets, with no loss between
}

func (q *daimdQueue) init(now Time, rtt time.Duration) {
	q.longRun = daimdLeast{rtt, rtt, now}
	q.recent = q.longRun
}

func (q *daimdQueue) add(now Time, rtt time.Duration) {
	if rtt <= 0 {
		return
	}
	q.longRun.add(now, rtt, daimdBaseLife)
	q.recent.add(now, rtt, daimdInterval/2)
	delay := q.delay()
	q.standing.add(now, delay, max(daimdStanding, daimdStandingRounds*q.base()))
	q.trend.add(now, delay, max(2*daimdInterval, q.base()/6))
	q.trough, q.peak = min(q.trough, delay), max(q.peak, delay)
	weight := min(1, float64(now.Sub(q.sampledAt))/float64(2*(q.base()+q.mean)+daimdInterval))
	q.mean += time.Duration(weight * float64(delay-q.mean))
	q.meanTrough, q.sampledAt = min(q.meanTrough, q.mean), now
	if q.depth > 0 {
		q.depth = max(q.depth, delay)
	}
}

func (q *daimdQueue) base() time.Duration  { return q.longRun.value() }
func (q *daimdQueue) delay() time.Duration { return max(0, q.recent.value()-q.base()) }

// aim sets the target for a flow at this rate.
func (q *daimdQueue) aim(now Time, rate Rate) {
	part := float64(daimdTarget) * math.Pow(float64(daimdReference/rate), daimdTargetPower)
	q.target, q.scale = daimdMinTarget+time.Duration(min(part, float64(daimdMaxTarget-daimdMinTarget))), 1
	if now.Sub(q.overflowAt) > daimdDepthLife {
		q.depth = 0
	}
	if q.depth >= daimdMinDepth {
		q.scale = min(1, max(float64(q.depth)/float64(daimdDeep), daimdMinScale), daimdMaxFill*float64(q.depth)/float64(q.target))
	}
}

func (q *daimdQueue) scaled(d time.Duration) time.Duration {
	return time.Duration(q.scale * float64(d))
}

// contested reports a queue that outlasts our decreases. It belongs to a flow
// that fills buffers, such as TCP, and yielding to it would starve us.
func (q *daimdQueue) contested() bool { return q.standing.value() > q.target*2/3 }

// threshold is the delay that means congestion. In a contested queue that is a
// rise of about 1/8 in the round trip, which is what winning back a 1/9 cut causes
// when we hold half of the link: below half we gain, and above it we give way.
func (q *daimdQueue) threshold() time.Duration {
	if q.contested() {
		return q.meanTrough + (q.base()+q.meanTrough)/daimdRivalRise
	}
	standing := q.standing.value()
	return max(q.scaled(q.target), standing+min(q.target/2, 2*standing))
}

// congested reports whether the queue will be over the threshold by the time that
// a decrease reaches it. One that should still be draining must have risen anew.
func (q *daimdQueue) congested(draining bool) bool {
	delay, threshold := q.delay(), q.threshold()
	if q.contested() {
		return q.mean > threshold // TCP's bursts swing the delay within each round trip
	}
	if delay < q.scaled(daimdMinTarget) || draining && delay < q.trough+q.scaled(q.target)/2 {
		return false
	}
	growth := time.Duration(max(0, q.trend.slope) * float64(q.base()+daimdInterval))
	return delay+min(growth, delay) > threshold
}

// fullness is how far the queue has come from its trough to the threshold, from 0 to 1.
func (q *daimdQueue) fullness() float64 {
	if q.contested() {
		return 0
	}
	return min(1, max(0, float64(q.delay()-q.trough)/float64(max(q.threshold()-q.trough, 1))))
}

func (q *daimdQueue) calm() bool {
	return q.delay() < max(q.scaled(daimdMinTarget)/2, time.Millisecond)
}
func (q *daimdQueue) empty() bool { return q.delay() < q.scaled(q.target)/8 }

// buffered reports whether the path has lately queued when it was full.
func (q *daimdQueue) buffered(now Time) bool {
	return q.queuedAt > 0 && now.Sub(q.queuedAt) < daimdDepthLife
}

// brimming reports whether the last congestions overflowed the queue.
func (q *daimdQueue) brimming() bool { return q.brims > 1 }

// longestRTT is the round trip that the window allows for.
func (q *daimdQueue) longestRTT() time.Duration {
	return q.base() + q.base()/4 + 2*max(q.threshold(), daimdMinTarget)
}

// endEpisode returns the peak of the congestion that has just passed.
func (q *daimdQueue) endEpisode(now Time) time.Duration {
	peak := q.peak
	if q.lostAtPeak {
		if q.brims++; q.brims >= daimdBrims {
			q.overflowed(now, peak)
		}
	}
	q.lostAtPeak = false
	if peak >= daimdMinDepth {
		q.queuedAt = now
	}
	q.trough, q.peak, q.meanTrough = q.delay(), 0, max(q.mean, q.delay())
	return peak
}

// noteLoss watches for a queue that overflows by too little to count as loss
// congestion: its losses all come with delay, which random ones do not.
func (q *daimdQueue) noteLoss() {
	if q.lostAtPeak = q.delay() > q.threshold()/2; !q.lostAtPeak {
		q.brims = 0
	}
}

// overflowed notes how deep the queue was when it dropped packets.
func (q *daimdQueue) overflowed(now Time, peak time.Duration) {
	q.depth, q.overflowAt = max(q.depth, peak), now
}
