package cc

import "testing"

func TestBICSearchesThenProbes(t *testing.T) {
	c, machine := lawAt(t, "bic", 8000)
	c.lose()
	lawNear(t, "window after a loss", c.window, 7000, 0)
	c.rounds(11, lawRTT) // the first is recovery
	lawNear(t, "gain in ten rounds far from the peak", c.window-7000, 320, 0.02)

	c.rounds(20, lawRTT)
	for range 4 {
		gap := 8000 - machine.window
		c.round(lawRTT)
		// Ten ACKs each close a twentieth of the gap.
		lawNear(t, "share of the gap left after a round", (8000-machine.window)/gap, 0.6, 0.02)
	}

	c.rounds(20, lawRTT)
	before := machine.window
	c.round(lawRTT)
	lawNear(t, "step far beyond the peak", machine.window-before, 32, 0.01)
}

func TestBICLeavesRoomWhenThePeakFalls(t *testing.T) {
	c, _ := lawAt(t, "bic", 1024)
	c.lose()
	c.now = c.now.Add(2 * lawRTT)
	c.lose() // at 896, down to 784
	c.rounds(12, lawRTT)
	lawNear(t, "plateau", c.window, (896+784)/2, 0.002)
}
