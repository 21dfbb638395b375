package cc

import (
	"cmp"
	"time"
)

// A rate is measured over a train of at least so long and so many packets. The
// short one fits inside a burst of activity; the long one averages out bunching.
const (
	daimdShortSpan  = daimdInterval
	daimdShortTrain = 16
	daimdLongSpan   = 3 * daimdInterval
	daimdLongTrain  = 64
)

// A daimdMark is a point in the stream of arrivals.
type daimdMark struct {
	sentAt, arrivedAt Time
	delivered         Packets
}

// daimdMeter measures how fast the latest packets arrived.
type daimdMeter struct {
	latest daimdMark
	marks  [32]daimdMark
	count  int
	blind  bool // the peer gives no arrival times
	flight Rate // for such a peer, the rate over the latest round trip
}

func (m *daimdMeter) add(ack Ack, spacing time.Duration) {
	const fewest = daimdShortTrain / 4
	m.latest.delivered += ack.Delivered
	if ack.SentAt < m.latest.sentAt || ack.ArrivedAt == 0 || ack.SentAt == 0 || ack.Delivered == 0 {
		return
	}
	m.latest.sentAt, m.latest.arrivedAt = ack.SentAt, ack.ArrivedAt
	if m.count > 0 {
		last := m.back(1)
		if m.latest.delivered-last.delivered < fewest || m.latest.arrivedAt.Sub(last.arrivedAt) < spacing {
			return
		}
	}
	m.marks[m.count%len(m.marks)] = m.latest
	m.count++
}

func (m *daimdMeter) back(n int) *daimdMark { return &m.marks[(m.count-n)%len(m.marks)] }

func (m *daimdMeter) restart() { m.count = 0 }

// rate measures the shortest recent train that is long enough, or else the longest known.
func (m *daimdMeter) rate(span time.Duration, train Packets, packetSize int) Rate {
	var packets Packets
	var took time.Duration
	for n := 1; n <= min(m.count, len(m.marks)) && (packets < train || took < span); n++ {
		from := m.back(n)
		packets = m.latest.delivered - from.delivered
		// Packets that arrive faster than they left were bunched on the way.
		took = max(m.latest.arrivedAt.Sub(from.arrivedAt), m.latest.sentAt.Sub(from.sentAt))
	}
	if packets < daimdShortTrain/2 {
		return 0
	}
	return RateOf(int64(packets)*int64(packetSize), took)
}

func (d *daimd) measure(ack Ack) {
	spacing := daimdShortSpan / 4
	if d.phase == daimdStarting {
		spacing = min(spacing, d.trainSpan()/4)
	}
	// A plain UDT4 peer does not say when packets arrive, and holds its ACKs back behind a hole.
	if d.meter.blind = ack.ArrivedAt == 0 && (d.meter.blind || d.meter.count == 0); d.meter.blind {
		if ack.DeliveryRate > 0 {
			d.meter.flight = min(ack.DeliveryRate, cmp.Or(ack.SendRate, ack.DeliveryRate))
		}
		return
	}
	if trains := d.phase == daimdStarting || d.cut.first && d.cut.pending; trains && d.afterPause(ack) {
		d.meter.restart()
	}
	d.meter.add(ack, spacing)
}

// afterPause reports whether an ACK is for a new train: its packets left long after the last ones.
func (d *daimd) afterPause(ack Ack) bool {
	pause := ack.SentAt.Sub(d.meter.latest.sentAt) - max(d.queue.base()/4, daimdInterval)
	return d.packetsIn(d.sending(), pause) > 2*float64(ack.Delivered)+daimdShortTrain
}

func (d *daimd) arrivals(span time.Duration, train Packets) Rate {
	if d.meter.blind {
		return d.meter.flight
	}
	return d.meter.rate(span, train, d.packetSize)
}

// throughput prefers the long measurement, unless a pause in sending has spoilt it.
func (d *daimd) throughput() Rate {
	short, long := d.arrivals(daimdShortSpan, daimdShortTrain), d.arrivals(daimdLongSpan, daimdLongTrain)
	if d.phase == daimdStarting {
		short = max(short, d.arrivals(min(d.trainSpan(), daimdShortSpan/2), daimdShortTrain))
	}
	if short > daimdMisread*long {
		return short
	}
	return long
}
