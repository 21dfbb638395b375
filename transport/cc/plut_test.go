package cc

import (
	"math"
	"testing"
	"time"
)

// plutRun plays a fluid path for so long: what exceeds the capacity is lost behind a full queue.
func (c *lawConn) plutRun(capacity Rate, d time.Duration) {
	const tick = 10 * time.Millisecond
	for end := c.now.Add(d); c.now < end; {
		c.now = c.now.Add(tick)
		sent := Packets(c.rate.BytesIn(tick) / lawPacketSize)
		delivered := min(sent, Packets(capacity.BytesIn(tick)/lawPacketSize))
		c.stats.Sent, c.stats.Delivered, c.stats.Lost = c.stats.Sent+sent, c.stats.Delivered+delivered, c.stats.Lost+sent-delivered
		rtt := lawRTT
		if sent > delivered {
			rtt += 5 * time.Millisecond
		}
		c.controller.OnAck(Ack{Now: c.now, SentAt: c.now.Add(-rtt), RTT: rtt, Delivered: delivered})
	}
}

func TestPLUTSettlesJustAboveThePeak(t *testing.T) {
	for _, start := range []Rate{0, 0.9 * Gbps, 1.02 * Gbps, 10 * Gbps} {
		c := lawStart(t, "plut", start)
		for _, capacity := range []Rate{Gbps, 3 * Gbps, 2 * Gbps} {
			c.plutRun(capacity, 10*time.Second)
			lawNear(t, "rate, starting from "+start.String(), c.rate, capacity*(1+plutMargin), 0.002)
		}
	}
}

func TestPLUTReceiverClimbsToTheBestAckInterval(t *testing.T) {
	for _, best := range []time.Duration{3 * time.Millisecond, 25 * time.Millisecond} {
		c := lawStart(t, "plut", 0)
		c.ackTimer = plutStartAck
		for c.now < Time(time.Minute) {
			// Goodput falls off on either side of the best interval.
			off := math.Log(float64(c.ackTimer) / float64(best))
			c.now = c.now.Add(time.Duration(float64(time.Millisecond) * (1 + off*off/4)))
			c.controller.(ReceiveObserver).OnPacketReceived(c.now, Packet{Size: lawPacketSize})
		}
		estimate := float64(plutStartAck) * math.Exp(c.controller.(*plut).acks.estimate)
		lawNear(t, "ACK interval", time.Duration(estimate), best, 0.1)
	}
}
