package cc

const (
	fastAlpha = 100 // packets that a flow keeps queued
	fastGamma = 0.5
)

// fastTCP is FAST TCP (Jin, Wei and Low, 2004). It aims at a fixed backlog as
// Vegas does, but steps in proportion to its distance from that backlog.
type fastTCP struct{ reno }

func (fastTCP) endRound(t *tcp, round tcpRound) {
	if round.minRTT == 0 || t.recovering {
		return
	}
	unqueued := t.window * float64(t.baseRTT) / float64(round.minRTT)
	if t.slowStart() && t.window-unqueued < fastAlpha/2 {
		// The law adds at most alpha/2 a round, too little to fill a long path.
		return
	}
	next := min(2*t.window, (1-fastGamma)*t.window+fastGamma*(unqueued+fastAlpha))
	if round.limited {
		next = min(next, t.window)
	}
	t.settle(next)
}

func (fastTCP) grow(t *tcp, _ Ack) float64 { return t.window }
