// Package jitter measures how much of a path's delay is its own unsteadiness
// and not a queue.
//
// A queue grows only as fast as senders outrun the link, so its delay rises
// gradually. Jitter and stalls make the delay jump. The noise floor is the
// delay that such jumps keep reaching.
package jitter

import "time"

const (
	// Each period moves the floor part of the way to that period's highest jump.
	// It falls slowly, by fall in the longest period, because a queue that covers the jumps also hides them.
	rise, fall = 0.5, 0.15
	// Periods start short, so that a new path is soon known, and grow to the longest.
	firstPeriod, longestPeriod = 60 * time.Millisecond, 500 * time.Millisecond
)

// An Estimator follows one path. The zero value is ready.
type Estimator struct {
	floor, last time.Duration
	// peak is this period's highest jump, and earlier holds those of the periods before.
	peak              time.Duration
	earlier           [3]time.Duration
	period, periodEnd time.Duration
}

// Add takes the delay above the path's least at a time on any steady clock.
// Samples should be a few milliseconds apart, each the least of its packets.
// A rise of up to gradual since the last sample is taken for a queue.
func (e *Estimator) Add(now, delay, gradual time.Duration) {
	// The jump may have started from a queue, so the delay reached counts only up to twice its size.
	e.peak, e.last = max(e.peak, min(delay, 2*(delay-e.last-gradual))), delay
	if now < e.periodEnd {
		return
	}
	// A jump must recur to count: one alone is a busy host, or another flow's start.
	recurring := min(e.peak, max(e.earlier[0], e.earlier[1], e.earlier[2]))
	e.floor += time.Duration(rise*float64(max(recurring-e.floor, 0)) - fall*float64(e.period)/float64(longestPeriod)*float64(max(e.floor-e.peak, 0)))
	e.earlier = [3]time.Duration{e.peak, e.earlier[0], e.earlier[1]}
	e.period = min(max(e.period+e.period/4, firstPeriod), longestPeriod)
	e.peak, e.periodEnd = 0, now+e.period
}

// Floor returns the delay that the path reaches with no queue.
func (e *Estimator) Floor() time.Duration { return e.floor }
