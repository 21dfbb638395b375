package cc

import "testing"

func TestWestwoodCutsToThePipe(t *testing.T) {
	c, _ := lawAt(t, "westwood", 1400)
	c.queueRounds(40, 1000)
	lawNear(t, "window after 40 rounds", c.window, 1440, 0.001)
	c.lose()
	lawNear(t, "window after a loss with a queue", c.window, 1000, 0.01)
}

func TestWestwoodShrugsOffLossWithNoQueue(t *testing.T) {
	c, _ := lawAt(t, "westwood", 500)
	c.queueRounds(40, 1000)
	c.lose()
	lawNear(t, "window", c.window, 540, 0.03)
}
