package cc_test

import (
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

// eachController runs test for every built-in controller, with a Braid peer and a plain UDT4 one.
func eachController(t *testing.T, rate cc.Rate, test func(*testing.T, sim.FlowConfig)) {
	for _, name := range cc.Names() {
		factory, err := cc.Named(name, rate)
		if err != nil {
			t.Fatal(err)
		}
		t.Run(name, func(t *testing.T) { test(t, sim.FlowConfig{Controller: factory}) })
		t.Run(name+"/plain", func(t *testing.T) { test(t, sim.FlowConfig{Controller: factory, Plain: true}) })
	}
}

func TestEveryControllerFillsACleanLink(t *testing.T) {
	const rate, rtt = 40 * cc.Mbps, 40 * time.Millisecond
	eachController(t, rate, func(t *testing.T, cfg sim.FlowConfig) {
		n := sim.New(1)
		cfg.Path = []*sim.Link{n.AddLink(sim.LinkConfig{Rate: rate, Delay: rtt / 2, Queue: int(rate.BytesIn(rtt))})}
		flow := n.AddFlow(cfg)
		n.Run(15 * time.Second)
		before := flow.Receiver.Received()
		n.Run(10 * time.Second)
		if got := cc.RateOf(flow.Receiver.Received()-before, 10*time.Second); got < 0.8*rate {
			t.Errorf("goodput %v on a %v link", got, rate)
		}
	})
}

func TestEveryControllerFinishesThroughLossAndAnOutage(t *testing.T) {
	const rate, size = 20 * cc.Mbps, 2 << 20
	eachController(t, rate, func(t *testing.T, cfg sim.FlowConfig) {
		n := sim.New(1)
		link := n.AddLink(sim.LinkConfig{Rate: rate, Delay: 10 * time.Millisecond, Queue: 30_000, Loss: 0.02, Reorder: 0.01})
		n.At(300*time.Millisecond, func() { link.Update(func(c *sim.LinkConfig) { c.Down = true }) })
		n.At(3*time.Second, func() { link.Update(func(c *sim.LinkConfig) { c.Down = false }) })
		cfg.Path, cfg.ManualWrite = []*sim.Link{link}, true
		flow := n.AddFlow(cfg)
		flow.Sender.Send(size)
		if !n.RunUntil(time.Minute, func() bool { return flow.Receiver.Received() == size }) {
			t.Errorf("%d of %d bytes after a minute: %+v", flow.Receiver.Received(), size, flow.Sender.Stats())
		}
	})
}
