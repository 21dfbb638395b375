package sweep

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/braid-fabric/braid/bench/internal/wanlab"
	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

// Unsteady paths are written as wanlab reads them, so that any of them can be run on real sockets too.

// unsteady is the links of the benchmarks of the same names.
func unsteady() []scenario {
	return []scenario{
		emulated("unsteady/jitter", "delay=20ms,jitter=10ms", "rate=100,queue=100ms", minUse),
		emulated("unsteady/orbit", "delay=20ms,jitter=10ms,loss=0.005,fade=20ms", "rate=100,vary=0.5,queue=100ms", minUse),
		emulated("unsteady/cell", "delay=25ms,jitter=5ms,stall=60ms", "rate=50,queue=300ms", minUse),
		emulated("unsteady/detour", "delay=10ms,detour=30ms,at=5s", "rate=200", minUse),
		emulated("unsteady/thinack", "delay=20ms,down=1", "rate=200", minUse),
	}
}

// radios draws paths with any mix of troubles, each of which lies before the
// bottleneck or at it.
func radios(seed uint64) (all []scenario) {
	const minRadioUse = 0.7 // the start, fades and stalls alone can cost a fifth
	rng := rand.New(rand.NewPCG(seed, 1))
	draw := func(least, most float64) float64 { return least * math.Pow(most/least, rng.Float64()) }
	for i := range 200 {
		rate, delay := draw(2, 200), draw(2, 300)
		source, sink := fmt.Sprintf("delay=%.0fms", delay), fmt.Sprintf("rate=%.0f,queue=%.0fms", rate, max(draw(30, 400), delay/2))
		for _, trouble := range []string{
			fmt.Sprintf(",jitter=%.0fms", draw(2, 40)), fmt.Sprintf(",stall=%.0fms", draw(10, 150)),
			fmt.Sprintf(",fade=%.0fms", draw(5, 100)), fmt.Sprintf(",loss=%.4f", draw(0.0005, 0.02)),
		} {
			switch rng.IntN(6) {
			case 0, 1:
				source += trouble
			case 2:
				sink += trouble
			}
		}
		if vary := draw(0.2, 0.7); rng.IntN(3) == 0 {
			sink += fmt.Sprintf(",vary=%.2f", vary)
		}
		all = append(all, emulated(fmt.Sprintf("radio/%d %s %s", i, source, sink), source, sink, minRadioUse))
	}
	return all
}

// emulated is the first 20 s of one flow from a source to a sink, start-up included.
func emulated(name, source, sink string, leastUse float64) scenario {
	return scenario{name, func(l *lab) []figure {
		const span = 20 * time.Second
		from, to := mustParse(source), mustParse(sink)
		l.build(linkOf(to, to.Mbps))
		l.follow(l.link, to)
		flow := l.net.AddFlow(sim.FlowConfig{
			Path:       []*sim.Link{l.hostLink(from, from.Mbps), l.link},
			Back:       []*sim.Link{l.hostLink(to, to.Mbps), l.hostLink(from, cmp.Or(from.DownMbps, from.Mbps))},
			Controller: l.controller, Jitter: l.jitter,
		})
		l.flows = append(l.flows, flow)
		var capacity cc.Rate
		var queue time.Duration
		l.net.Every(ms, func() {
			capacity += cc.Rate(to.MbpsAt(l.net.Now())) * cc.Mbps / cc.Rate(span/ms)
			queue += l.link.Stats().QueueDelay / (span / ms)
		})
		r, received := l.measure(span), flow.Receiver.Stats()
		return []figure{
			atLeast("use", r.use(capacity), leastUse), reported("Mb/s", float64(cc.RateOf(received.BytesRead, span)/cc.Mbps)),
			reported("queue-ms", queue.Seconds()*1e3), reported("dropped%", r.dropped),
			reported("needless%", 100*float64(received.Duplicates)/float64(received.PacketsReceived)),
		}
	}}
}

func mustParse(settings string) wanlab.Host {
	h, err := wanlab.ParseHost("host:" + settings)
	if err != nil {
		panic(err) // the settings are this file's own
	}
	return h
}

func linkOf(h wanlab.Host, mbps float64) sim.LinkConfig {
	rate := cc.Rate(mbps) * cc.Mbps
	return sim.LinkConfig{
		Rate: rate, Queue: int(rate.BytesIn(h.Queue)), Delay: h.Delay,
		Loss: h.Loss, Jitter: h.Jitter, Stall: h.Stall, Fade: h.Fade,
	}
}

func (l *lab) hostLink(h wanlab.Host, mbps float64) *sim.Link {
	link := l.net.AddLink(linkOf(h, mbps))
	h.Mbps = mbps
	l.follow(link, h)
	return link
}

// follow gives a link the host's changes of rate and of route.
func (l *lab) follow(link *sim.Link, h wanlab.Host) {
	vary := func() {
		now := linkOf(h, h.MbpsAt(l.net.Now()))
		link.Update(func(c *sim.LinkConfig) { c.Rate, c.Queue = now.Rate, now.Queue })
	}
	vary()
	l.net.Every(time.Second, vary)
	l.net.At(h.DetourAt, func() { link.Update(func(c *sim.LinkConfig) { c.Delay += h.Detour }) })
}
