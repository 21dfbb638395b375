package cc

import (
	"math"
	"testing"
	"time"
)

func TestCubicFollowsItsCurve(t *testing.T) {
	c, machine := lawAt(t, "cubic", 10000)
	c.lose()
	lawNear(t, "window after a loss", c.window, 7000, 0)
	c.round(lawRTT) // recovery
	k := math.Cbrt(3000 / 0.4)
	for seconds := 5.0; seconds <= 40; seconds += 5 {
		c.rounds(50, lawRTT)
		d := seconds - k
		lawNear(t, "window", machine.window, 0.4*d*d*d+10000, 0.002)
	}
}

func TestCubicKeepsUpWithRenoOnAShortPath(t *testing.T) {
	c, machine := lawAt(t, "cubic", 200)
	c.lose()
	c.now = c.now.Add(time.Millisecond)
	c.rounds(100, time.Millisecond)
	lawNear(t, "gain in 100 rounds", machine.window-140, 100*3*0.3/1.7, 0.02)
}

func TestCubicDoesNotCountIdleTime(t *testing.T) {
	c, _ := lawAt(t, "cubic", 10000)
	c.lose()
	c.rounds(2, lawRTT)
	c.now = c.now.Add(time.Minute)
	c.rounds(2, lawRTT)
	lawNear(t, "window", c.window, 7150, 0.01)
}
