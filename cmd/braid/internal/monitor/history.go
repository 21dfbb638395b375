package monitor

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// maxPoints bounds a history, and is about as many as a plot can show.
const maxPoints = 400

// A point holds totals, so that rates stay exact when points are dropped.
type point struct {
	at                       time.Duration
	wireBytes, packets, lost int64
	grant                    cc.Rate
	// backlog is the highest since the point before.
	backlog int64
}

// A history covers a job of any length in bounded memory: when full, it
// halves its resolution.
type history struct {
	points []point
	// halvings gives the samples per point as a power of two, and
	// merged counts those in the last point so far.
	halvings, merged int
}

func (h *history) add(p point) {
	if last := len(h.points) - 1; last > 0 && h.merged < 1<<h.halvings {
		p.backlog = max(p.backlog, h.points[last].backlog)
		h.points[last] = p
		h.merged++
		return
	}
	// The first point is the origin, and stays.
	if len(h.points) > maxPoints {
		for i := 1; i <= maxPoints/2; i++ {
			kept := h.points[2*i]
			kept.backlog = max(kept.backlog, h.points[2*i-1].backlog)
			h.points[i] = kept
		}
		h.points = h.points[:maxPoints/2+1]
		h.halvings++
	}
	h.points = append(h.points, p)
	h.merged = 1
}

// steps yields each point after the origin, with an earlier one to take rates
// against: far enough back that single bursts do not show as spikes.
func (h *history) steps(yield func(from, to point) bool) {
	const span = 200 * time.Millisecond
	from := 0
	for to := 1; to < len(h.points); to++ {
		for h.points[to].at-h.points[from+1].at >= span {
			from++
		}
		if !yield(h.points[from], h.points[to]) {
			return
		}
	}
}
