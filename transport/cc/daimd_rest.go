package cc

import "time"

const (
	// After finding capacity by losing packets, the rate rests at daimdRestShare of
	// it until those losses are daimdLossBudget of all that was sent.
	daimdRestShare  = 0.98
	daimdLossBudget = 0.005
	// The first rest is short, since the path may just have changed. The bound
	// doubles with each episode in a row, daimdMaxStreak times.
	daimdFirstRest       = 200 * time.Millisecond
	daimdFirstRestRounds = 3
	daimdMaxStreak       = 4

	// Loss is random if it goes on, daimdEvenShare of it spread evenly and with no
	// queue, after daimdFutileCuts decreases in a row. Unusual loss takes twice as many.
	daimdFutileCuts = 4
	daimdEvenShare  = 0.6
)

// daimdRest keeps loss low where only loss reveals the capacity: behind a
// policer or a shallow queue.
type daimdRest struct {
	until  Time
	streak int

	// futile counts the decreases after which loss went on.
	futile int
	before Rate  // the capacity before them
	totals Stats // the connection's totals at the first
}

func (d *daimd) beginRest(now Time, lost float64) {
	doublings := d.rest.streak
	if now < d.queue.depth.bareUntil {
		// A policer's bucket hides each overshoot until it is large.
		doublings = min(2*doublings, daimdMaxStreak)
	}
	longest := max(daimdFirstRest, daimdFirstRestRounds*d.queue.base()) << doublings
	d.rest.until = max(d.rest.until, now.Add(min(d.timeFor(lost/daimdLossBudget), longest)))
}

func (d *daimd) resting(now Time) bool {
	return now < d.rest.until || d.cut.pending && d.cut.cause == daimdByLoss
}

// excuseLoss takes the latest losses for random if delay contradicts them: the
// path has lately shown that it queues when it is full, and it has no queue now.
func (d *daimd) excuseLoss(now Time) bool {
	steady := d.loss.steady()
	if !d.queue.depth.buffered(now) || !d.queue.calm() || steady < 2*d.loss.proven || steady > daimdUsualBackground {
		return false
	}
	d.loss.prove(steady)
	d.loss.endEpisode()
	return true
}

// lossDrizzles reports light, even loss that has forced another decrease soon after the last.
// It costs too little for the rest to span the two, and yet would keep a fast flow down.
func (d *daimd) lossDrizzles(ack Ack) bool {
	const soon, light, unexplained = 600 * time.Millisecond, 0.012, 1.25
	steady := d.loss.steady()
	return ack.SentAt < d.cut.at.Add(soon) && d.queue.calm() && steady < light && steady > unexplained*d.loss.background()
}

// doubtLoss returns the capacity to assume after a loss episode. While loss goes
// on, decreases are not won back, until they prove that the rate is not its cause.
// Flows that took any lasting loss for random would drive it up without end.
func (d *daimd) doubtLoss(ack Ack, capacity Rate) Rate {
	r := &d.rest
	d.loss.doubt()
	if ack.SentAt >= r.until && !d.lossDrizzles(ack) {
		*r = daimdRest{streak: min(r.streak+1, daimdMaxStreak)}
		return capacity
	}
	totals := d.conn.Stats()
	if r.futile++; r.futile == 1 {
		r.before, r.totals = capacity, totals
		d.loss.forget(0)
		return capacity
	}
	lost, delivered := float64(totals.Lost-r.totals.Lost), float64(totals.Delivered-r.totals.Delivered)
	steady, needed := d.loss.steady(), daimdFutileCuts
	if steady > daimdUsualBackground {
		needed *= 2
	}
	if r.futile >= needed && steady*(lost+delivered) > daimdEvenShare*lost && d.queue.calm() {
		d.loss.prove(steady)
		capacity, *r = max(capacity, r.before), daimdRest{}
		return capacity
	}
	if r.futile >= 2*daimdFutileCuts {
		r.futile = 0 // judge afresh
	}
	return min(capacity, d.capacity*(1-daimdDecrease))
}
