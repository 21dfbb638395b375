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
	// From one group to the next, a queue grows by up to gradual.
	gradual = 1500 * time.Microsecond
	// A longer route is believed after one to two of baseLife.
	// The handshake's packets are small, so on a slow link data never matches their round trip, which lasts for handshakeLife.
	baseLife, handshakeLife = 20 * time.Second, 4 * time.Second
)

// A queueEstimator measures the queue on the way to the receiver, and how much
// delay the path has with no queue at all.
type queueEstimator struct {
	baseRTT    windowedMin
	baseOneWay time.Duration // includes the offset between the two clocks
	// group is the least delay of the latest arrivals, and standing the least of up to a round trip.
	group, standing windowedMin
	// pause is the longest gap in the sending of the latest group, whose last packet left at sentAt.
	pause  time.Duration
	sentAt Time
	jitter jitter.Estimator

	// wait is the longest that ACKs have lately taken, with stalls and bunching but without the queue.
	// unanswered is when the oldest packet in flight was sent, or zero if there is none.
	wait       windowedMax
	unanswered Time
}

func newQueueEstimator(now Time, rtt time.Duration) queueEstimator {
	return queueEstimator{baseRTT: windowedMin{math.MaxInt64, rtt, now.Add(handshakeLife - baseLife)}, baseOneWay: math.MinInt64}
}

func (q *queueEstimator) add(ack Ack) {
	if ack.SentAt > q.unanswered {
		if q.unanswered > 0 {
			q.wait.add(ack.Now, ack.Now.Sub(q.unanswered)-q.delay(), time.Second)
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
	// The queue one way is no longer than that of the round trip. That corrects for the
	// clocks' drift, and lets a flow whose first packets meet a queue see that queue.
	q.baseOneWay = min(max(q.baseOneWay, oneWay-(ack.RTT-q.base())), oneWay)
	if q.group.add(arrivedAt, oneWay-q.baseOneWay, groupSpan) {
		// A queue can grow unseen through a pause, and grows fast behind other flows' startups.
		growth := gradual + max(q.pause-groupSpan, 0) + max(q.standing.value()-deepQueue-2*q.noise(), 0)
		q.jitter.Add(time.Duration(arrivedAt), q.group.previous, growth)
		q.standing.add(arrivedAt, q.group.previous, q.base()/2+daimdInterval)
		q.pause = 0
	}
	q.pause, q.sentAt = max(q.pause, ack.SentAt.Sub(q.sentAt)), ack.SentAt
}

// base is the round trip with no queue.
func (q *queueEstimator) base() time.Duration { return q.baseRTT.value() }

// delay is the queue that the last two groups met, jitter included.
func (q *queueEstimator) delay() time.Duration { return q.group.value() }

// noise is the delay that jitter and stalls reach by themselves.
func (q *queueEstimator) noise() time.Duration { return q.jitter.Floor() }
