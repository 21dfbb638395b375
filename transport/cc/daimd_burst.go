package cc

import "time"

const (
	daimdMinBurst = 10 * time.Microsecond
	// A queue that holds two of daimdMaxBurst needs no care.
	daimdMaxBurst = 5 * time.Millisecond
	// daimdOnPace is the share of its rate that a sender reaches when its timers suffice.
	daimdOnPace = 0.95
)

// daimdBurst fits the pacer's bursts into a shallow queue, which long ones would
// overflow at any rate, as far as the host's timers allow.
type daimdBurst struct {
	most time.Duration // zero leaves the pacer's default
	need time.Duration // what the timers were last seen to need

	// The state at the last interval.
	at   Time
	sent Packets
	rate Rate
}

func (d *daimd) shortenBursts() {
	d.burst.need -= d.burst.need / 4
	d.setBurst(max(d.queue.depth.most/2, d.burst.need, daimdMinBurst))
}

// checkPace lengthens the bursts of a sender that wakes too seldom to reach its rate with them.
func (d *daimd) checkPace(ack Ack, sent Packets) {
	b := &d.burst
	const rounding = 3 // packets
	due := min(b.rate, d.sending()).BytesIn(ack.Now.Sub(b.at)) / float64(d.packetSize)
	free := (!ack.Limited || d.sending() < d.rate) && float64(ack.InFlight+ack.Delivered) < daimdOnPace*d.window
	if b.most > 0 && free && float64(sent-b.sent+rounding) < daimdOnPace*due {
		b.need = 2 * b.most
		d.setBurst(b.need)
	}
	b.at, b.sent, b.rate = ack.Now, sent, d.sending()
}

func (d *daimd) setBurst(most time.Duration) {
	if most > daimdMaxBurst {
		most = 0
	}
	d.burst.most = most
	d.conn.SetBurst(most)
}
