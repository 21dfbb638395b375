package cc

import "testing"

func TestFASTHalvesItsDistanceFromAlphaQueued(t *testing.T) {
	c, machine := lawAt(t, "fast", 3100)
	machine.law.(tcpRoundLaw).endRound(machine, tcpRound{minRTT: lawRTT * 31 / 10})
	lawNear(t, "window after one step", machine.window, 2100, 0.001)
	c.queueRounds(40, 1000)
	lawNear(t, "packets queued", c.window-1000, fastAlpha, 0.02)
}

func TestFASTFillsALongPathFromTheStart(t *testing.T) {
	c := lawStart(t, "fast", 0)
	c.queueRounds(40, 20000)
	lawNear(t, "packets queued", c.window-20000, fastAlpha, 0.02)
}
