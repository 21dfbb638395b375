package groupcc

import (
	"slices"
	"sort"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// totals only grow.
type totals struct {
	arrived, packets, lost, drained int64
	// groupDrained is what the operator has taken from all ordered sources.
	groupDrained int64
}

// A sample is a source's state at one update.
type sample struct {
	totals
	time    cc.Time
	backlog int64
	queue   time.Duration
	// granted is the rate in force from this update to the next.
	granted cc.Rate
}

// A history is the recent samples, oldest first. Once one is added it is never empty.
type history struct{ samples []sample }

func (h *history) add(s sample, keep time.Duration) {
	h.samples = append(h.samples, s)
	h.samples = h.samples[h.index(s.time.Add(-keep)):]
}

func (h *history) first() sample { return h.samples[0] }
func (h *history) last() *sample { return &h.samples[len(h.samples)-1] }

// at returns the last sample at or before t, or else the oldest.
func (h *history) at(t cc.Time) sample { return h.samples[h.index(t)] }

func (h *history) index(t cc.Time) int {
	return max(sort.Search(len(h.samples), func(i int) bool { return h.samples[i].time > t })-1, 0)
}

// arrival returns the rate over the span up to the last sample.
func (h *history) arrival(span time.Duration) cc.Rate {
	to := h.last()
	from := h.at(to.time.Add(-span))
	return cc.RateOf(to.arrived-from.arrived, to.time.Sub(from.time))
}

// usualArrival returns the median of the rates over each step in the span up to the last sample.
func (h *history) usualArrival(span, step time.Duration) cc.Rate {
	var rates []cc.Rate
	for _, to := range h.samples[h.index(h.last().time.Add(step-span)):] {
		from := h.at(to.time.Add(-step))
		rates = append(rates, cc.RateOf(to.arrived-from.arrived, to.time.Sub(from.time)))
	}
	slices.Sort(rates)
	return (rates[(len(rates)-1)/2] + rates[len(rates)/2]) / 2
}

// drain is like arrival, for what the operator took.
func (h *history) drain(span time.Duration) cc.Rate {
	to := h.last()
	from := h.at(to.time.Add(-span))
	return cc.RateOf(to.drained-from.drained, to.time.Sub(from.time))
}

// arrivedIn reports whether anything arrived in the span up to a time.
func (h *history) arrivedIn(to cc.Time, span time.Duration) bool {
	return h.at(to).arrived > h.at(to.Add(-span)).arrived
}

// least returns the least backlog and the least queuing delay, each since its own time.
func (h *history) least(backlogSince, queueSince cc.Time) (backlog int64, queue time.Duration) {
	backlog, queue = h.last().backlog, h.last().queue
	for _, s := range h.samples[h.index(backlogSince):] {
		backlog = min(backlog, s.backlog)
		if s.time > queueSince {
			queue = min(queue, s.queue)
		}
	}
	return backlog, queue
}

// allowed returns the mean of the grants between two times.
func (h *history) allowed(from, to cc.Time) cc.Rate {
	var sum cc.Rate
	span := h.samples[h.index(from) : h.index(to)+1]
	for _, s := range span {
		sum += s.granted
	}
	return sum / cc.Rate(len(span))
}
