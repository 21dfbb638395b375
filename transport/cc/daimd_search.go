package cc

import "time"

const (
	// daimdPatience, and two round trips, is longer than the floor takes to raise
	// a queue when the capacity is right.
	daimdPatience = 300 * time.Millisecond
	// daimdReluctance is added where a calm is no proof of room.
	daimdReluctance = 600 * time.Millisecond
	// daimdHeadStart is the share of the rate that a search takes as already gained.
	daimdHeadStart      = 0.04
	daimdFirstHeadStart = 0.2
	// daimdSearchRounds is how many round trips it takes a search to grow e-fold.
	daimdSearchRounds = 1.5
	// The rate stops growing this far above what is delivered: a little for a
	// sender that has nothing more to send, and more for one whose ACKs lag.
	daimdLimitedLead = 1.25
	daimdLead        = 2.5
)

// daimdSearch raises a capacity estimate that the path has outgrown.
type daimdSearch struct {
	calmSince Time
	waryUntil Time
	origin    Rate // where the search began, or zero
}

func (s *daimdSearch) postpone(now Time) { s.calmSince, s.origin = now, 0 }

// spare returns the increase that a calm path has earned: the further the rate
// has gone without raising a queue, the further off capacity is taken to be.
func (d *daimd) spare(now Time) Rate {
	s, rtt := &d.search, d.queue.base()
	switch {
	case !d.queue.calm():
		s.postpone(now)
	case s.origin == 0 && now.Sub(s.calmSince) > d.patience(now):
		s.origin = d.rate * (1 - daimdHeadStart)
		if d.cut.first {
			s.origin = d.rate * (1 - daimdFirstHeadStart) // the start met a burst of other traffic, which has passed
		}
	}
	if s.origin == 0 {
		return 0
	}
	round := daimdSearchRounds*rtt.Seconds() + 2*daimdInterval.Seconds()
	return (d.rate - s.origin) * Rate(daimdInterval.Seconds()/round)
}

// patience is how long a calm must last. A flow above its share lets the others go
// first, and a path that has hidden an overshoot, as a policer's bucket does, may hide another.
func (d *daimd) patience(now Time) time.Duration {
	doubt := max(0, -d.share.claim())
	if now < d.search.waryUntil {
		doubt = 1
	}
	return daimdPatience + time.Duration(doubt*float64(daimdReluctance)) + 2*d.queue.base()
}

// inUse reports whether the sender uses enough of its rate to test a higher one.
func (d *daimd) inUse(ack Ack) bool {
	if d.limit > 0 && d.rate > daimdLimitedLead*d.limit {
		return false
	}
	if ack.Limited && d.limit == 0 {
		return d.rate < daimdLimitedLead*d.throughput()
	}
	return d.rate < daimdLead*d.throughput()
}
