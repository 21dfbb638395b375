package groupcc

import (
	"math"

	"github.com/braid-fabric/braid/transport/cc"
)

// A lossWatch finds the overflow of a shallow queue or a policer, which give no
// warning by delay. It tells that from random loss by experiment: loss that
// goes on when the group has eased off is the path's own.
type lossWatch struct {
	// usual is the part of the packets that is lost even with room to spare.
	usual float64
	// Loss has been above the usual since this time, when the totals were start.
	since cc.Time
	start totals
	// An experiment counts from trialFrom to trialTo, which are otherwise zero.
	trialFrom, trialTo cc.Time
}

// pardon forgets the loss so far.
func (w *lossWatch) pardon(now cc.Time, total totals) { w.since, w.start = now, total }

// overflowing reports that the group should ease off.
func (w *lossWatch) overflowing(now cc.Time, t timing, past *history, sources []*Source) bool {
	total := past.last().totals
	lost := float64(total.lost - w.start.lost)
	sent := float64(total.packets-w.start.packets) + lost
	switch {
	case now < w.trialFrom:
		w.pardon(now, total)
		return false
	case now < w.trialTo:
		return false
	case w.trialTo != 0:
		w.usual, w.trialFrom, w.trialTo = lost/max(sent, 1), 0, 0
		w.pardon(now, total)
		return false
	}
	const margin, stray = 1.5, 0.0005
	excess := lost - (margin*w.usual+stray)*sent
	if excess <= 0 {
		if lost < w.usual*sent/2 {
			w.usual *= 1 - t.gain(20*t.loop)
		}
		w.pardon(now, total)
		return false
	}
	// The noise in the sum grows with the root of the usual loss.
	if excess < 5+60*math.Sqrt(w.usual) || !stillLosing(now, t, past) || !mostlyLosing(min(w.since, now.Add(-t.window)), sources) {
		if now.Sub(w.since) > t.keep/2 {
			w.pardon(now, total)
		}
		return false
	}
	w.trialFrom = now.Add(t.farthest + 2*t.window)
	w.trialTo = w.trialFrom.Add(3 * t.loop)
	return true
}

// stillLosing reports loss that has gone on for a while, unlike the one burst
// that overflows a socket when its host stalls.
func stillLosing(now cc.Time, t timing, past *history) bool {
	for range 3 {
		earlier := now.Add(-t.window / 2)
		if past.at(now).lost == past.at(earlier).lost {
			return false
		}
		now = earlier
	}
	return true
}

// mostlyLosing reports loss at most of the sending sources, or at many. At
// fewer, it is on their own paths.
func mostlyLosing(since cc.Time, sources []*Source) bool {
	const many = 8
	sending, losing := 0, 0
	for _, s := range sources {
		from := s.past.at(since)
		if s.total.arrived > from.arrived {
			sending++
		}
		if s.total.lost > from.lost {
			losing++
		}
	}
	return losing > clamp(sending/2, 1, many)
}
