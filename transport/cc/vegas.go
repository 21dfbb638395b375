package cc

// Packets of this flow in the bottleneck's queue.
const (
	vegasAlpha = 2 // fewer: grow
	vegasBeta  = 4 // more: shrink
	vegasGamma = 1 // more: leave slow start
)

// vegas is TCP Vegas (Brakmo and Peterson, 1995). Once per round trip it works
// out from the delay how many of its packets are queued, and moves the window
// by one packet to keep that number between alpha and beta.
type vegas struct{}

func (vegas) endRound(t *tcp, round tcpRound) {
	if round.minRTT == 0 || t.recovering {
		return
	}
	queued := t.window * (1 - float64(t.baseRTT)/float64(round.minRTT))
	switch {
	case t.slowStart():
		if queued > vegasGamma {
			t.settle(t.window - queued + 1)
		}
	case queued > vegasBeta:
		t.settle(t.window - 1)
	case queued < vegasAlpha && !round.limited:
		t.window++
	}
}

func (vegas) grow(t *tcp, _ Ack) float64 { return t.window }

func (vegas) shrink(t *tcp) float64 { return t.window * 3 / 4 }
