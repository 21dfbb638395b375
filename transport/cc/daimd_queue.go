package cc

import (
	"math"
	"time"

	"github.com/braid-fabric/braid/internal/net/jitter"
)

const (
	// Packets that arrive within groupSpan are one group, whose delay is their least.
	// Bunching delays some packets of a group, and a queue delays them all.
	groupSpan = 5 * time.Millisecond
	// A longer route is believed after one to two of baseLife.
	baseLife = 20 * time.Second
)

// A queueEstimator measures the queue on the way to the receiver, and how much
// delay the path has with no queue at all.
type queueEstimator struct {
	baseRTT, standing windowedMin
	// baseOneWay includes the offset between the two clocks, and shift adds up how far it has fallen.
	baseOneWay, shift time.Duration
	jitter            jitter.Estimator

	// wait is the longest that ACKs have lately taken, stalls and bunching included, and unanswered when the
	// oldest packet in flight was sent, or zero if there is none.
	wait       windowedMax[time.Duration]
	unanswered Time
}

func newQueueEstimator(now Time, rtt time.Duration) queueEstimator {
	return queueEstimator{baseRTT: windowedMin{rtt, rtt, now}, baseOneWay: math.MaxInt64}
}

func (q *queueEstimator) add(ack Ack) {
	if ack.SentAt > q.unanswered {
		if q.unanswered > 0 {
			q.wait.add(ack.Now, ack.Now.Sub(q.unanswered), time.Second)
		}
		q.unanswered = ack.SentAt
	}
	if ack.InFlight == 0 {
		q.unanswered = 0
	}
	if ack.RTT <= 0 {
		return
	}
	q.baseRTT.add(ack.Now, ack.RTT, baseLife)
	arrivedAt, oneWay := ack.Now, ack.RTT // for a plain UDT4 peer
	if ack.ArrivedAt != 0 {
		arrivedAt, oneWay = ack.ArrivedAt, ack.ArrivedAt.Sub(ack.SentAt)
	}
	// The queue one way is no longer than that of the round trip, which corrects for the clocks' drift.
	base := min(max(q.baseOneWay, oneWay-(ack.RTT-q.base())), oneWay)
	if q.baseOneWay != math.MaxInt64 {
		q.shift += q.baseOneWay - base
	}
	q.baseOneWay = base
	if q.standing.add(arrivedAt, oneWay-base, groupSpan) {
		q.jitter.Add(time.Duration(arrivedAt), q.standing.previous)
	}
}

// base is the round trip with no queue.
func (q *queueEstimator) base() time.Duration { return q.baseRTT.value() }

// delay is the queue that the last two groups met, jitter included.
func (q *queueEstimator) delay() time.Duration { return q.standing.value() }

// noise is the delay that jitter and stalls reach by themselves.
func (q *queueEstimator) noise() time.Duration { return q.jitter.Floor() }
