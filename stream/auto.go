package stream

import (
	"slices"
	"time"

	"github.com/braid-fabric/braid/stream/internal/columnar"
)

// busyPrice is about the nanoseconds that moving a byte takes the processors of
// both ends together.
const busyPrice = 2

// packingRecord is what packing has lately cost and saved. Auto weighs that
// against the price of a byte on the link.
type packingRecord struct {
	// plain and packed are sums of bytes, in which recent frames weigh most.
	plain, packed float64
	// times are the nanoseconds for each plain byte in the last few frames. Only the
	// least counts: the others have met a busy processor, or had plans to make.
	times  [6]float64
	frames int
	// retry is when to pack a frame even if that did not pay, as the rows may have changed.
	retry time.Time
}

// note records that plain bytes became packed ones, in the time from began to now.
func (p *packingRecord) note(plain, packed int64, began, now time.Time) {
	const (
		kept = 0.75
		// Trials take one part in this many of the time, but are not too far apart.
		trialShare, longestPause = 200, time.Second
	)
	p.plain, p.packed = kept*p.plain+float64(plain), kept*p.packed+float64(packed)
	p.times[p.frames%len(p.times)] = float64(now.Sub(began)) / float64(plain)
	p.frames++
	p.retry = now.Add(min(time.Duration(trialShare*p.timePerByte()*float64(plain)), longestPause))
}

func (p *packingRecord) timePerByte() float64 {
	const usual = 1 // the first frames are slow, and say little
	if p.frames < len(p.times) {
		return usual
	}
	return slices.Min(p.times[:])
}

// pays reports whether packing makes the stream faster on a link with this price.
// It must keep up with the link, and save more time there than it takes from other
// work. On a fast link the processors are the limit, so all of its time counts, with
// that of unpacking. On a slow one they mostly wait, and little of it does.
func (p *packingRecord) pays(price columnar.Price) bool {
	const withUnpacking = 1.5
	link, packing := float64(price), p.timePerByte()
	busy := min(busyPrice/link, 1)
	return packing <= link && (p.plain-p.packed)*link >= p.plain*packing*withUnpacking*busy
}

// trialDue reports whether to pack a frame although that has not paid lately. It
// is never due on a link so fast that no rows could make it pay.
func (p *packingRecord) trialDue(price columnar.Price) bool {
	return price >= busyPrice && time.Until(p.retry) <= 0
}

// ratio returns how many times smaller packing makes a batch.
func (p *packingRecord) ratio() float64 { return max(p.plain/max(p.packed, 1), 1) }
