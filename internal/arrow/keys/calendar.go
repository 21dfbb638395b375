package keys

import (
	"errors"
	"math"
	"time"
)

const (
	secondsPerDay = 24 * 60 * 60
	// epochToMonday makes weeks begin on a Monday, since the epoch was a Thursday.
	epochToMonday = 3 * secondsPerDay
)

// A calendar finds tumbling windows that begin whenever a zone's clocks show a
// multiple of their size, or jump over one.
type calendar struct {
	size      Step
	zone      *time.Location
	perSecond int64
	origin    int64  // What is added to a clock reading before it is divided.
	last      period // The one that was last asked about.
	opening   int64  // The start of the window in which that begins.
}

// A period is a stretch of words, inclusive, in which the zone keeps one offset.
type period struct{ first, last, offset int64 }

// Calendar returns what Step.Window is to the epoch, for the clocks of a zone. Times
// without a zone are taken to be in it. The function is not safe for concurrent use.
func (c *Clock) Calendar(size Step, zone *time.Location) (func(word int64) int64, error) {
	switch c.class {
	case classNull:
		return size.Window, nil
	case classLocal:
		zone = time.UTC
	case classZoned:
	default:
		return nil, errors.New("the column holds no timestamps or dates")
	}
	k := &calendar{size: size, zone: zone, perSecond: nanosPerSecond / c.tick, last: period{first: 1}}
	if size.den == 1 && size.num%uint64(7*secondsPerDay*k.perSecond) == 0 {
		k.origin = epochToMonday * k.perSecond
	}
	return k.window, nil
}

func (k *calendar) window(word int64) int64 {
	if word < k.last.first || word > k.last.last {
		k.last = k.periodOf(word)
		k.opening = k.openingOf(k.last)
	}
	return k.startIn(k.last, k.opening, word)
}

// startIn returns the start of the window of a word, in a period that begins in the window opening.
func (k *calendar) startIn(p period, opening, word int64) int64 {
	if start := k.byClock(p, word); start > p.first {
		return start
	}
	return opening
}

// byClock is where the window of a word would start if the period's offset had always held.
func (k *calendar) byClock(p period, word int64) int64 {
	shift := p.offset + k.origin
	return saturatedSum(k.size.Window(saturatedSum(word, shift)), -shift)
}

func (k *calendar) openingOf(p period) int64 {
	for p.first != math.MinInt64 {
		before := k.periodOf(p.first - 1)
		start, previous := k.byClock(p, p.first), k.byClock(before, before.last)
		shown, shownBefore := start+p.offset, previous+before.offset
		// An hour that comes twice is two windows of an hour, but part of one longer window.
		repeats := start == p.first && before.offset-p.offset >= k.size.floor
		if shown > shownBefore || repeats {
			return p.first
		}
		if previous > before.first {
			return previous
		}
		p = before
	}
	return math.MinInt64
}

func (k *calendar) periodOf(word int64) period {
	at := time.Unix(floorDiv(word, k.perSecond), 0).In(k.zone)
	_, offset := at.Zone()
	p := period{math.MinInt64, math.MaxInt64, int64(offset) * k.perSecond}
	start, end := at.ZoneBounds()
	if !start.IsZero() && start.Unix() > math.MinInt64/k.perSecond {
		p.first = min(start.Unix()*k.perSecond, word)
	}
	if !end.IsZero() && end.Unix() < math.MaxInt64/k.perSecond {
		p.last = max(end.Unix()*k.perSecond-1, word)
	}
	return p
}
