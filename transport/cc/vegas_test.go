package cc

import "testing"

func TestVegasKeepsAFewPacketsQueued(t *testing.T) {
	for _, start := range []float64{160, 240} {
		c, _ := lawAt(t, "vegas", start)
		c.queueRounds(20, 200)
		lawNear(t, "distance from the pipe after 20 rounds", max(c.window-200, 200-c.window), 20, 0.1)
		c.queueRounds(100, 200)
		if queued := c.window - 200; queued < vegasAlpha || queued > vegasBeta {
			t.Errorf("from window %g: %d packets queued, want 2 to 4", start, queued)
		}
	}
}

func TestVegasLeavesSlowStartOnDelayAlone(t *testing.T) {
	c := lawStart(t, "vegas", 0)
	c.queueRounds(300, 200)
	lawNear(t, "window", c.window, 203, 0.005)
}
