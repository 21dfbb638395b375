package cc

import (
	"math"
	"time"
)

const (
	plutMinAck   = time.Millisecond
	plutStartAck = 10 * time.Millisecond
	plutMaxAck   = 50 * time.Millisecond // well under a sender's RTO

	// plutDither is how far each trial lies from the estimate, in the interval's logarithm.
	plutDither = 0.2
	// plutAckGain is c_1. A slope of 1 is goodput in proportion to the interval.
	plutAckGain = 2
	// plutMaxMove bounds what one noisy measurement can do.
	plutMaxMove = 0.5
)

// timerOnly is an ACK interval so long that the ACK timer alone decides.
const timerOnly Packets = math.MaxInt32

// plutAcks is PLUT's receiver. It climbs the slope of goodput against ACK
// interval with one measurement per step (the paper's equations 4 and 5, with
// the sign of an ascent). Trials fall on alternate sides of the estimate, so
// that two in a row always differ. Both axes are logarithmic, which makes the
// gain the same on any link.
type plutAcks struct {
	estimate, trial float64 // logarithms of the interval over plutStartAck
	k               float64

	start, end Time
	bytes      int64

	lastTrial   float64
	lastGoodput Rate
}

func (a *plutAcks) received(conn Conn, now Time, packet Packet) {
	a.bytes += int64(packet.Size)
	if a.k > 0 && now < a.end {
		return
	}
	if a.k == 0 {
		conn.SetAckInterval(timerOnly)
	} else {
		a.climb(RateOf(a.bytes, now.Sub(a.start)))
	}
	a.k++
	a.trial = a.estimate + plutDither*(1-2*math.Mod(a.k, 2))
	interval := time.Duration(float64(plutStartAck) * math.Exp(a.trial))
	conn.SetAckTimer(interval)
	a.start, a.end, a.bytes = now, now.Add(4*(interval+conn.Stats().RTT)), 0
}

func (a *plutAcks) climb(goodput Rate) {
	// A move can all but cancel the dither, which leaves no slope to read.
	if apart := a.trial - a.lastTrial; a.lastGoodput > 0 && math.Abs(apart) > plutDither/2 {
		slope := math.Log(float64(goodput/a.lastGoodput)) / apart
		move := plutAckGain * math.Pow(min(a.k, plutMaxStep), -plutGamma) * slope
		lowest := math.Log(float64(plutMinAck)/float64(plutStartAck)) + plutDither
		highest := math.Log(float64(plutMaxAck)/float64(plutStartAck)) - plutDither
		a.estimate = min(max(a.estimate+min(max(move, -plutMaxMove), plutMaxMove), lowest), highest)
	}
	a.lastTrial, a.lastGoodput = a.trial, goodput
}
