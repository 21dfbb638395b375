package cc

import "time"

const (
	westwoodGain = 1.0 / 8
	// westwoodMinSample keeps bunched ACKs on a short path out of the estimate.
	westwoodMinSample = 50 * time.Millisecond
)

// westwood is TCP Westwood with the once-per-RTT sampling of Westwood+. It
// grows as Reno does, but a loss sets the window to what the path has been
// carrying with an empty queue, so random loss costs little.
type westwood struct {
	reno
	bandwidth float64 // packets per second, filtered

	delivered Packets
	elapsed   time.Duration
}

func (w *westwood) endRound(t *tcp, round tcpRound) {
	w.delivered += round.delivered
	w.elapsed += round.end.Sub(round.start)
	if w.elapsed < westwoodMinSample {
		return
	}
	sample := float64(w.delivered) / w.elapsed.Seconds()
	if t.slowStart() {
		w.bandwidth = max(w.bandwidth, sample) // the filter would lag far behind a doubling rate
	}
	w.bandwidth += westwoodGain * (sample - w.bandwidth)
	w.delivered, w.elapsed = 0, 0
}

func (w *westwood) shrink(t *tcp) float64 {
	if w.bandwidth == 0 || t.baseRTT == 0 {
		return w.reno.shrink(t)
	}
	return min(t.window, w.bandwidth*t.baseRTT.Seconds())
}
