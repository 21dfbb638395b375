package cc

const (
	bicDecrease  = 0.125
	bicMaxStep   = 32   // packets per round trip
	bicMinStep   = 0.01 // likewise
	bicLowWindow = 14   // below it, Reno
)

// bic is BIC TCP (Xu, Harfoush and Rhee, 2004): a binary search for the window
// of the last loss, then a probe beyond it that mirrors the search.
type bic struct {
	reno
	peak float64 // the search's upper end
}

func (b *bic) grow(t *tcp, ack Ack) float64 {
	if t.window < bicLowWindow {
		return b.reno.grow(t, ack)
	}
	step := (b.peak - t.window) / 2
	if step < bicMinStep {
		// The search is over. Steps of 1, 2, 4... look for a new peak.
		step = max(t.window-b.peak, 0) + 1
	}
	return t.additive(min(step, bicMaxStep), ack)
}

func (b *bic) shrink(t *tcp) float64 {
	if t.window < b.peak {
		// Fast convergence: a falling peak means a newcomer, so leave it room.
		b.peak = t.window * (1 - bicDecrease/2)
	} else {
		b.peak = t.window
	}
	if t.window < bicLowWindow {
		return b.reno.shrink(t)
	}
	return t.window * (1 - bicDecrease)
}

func (b *bic) forget() { b.peak = 0 }
