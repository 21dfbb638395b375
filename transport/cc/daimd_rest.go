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

	// Loss is random once daimdFutileCuts in a row have taken the rate down to
	// daimdFutileShare, and daimdEvenShare of the loss is still spread evenly.
	daimdFutileCuts  = 4
	daimdFutileShare = 0.7
	daimdEvenShare   = 0.7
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
	longest := max(daimdFirstRest, daimdFirstRestRounds*d.queue.base()) << d.rest.streak
	d.rest.until = now.Add(min(d.timeFor(lost/daimdLossBudget), longest))
}

func (d *daimd) resting(now Time) bool {
	return now < d.rest.until || d.cut.pending && d.cut.cause == daimdByLoss
}

// doubtLoss returns the capacity to assume after a loss episode. The background
// rises only here and in the start, on proof that the rate is not the cause:
// flows that took any lasting loss for random would drive it up without end.
func (d *daimd) doubtLoss(ack Ack, capacity Rate) Rate {
	r := &d.rest
	if ack.SentAt >= r.until {
		*r = daimdRest{streak: min(r.streak+1, daimdMaxStreak), before: capacity}
		return capacity
	}
	totals := d.conn.Stats()
	if r.futile++; r.futile == 1 {
		r.before, r.totals = max(r.before, d.capacity), totals
		d.loss.forget(0)
	}
	lost, delivered := float64(totals.Lost-r.totals.Lost), float64(totals.Delivered-r.totals.Delivered)
	if r.futile >= daimdFutileCuts && capacity < daimdFutileShare*r.before && d.loss.steady()*(lost+delivered) > daimdEvenShare*lost {
		d.loss.prove(d.loss.steady())
		capacity = r.before
		*r = daimdRest{before: capacity}
	}
	return capacity
}
