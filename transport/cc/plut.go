package cc

import (
	"math"
	"time"
)

const (
	// plutMargin is how far above the peak goodput the rate settles, and so the
	// loss rate at the peak.
	plutMargin = 0.005
	// plutOverload is the share of loss that shows overload with no queue to see.
	plutOverload = 0.03
	plutNoise    = 4   // lost packets too few to judge a share by
	plutGamma    = 0.6 // step k has gain 1/k^gamma
	// plutMaxStep stops the gain's decay, so that a changed path is still followed.
	plutMaxStep = 50

	// A step is measured over a round trip, and at least this much.
	plutMinTime    = 10 * time.Millisecond
	plutMinPackets = 64
	// plutQueue is the rise in delay that counts as a queue.
	plutQueue = 500 * time.Microsecond
)

// plut is Peak Link Utilization Transport (Wu, Rao and Lu, 2009), for dedicated
// links: it does not share. The sender estimates the peak goodput and steers its
// rate there by Robbins-Monro steps; the receiver tunes its ACK interval.
//
// The paper steps by the gap between goodput and estimated peak. That gap is
// zero at every steady rate, whether too low or too high. Here the step is the
// gap between the rate and a point just above the peak, which has one root, and
// the margin doubles for as long as the path shows no limit.
type plut struct {
	conn Conn
	acks plutAcks

	rate    Rate
	margin  float64
	k       float64
	baseRTT time.Duration
	edge    Seq // the end of the flow window, as of the last ACK

	changedAt Time // measuring starts when packets sent since then are acknowledged
	measuring bool
	step      plutStep
}

// A plutStep is the measurement of one rate.
type plutStep struct {
	start        Time
	before       Stats
	minRTT       time.Duration
	limited      bool // by anything but the controller
	receiverFull bool
}

func (p *plut) OnStart(now Time, conn Conn) {
	stats := conn.Stats()
	p.conn, p.margin, p.baseRTT = conn, plutMargin, stats.RTT
	p.edge = stats.NextSeq + Seq(stats.FlowWindow)
	if !(p.rate > 0) {
		p.rate, p.margin = RateOf(plutMinPackets*int64(stats.PacketSize), max(stats.RTT, plutMinTime)), 1
	}
	p.apply(now)
}

func (p *plut) OnAck(ack Ack) {
	if ack.SentAt == 0 {
		return // a long report comes in parts, and only the last completes the count
	}
	p.baseRTT = lowerRTT(p.baseRTT, ack.RTT)
	stats := p.conn.Stats()
	reachedEdge := stats.NextSeq >= p.edge
	p.edge = ack.Next + Seq(stats.FlowWindow)
	if !p.measuring {
		p.measuring = ack.SentAt >= p.changedAt
		p.step = plutStep{start: ack.Now, before: stats}
		return
	}
	s := &p.step
	s.minRTT = lowerRTT(s.minRTT, ack.RTT)
	s.limited = s.limited || ack.Limited
	s.receiverFull = s.receiverFull || reachedEdge
	if ack.Now.Sub(s.start) >= max(stats.RTT, plutMinTime) && stats.Sent-s.before.Sent >= plutMinPackets {
		p.adjust(ack.Now.Sub(s.start), stats)
		p.apply(ack.Now)
	}
}

func (p *plut) adjust(elapsed time.Duration, stats Stats) {
	s, size := p.step, int64(stats.PacketSize)
	sent := stats.Sent - s.before.Sent
	source := RateOf(int64(sent)*size, elapsed)
	goodput := RateOf(int64(stats.Delivered-s.before.Delivered)*size, elapsed)
	lost := stats.Lost - s.before.Lost
	resent := min(float64(lost)/float64(sent), 1)
	// The paper's equation 2, with beta = 1/2.
	peak := Rate(math.Sqrt(float64(source) * (1 - resent) * float64(goodput)))

	switch {
	case float64(lost-plutNoise) > plutOverload*float64(sent):
		p.k, p.margin = 1, plutMargin
		peak = goodput // losses come in lumps here, so the source's side says little
	case s.minRTT > p.baseRTT+plutQueue || s.receiverFull:
		p.k, p.margin = min(p.k+1, plutMaxStep), plutMargin
	case s.limited:
		return // the application set the pace, which says nothing of the path
	default:
		p.rate *= Rate(1 + p.margin)
		p.k, p.margin = 0, min(2*p.margin, 1)
		return
	}
	p.rate -= Rate(math.Pow(p.k, -plutGamma)) * (p.rate - (1+plutMargin)*peak)
}

// OnLoss does nothing: losses count at the end of each step.
func (*plut) OnLoss(Loss) {}

// OnTimeout starts the step again, since an outage says nothing of the peak.
func (p *plut) OnTimeout(now Time) { p.apply(now) }

func (p *plut) OnPacketReceived(now Time, packet Packet) { p.acks.received(p.conn, now, packet) }

func (p *plut) apply(now Time) {
	stats := p.conn.Stats()
	p.rate = max(p.rate, RateOf(plutMinPackets*int64(stats.PacketSize), 10*time.Second))
	p.changedAt, p.measuring = now, false
	p.conn.SetRate(p.rate)
	// The window only stops a sender that hears nothing.
	p.conn.SetWindow(plutMinPackets + Packets(p.rate.BytesIn(4*stats.RTT+2*plutMaxAck))/Packets(stats.PacketSize))
}
