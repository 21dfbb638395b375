package cc

import "time"

const (
	// A buffer that holds two of maxBurst needs no care.
	minBurst, maxBurst = 10 * time.Microsecond, 5 * time.Millisecond
	// onPace is the share of its rate that a sender reaches when its timers suffice.
	onPace = 0.95
)

// A burstLimit fits the pacer's bursts into a shallow buffer, which long ones
// would overflow at any rate, as far as the host's timers allow.
type burstLimit struct {
	most time.Duration // zero leaves the pacer's default
	need time.Duration // what the timers were last seen to need
	// What had been sent at the last interval, and how much that interval should have sent.
	sent Packets
	due  float64
}

func (b *burstLimit) shorten(to time.Duration) {
	b.need -= b.need / 4
	b.set(max(to, b.need, minBurst))
}

// checkPace lengthens the bursts of a sender that nothing held back, and
// that still woke too seldom to send the packets due in an interval.
func (b *burstLimit) checkPace(sent Packets, due float64, held bool) {
	const rounding = 3 // packets
	if b.most > 0 && !held && float64(sent-b.sent+rounding) < onPace*min(due, b.due) {
		b.need = 2 * b.most
		b.set(b.need)
	}
	b.sent, b.due = sent, due
}

func (b *burstLimit) set(most time.Duration) {
	if b.most = most; most > maxBurst {
		b.most = 0
	}
}
