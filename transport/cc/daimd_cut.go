package cc

import "time"

const (
	// daimdMaxFall is the most of the capacity that one measurement takes away,
	// since a stalled host looks like a slow path.
	daimdMaxFall = 0.5
	// daimdTrust is how much of the last round trip's delivery rate a delay leaves in place.
	daimdTrust = 0.97
	// daimdMisread is how far a later measurement must lie above another to replace it.
	daimdMisread = 1.1
)

// A daimdCause is the evidence for congestion.
type daimdCause uint8

const (
	daimdByDelay daimdCause = iota
	daimdByLoss
)

// daimdCut is what is remembered of the last decrease.
type daimdCut struct {
	at       Time
	cause    daimdCause
	first    bool // it ended the start
	capped   bool // it met a rate limit, not the path
	from     Rate // the rate before it
	aim      Rate // the rate that was being approached
	measured Rate // what the path delivered then
	spilt    bool // the queue overflowed before it took effect
	// pending is set until a packet sent after the decrease is acknowledged.
	pending   bool
	drainedAt Time // when the queue should be empty
}

// decrease answers congestion. The path is full, so what it delivers is this
// flow's capacity, and the rate falls 1/9 below that.
func (d *daimd) decrease(ack Ack, cause daimdCause) {
	delivered, first := d.sustained(d.throughput(), cause), d.phase == daimdStarting
	// A flow with little to send has neither caused the queue nor measured the path.
	idle := cause == daimdByDelay && ack.Limited && delivered < d.sending()/2
	capacity := min(d.rate, delivered)
	switch {
	case first && idle && ack.InFlight < 2*daimdFirstWindow:
		return
	case first:
		capacity = d.firstCapacity(capacity, cause)
	case idle, delivered == 0:
		capacity = d.rate * (1 - daimdDecrease)
	case cause == daimdByDelay:
		// A hiccup spoils a short measurement more than one of a whole round trip.
		capacity = max(capacity, min(d.rate, daimdTrust*ack.DeliveryRate), d.sending()*(1-daimdMaxFall))
	case ack.SentAt >= d.rest.until:
		capacity = max(capacity, d.sending()*(1-daimdMaxFall))
	}
	if cause == daimdByLoss && !first {
		if d.rate > daimdMisread*delivered && d.queue.delay() < daimdJitter {
			d.search.waryUntil = ack.Now.Add(daimdDepthLife)
		}
		capacity = d.doubtLoss(ack, capacity)
	} else {
		d.rest = daimdRest{}
	}
	c := &d.cut
	c.at, c.cause, c.first, c.pending, c.spilt = ack.Now, cause, first, true, false
	c.from, c.aim = d.rate, max(d.rate, d.capacity)
	c.measured, c.capped = delivered, d.limit > 0 && (c.capped || d.limit < d.rate*daimdMisread)
	d.phase = daimdDraining
	d.capacity = max(capacity, daimdMinRate)
	d.rate = d.capacity * (1 - daimdDecrease)
	d.search.postpone(ack.Now)
	d.grant.congested(ack.Now)

	c.drainedAt = ack.Now.Add(max(daimdInterval, daimdDrainTime(max(d.queue.delay(), d.backlog(ack)))))
}

// backlog is the queue as the packets in flight show it, which is a round trip newer than the delay.
func (d *daimd) backlog(ack Ack) time.Duration {
	return d.timeFor(float64(ack.InFlight)) - d.queue.base()
}

// daimdDrainTime is how long a decrease must be held. The climb back to capacity drains a little too.
func daimdDrainTime(backlog time.Duration) time.Duration {
	return time.Duration(float64(backlog)/daimdDecrease) - daimdInterval
}

// sustained turns a rate of arrivals into the sending rate behind it, which also
// covers random loss. When loss is the evidence, no allowance is made for any.
func (d *daimd) sustained(arrivals Rate, cause daimdCause) Rate {
	if cause == daimdByLoss {
		return arrivals
	}
	return arrivals / Rate(1-d.loss.background())
}

// review follows the round trip after a decrease, whose ACKs still show the old rate.
func (d *daimd) review(ack Ack) {
	c := &d.cut
	if ack.SentAt > c.at {
		d.settle(ack.Now)
		return
	}
	again := min(c.from, d.sustained(d.arrivals(daimdLongSpan, daimdLongTrain), c.cause))
	switch {
	case c.first:
		// The train that ended the start is still arriving, and its measure keeps improving.
		d.timeTrain()
		if again > 0 {
			d.capacity = max(d.firstCapacity(again, c.cause), daimdMinRate)
			d.rate = d.capacity * (1 - daimdDecrease)
		}
	case again > daimdMisread*c.measured && again > d.capacity:
		d.capacity, d.rate = again, max(d.rate, again*(1-daimdDecrease))
	}
}

// settle ends the review, now that the whole episode has been seen.
func (d *daimd) settle(now Time) {
	c := &d.cut
	c.pending = false
	peak, lost := d.queue.endEpisode(now), d.loss.endEpisode()
	if c.cause == daimdByLoss || c.spilt && peak > daimdMinDepth {
		d.queue.depth.overflowed(now, peak)
	}
	switch {
	case c.cause == daimdByLoss:
		d.shortenBursts()
		d.beginRest(now, lost)
	case c.first:
		d.resume(now)
	}
	if !c.first {
		d.reclaim(now)
	}
}

// drain ends the hold once the queue is seen to be empty, or should be.
// Waiting to see it would idle a long path for a round trip.
func (d *daimd) drain(ack Ack) {
	c, now := &d.cut, ack.Now
	if c.cause == daimdByDelay && !c.first && c.at <= now {
		// A host's stall swells the packets in flight only for a moment.
		c.drainedAt = min(c.drainedAt, now.Add(daimdDrainTime(d.backlog(ack))))
	}
	// A delay that is gone before the decrease could act was a hiccup, not a queue.
	hiccup := c.pending && !c.first && c.cause == daimdByDelay && d.queue.empty()
	if hiccup || now >= c.drainedAt || !c.pending && d.queue.empty() {
		d.phase, c.drainedAt = daimdClimbing, now
		d.search.postpone(now)
	}
}
