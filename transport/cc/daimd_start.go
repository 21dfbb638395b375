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
	steady     float64 // the steady loss a round ago
	flat       int
	limited    bool
}

func (d *daimd) begin(now Time) {
	train := time.Duration(daimdTrainShare * float64(max(d.queue.base(), daimdInterval)))
	d.rate = RateOf(daimdFirstWindow*int64(d.packetSize), train)
	d.window = daimdFirstWindow
	d.start.roundAt = now
	d.queue.aim(now, d.rate)
}

func (d *daimd) accelerate(ack Ack) {
	s := &d.start
	s.best = max(s.best, d.arrivals(d.trainSpan(), daimdShortTrain))
	s.limited = s.limited || ack.Limited
	d.rate = max(d.rate, daimdGain*s.best)
	if d.loss.sum(daimdStartLoss) > daimdStartLosses {
		d.decrease(ack, daimdByLoss)
		return
	}
	// Rounds last an interval at least, so that one hiccup of a host is not three of them.
	if ack.SentAt <= s.roundAt || ack.Now.Sub(s.roundAt) < daimdInterval {
		return
	}
	grew := s.best >= daimdGrowth*s.mark
	if s.best >= 2*s.mark {
		// The round before last was at under half of the capacity.
		d.loss.prove(s.steady)
	}
	s.steady = d.loss.steady()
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

// trainSpan is short enough to fit inside one train.
func (d *daimd) trainSpan() time.Duration {
	return max(time.Duration(daimdTrainShare/2*float64(d.queue.base())), time.Millisecond)
}

// openWindow grows the window as fast as the start may, while it is in use.
// The rate does the steering: the window only bounds the harm until news arrives.
func (d *daimd) openWindow(ack Ack) {
	if daimdGain*float64(ack.InFlight+ack.Delivered) >= d.window {
		d.window += (daimdGain - 1) * float64(ack.Delivered)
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
