package cc

import "time"

// The law. Each interval without congestion the rate gains a share of the gap
// to the estimated capacity, or the floor if that is more. Congestion takes 1/9.
const (
	daimdInterval = 10 * time.Millisecond
	daimdDecrease = 1.0 / 9
	// daimdApproach closes nine tenths of the gap in eight intervals.
	daimdApproach = 0.25

	// The floor adds daimdFloorSlope of the rate in a second, and on a long path
	// no more than daimdFloorPerRound before news of it returns.
	daimdFloorSlope    = 0.5
	daimdFloorPerRound = 0.02

	daimdMinRate = 64 * Kbps
	// daimdMaxCatchUp bounds the intervals made up for when ACKs are sparse.
	daimdMaxCatchUp = 4
)

// A daimdPhase says what the rate is doing.
type daimdPhase uint8

const (
	// daimdStarting multiplies the rate each round trip, until capacity is known.
	daimdStarting daimdPhase = iota
	// daimdDraining holds the rate after a decrease while the queue empties.
	daimdDraining
	// daimdClimbing applies the increase.
	daimdClimbing
)

// DAIMD returns the default controller. It is a [Factory].
//
// It follows UDT's law: every 10 ms the rate grows by a step that shrinks near
// capacity, and congestion cuts it by 1/9. Capacity is measured from packet
// trains and the delivery rate, and congestion is a growing queue or loss above
// the path's background, so random loss does not slow it.
func DAIMD() Controller { return new(daimd) }

type daimd struct {
	conn       Conn
	packetSize int
	limit      Rate // the cap from outside, or zero

	phase          daimdPhase
	rate, capacity Rate
	window         float64
	nextStep       Time
	timeouts       int // in a row
	timeoutAt      Time

	meter  daimdMeter
	queue  daimdQueue
	loss   daimdLoss
	start  daimdStart
	cut    daimdCut
	rest   daimdRest
	search daimdSearch
	grant  daimdGrant
	burst  daimdBurst
	share  daimdShare
	flush  daimdFlush
}

func (d *daimd) OnStart(now Time, conn Conn) {
	stats := conn.Stats()
	d.conn, d.packetSize, d.nextStep = conn, stats.PacketSize, now
	d.queue.init(now, stats.RTT)
	d.loss.init(stats.NextSeq)
	d.begin(now)
	d.apply()
}

func (d *daimd) OnAck(ack Ack) {
	d.timeouts = 0
	d.queue.add(ack.Now, ack.RTT)
	d.measure(ack)
	d.loss.reach(ack.Highest)
	d.openWindow(ack)

	if d.phase == daimdStarting {
		d.accelerate(ack)
	} else if d.cut.pending {
		d.review(ack)
	}
	if ack.Now >= d.nextStep {
		steps := 1 + ack.Now.Sub(d.nextStep)/daimdInterval
		d.nextStep = d.nextStep.Add(steps * daimdInterval)
		d.step(ack, int(min(steps, daimdMaxCatchUp)))
	}
	d.apply()
}

func (d *daimd) OnLoss(loss Loss) {
	if loss.SentAt >= d.timeoutAt {
		d.loss.add(loss.First, loss.Last)
	}
	if !d.cut.pending && loss.SentAt <= d.cut.at.Add(d.queue.delay()) {
		d.loss.endEpisode() // a straggler of the congestion that has been answered
	}
}

// OnTimeout keeps the capacity: an outage says nothing of it. Persistent
// silence closes the window instead, which reopens as ACKs return.
func (d *daimd) OnTimeout(now Time) {
	d.timeoutAt = now
	d.meter.restart()
	d.loss.skipTo(d.conn.Stats().NextSeq)
	d.rate = max(d.rate*(1-daimdDecrease), daimdMinRate)
	if d.timeouts++; d.timeouts > 1 {
		d.window = min(d.window, daimdFirstWindow)
	}
	d.apply()
}

// step runs once in each interval in which an ACK arrives.
func (d *daimd) step(ack Ack, intervals int) {
	stats := d.conn.Stats()
	d.packetSize, d.limit = stats.PacketSize, stats.RateLimit
	d.weighShare(ack.Now, stats.Lost)
	d.queue.aim(ack.Now, d.sending(), d.share.claim())
	d.queue.serial = time.Duration(float64(d.packetSize) / max(d.start.best, d.capacity, d.rate).BytesIn(1))
	d.trustGrant()
	d.loss.remember(d.packetsIn(d.sending(), max(daimdMemory, daimdMemoryRounds*d.queue.base())))
	d.checkPace(ack, stats.Sent)

	if d.cut.capped && d.limit == 0 {
		d.begin(ack.Now)
	}
	switch {
	case d.flushDue(ack):
		d.flushQueue(ack.Now)
		return
	case d.cut.pending:
		// Until a decrease has taken effect, the signs that caused it go on arriving.
		d.cut.spilt = d.cut.spilt || !d.cut.first && d.loss.congested()
	case d.phase != daimdStarting && d.loss.congested() && !d.excuseLoss(ack.Now):
		d.decrease(ack, daimdByLoss)
		return
	case d.queue.congested(ack.SentAt < d.cut.drainedAt):
		d.decrease(ack, daimdByDelay)
		return
	}
	if d.phase == daimdDraining {
		d.drain(ack)
	}
	if d.phase == daimdClimbing {
		for range intervals {
			d.increase(ack)
		}
	}
}

func (d *daimd) increase(ack Ack) {
	if d.resting(ack.Now) {
		d.rate += max(0, daimdApproach*(daimdRestShare*d.capacity-d.rate))
		d.search.postpone(ack.Now)
		return
	}
	floor := Rate(0)
	if d.inUse(ack) {
		floor = d.floor(ack.Now)
		d.capacity = max(d.capacity, d.rate+max(d.spare(ack.Now), d.invitation(ack.Now))/daimdApproach)
	}
	d.rate += max(daimdApproach*(d.capacity-d.rate), floor)
}

// floor is the least increase in one interval.
func (d *daimd) floor(now Time) Rate {
	slope := min(daimdFloorSlope, daimdFloorPerRound/(d.queue.base()+daimdInterval).Seconds())
	if d.queue.depth.shallow(now) {
		slope /= 2 // every overshoot is lost
	}
	return d.rate * Rate(slope*d.share.urge()*daimdInterval.Seconds())
}

// sending is the rate in force.
func (d *daimd) sending() Rate {
	if d.limit > 0 {
		return min(d.rate, d.limit)
	}
	return d.rate
}

func (d *daimd) packetsIn(rate Rate, t time.Duration) float64 {
	return rate.BytesIn(t) / float64(d.packetSize)
}

// timeFor is how long so many packets take at the estimated capacity.
func (d *daimd) timeFor(packets float64) time.Duration {
	return time.Duration(packets / d.packetsIn(d.capacity, time.Second) * float64(time.Second))
}

func (d *daimd) apply() {
	d.conn.SetRate(d.rate)
	d.conn.SetWindow(Packets(d.window))
}
