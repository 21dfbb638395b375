package cc

import "time"

// A windowedMin is the least sample of this period and of the last that had any.
type windowedMin struct {
	current, previous time.Duration
	since             Time
}

// add reports whether the sample began a new period.
func (w *windowedMin) add(now Time, sample, period time.Duration) bool {
	began := now.Sub(w.since) >= period
	if began {
		w.previous, w.current, w.since = w.current, sample, now
	}
	w.current = min(w.current, sample)
	return began
}

func (w *windowedMin) value() time.Duration { return min(w.current, w.previous) }

// A windowedMax is the same for the greatest sample.
type windowedMax struct{ negated windowedMin }

func (w *windowedMax) add(now Time, sample, period time.Duration) {
	w.negated.add(now, -sample, period)
}
func (w *windowedMax) value() time.Duration { return -w.negated.value() }
