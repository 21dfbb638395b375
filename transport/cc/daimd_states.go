package cc

import "time"

// The states, of which drain, cruise and probe are the usual cycle:
//
//	startup ──► drain ──► cruise ──► probe
//	              ▲         │          │
//	              └─────────┴──────────┘ congestion
//
//	any but startup ──► flush ──► refill ──► cruise
//	             the queue stays up
//
// The startup runs again if it ended with no queue, or when a rate limit that hid the capacity lifts.
type daimdState uint8

const (
	// daimdStartup multiplies the rate each round trip, until the path is full.
	daimdStartup daimdState = iota
	// daimdDrain sends below the capacity until the queue is gone.
	daimdDrain
	// daimdCruise climbs back to the capacity, and waits there for news of the drain.
	daimdCruise
	// daimdProbe goes beyond the capacity, until that causes congestion.
	daimdProbe
	// daimdFlush halves the rate, which empties a queue that Braid flows have made.
	daimdFlush
	// daimdRefill restores the rate and watches: a queue that returns is somebody else's.
	daimdRefill
)

const (
	// The startup multiplies the rate and the window by startupGain each round trip.
	// It ends at the latest when more is lost than any usable path loses by chance.
	startupGain, startupLoss = 2.5, 0.2
	// A train that arrives at keptPace of the rate at which it left has met no bottleneck.
	keptPace = 0.8

	// A drain that has not shortened the queue in drainRound decreases again.
	drainRound = 120 * time.Millisecond
	// The queue is flushed once it has stood for flushAfter, or the multiple of that which holds six round trips.
	flushAfter, minFlush, refillTime = 1200 * time.Millisecond, 100 * time.Millisecond, 60 * time.Millisecond
)

func (d *daimd) enter(state daimdState, now Time) { d.state, d.enteredAt = state, now }

// advance makes the transition, if any, that the estimates call for.
func (d *daimd) advance(ack Ack) {
	now, queued := ack.Now, d.queue.delay() > d.threshold()
	flushDue := d.flushDue(now)
	switch heard := d.heardOf > d.enteredAt; {
	case d.state == daimdStartup: // accelerate ends it
	case d.state == daimdFlush:
		if now >= d.holdUntil {
			d.enter(daimdRefill, now)
			d.holdUntil = now.Add(refillTime + d.episode.peak)
		}
	case d.episode.sinceCap && d.stats.RateLimit == 0: // a limit has hidden the capacity until now
		d.start(now)
	case flushDue:
		d.flush(now)
	case d.loss.congested(0) && !d.episode.open:
		d.decrease(ack, true)
	case d.state == daimdRefill:
		if d.heardOf > d.holdUntil {
			d.target.afterFlush(now, &d.queue, d.episode.peak)
			d.enter(daimdCruise, d.enteredAt)
		}
	case d.state == daimdDrain:
		d.drain(ack, queued)
	case queued && (heard || d.state == daimdProbe):
		d.decrease(ack, false)
	case d.state == daimdCruise && heard && now >= d.holdUntil:
		d.enter(daimdProbe, now)
		d.loss.endTrial(now)
		d.calmAt, d.searchFrom = now, 0
	}
}

// start sends the first window as a train, in an eighth of a round trip. A train tests
// a rate with a fraction of the packets, and of the queue, that a full round would take.
func (d *daimd) start(now Time) {
	train := max(d.queue.base(), daimdInterval) / 8
	d.enter(daimdStartup, now)
	d.window = max(d.window, daimdFirstWindow)
	d.rate = max(d.rate, RateOf(daimdFirstWindow*int64(d.stats.PacketSize), train))
	d.delivery.span, d.episode = max(train/2, time.Millisecond), congestionEpisode{}
}

// accelerate sets the pace of the next train from the arrival of the last, until the path is full.
// It runs on every ACK, since a short path may be overrun many times within one interval.
func (d *daimd) accelerate(ack Ack) {
	sent, delivered := d.delivery.rates(d.stats.PacketSize)
	d.capacity = max(d.capacity, delivered)
	d.rate = max(d.rate, startupGain*d.capacity)

	// Jitter delays a train, but only a full link stretches it, or delays all of a round trip's packets.
	delay, threshold := d.queue.delay(), d.threshold()
	stretched := delivered < keptPace*sent && delay > threshold/2
	switch lossy := d.loss.congested(startupLoss); {
	case lossy, stretched, d.queue.standing.value() > threshold:
		d.decrease(ack, lossy)
	case d.heardOf > d.enteredAt && ack.Now.Sub(d.enteredAt) >= daimdInterval:
		d.enteredAt = ack.Now
		d.loss.learn(delay < threshold/2) // a round that met no queue was below the capacity
	}
}

func (d *daimd) threshold() time.Duration { return d.target.threshold(d.limitWithin(1.1)) }

// drain ends when the queue is gone. The packets in flight show that a round trip sooner
// than the delay does, except with a plain UDT4 peer, which reports nothing behind a hole.
func (d *daimd) drain(ack Ack, queued bool) {
	delay := d.queue.delay()
	switch {
	case float64(ack.InFlight) <= d.packetsIn(d.capacity, d.stats.RTT-delay+d.target.margin),
		!d.episode.open && delay <= d.target.margin+d.target.delay/32:
		d.enter(daimdCruise, ack.Now)
	case d.episode.open || d.heardOf <= d.enteredAt.Add(drainRound):
	case queued && delay >= d.episode.peak:
		d.decrease(ack, false)
	default:
		d.enteredAt, d.episode.peak = ack.Now, delay
	}
}

// flushDue times each flush from when the queue was last low. That is a sending
// time, which means the same at any round trip, so the flows on a link flush together.
func (d *daimd) flushDue(now Time) bool {
	if d.state < daimdFlush && d.target.low(d.queue.delay()) {
		d.lowAt, d.flushes = d.heardOf, 0
	}
	period := flushAfter + (6 * d.queue.base()).Truncate(flushAfter)
	return now.Sub(d.lowAt) > time.Duration(d.flushes+1)*period
}

// flush lasts until the packets in flight are halved, and the queue has had time to empty.
func (d *daimd) flush(now Time) {
	if sent, delivered := d.delivery.rates(d.stats.PacketSize); sent > 0 {
		d.capacity = max(max(d.capacity, sent)*delivered/sent, daimdMinRate)
	}
	delay := d.queue.delay()
	d.flushes++
	d.episode.open, d.episode.peak, d.target.floor = false, delay, delay
	d.enter(daimdFlush, now)
	d.holdUntil = now.Add(max(d.queue.base()+delay, 2*delay, minFlush))
}
