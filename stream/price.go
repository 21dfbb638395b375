package stream

// The price of a byte is the time that it takes on the link. The sink measures it:
// a frame leaves as a burst, so the time from its header to its last byte shows how
// fast the path carries it, even if the path is idle between frames.
//
// That is no faster than the congestion controller allows, and a controller speeds
// up only under load. Packed frames may never show that a link could take plain
// ones. So a path within one site, where that is likely, is taken to be fast until
// it holds frames up, and is tried again from time to time.

import (
	"net"
	"time"

	"github.com/braid-fabric/braid/stream/internal/columnar"
	"github.com/braid-fabric/braid/transport"
	"github.com/braid-fabric/braid/transport/cc"
)

const (
	// minTimed is the least payload whose packets say something about the link.
	minTimed = 4 << 10
	// slowPrice, that of 100 Mb/s, holds until the link has been measured. It is
	// better to pack a few frames in vain than to fill a slow link with plain ones.
	slowPrice columnar.Price = 80
	// fastPrice is that of 16 Gb/s.
	fastPrice columnar.Price = 0.5
	// localRTT is the longest round trip of a path within one site.
	localRTT = 500 * time.Microsecond
)

// arrivals is the total of the payloads that a sink has timed, and the time during
// which any of them was arriving.
type arrivals struct {
	bytes int64
	time  time.Duration
}

func (a arrivals) append(b []byte) []byte {
	return appendNumbers(b, kindArrivals, a.bytes, int64(a.time))
}

func parseArrivals(payload []byte) (a arrivals, err error) {
	err = parseNumbers(payload, &a.bytes, (*int64)(&a.time))
	return a, err
}

// arrivalTimer times payloads at the sink, over all the connections of a stream.
type arrivalTimer struct {
	total    arrivals
	underWay int
	busy     stopwatch
}

func (t *arrivalTimer) begin() {
	t.underWay++
	t.busy.run(true)
}

func (t *arrivalTimer) end(bytes int64) {
	t.underWay--
	t.busy.run(t.underWay > 0)
	t.total = arrivals{t.total.bytes + bytes, t.busy.read()}
}

// backlogged reports whether so much waits at the sink that it may be slowing the
// source down. Neither end then learns anything of the link.
func backlogged(unread, window int64) bool { return unread > window/8 }

// linkMeter finds the price at the source.
type linkMeter struct {
	last        arrivals
	bytes, time float64 // sums of the sink's reports, in which recent ones weigh most

	// flowedAt is when the path was last seen to hold nothing up, and heldAt when
	// it was last seen to have done so for long.
	flowedAt, heldAt time.Time
}

// linkState is what a source knows of its link at one moment.
type linkState struct {
	local bool
	// queued says that frames wait for the path, and limit is the rate that the
	// source may use, if not zero. Both are zero while the sink is backlogged.
	queued bool
	limit  cc.Rate
}

func isLocal(conn net.Conn) bool {
	measured, ok := conn.(interface{ Stats() transport.Stats })
	if !ok {
		return false
	}
	rtt := measured.Stats().MinRTT
	return 0 < rtt && rtt <= localRTT
}

func (m *linkMeter) hear(a arrivals) {
	// The average is of time for each byte, so it sees a slow link at once, and
	// believes in a fast one only after some megabytes.
	const memory = 4 << 20
	if a.bytes <= m.last.bytes || a.time < m.last.time {
		return // it has been overtaken on another connection
	}
	bytes := float64(a.bytes - m.last.bytes)
	kept := memory / (memory + bytes)
	m.bytes, m.time, m.last = kept*m.bytes+bytes, kept*m.time+float64(a.time-m.last.time), a
}

// price is called before each frame.
func (m *linkMeter) price(now time.Time, link linkState) columnar.Price {
	const (
		enough = 64 << 10 // timed bytes
		// On a busy host a controller needs this long to find a local link's speed.
		patience = 150 * time.Millisecond
		// Up to this price, that of 2 Gb/s, what holds a local path up is the hosts.
		hostPrice = 2 * busyPrice
		// A slow local link is tried again after the time that these bytes take on it.
		trialEvery = 40 << 20
	)
	price := slowPrice
	if m.bytes >= enough {
		price = columnar.Price(m.time / m.bytes)
	}
	if !link.queued || m.flowedAt.IsZero() {
		m.flowedAt = now
	}
	if now.Sub(m.flowedAt) > patience && price > hostPrice {
		m.heldAt = now
	}
	if link.local && (price <= hostPrice || columnar.Price(now.Sub(m.heldAt)) > price*trialEvery) {
		price = min(price, fastPrice)
	}
	if link.limit > 0 {
		price = max(price, columnar.Price(1/link.limit.BytesIn(time.Nanosecond)))
	}
	return price
}
