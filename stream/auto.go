package stream

import (
	"time"

	"github.com/braid-fabric/braid/stream/internal/columnar"
)

// Auto packs a batch if the bytes that this saves would take longer on the link
// than the packing takes. The source measures the second. The sink measures the
// first: a frame leaves as a burst, so the time from its header to its last byte
// shows the link's speed, even if the link is idle between frames.

const (
	// minTimed is the least payload whose packets say something about the link.
	minTimed = 4 << 10
	// assumedPrice, that of 100 Mb/s, holds until the link has been measured. It is
	// better to pack a few frames in vain than to fill a slow link with plain ones.
	assumedPrice columnar.Price = 80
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

// linkMeter averages the sink's reports at the source.
type linkMeter struct {
	last        arrivals
	bytes, time float64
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

// price returns the time that a byte takes on the link.
func (m *linkMeter) price() columnar.Price {
	const enough = 64 << 10
	if m.bytes < enough {
		return assumedPrice
	}
	return columnar.Price(m.time / m.bytes)
}

// packingRecord is what packing has lately cost and saved. The zero value packs.
type packingRecord struct {
	// These are sums over recent frames, in bytes and nanoseconds.
	plain, packed, time float64
	// retry is when to pack a frame even if that did not pay, as the rows may have changed.
	retry time.Time
}

// note records that plain bytes became packed ones, in the time from began to now.
func (p *packingRecord) note(plain, packed int64, began, now time.Time) {
	const (
		kept = 0.75
		// A frame that takes much longer than the others has met a busy processor.
		outlier = 2
		// Trials take one part in this many of the time, but are not too far apart.
		trialShare, longestPause = 200, 2 * time.Second
	)
	took := float64(now.Sub(began))
	if p.time > 0 {
		took = min(took, outlier*float64(plain)*p.time/p.plain)
	}
	p.plain, p.packed, p.time = kept*p.plain+float64(plain), kept*p.packed+float64(packed), kept*p.time+took
	p.retry = now.Add(min(trialShare*time.Duration(took), longestPause))
}

// pays reports whether packing saves more time on the link than it takes at both ends.
func (p *packingRecord) pays(price columnar.Price) bool {
	const withUnpacking = 1.5
	return (p.plain-p.packed)*float64(price) >= withUnpacking*p.time
}

// ratio returns how many times smaller packing makes a batch.
func (p *packingRecord) ratio() float64 { return max(p.plain/max(p.packed, 1), 1) }
