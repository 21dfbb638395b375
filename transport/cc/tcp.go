package cc

import (
	"math"
	"time"
)

const (
	tcpInitialWindow = 10 // RFC 6928
	tcpMinWindow     = 2  // RFC 5681's floor for ssthresh

	// One ACK covers many packets, so a bare window would leave in bursts.
	// Pacing at these multiples of a window per RTT spreads it and leaves the
	// window as the limit. They are the ones that Linux uses.
	tcpSlowStartPace = 2
	tcpAvoidancePace = 1.2
)

// A tcpLaw is what sets one TCP variant apart. Windows are in packets.
type tcpLaw interface {
	// grow returns the window after an ACK in congestion avoidance.
	grow(t *tcp, ack Ack) float64
	// shrink returns the window after a congestion event.
	shrink(t *tcp) float64
}

// A tcpRoundLaw also acts once per round trip, in every phase.
type tcpRoundLaw interface {
	endRound(t *tcp, round tcpRound)
}

// A tcpTimeoutLaw has state that a timeout makes stale.
type tcpTimeoutLaw interface {
	forget()
}

// A tcpRound is what one round trip's ACKs showed.
type tcpRound struct {
	start, end Time
	delivered  Packets
	minRTT     time.Duration // zero if there was no sample
	limited    bool          // the window was not what held the sender back
}

// tcp is what the TCP variants share: slow start, one cut per window of data
// (RFC 6582) and the restart after a timeout (RFC 5681). The connection reports
// losses and leaves them out of the packets in flight, so there is no counting
// of duplicate ACKs and no window inflation.
type tcp struct {
	law  tcpLaw
	conn Conn

	window, threshold float64
	baseRTT           time.Duration // the lowest seen
	round             tcpRound

	// Packets sent before cutAt belong to the congestion event already answered.
	cutAt      Time
	recovering bool
	timedOut   bool // nothing has arrived since the last timeout
}

func (t *tcp) OnStart(now Time, conn Conn) {
	t.conn = conn
	t.window, t.threshold = tcpInitialWindow, math.Inf(1)
	t.round.start = now
	t.cutAt = math.MinInt64
	t.apply()
}

func (t *tcp) OnAck(ack Ack) {
	if ack.Delivered == 0 {
		return
	}
	t.timedOut = false
	t.recovering = t.recovering && ack.SentAt < t.cutAt
	t.measure(ack)
	switch {
	case t.recovering || ack.Limited:
		// A window that was not filled has not been shown to be safe.
	case t.slowStart():
		t.window = min(t.window+float64(ack.Delivered), t.threshold)
	default:
		t.window = t.law.grow(t, ack)
	}
	t.apply()
}

func (t *tcp) OnLoss(loss Loss) {
	if loss.SentAt < t.cutAt {
		return
	}
	t.settle(t.law.shrink(t))
	t.cutAt, t.recovering = loss.Now, true
	t.apply()
}

func (t *tcp) OnTimeout(now Time) {
	if !t.timedOut && !t.recovering {
		t.settle(t.law.shrink(t))
	}
	if law, ok := t.law.(tcpTimeoutLaw); ok {
		law.forget()
	}
	t.window = 1
	t.cutAt, t.recovering, t.timedOut = now, false, true
	t.apply()
}

func (t *tcp) slowStart() bool { return t.window < t.threshold }

// settle moves to congestion avoidance at the given window.
func (t *tcp) settle(window float64) {
	t.window = max(window, tcpMinWindow)
	t.threshold = t.window
}

// additive returns the window after an ACK when it grows by perRTT each round trip.
func (t *tcp) additive(perRTT float64, ack Ack) float64 {
	return t.window + perRTT*float64(ack.Delivered)/t.window
}

func (t *tcp) measure(ack Ack) {
	t.baseRTT = lowerRTT(t.baseRTT, ack.RTT)
	t.round.minRTT = lowerRTT(t.round.minRTT, ack.RTT)
	t.round.delivered += ack.Delivered
	t.round.limited = t.round.limited || ack.Limited
	if ack.SentAt < t.round.start {
		return
	}
	if law, ok := t.law.(tcpRoundLaw); ok {
		t.round.end = ack.Now
		law.endRound(t, t.round)
	}
	t.round = tcpRound{start: ack.Now}
}

func (t *tcp) apply() {
	pace := tcpAvoidancePace
	if t.slowStart() {
		pace = tcpSlowStartPace
	}
	stats := t.conn.Stats()
	t.conn.SetWindow(Packets(t.window))
	t.conn.SetRate(RateOf(int64(pace*t.window*float64(stats.PacketSize)), stats.RTT))
}

// lowerRTT returns the lower of two round trips, where zero means no sample.
func lowerRTT(a, b time.Duration) time.Duration {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}
