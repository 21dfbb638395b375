package cc

import "testing"

func TestTCPSlowStartDoublesEachRound(t *testing.T) {
	c := lawStart(t, "reno", 0)
	c.rounds(5, lawRTT)
	lawNear(t, "window", c.window, tcpInitialWindow<<5, 0)
	lawNear(t, "pace", c.rate, RateOf(2*int64(c.window)*lawPacketSize, lawRTT), 0.001)
}

func TestTCPCutsOncePerWindow(t *testing.T) {
	c, _ := lawAt(t, "reno", 1000)
	c.lose()
	c.now = c.now.Add(lawRTT / 2)
	c.lose()
	c.controller.OnAck(Ack{Now: c.now, SentAt: c.now.Add(-lawRTT), Delivered: 900})
	lawNear(t, "window during recovery", c.window, 500, 0)
	c.now = c.now.Add(lawRTT)
	c.lose()
	lawNear(t, "window after losing a packet sent since the cut", c.window, 250, 0)
}

func TestTCPTimeoutRestartsSlowStartUpToHalf(t *testing.T) {
	c, _ := lawAt(t, "reno", 1024)
	c.controller.OnTimeout(c.now)
	c.controller.OnTimeout(c.now) // a repeat must not lower the threshold again
	lawNear(t, "window", c.window, 1, 0)
	c.rounds(10, lawRTT)
	lawNear(t, "window after ten rounds", c.window, 513, 0.002)
}

func TestTCPDoesNotGrowAWindowThatItCannotFill(t *testing.T) {
	for _, name := range []string{"reno", "cubic", "vegas", "fast"} {
		c, _ := lawAt(t, name, 100)
		for range 50 {
			c.now = c.now.Add(lawRTT)
			c.controller.OnAck(Ack{Now: c.now, SentAt: c.now.Add(-lawRTT), RTT: lawRTT, Delivered: 50, Limited: true})
		}
		lawNear(t, name+"'s window", c.window, 100, 0)
	}
}
