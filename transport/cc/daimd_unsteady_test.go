package cc_test

import (
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

func TestDAIMDHoldsTheRateOnUnsteadyLinks(t *testing.T) {
	type link = sim.LinkConfig
	for _, test := range []struct {
		name string
		// The radio lies before a bottleneck of this rate, and back is the way back.
		rate        cc.Rate
		radio, back link
		use         float64
		queue       time.Duration // the most, as a mean
	}{
		{"jitter", 50 * cc.Mbps, link{Jitter: 10 * ms}, link{Jitter: 10 * ms}, 0.96, 20 * ms},
		{"much jitter", 50 * cc.Mbps, link{Jitter: 40 * ms}, link{Jitter: 40 * ms}, 0.93, 50 * ms},
		{"jitter on a slow link", 3 * cc.Mbps, link{Jitter: 20 * ms}, link{Jitter: 20 * ms}, 0.93, 50 * ms},
		{"stalls", 50 * cc.Mbps, link{Jitter: 5 * ms, Stall: 60 * ms}, link{Stall: 60 * ms}, 0.94, 50 * ms},
		{"fades", 50 * cc.Mbps, link{Jitter: 5 * ms, Fade: 30 * ms, Loss: 0.005}, link{}, 0.93, 20 * ms},
		{"bunched packets", 50 * cc.Mbps, link{Bunch: 15 * ms}, link{}, 0.93, 20 * ms},
		{"bunched ACKs", 50 * cc.Mbps, link{}, link{Bunch: 80 * ms}, 0.93, 30 * ms},
		{"a queue on the way back", 50 * cc.Mbps, link{}, link{Rate: 250 * cc.Kbps, Queue: 3000}, 0.93, 30 * ms},
	} {
		t.Run(test.name, func(t *testing.T) {
			b := newBottleneck(link{Rate: test.rate}, 300*ms)
			b.flows = append(b.flows, b.AddFlow(sim.FlowConfig{
				Path: []*sim.Link{b.AddLink(test.radio), b.link}, Back: []*sim.Link{b.AddLink(test.back)}, Delay: 20 * ms,
			}))
			const span = 20 * time.Second
			var queue time.Duration
			b.Every(ms, func() { queue += b.link.Stats().QueueDelay / (span / ms) })
			if rates, _ := b.measure(span); float64(rates[0]/test.rate) < test.use || queue > test.queue {
				t.Errorf("%v of %v, with a mean queue of %v", rates[0], test.rate, queue)
			}
		})
	}
}

func TestDAIMDRidesOutALongerRoute(t *testing.T) {
	b := newBottleneck(sim.LinkConfig{Rate: 50 * cc.Mbps}, 100*ms)
	b.start(20*ms, sim.FlowConfig{})
	b.Run(3 * time.Second)
	b.link.Update(func(c *sim.LinkConfig) { c.Delay = 40 * ms })
	b.fills(t, 50*cc.Mbps, 15*time.Second)
}

func TestDAIMDKeepsItsPaceWithLateTimersAndAShallowQueue(t *testing.T) {
	b := newBottleneck(sim.LinkConfig{Policer: 200 * cc.Mbps}, 0)
	b.start(10*ms, sim.FlowConfig{Jitter: ms})
	b.Run(2 * time.Second)
	b.fills(t, 200*cc.Mbps, 3*time.Second)
}

func TestDAIMDLearnsOfRandomLossThatBegins(t *testing.T) {
	for _, queue := range []time.Duration{ms, 30 * ms} {
		b := newBottleneck(sim.LinkConfig{Rate: 100 * cc.Mbps}, queue)
		b.start(10*ms, sim.FlowConfig{})
		b.Run(3 * time.Second)
		b.link.Update(func(c *sim.LinkConfig) { c.Loss = 0.02 })
		b.Run(3 * time.Second)
		b.fills(t, 100*cc.Mbps, 4*time.Second)
	}
}

func TestDAIMDLeavesItsStartWhenTheWindowHidesTheQueue(t *testing.T) {
	b := newBottleneck(sim.LinkConfig{Rate: 20 * cc.Mbps}, time.Second)
	b.start(10*ms, sim.FlowConfig{Plain: true}) // whose ACKs show no stretched trains
	b.Run(3 * time.Second)
	var longest time.Duration
	b.Every(10*ms, func() { longest = max(longest, b.link.Stats().QueueDelay) })
	if b.fills(t, 20*cc.Mbps, 3*time.Second); longest > 70*ms {
		t.Errorf("the queue reaches %v", longest)
	}
}

func TestDAIMDKeepsItsRateThroughADelayWhileTheApplicationTrickles(t *testing.T) {
	const rate, rtt = 100 * cc.Mbps, 50 * ms
	b := newBottleneck(sim.LinkConfig{Rate: rate}, rtt)
	f := b.start(rtt, sim.FlowConfig{ManualWrite: true})
	f.Sender.Send(20 << 20)
	b.Every(10*ms, func() { f.Sender.Send(3000) })
	for _, delay := range []time.Duration{0, 50 * ms} {
		b.Run(3 * time.Second)
		b.link.Update(func(c *sim.LinkConfig) { c.Delay = delay })
	}
	b.Run(150 * ms)
	b.link.Update(func(c *sim.LinkConfig) { c.Delay = 0 })
	b.Run(time.Second)
	if got := f.Sender.Stats().Rate; got < rate*2/3 {
		t.Errorf("the rate has fallen to %v", got)
	}
}
