package cc

const (
	// daimdMaxRefusals bounds the doubling of the wait before a grant is tried again.
	daimdMaxRefusals = 4
	// daimdGrantedScale multiplies the queue target while a grant sets the pace.
	daimdGrantedScale = 2.5
)

// daimdGrant follows a rate limit that lies above the rate. The receiver keeps
// its link full with a short queue, which the search would take for the path's
// answer, but it makes room for whoever takes up a grant.
type daimdGrant struct {
	quietSince Time
	trying     bool
	refusals   int // congestions in a row on the way up to the limit
}

// granted reports a limit that is near the rate or binds.
func (d *daimd) granted() bool { return d.limit > 0 && d.limit < 2*d.rate }

// trustGrant leaves the queue to a receiver that sets the pace:
// it keeps a few milliseconds standing on purpose, and drains any more itself.
func (d *daimd) trustGrant() {
	switch {
	case !d.granted():
	case d.limit < daimdMisread*d.rate:
		d.queue.scale = daimdGrantedScale
	default:
		d.queue.scale = 1
	}
}

// invitation returns the increase towards the limit in one interval.
func (d *daimd) invitation(now Time) Rate {
	g, rtt := &d.grant, d.queue.base()
	if d.limit == 0 || d.rate >= d.limit {
		g.quietSince, g.trying, g.refusals = now, false, 0
		return 0
	}
	if d.queue.delay() > daimdMinTarget {
		if g.refusals > 0 {
			g.quietSince = now
		}
		return 0
	}
	round := rtt + 2*daimdInterval
	if now.Sub(g.quietSince) < round*(1<<g.refusals-1) {
		return 0
	}
	g.trying = true
	// A path that has refused before is approached more gently.
	step := d.rate * Rate(daimdInterval.Seconds()/round.Seconds()) / Rate(1+g.refusals)
	return min(step, daimdMisread*d.limit-d.rate)
}

func (g *daimdGrant) congested(now Time) {
	if g.trying {
		g.refusals = min(g.refusals+1, daimdMaxRefusals)
	}
	g.quietSince, g.trying = now, false
}
