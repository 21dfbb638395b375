package cc_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

// These are short forms of the scenarios in bench/sweep, and what applications do to a flow.

const ms = time.Millisecond

type bottleneck struct {
	*sim.Network
	link  *sim.Link
	flows []*sim.Flow
}

func newBottleneck(cfg sim.LinkConfig, queue time.Duration) *bottleneck {
	cfg.Bunch, cfg.Queue = ms/2, max(int(cfg.Rate.BytesIn(queue)), 16*1500)
	n := sim.New(1)
	return &bottleneck{Network: n, link: n.AddLink(cfg)}
}

func (b *bottleneck) start(rtt time.Duration, cfg sim.FlowConfig) *sim.Flow {
	cfg.Path, cfg.Delay = []*sim.Link{b.link}, rtt/2
	b.flows = append(b.flows, b.AddFlow(cfg))
	return b.flows[len(b.flows)-1]
}

// measure returns each flow's goodput, counted in whole packets, and the share that the link refused.
func (b *bottleneck) measure(d time.Duration) (rates []cc.Rate, dropped float64) {
	rate := func(f *sim.Flow) cc.Rate { return cc.RateOf(f.Receiver.Stats().BytesReceived, d) * 1500 / 1456 }
	for _, f := range b.flows {
		rates = append(rates, -rate(f))
	}
	was := b.link.Stats()
	b.Run(d)
	is := b.link.Stats()
	for i, f := range b.flows {
		rates[i] += rate(f)
	}
	drops := is.Overflowed + is.Policed - was.Overflowed - was.Policed
	return rates, float64(drops) / float64(max(1, drops+is.Carried-was.Carried))
}

// fills demands that the first flow gets 90% of capacity, and causes under 2% loss.
func (b *bottleneck) fills(t *testing.T, capacity cc.Rate, d time.Duration) {
	t.Helper()
	if rates, dropped := b.measure(d); rates[0] < 0.9*capacity || dropped >= 0.02 {
		t.Errorf("at %v: %v of %v with %.1f%% dropped", b.Now(), rates[0], capacity, 100*dropped)
	}
}

func TestDAIMDFillsAnyPath(t *testing.T) {
	for _, path := range []struct {
		rate       cc.Rate
		rtt        time.Duration
		bdps, loss float64
	}{
		{10 * cc.Mbps, ms / 10, 0.05, 0},
		{10 * cc.Mbps, 10 * ms, 2, 0.02},
		{10 * cc.Mbps, 600 * ms, 0.05, 0.02},
		{50 * cc.Mbps, 600 * ms, 2, 0.001},
		{100 * cc.Mbps, 100 * ms, 0.05, 0.02},
		{400 * cc.Mbps, ms, 0.1, 0.006},
		{20 * cc.Mbps, 40 * ms, 0.2, 0},
		{cc.Gbps, 10 * ms, 0.05, 0.001},
		{2 * cc.Gbps, ms / 10, 0.05, 0.02},
	} {
		t.Run(fmt.Sprint(path), func(t *testing.T) {
			b := newBottleneck(sim.LinkConfig{Rate: path.rate, Loss: path.loss}, time.Duration(path.bdps*float64(path.rtt)))
			b.start(path.rtt, sim.FlowConfig{})
			const packets = 20000
			many := time.Duration(packets * 1500 / path.rate.BytesIn(1))
			b.Run(max(time.Second, 15*path.rtt, many/2))
			b.fills(t, path.rate, max(time.Second, 20*path.rtt, many))
		})
	}
}

func TestDAIMDStartsFastOnALongLossyPath(t *testing.T) {
	b := newBottleneck(sim.LinkConfig{Rate: 400 * cc.Mbps, Loss: 0.01}, 50*ms)
	b.start(110*ms, sim.FlowConfig{Jitter: 2 * ms})
	if _, dropped := b.measure(time.Second); dropped > 0.05 {
		t.Errorf("the start overflowed the queue with %.1f%% of its packets", 100*dropped)
	}
	b.fills(t, 400*cc.Mbps, time.Second)
}

func TestDAIMDStaysUnderAPolicer(t *testing.T) {
	for _, rtt := range []time.Duration{2 * ms, 100 * ms} {
		b := newBottleneck(sim.LinkConfig{Policer: 50 * cc.Mbps}, 0)
		b.start(rtt, sim.FlowConfig{})
		b.Run(3 * time.Second)
		b.fills(t, 50*cc.Mbps, 15*time.Second)
	}
}

// shares demands that the first flows fill the link in equal parts, and cause under 2% loss.
func (b *bottleneck) shares(t *testing.T, flows int, capacity cc.Rate) {
	t.Helper()
	rates, dropped := b.measure(15 * time.Second)
	var sum, squares cc.Rate
	for _, rate := range rates[:flows] {
		sum, squares = sum+rate, squares+rate*rate
	}
	if jain := float64(sum*sum/squares) / float64(flows); jain < 0.98 || sum < 0.9*capacity || dropped >= 0.02 {
		t.Errorf("Jain's index of %v is %.3f, with %.1f%% dropped", rates, jain, 100*dropped)
	}
}

func TestDAIMDSharesEquallyAtUnequalRoundTrips(t *testing.T) {
	for _, queue := range []time.Duration{5 * ms, 15 * ms, 50 * ms} {
		for _, rtts := range [][]time.Duration{{ms, 16 * ms, 110 * ms}, {200 * ms, 20 * ms}} {
			t.Run(fmt.Sprint(queue, rtts), func(t *testing.T) {
				b := newBottleneck(sim.LinkConfig{Rate: 100 * cc.Mbps}, queue)
				for _, rtt := range rtts {
					b.start(rtt, sim.FlowConfig{})
					b.Run(time.Second)
				}
				b.Run(15 * time.Second)
				b.shares(t, len(rtts), 100*cc.Mbps)
			})
		}
	}
}

func TestDAIMDFlowsEmptyTheQueueOnceTCPHasLeft(t *testing.T) {
	cubic, err := cc.Named("cubic", 0)
	if err != nil {
		t.Fatal(err)
	}
	b := newBottleneck(sim.LinkConfig{Rate: 100 * cc.Mbps}, 200*ms)
	rtts := []time.Duration{20 * ms, 100 * ms, 120 * ms, 140 * ms, 160 * ms, 180 * ms}
	for _, rtt := range rtts {
		b.start(rtt, sim.FlowConfig{})
	}
	b.Run(5 * time.Second)
	b.At(b.Now()+5*time.Second, b.start(20*ms, sim.FlowConfig{Controller: cubic}).Stop)
	b.Run(30 * time.Second)
	var longest time.Duration
	b.Every(10*ms, func() { longest = max(longest, b.link.Stats().QueueDelay) })
	if b.shares(t, len(rtts), 100*cc.Mbps); longest > 50*ms {
		t.Errorf("the queue still reaches %v", longest)
	}
}

func TestDAIMDSeesTheQueueInAPlainPeersNAKs(t *testing.T) {
	b := newBottleneck(sim.LinkConfig{Rate: 100 * cc.Mbps, Loss: 0.01}, 55*ms)
	b.start(110*ms, sim.FlowConfig{Plain: true})
	b.fills(t, 100*cc.Mbps, 20*time.Second)
}

func TestDAIMDSharesWithCUBIC(t *testing.T) {
	cubic, err := cc.Named("cubic", 0)
	if err != nil {
		t.Fatal(err)
	}
	b := newBottleneck(sim.LinkConfig{Rate: 100 * cc.Mbps}, 50*ms)
	b.start(20*ms, sim.FlowConfig{})
	b.start(20*ms, sim.FlowConfig{Controller: cubic})
	if rates, _ := b.measure(30 * time.Second); min(rates[0], rates[1]) < 30*cc.Mbps {
		t.Errorf("daimd has %v and cubic %v", rates[0], rates[1])
	}
}

func TestDAIMDFollowsTheCapacity(t *testing.T) {
	b := newBottleneck(sim.LinkConfig{Rate: 100 * cc.Mbps}, 50*ms)
	b.start(50*ms, sim.FlowConfig{})
	b.Run(3 * time.Second)
	for _, rate := range []cc.Rate{50 * cc.Mbps, 100 * cc.Mbps, 200 * cc.Mbps} {
		b.link.Update(func(c *sim.LinkConfig) { c.Rate = rate })
		b.Run(time.Second)
		b.fills(t, rate, time.Second)
	}
}

func TestDAIMDResumes(t *testing.T) {
	const rate, rtt = 100 * cc.Mbps, 50 * ms
	outage := func(down bool) func(*bottleneck, *sim.Flow) {
		return func(b *bottleneck, _ *sim.Flow) { b.link.Update(func(c *sim.LinkConfig) { c.Down = down }) }
	}
	limit := func(limit cc.Rate) func(*bottleneck, *sim.Flow) {
		return func(_ *bottleneck, f *sim.Flow) { f.Sender.SetRateLimit(limit) }
	}
	crowded := func(b *bottleneck, f *sim.Flow) {
		f.Sender.SetRateLimit(rate / 100)
		blast, err := cc.Named("blast", 2*rate)
		if err != nil {
			t.Fatal(err)
		}
		b.At(b.Now()+2*time.Second, b.start(rtt, sim.FlowConfig{Controller: blast}).Stop)
	}
	for _, test := range []struct {
		name          string
		after, within time.Duration
		hold, release func(*bottleneck, *sim.Flow)
	}{
		{"at once when a cap lifts", 3 * time.Second, 2 * rtt, limit(rate / 20), limit(0)},
		{"its start when a cap lifts", 0, 10 * rtt, limit(rate / 100), limit(0)},
		{"its start when a grant rises", 0, 10 * rtt, limit(rate / 100), limit(rate)},
		{"after congestion under a cap", time.Second, 15 * rtt, crowded, limit(0)},
		{"after an outage", 3 * time.Second, 2 * time.Second, outage(true), outage(false)},
	} {
		t.Run(test.name, func(t *testing.T) {
			b := newBottleneck(sim.LinkConfig{Rate: rate}, rtt)
			f := b.start(rtt, sim.FlowConfig{})
			b.Run(test.after)
			test.hold(b, f)
			b.Run(3 * time.Second)
			test.release(b, f)
			b.Run(test.within)
			b.fills(t, rate, time.Second)
		})
	}
}

func TestDAIMDKeepsItsRateWhileTheApplicationTrickles(t *testing.T) {
	const rate, rtt = 100 * cc.Mbps, 50 * ms
	b := newBottleneck(sim.LinkConfig{Rate: rate}, rtt)
	f := b.start(rtt, sim.FlowConfig{ManualWrite: true})
	f.Sender.Send(20 << 20)
	b.Every(20*ms, func() { f.Sender.Send(3000) })
	b.Run(30 * time.Second)
	f.Sender.Send(1 << 40)
	if _, dropped := b.measure(2 * rtt); dropped > 0 {
		t.Errorf("the rate grew while it was not used: %.1f%% dropped", 100*dropped)
	}
	b.fills(t, rate, time.Second)
}

func TestDAIMDFinishesAShortJobInAFewRoundTrips(t *testing.T) {
	const rtt, size = 110 * ms, 3 << 20
	for _, rate := range []cc.Rate{30 * cc.Mbps, cc.Gbps} {
		b := newBottleneck(sim.LinkConfig{Rate: rate, Loss: 0.001}, 50*ms)
		f := b.start(rtt, sim.FlowConfig{ManualWrite: true})
		f.Sender.Send(size)
		allowed := 7*rtt + time.Duration(size/rate.BytesIn(1))
		if !b.RunUntil(allowed, func() bool { return f.Receiver.Received() == size }) {
			t.Errorf("at %v, %d of %d bytes arrived in %v", rate, f.Receiver.Received(), size, allowed)
		}
	}
}

func TestDAIMDFlowsInACrowdShareTheLinkFromTheStart(t *testing.T) {
	const flows, rate = 32, 320 * cc.Mbps
	b := newBottleneck(sim.LinkConfig{Rate: rate}, 50*ms)
	for i := range flows {
		b.start(ms+time.Duration(i)*3500*time.Microsecond, sim.FlowConfig{})
	}
	b.shares(t, flows, rate)
}
