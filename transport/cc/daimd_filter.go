package cc

import "time"

// daimdLeast is the minimum of the samples in this period and the last that had any.
type daimdLeast struct {
	current, previous time.Duration
	since             Time
}

func (l *daimdLeast) add(now Time, sample, period time.Duration) {
	if now.Sub(l.since) >= period {
		l.previous, l.current, l.since = l.current, sample, now
	}
	l.current = min(l.current, sample)
}

func (l *daimdLeast) value() time.Duration { return min(l.current, l.previous) }

// daimdTrend is the slope of the samples over the last one to two periods.
type daimdTrend struct {
	at    [2]Time
	was   [2]time.Duration
	slope float64
}

func (t *daimdTrend) add(now Time, sample, period time.Duration) {
	if now.Sub(t.at[0]) >= period {
		t.at, t.was = [2]Time{now, t.at[0]}, [2]time.Duration{sample, t.was[0]}
	}
	t.slope = float64(sample-t.was[1]) / float64(max(now.Sub(t.at[1]), period))
}
