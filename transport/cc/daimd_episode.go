package cc

import (
	"math"
	"time"
)

const (
	// At each congestion a flow adds claimGain of its capacity for a whole claim, or gives up claimLoss.
	claimGain, claimLoss = 0.07, 0.02

	// Where only loss reveals the capacity, each probe costs packets. The flow then cruises
	// at restShare of it until they are lossBudget of all that were sent, or for maxRest.
	restShare, lossBudget = 0.98, 0.005
	maxRest               = 4 * time.Second

	// Loss that futileDecreases in a row have not stopped is not caused by the rate. Above heavyLoss
	// it takes more of them, since a crowd that keeps a buffer full must not learn to ignore its loss.
	futileDecreases, futileWhenHeavy, heavyLoss = 2, 5, 0.05
)

// A congestionEpisode is a decrease and the round trip after it. It is open while
// ACKs still describe packets from before the decrease, and so the full path.
type congestionEpisode struct {
	open              bool
	at                Time
	from, oldCapacity Rate // the rate and the estimate before it
	first             bool // it ended the startup
	byLoss            bool // loss was the evidence, and not delay
	// capped says that a rate limit set the pace, and sinceCap that one has done so and is still in force.
	capped, sinceCap bool
	// provisional says that the capacity rests on the startup or on a rate limit, and so may be far too low.
	provisional bool
	// streak counts the decreases for loss before it, each from a higher rate than the next.
	streak int
	// peak is the longest queue, and peakAtLoss the longest at any of its runs of losses.
	peak, peakAtLoss time.Duration
	lossRuns         float64
}

func (e *congestionEpisode) addLoss(delay time.Duration) {
	e.lossRuns++
	e.peakAtLoss = max(e.peakAtLoss, delay)
}

// decrease answers congestion.
func (d *daimd) decrease(ack Ack, byLoss bool) {
	e := congestionEpisode{open: true, at: ack.Now, from: d.rate, oldCapacity: d.capacity}
	e.first, e.byLoss = d.state == daimdStartup, byLoss
	e.capped = d.capped()
	e.sinceCap = e.capped || d.episode.sinceCap && d.stats.RateLimit > 0
	e.provisional = !byLoss && (e.first || e.capped || d.episode.provisional && d.state != daimdProbe)
	if byLoss {
		e.peakAtLoss = d.queue.delay()
		if d.episode.byLoss && d.rate < 0.99*d.episode.from {
			e.streak = d.episode.streak + 1
		}
	}
	if !e.first {
		futile := e.streak >= futileWhenHeavy || e.streak >= futileDecreases && d.capacity > (1-heavyLoss)*d.episode.from
		d.loss.learn(byLoss && d.target.spared(e.peakAtLoss) || futile && d.target.low(e.peakAtLoss))
	}
	d.loss.beginTrial(ack.Now)
	d.episode, d.holdUntil = e, 0
	d.enter(daimdDrain, ack.Now)
	d.review(ack)
}

// review takes the capacity from what the full path delivers.
func (d *daimd) review(ack Ack) {
	e := &d.episode
	if d.heardOf > e.at {
		d.closeEpisode(ack.Now)
		return
	}
	e.peak = max(e.peak, d.queue.delay())
	_, delivered := d.delivery.rates(d.stats.PacketSize)
	switch {
	case delivered == 0: // too few packets came through to time them
		delivered = RateOf(daimdFirstWindow/2*int64(d.stats.PacketSize), max(d.queue.base(), daimdInterval))
	case ack.Limited && !e.first && !e.capped && delivered < e.from/2: // an idle flow has not measured the path
		delivered = e.oldCapacity * daimdDecrease
	case e.first && !e.byLoss: // the last train may have met a stall
		delivered = max(delivered, e.oldCapacity*3/4)
	case !e.byLoss && ack.ArrivedAt != 0: // a plain UDT4 peer's deliveries are overstated as it is
		delivered /= Rate(1 - d.loss.background) // the rate must also cover what is lost at random
	}
	d.capacity = max(min(delivered, e.from), daimdMinRate)
	d.rate = min(d.rate, d.capacity)
}

// closeEpisode draws its conclusions, now that the whole episode has been seen.
func (d *daimd) closeEpisode(now Time) {
	e := &d.episode
	e.open, d.delivery.span = false, deliverySpan
	// A capacity that repeats exactly is the link's own, and there is nobody to trade with.
	alone := math.Abs(float64(d.capacity/d.measured)-1) < 0.004
	d.measured = d.capacity
	if claim := d.target.bounded(); !e.first && !alone {
		d.capacity *= Rate(1 + claimGain*max(claim, 0) + claimLoss*min(claim, 0))
	}
	chance := d.loss.background * d.packetsIn(d.capacity, d.stats.RTT)
	switch overflowed := e.byLoss || e.peakAtLoss > minDepth && e.lossRuns > 1+3*chance; {
	case overflowed && !d.target.spared(e.peakAtLoss):
		d.target.overflowed(e.peakAtLoss)
		if d.target.shallow() && !e.first && !e.capped { // only a probe has to be paid for
			rest := scale(time.Second, d.loss.cost/lossBudget/d.packetsIn(d.capacity, time.Second))
			d.holdUntil = now.Add(min(rest, maxRest))
		}
	case e.first && !e.byLoss && d.target.calm(d.queue.delay()): // a hiccup ended the startup, and not a full link
		d.start(now)
	}
}

func (d *daimd) cruisingRate(now Time) Rate {
	if now < d.holdUntil {
		return restShare * d.capacity
	}
	return d.capacity
}
