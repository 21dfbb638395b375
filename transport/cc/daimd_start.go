package cc

import "time"

const (
	// daimdFirstWindow is the first train, in packets.
	daimdFirstWindow = 32
	// daimdTrainShare is the part of a round trip in which a train is sent. A train
	// tests a rate with that part of the packets, and of the queue, that a full round would take.
	daimdTrainShare = 1.0 / 8
	// daimdGain multiplies the rate and the window each round trip of the start.
	daimdGain = 2.5
	// daimdGrantedGain applies up to a rate limit, since a receiver grants what it has room for.
	daimdGrantedGain = 4
	// A train that arrives at daimdKeptPace of its sending rate met no bottleneck.
	daimdKeptPace = 0.8

	// The start ends when daimdFlatRounds bring no gain of daimdGrowth, or when
	// more is lost than any usable path loses by chance.
	daimdFlatRounds  = 3
	daimdGrowth      = 1.25
	daimdStartLoss   = 0.25
	daimdStartLosses = 8 // packets beyond that share

	// daimdMinWindow keeps ACKs coming at any rate.
	daimdMinWindow = 8
)

// daimdStart is the search for the first capacity estimate. Each round trip
// sends one paced train; its arrival rate sets the pace of the next.
type daimdStart struct {
	roundAt    Time
	best, mark Rate    // the fastest train, and the fastest when growth was last seen
	before     Rate    // the fastest train of earlier rounds
	loss       float64 // the share lost, as of a round ago
	flat       int
	limited    bool
}

// begin starts, or starts again, from no knowledge of the capacity.
func (d *daimd) begin(now Time) {
	train := time.Duration(daimdTrainShare * float64(max(d.queue.base(), daimdInterval)))
	d.phase, d.start, d.cut = daimdStarting, daimdStart{roundAt: now}, daimdCut{}
	d.window = max(daimdFirstWindow, d.packetsIn(d.rate, d.queue.base()))
	d.rate, d.capacity = max(d.rate, RateOf(daimdFirstWindow*int64(d.packetSize), train)), 0
	d.queue.aim(now, d.rate, 0)
}

func (d *daimd) accelerate(ack Ack) {
	s := &d.start
	d.timeTrain()
	s.limited = s.limited || ack.Limited
	d.rate = max(d.rate, daimdGain*s.best, min(daimdGrantedGain*s.best, d.limit))
	// The losses in a train's tail are found together, after its last ACK.
	tail := 2 * min(d.loss.steady(), daimdUsualBackground) * d.packetsIn(d.rate, d.trainSpan())
	if d.loss.sum(daimdStartLoss) > daimdStartLosses+tail {
		d.decrease(ack, daimdByLoss)
		return
	}
	// Rounds last an interval at least, so that one hiccup of a host is not three of them.
	if ack.SentAt <= s.roundAt || ack.Now.Sub(s.roundAt) < daimdInterval {
		return
	}
	grew := s.best >= daimdGrowth*s.mark
	if s.keptPace() {
		// The round before last was at under half of the capacity.
		d.loss.prove(min(s.loss, daimdUsualBackground))
	}
	stats := d.conn.Stats()
	s.loss = min(float64(stats.Lost)/float64(stats.Lost+stats.Delivered+daimdFirstWindow), d.loss.steady())
	s.before = s.best
	if grew {
		s.mark, s.flat = s.best, 0
	} else if !s.limited && d.window >= d.windowTarget() {
		s.flat++
	}
	s.roundAt, s.limited = ack.Now, false
	if s.flat >= daimdFlatRounds {
		d.decrease(ack, daimdByDelay)
	}
}

func (d *daimd) timeTrain() {
	d.start.best = max(d.start.best, d.arrivals(d.trainSpan(), daimdShortTrain))
}

// keptPace reports whether this round's train arrived about as fast as it was sent.
func (s *daimdStart) keptPace() bool { return s.best > daimdKeptPace*daimdGain*s.before }

// resume returns to the start if the delay that ended it was a host's hiccup or
// another flow's burst: a full link would have stretched the train.
func (d *daimd) resume(now Time) {
	if s := &d.start; d.capacity > daimdKeptPace*daimdGain*s.before && d.queue.calm() {
		s.best = min(s.best, d.capacity) // the whole train is the better measure
		d.phase, d.capacity, d.rate = daimdStarting, 0, daimdGain*s.best
		s.roundAt, s.before = now, s.best
	}
}

// firstCapacity turns a measure of the last train into the capacity at the end of the start.
func (d *daimd) firstCapacity(measured Rate, cause daimdCause) Rate {
	switch {
	case measured == 0: // too few packets came through to time them
		return max(d.start.before, RateOf(daimdShortTrain*int64(d.packetSize), max(d.queue.base(), daimdInterval)))
	case cause == daimdByDelay:
		return max(measured, d.start.before)
	}
	return measured // earlier trains may have passed on a policer's credit
}

// trainSpan is short enough to fit inside one train.
func (d *daimd) trainSpan() time.Duration {
	return max(time.Duration(daimdTrainShare/2*float64(d.queue.base())), time.Millisecond)
}

// openWindow grows the window as fast as the start may, while it is in use.
// The rate does the steering: the window only bounds the harm until news arrives.
func (d *daimd) openWindow(ack Ack) {
	gain := daimdGain
	if d.window < d.packetsIn(d.limit, d.queue.base()) {
		gain = daimdGrantedGain
	}
	if gain*float64(ack.InFlight+ack.Delivered) >= d.window {
		d.window += (gain - 1) * float64(ack.Delivered)
	}
	d.window = min(d.window, d.windowTarget())
}

func (d *daimd) windowTarget() float64 {
	rtt := d.queue.longestRTT()
	if d.meter.blind {
		rtt += d.queue.base() + 2*daimdInterval // what lies behind a hole counts as in flight
	}
	return daimdMinWindow + d.packetsIn(max(d.rate, d.capacity), rtt)
}
