package cc

import (
	"math"
	"time"
)

// RFC 9438's constants.
const (
	cubicC    = 0.4
	cubicBeta = 0.7
	// cubicAlpha gives Reno's average rate with cubicBeta's smaller cut.
	cubicAlpha = 3 * (1 - cubicBeta) / (1 + cubicBeta)
)

// cubic is CUBIC (RFC 9438): the window follows a cubic in the time since the
// last loss, flat around the window at which that loss came.
type cubic struct {
	peak  float64 // W_max
	prior float64 // the window before the last cut

	inEpoch  bool
	elapsed  time.Duration // of this epoch, less the time spent limited or idle
	lastAck  Time
	k        float64 // seconds from the epoch's start to the peak
	estimate float64 // the window that Reno would have
}

func (c *cubic) grow(t *tcp, ack Ack) float64 {
	if !c.inEpoch {
		c.peak = max(c.peak, t.window)
		c.inEpoch, c.elapsed, c.lastAck = true, 0, ack.Now
		c.k, c.estimate = math.Cbrt((c.peak-t.window)/cubicC), t.window
	}
	rtt := t.conn.Stats().RTT
	// A full window draws an ACK every round trip, so a longer gap was a pause.
	c.elapsed += min(ack.Now.Sub(c.lastAck), rtt+udtSYN)
	c.lastAck = ack.Now

	alpha := cubicAlpha
	if c.estimate >= c.prior {
		alpha = 1
	}
	c.estimate += alpha * float64(ack.Delivered) / t.window
	if c.at(c.elapsed) < c.estimate {
		return max(c.estimate, t.window)
	}
	target := min(max(c.at(c.elapsed+rtt), t.window), 1.5*t.window)
	return min(t.additive(target-t.window, ack), target)
}

func (c *cubic) at(elapsed time.Duration) float64 {
	d := elapsed.Seconds() - c.k
	return cubicC*d*d*d + c.peak
}

func (c *cubic) shrink(t *tcp) float64 {
	if t.window < c.peak {
		c.peak = t.window * (1 + cubicBeta) / 2 // fast convergence
	} else {
		c.peak = t.window
	}
	c.prior, c.inEpoch = t.window, false
	return t.window * cubicBeta
}

func (c *cubic) forget() { c.peak, c.inEpoch = 0, false }
