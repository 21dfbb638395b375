package cc

import (
	"math"
	"testing"
	"time"
)

// udtAt returns a connection that has left slow start at the given rate, by one forgiven loss.
func udtAt(t *testing.T, name string, rate Rate) *lawConn {
	t.Helper()
	c := lawStart(t, name, 0)
	c.udtAck(Ack{ArrivalRate: rate})
	c.udtEvent(1)
	c.udtAck(Ack{})
	return c
}

func (c *lawConn) udtAck(ack Ack) {
	c.now = c.now.Add(udtSYN)
	ack.Now, ack.Delivered = c.now, 10
	c.controller.OnAck(ack)
}

// udtEvent sends 1000 packets and loses the first n, which opens an epoch.
func (c *lawConn) udtEvent(n Seq) {
	first := c.stats.NextSeq
	c.stats.NextSeq += 1000
	c.controller.OnLoss(Loss{Now: c.now, First: first, Last: first + n - 1})
}

// udtReport loses one more packet of the current epoch.
func (c *lawConn) udtReport() {
	c.controller.OnLoss(Loss{Now: c.now, First: c.stats.NextSeq - 1, Last: c.stats.NextSeq - 1})
}

func TestUDTIncreaseFollowsTable1(t *testing.T) {
	for spare, packets := range map[Rate]float64{
		-20 * Mbps: 0.00067, 0.05 * Mbps: 0.00067, 0.11 * Mbps: 0.001, Mbps: 0.001, 1.1 * Mbps: 0.01, 10 * Mbps: 0.01,
		11 * Mbps: 0.1, 100 * Mbps: 0.1, 101 * Mbps: 1, Gbps: 1, 5 * Gbps: 10,
	} {
		c := udtAt(t, "udt", 100*Mbps)
		c.udtAck(Ack{Capacity: 100*Mbps + spare})
		lawNear(t, "packets per SYN with "+spare.String()+" spare", (c.rate-100*Mbps).BytesIn(udtSYN)/lawPacketSize, packets, 0.01)
	}
}

func TestUDTIncreasesPerSYNNotPerAck(t *testing.T) {
	c := udtAt(t, "udt", 100*Mbps)
	for range 1000 {
		c.now = c.now.Add(time.Millisecond)
		c.controller.OnAck(Ack{Now: c.now, Delivered: 8, Capacity: Gbps})
	}
	lawNear(t, "rate after a second", c.rate, 220*Mbps, 0.006)
}

func TestUDTSlowStartCountsPacketsUnpaced(t *testing.T) {
	c := lawStart(t, "udt", 0)
	c.stats.FlowWindow = 30
	c.udtAck(Ack{ArrivalRate: 50 * Mbps})
	c.udtAck(Ack{ArrivalRate: 60 * Mbps})
	if c.window != 22 || c.rate != 0 {
		t.Errorf("window %d and rate %v, want 22 and no pacing", c.window, c.rate)
	}
	c.udtAck(Ack{ArrivalRate: 70 * Mbps})
	lawNear(t, "rate once the flow window is reached", c.rate, 70*Mbps, 0.001)
}

func TestUDTWindowFollowsTheArrivalRate(t *testing.T) {
	c := udtAt(t, "udt", 100*Mbps)
	for range 100 {
		c.udtAck(Ack{ArrivalRate: 120 * Mbps})
	}
	lawNear(t, "window", c.window, 1100, 0.001) // 10,000 packets/s for RTT + SYN
}

func TestUDTForgivesOneLossAndCutsANinthOnTheSecond(t *testing.T) {
	c := udtAt(t, "udt", 900*Mbps)
	for range 5 {
		c.udtEvent(1)
	}
	lawNear(t, "rate after lone losses", c.rate, 900*Mbps, 0)
	c.udtReport()
	lawNear(t, "rate in the freeze", c.rate, RateOf(lawPacketSize, udtSYN), 0)
	c.controller.(SendObserver).OnPacketSent(c.now.Add(udtSYN), Packet{})
	lawNear(t, "rate after the freeze", c.rate, 800*Mbps, 1e-9)
}

func TestUDTClimbsBackByANinthOfCapacity(t *testing.T) {
	c := udtAt(t, "udt", 90*Mbps)
	c.udtEvent(2)
	c.udtAck(Ack{})
	c.udtAck(Ack{Capacity: 800 * Mbps})
	lawNear(t, "step below the last cut", c.rate-80*Mbps, 0.12*Mbps, 0.001)
	for c.rate < 90*Mbps {
		c.udtAck(Ack{})
	}
	before := c.rate
	c.udtAck(Ack{})
	lawNear(t, "step above it", c.rate-before, 1.2*Mbps, 0.001)
}

func TestUDTClimbsWhenPacketPairsAreSpoilt(t *testing.T) {
	c := udtAt(t, "udt", 400*Mbps)
	c.udtAck(Ack{ArrivalRate: 400 * Mbps, Capacity: 12 * Mbps})
	lawNear(t, "step", c.rate-400*Mbps, 0.12*Mbps, 0.001)
}

func TestUDTRandomisesFurtherCuts(t *testing.T) {
	c := udtAt(t, "udt", Gbps)
	u := c.controller.(*udt)
	seen := map[int]int{}
	for range 300 {
		u.rate = Gbps
		c.udtEvent(2)
		for range 20 {
			c.udtReport()
		}
		seen[int(math.Round(math.Log(float64(u.rate/Gbps))/math.Log(udtDecrease)))]++
	}
	// DR is uniform on 1 to 20, so about half of the epochs cut just once more.
	if len(seen) != 5 || seen[2] < 110 || seen[2] > 170 || seen[udtMaxCuts] == 0 {
		t.Errorf("epochs by number of cuts: %v", seen)
	}
}

func TestUDTDelayWarning(t *testing.T) {
	rising := func(i int) time.Duration { return lawRTT + time.Duration(i)*time.Millisecond }
	sawtooth := func(i int) time.Duration { return rising(i % 4) }
	oneStep := func(i int) time.Duration { return rising(i / 25 * 10) }
	for _, tc := range []struct {
		name, delay string
		rtt         func(int) time.Duration
		cuts        float64
	}{
		{"udt-delay", "rising", rising, 2}, // the second after two round trips
		{"udt-delay", "sawtooth", sawtooth, 0},
		{"udt-delay", "one step", oneStep, 0},
		{"udt", "rising", rising, 0},
	} {
		c := udtAt(t, tc.name, Gbps)
		for i := range 50 {
			c.udtAck(Ack{RTT: tc.rtt(i), Capacity: Gbps * 3 / 4}) // no room to climb
		}
		lawNear(t, tc.name+"'s rate, delay "+tc.delay, c.rate, Gbps*Rate(math.Pow(udtDecrease, tc.cuts)), 0.001)
	}
}
