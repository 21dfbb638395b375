package cc

import (
	"math"
	"testing"
	"time"
)

const (
	lawPacketSize = 1500
	lawRTT        = 100 * time.Millisecond
)

// lawConn is a scripted connection on which a test plays events to one controller.
type lawConn struct {
	controller Controller
	now        Time
	stats      Stats

	window   Packets
	rate     Rate
	ackTimer time.Duration
}

func (c *lawConn) SetWindow(window Packets)         { c.window = window }
func (c *lawConn) SetRate(rate Rate)                { c.rate = rate }
func (c *lawConn) SetAckTimer(period time.Duration) { c.ackTimer = period }
func (c *lawConn) SetAckInterval(Packets)           {}
func (c *lawConn) SetRTO(time.Duration)             {}
func (c *lawConn) SetBurst(time.Duration)           {}
func (c *lawConn) SendMessage([]byte)               {}
func (c *lawConn) Stats() Stats                     { return c.stats }

func lawStart(t *testing.T, name string, rate Rate) *lawConn {
	t.Helper()
	factory, err := Named(name, rate)
	if err != nil {
		t.Fatal(err)
	}
	c := &lawConn{controller: factory(), stats: Stats{PacketSize: lawPacketSize, RTT: lawRTT, FlowWindow: 1 << 30}}
	c.controller.OnStart(0, c)
	return c
}

// lawAt starts a TCP variant in congestion avoidance at the given window.
func lawAt(t *testing.T, name string, window float64) (*lawConn, *tcp) {
	t.Helper()
	c := lawStart(t, name, 0)
	machine := c.controller.(*tcp)
	machine.settle(window)
	machine.baseRTT = lawRTT
	machine.apply()
	return c, machine
}

// round delivers one window over one round trip, in ten ACKs.
func (c *lawConn) round(rtt time.Duration) {
	const acks = 10
	window := c.window
	for i := range Packets(acks) {
		c.now = c.now.Add(rtt / acks)
		c.controller.OnAck(Ack{Now: c.now, SentAt: c.now.Add(-rtt), RTT: rtt, Delivered: window*(i+1)/acks - window*i/acks})
	}
}

func (c *lawConn) rounds(n int, rtt time.Duration) {
	for range n {
		c.round(rtt)
	}
}

// queueRounds runs rounds on a path that holds so many packets and queues the rest.
func (c *lawConn) queueRounds(n int, pipe float64) {
	for range n {
		c.round(time.Duration(float64(lawRTT) * max(float64(c.window)/pipe, 1)))
	}
}

// lose reports the loss of a packet sent one round trip ago.
func (c *lawConn) lose() { c.controller.OnLoss(Loss{Now: c.now, SentAt: c.now.Add(-lawRTT)}) }

// lawNear fails unless got is within the given fraction of want.
func lawNear[T ~float64 | ~int64](t *testing.T, what string, got, want T, fraction float64) {
	t.Helper()
	if !(math.Abs(float64(got-want)) <= fraction*math.Abs(float64(want))) {
		t.Errorf("%s = %v, want %v within %g%%", what, got, want, 100*fraction)
	}
}

// lawSteps returns a variant's gain in one round trip and the share that a loss cuts.
func lawSteps(t *testing.T, name string, window float64) (increase, decrease float64) {
	t.Helper()
	c, machine := lawAt(t, name, window)
	c.round(lawRTT)
	increase = machine.window - window
	c, machine = lawAt(t, name, window)
	c.lose()
	return increase, 1 - machine.window/window
}

// lawAIMD checks a variant's two steps at one window.
func lawAIMD(t *testing.T, name string, window, increase, decrease float64) {
	t.Helper()
	gotIncrease, gotDecrease := lawSteps(t, name, window)
	if math.Abs(gotIncrease/increase-1) > 0.05 || math.Abs(gotDecrease-decrease) > 0.006 {
		t.Errorf("%s at window %g: +%.3g a round and -%.3g on loss, want +%g and -%g",
			name, window, gotIncrease, gotDecrease, increase, decrease)
	}
}
