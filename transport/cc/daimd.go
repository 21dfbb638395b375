package cc

import (
	"cmp"
	"math"
	"time"
)

// DAIMD is three estimators, a state machine and a rate law. The estimators read
// delivery, queueing delay and background loss from the ACKs. Every 10 ms the
// state machine judges them, and the law sets the rate for the state that it is in.

const (
	daimdInterval = 10 * time.Millisecond
	// daimdApproach is the part of the gap to the capacity that one interval closes.
	daimdApproach = 0.25
	// daimdDecrease is the usual factor of a decrease. A queue that it would not
	// drain in daimdDrainTime and two round trips gets a smaller one, down to a half.
	daimdDecrease  = 8.0 / 9
	daimdDrainTime = 300 * time.Millisecond
	daimdMinRate   = 64 * Kbps

	// Windows, in packets. The least keeps ACKs coming at any rate.
	daimdFirstWindow, daimdMinWindow = 32, 8

	// A probe's slope is probeGain times the delay that it may cause, over the square
	// of its lag. That makes its overshoot proportional to the target on any path.
	probeGain = 0.3
	probeLag  = 100 * time.Millisecond // added to the round trip, so that near flows are not much bolder than far ones
	maxSlope  = 1.5
	// A probe that raises no queue in searchAfter lags becomes a search, which starts
	// from a gap of searchHeadStart and grows e-fold in about two round trips.
	searchAfter     = 2.5
	searchHeadStart = 0.04
	searchGain      = 0.6
	// A flow with searchClaim is so far below its share that it searches behind the others' queue.
	searchClaim = 1.5
)

// DAIMD returns the default controller. It is a [Factory].
//
// It follows UDT's law: every 10 ms the rate grows by a step that shrinks near
// the estimated capacity, and congestion cuts it by 1/9. Capacity is the rate of
// delivery at the last congestion, and congestion is delay or loss beyond what
// the path has by itself, so jitter and random loss do not slow it.
func DAIMD() Controller { return new(daimd) }

type daimd struct {
	conn  Conn
	stats Stats // as of the last interval

	delivery deliveryEstimator
	queue    queueEstimator
	loss     lossEstimator
	target   queueTarget

	state daimdState
	// enteredAt is when the state, or its latest round, began.
	// It lasts at least until holdUntil.
	enteredAt, holdUntil Time
	episode              congestionEpisode
	// The queue was last low at lowAt, and has been flushed so many times since.
	lowAt   Time
	flushes int
	// The probe has seen no queue since calmAt. Once it is a search, it began at searchFrom.
	calmAt     Time
	searchFrom Rate

	rate, capacity Rate
	measured       Rate // the capacity at the last congestion, before the claim adjusted it
	window         float64
	// heardOf is when the newest acknowledged packet was sent. What was done before then has shown its effect.
	heardOf, intervalAt Time
	timeouts            int // in a row
}

func (d *daimd) OnStart(now Time, conn Conn) {
	d.conn, d.stats = conn, conn.Stats()
	d.queue, d.intervalAt = newQueueEstimator(now, d.stats.RTT), now
	d.lowAt = now
	d.start(now)
	d.target.update(now, &d.queue, d.rate, false)
	d.apply()
}

func (d *daimd) OnAck(ack Ack) {
	d.timeouts, d.heardOf = 0, max(d.heardOf, ack.SentAt)
	d.delivery.add(ack)
	d.queue.add(ack)
	d.loss.addDelivered(ack.Delivered, d.heardOf)
	if d.state == daimdStartup {
		d.accelerate(ack)
	} else if d.episode.open {
		d.review(ack)
	}
	if elapsed := ack.Now.Sub(d.intervalAt); elapsed >= daimdInterval {
		d.stats, d.intervalAt = d.conn.Stats(), ack.Now
		d.target.update(ack.Now, &d.queue, d.sending(), d.stats.RateLimit > 0)
		if d.state != daimdStartup {
			d.target.weighShare(ack.Now, elapsed, &d.queue, d.limitWithin(2))
		}
		d.advance(ack)
		d.setRate(ack, min(elapsed, 4*daimdInterval)) // a long silence earns no long step
	}
	d.openWindow(ack)
	d.apply()
}

func (d *daimd) OnLoss(loss Loss) {
	if d.loss.addLost(loss) && loss.SentAt <= d.episode.at {
		d.episode.addLoss(d.queue.delay())
	}
}

// OnTimeout keeps the rate, since an outage says nothing of the capacity.
// Lasting silence closes the window instead, which reopens as ACKs return.
func (d *daimd) OnTimeout(Time) {
	if d.timeouts++; d.timeouts > 1 {
		d.window = min(d.window, daimdFirstWindow)
		d.apply()
	}
}

// setRate is the law.
func (d *daimd) setRate(ack Ack, elapsed time.Duration) {
	approach := Rate(1 - math.Pow(1-daimdApproach, float64(elapsed)/float64(daimdInterval)))
	switch d.state {
	case daimdDrain:
		excess := float64(d.queue.delay()-d.target.margin) / float64(daimdDrainTime+2*d.queue.base())
		d.rate = d.capacity * Rate(max(0.5, min(1-excess, daimdDecrease)))
	case daimdCruise:
		d.rate += approach * (d.cruisingRate(ack.Now) - d.rate)
	case daimdProbe:
		var least Rate
		if d.inUse(ack) {
			least = (d.probeSlope() + d.searchSlope(ack.Now)) * Rate(elapsed.Seconds())
		}
		d.rate += max(approach*(d.capacity-d.rate), least)
	case daimdFlush:
		d.rate = d.capacity / 2
	case daimdRefill:
		d.rate = d.capacity
	}
}

// inUse reports whether the rate is used and delivered, so that a higher one would be put to the test.
func (d *daimd) inUse(ack Ack) bool {
	lead := Rate(1.6) // delivery lags a round trip behind
	if ack.Limited && d.stats.RateLimit == 0 {
		lead = 1.25 // the application has no more to send
	}
	_, delivered := d.delivery.rates(d.stats.PacketSize)
	return d.rate < lead*delivered
}

func (d *daimd) lag() time.Duration { return d.queue.base() + d.target.floor + probeLag }

// probeSlope is the least increase in a second.
func (d *daimd) probeSlope() Rate {
	lag := d.lag().Seconds()
	return d.rate * Rate(min(probeGain*d.target.headroom.Seconds()/(lag*lag)*math.Pow(claimBoost, d.target.bounded()), maxSlope))
}

// searchSlope finds a capacity that has grown: the further the rate has gone
// without raising a queue, the further off the capacity is taken to be.
func (d *daimd) searchSlope(now Time) Rate {
	switch {
	case !d.target.calm(d.queue.delay()) && d.target.claim < searchClaim:
		d.calmAt, d.searchFrom = now, 0
	case d.searchFrom > 0:
		return (d.rate - d.searchFrom) * Rate(searchGain/(d.queue.base()+probeLag/4).Seconds())
	case now.Sub(d.calmAt) > scale(d.lag(), searchAfter), d.episode.provisional:
		d.searchFrom = d.rate * (1 - searchHeadStart)
	}
	return 0
}

// openWindow grows the window at the pace of the startup, while it is in use. After
// the startup the rate does the steering, and the window bounds the queue until news of it arrives.
func (d *daimd) openWindow(ack Ack) {
	if startupGain*float64(ack.InFlight+ack.Delivered) >= d.window {
		d.window += (startupGain - 1) * float64(ack.Delivered)
	}
	d.window = min(d.window, d.fullWindow())
}

func (d *daimd) fullWindow() float64 {
	wait := d.queue.base()
	if d.state != daimdStartup {
		wait = max(wait, d.queue.wait.value())
	}
	return daimdMinWindow + d.packetsIn(max(d.rate, d.capacity), wait+wait/4+2*(d.target.margin+d.target.delay))
}

// sending is the rate in force, which a limit from outside, such as a grant, may cap.
func (d *daimd) sending() Rate { return min(d.rate, cmp.Or(d.stats.RateLimit, d.rate)) }
func (d *daimd) capped() bool  { return d.sending() < d.rate }

// limitWithin reports that there is a limit, and that it is under so many times the rate.
func (d *daimd) limitWithin(times Rate) bool {
	return d.stats.RateLimit > 0 && d.stats.RateLimit < times*d.rate
}

func (d *daimd) packetsIn(rate Rate, t time.Duration) float64 {
	return rate.BytesIn(t) / float64(d.stats.PacketSize)
}

func (d *daimd) apply() {
	d.conn.SetRate(d.rate)
	d.conn.SetWindow(Packets(d.window))
	d.conn.SetBurst(d.target.burst())
}

func scale(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }
