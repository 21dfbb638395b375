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
	// daimdExcused is how far the queue may peak above a flow's threshold before it gives up capacity.
	daimdExcused = 1.1
	// daimdMaxPardon bounds what an excused flow claims, over what it was seen to get.
	daimdMaxPardon = 1.2
)

// A daimdCause is the evidence for congestion.
type daimdCause uint8

const (
	daimdByDelay daimdCause = iota
	daimdByLoss
)

// daimdCut is what is remembered of the last decrease.
type daimdCut struct {
	at        Time
	cause     daimdCause
	first     bool // it ended the start
	capped    bool // it met a rate limit, not the path
	from      Rate // the rate before it
	measured  Rate // what the path delivered then
	threshold time.Duration
	// pending is set until a packet sent after the decrease is acknowledged.
	pending   bool
	drainedAt Time // when the queue should be empty
	yieldedAt Time // when the flow last gave up capacity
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
		capacity = d.doubtLoss(ack, capacity)
	} else {
		d.rest = daimdRest{}
	}
	c := &d.cut
	c.at, c.cause, c.first, c.from, c.threshold, c.pending = ack.Now, cause, first, d.rate, d.queue.threshold(), true
	c.measured, c.capped = delivered, d.limit > 0 && (c.capped || d.limit < d.rate*daimdMisread)
	d.phase = daimdDraining
	d.capacity = max(capacity, daimdMinRate)
	d.rate = d.capacity * (1 - daimdDecrease)
	d.search.postpone(ack.Now)
	d.grant.congested(ack.Now)

	// The queue has grown since the delay was measured; the packets in flight tell by how much.
	backlog := max(d.queue.delay(), d.timeFor(float64(ack.InFlight))-d.queue.base())
	// The climb back to capacity drains a little too.
	const climb = 3 * daimdInterval
	c.drainedAt = ack.Now.Add(max(daimdInterval, time.Duration(float64(backlog)/daimdDecrease)-climb))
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
	// On a path that also loses at random, an overflow shows as a rate well above delivery.
	spilt := d.queue.depth.lostAtPeak && c.from > daimdMisread*d.capacity
	peak, lost := d.queue.endEpisode(now), d.loss.endEpisode()
	slack := 1 - float64(peak)/(daimdExcused*float64(c.threshold))
	switch {
	case c.cause == daimdByLoss:
		d.queue.depth.overflowed(now, peak)
		d.shortenBursts()
		d.beginRest(now, lost)
	case c.first:
		d.resume(now)
	case slack > 0 && !d.queue.contested() && !d.queue.depth.brimming && !spilt:
		// Every flow on the link sees the same peak, and faster ones have lower
		// thresholds. So only the fastest give way, whatever their round trips, and
		// the others take back their rate: this is what makes shares equal.
		missed := d.floor(now) * Rate(now.Sub(c.at)/daimdInterval) * Rate(slack)
		d.capacity = max(d.capacity, min(c.from+missed, daimdMaxPardon*d.capacity))
		return
	}
	c.yieldedAt = now
}

// drain ends the hold once the queue is seen to be empty, or should be.
// Waiting to see it would idle a long path for a round trip.
func (d *daimd) drain(now Time) {
	c := &d.cut
	// A delay that is gone before the decrease could act was a hiccup, not a queue.
	hiccup := c.pending && !c.first && c.cause == daimdByDelay && d.queue.empty()
	if hiccup || now >= c.drainedAt || !c.pending && d.queue.empty() {
		d.phase, c.drainedAt = daimdClimbing, now
		d.search.postpone(now)
	}
}
