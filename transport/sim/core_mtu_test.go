package sim_test

import (
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

func TestDiscoveryFindsThePathsSize(t *testing.T) {
	for _, mtu := range []int{1000, 1280, 1420, 1500, 4000, 9000} {
		p := newPath(sim.LinkConfig{Delay: 10 * ms, MTU: mtu}, sim.FlowConfig{Controller: at(20 * cc.Mbps), Verify: true, MTU: 1280, MaxMTU: 9000})
		p.await(t, 5*time.Second, "data", func() bool { return p.Receiver.Received() > 5e6 })
		if got := p.Sender.Stats().MTU; got > mtu || got < mtu*99/100 {
			t.Errorf("found %d on a path of %d", got, mtu)
		}
	}
}

func TestTunnelAppearsMidway(t *testing.T) {
	p := newPath(sim.LinkConfig{Delay: 10 * ms, Loss: 0.01}, sim.FlowConfig{Controller: at(50 * cc.Mbps), Verify: true, MTU: 1280, MaxMTU: 9000})
	p.Run(time.Second)
	if got := p.Sender.Stats().MTU; got != 9000 {
		t.Fatalf("the MTU is %d before the tunnel", got)
	}
	p.out.Update(func(c *sim.LinkConfig) { c.MTU = 1280 })
	sent := p.Sender.Stats().BytesSent
	p.await(t, 3*time.Second, "data beyond what was numbered", func() bool { return p.Receiver.Received() > sent+5e6 })
	if got := p.Sender.Stats().MTU; got != 1280 {
		t.Fatalf("the MTU is %d in the tunnel", got)
	}
	p.Sender.SetRateLimit(cc.Mbps)
	p.out.Update(func(c *sim.LinkConfig) { c.MTU = 0 })
	p.await(t, time.Minute, "the old size", func() bool { return p.Sender.Stats().MTU == 9000 })
}

func TestLossAndOutageAreNoBlackHole(t *testing.T) {
	p := newPath(sim.LinkConfig{Delay: 10 * ms, Loss: 0.13}, sim.FlowConfig{Controller: at(20 * cc.Mbps), ManualWrite: true})
	p.back.Update(func(c *sim.LinkConfig) { c.Loss = 0.13 })
	p.Every(100*ms, func() { p.Sender.Send(10 * payload) }) // many tails, which lose most
	p.At(20*time.Second, func() { p.out.Update(func(c *sim.LinkConfig) { c.Down = true }) })
	p.At(30*time.Second, func() { p.out.Update(func(c *sim.LinkConfig) { c.Down = false }) })
	if p.RunUntil(time.Minute, func() bool { return p.Sender.Stats().MTU != 1500 }) {
		t.Fatalf("the MTU fell to %d at %v", p.Sender.Stats().MTU, p.Now())
	}
	p.transfer(t, 0, 5*time.Second)
}
