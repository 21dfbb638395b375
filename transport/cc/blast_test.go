package cc

import "testing"

func TestBlastKeepsItsRate(t *testing.T) {
	c := lawStart(t, "blast", 400*Mbps)
	c.round(lawRTT)
	c.lose()
	c.controller.OnTimeout(c.now)
	if c.rate != 400*Mbps || c.window < c.stats.FlowWindow {
		t.Errorf("rate %v and window %d, want 400Mbps and no limit", c.rate, c.window)
	}
}
