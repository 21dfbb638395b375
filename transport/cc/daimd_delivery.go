package cc

import (
	"cmp"
	"time"
)

// Delivery is measured over at least so long and so many packets, which averages
// out bunched arrivals. With less history than that, minTrain packets will do.
const (
	deliverySpan              = 30 * time.Millisecond
	deliveryPackets, minTrain = 48, 8
)

// A deliveryEstimator measures how fast the latest packets were sent, and how
// fast they arrived. When the path is full, the second is this flow's capacity.
// It uses the receiver's clock, which is free of the jitter of the way back.
type deliveryEstimator struct {
	span   time.Duration
	latest arrival
	marks  [32]arrival // a ring, some twelve to a span
	count  int
}

// An arrival is a point in the stream of delivered packets.
type arrival struct {
	sentAt, arrivedAt Time
	delivered         Packets
}

// A train is the packets between two arrivals.
type train struct {
	packets           Packets
	sending, arriving time.Duration
}

func (a arrival) since(from arrival) train {
	return train{a.delivered - from.delivered, a.sentAt.Sub(from.sentAt), a.arrivedAt.Sub(from.arrivedAt)}
}

func (t train) without(u train) train {
	return train{t.packets - u.packets, t.sending - u.sending, t.arriving - u.arriving}
}

func (t train) spacing() time.Duration { return t.arriving / time.Duration(max(t.packets, 1)) }

func (e *deliveryEstimator) add(ack Ack) {
	e.latest.delivered += ack.Delivered
	if ack.SentAt == 0 || ack.SentAt < e.latest.sentAt || ack.Delivered == 0 {
		return
	}
	// A plain UDT4 peer does not say when packets arrive, so the time of its ACK has to do.
	e.latest.sentAt, e.latest.arrivedAt = ack.SentAt, cmp.Or(ack.ArrivedAt, ack.Now)
	if group := e.latest.since(e.mark(1)); e.count == 0 || group.packets >= minTrain/2 && group.arriving >= e.span/12 {
		e.marks[e.count%len(e.marks)] = e.latest
		e.count++
	}
}

func (e *deliveryEstimator) mark(back int) arrival {
	return e.marks[(e.count+len(e.marks)-back)%len(e.marks)]
}

// rates returns zeros until enough has arrived. It leaves out one pause, since
// a stall, a fade or the gap between two trains says nothing of the capacity.
func (e *deliveryEstimator) rates(packetSize int) (sent, delivered Rate) {
	var whole, pause, rest train
	next := e.latest
	for back := 1; back <= min(e.count, len(e.marks)) && (rest.packets < deliveryPackets || rest.arriving < e.span); back++ {
		from := e.mark(back)
		if group := next.since(from); group.arriving > pause.arriving {
			pause = group
		}
		whole, next = e.latest.since(from), from
		rest = whole.without(pause)
	}
	if pause.spacing() > 2*rest.spacing() && rest.packets >= minTrain {
		whole = rest
	}
	if whole.packets < minTrain {
		return 0, 0
	}
	// Packets that arrive faster than they left were bunched on the way.
	bytes := int64(whole.packets) * int64(packetSize)
	return RateOf(bytes, max(whole.sending, 1)), RateOf(bytes, max(whole.sending, whole.arriving))
}
