package sweep

import (
	"fmt"
	"io"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

const (
	packetSize  = 1500
	payloadSize = packetSize - 28 - 16 // less IP, UDP and UDT headers
	// minQueue stands in where a share of the bandwidth-delay product is a few packets, or less than one.
	minQueue = 16 * packetSize
)

// A lab is one bottleneck and the flows that cross it.
type lab struct {
	seed                 uint64
	controller           cc.Factory
	bunch, jitter, trace time.Duration
	out                  io.Writer

	plain bool
	net   *sim.Network
	link  *sim.Link
	rate  cc.Rate
	flows []*sim.Flow
}

func queueOf(rate cc.Rate, d time.Duration) int { return max(int(rate.BytesIn(d)), minQueue) }

func scale(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }

func (l *lab) build(cfg sim.LinkConfig) {
	cfg.Bunch = l.bunch
	l.net, l.rate = sim.New(l.seed), cfg.Rate
	l.link = l.net.AddLink(cfg)
	if l.trace > 0 {
		l.net.Every(l.trace, l.printTrace)
	}
}

func (l *lab) printTrace() {
	s := l.link.Stats()
	fmt.Fprintf(l.out, "%8.3fs  queue %6.2fms  drops %6d", l.net.Now().Seconds(), s.QueueDelay.Seconds()*1e3, s.Overflowed+s.Policed)
	for _, f := range l.flows {
		stats := f.Sender.Stats()
		fmt.Fprintf(l.out, "  | %9v %6d/%-6d", stats.Rate, stats.InFlight, stats.Window)
	}
	fmt.Fprintln(l.out)
}

// start adds a flow. Its buffers hold eight round trips, so that the controller is what limits it.
func (l *lab) start(rtt time.Duration, controller cc.Factory) *sim.Flow {
	f := l.net.AddFlow(sim.FlowConfig{
		Path: []*sim.Link{l.link}, Delay: rtt / 2, Controller: controller, Jitter: l.jitter, Plain: l.plain,
		Memory: max(512<<20, int64(l.rate.BytesIn(8*rtt))),
	})
	l.flows = append(l.flows, f)
	return f
}

// A reading is what happened while the network ran for some time.
type reading struct {
	// rates are each flow's goodput, scaled up to whole packets so that they compare with the link's rate.
	rates []cc.Rate
	total cc.Rate
	// dropped is the percentage of packets that the queue or the policer refused.
	dropped float64
}

func (l *lab) measure(d time.Duration) reading {
	before := make([]int64, len(l.flows))
	for i, f := range l.flows {
		before[i] = f.Receiver.Stats().BytesReceived
	}
	was := l.link.Stats()
	l.net.Run(d)
	is := l.link.Stats()

	var r reading
	for i, bytes := range before {
		rate := cc.RateOf(l.flows[i].Receiver.Stats().BytesReceived-bytes, d) * packetSize / payloadSize
		r.rates, r.total = append(r.rates, rate), r.total+rate
	}
	drops := is.Overflowed + is.Policed - was.Overflowed - was.Policed
	r.dropped = 100 * float64(drops) / float64(max(1, drops+is.Carried-was.Carried))
	return r
}

func (r reading) use(of cc.Rate) float64 { return float64(r.total / of) }

func (r reading) jain() float64 {
	var squares cc.Rate
	for _, rate := range r.rates {
		squares += rate * rate
	}
	return float64(r.total*r.total/squares) / float64(len(r.rates))
}
