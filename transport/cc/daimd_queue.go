package cc

import (
	"math"
	"time"
)

const (
	// The queue that a flow takes for congestion is daimdMinTarget, which is above
	// a host's scheduling noise, plus a part that is daimdTarget at daimdReference
	// and falls with the cube root of the rate: 6 ms at 10 Gb/s, 23 ms at 10 Mb/s.
	daimdMinTarget = 4 * time.Millisecond
	daimdTarget    = 9 * time.Millisecond
	daimdReference = 100 * Mbps
	daimdMaxTarget = 50 * time.Millisecond
	// daimdDeference is how much of the target a flow above its share gives up.
	daimdDeference = 2.0 / 3
	// daimdMaxForecast bounds the growth that is read into a trend, in units of the delay seen.
	daimdMaxForecast = 3

	// A queue is standing if it has not emptied for one to two of these.
	daimdStanding       = 500 * time.Millisecond
	daimdStandingRounds = 3
	// Winning back a 1/9 cut lengthens the round trip by 1/8 when we hold half of
	// a link and TCP the rest. The mean lags, so it is held to 1/daimdRivalRise.
	daimdRivalRise = 9

	// daimdBaseLife is how soon a longer route is believed: one to two of these.
	daimdBaseLife = 20 * time.Second
)

// daimdQueue tells from round trips whether a queue is building. It uses minima
// throughout: jitter and bunching delay some packets, and a queue delays them all.
type daimdQueue struct {
	longRun, recent  daimdLeast // round trips
	standing         daimdLeast // delay
	trend            daimdTrend
	trough, peak     time.Duration // since the last decrease took effect
	mean, meanTrough time.Duration // the delay over two round trips, and its trough
	sampledAt        Time
	// serial is how long a packet may take on a slow link. The base may come from a
	// smaller packet, so that much delay is no queue.
	serial time.Duration

	target    time.Duration // for a deep queue
	scale     float64       // of the target, for this one
	tolerance float64       // of the target, for this flow's share
	depth     daimdDepth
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
	q.depth.see(delay)
}

func (q *daimdQueue) base() time.Duration  { return q.longRun.value() }
func (q *daimdQueue) delay() time.Duration { return max(0, q.recent.value()-q.base()) }

// aim sets the target for a flow at this rate, with this claim to more.
func (q *daimdQueue) aim(now Time, rate Rate, claim float64) {
	part := float64(daimdTarget) * math.Cbrt(float64(daimdReference/rate))
	q.target = daimdMinTarget + time.Duration(min(part, float64(daimdMaxTarget-daimdMinTarget)))
	q.scale, q.tolerance = q.depth.scale(now, q.target), 1+daimdDeference*min(0, claim)
}

func (q *daimdQueue) scaled(d time.Duration) time.Duration {
	return time.Duration(q.scale * float64(d))
}

// low is the delay to which a decrease brings a queue of Braid flows.
func (q *daimdQueue) low() time.Duration { return q.target * 2 / 3 }

// contested reports a queue that outlasts our decreases. It belongs to a flow
// that fills buffers, such as TCP, and yielding to it would starve us.
func (q *daimdQueue) contested() bool { return q.standing.value() > q.low() }

// threshold is the delay that means congestion. In a contested queue it is a
// rise that we cause sooner the more of the link we hold, so that below half we
// gain and above it we give way.
func (q *daimdQueue) threshold() time.Duration {
	if q.contested() {
		return q.meanTrough + (q.base()+q.meanTrough)/daimdRivalRise
	}
	standing := q.standing.value()
	return max(time.Duration(q.tolerance*float64(q.scaled(q.target))), standing+min(q.target/2, 2*standing))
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
	return delay+min(growth, daimdMaxForecast*delay) > threshold
}

// calm reports that there is no sign of a queue building.
func (q *daimdQueue) calm() bool {
	return q.delay()-q.serial < max(q.scaled(daimdMinTarget)/2, time.Millisecond)
}

func (q *daimdQueue) empty() bool { return q.delay()-q.serial < q.scaled(q.target)/8 }

// longestRTT is the round trip that the window allows for.
func (q *daimdQueue) longestRTT() time.Duration {
	return q.base() + q.base()/4 + 2*max(q.threshold(), daimdMinTarget)
}

// endEpisode returns the peak of the congestion that has just passed.
func (q *daimdQueue) endEpisode(now Time) time.Duration {
	peak := q.peak
	q.depth.endEpisode(now, peak)
	q.trough, q.peak, q.meanTrough = q.delay(), 0, max(q.mean, q.delay())
	return peak
}
