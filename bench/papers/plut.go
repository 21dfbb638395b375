package papers

import (
	"fmt"
	"time"

	"github.com/braid-fabric/braid/bench/internal/plot"
	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

const (
	plutStep = 100 * time.Millisecond
	// plutQueue is a switch's buffer, in bytes. The paper gives none.
	plutQueue = 256 * packetSize
	// fibreMile is the round trip of a mile of fibre. The paper gives its links in miles.
	fibreMile = 16 * time.Microsecond
)

// plutFlow runs PLUT at both ends. With a start of zero it has to find the link's rate.
func (n network) plutFlow(start cc.Rate, cfg sim.FlowConfig) *sim.Flow {
	cfg.Controller, cfg.ReceiverController = named("plut", start), named("plut", 0)
	return n.AddFlow(cfg)
}

// dedicated compares goodput with the link's ceiling, which for the paper is its UDP iperf rate.
func dedicated(l lab) result {
	const column, percent = "% of the ceiling", 100 / (1000 * payloadShare)
	r := result{heading: "1 Gb/s link"}
	chart := plot.Chart{Title: "plut: dedicated 1 Gb/s links (simulated)", XLabel: "Time (s)", YLabel: "Share of the ceiling (%)"}
	links := []struct {
		miles          time.Duration
		goodput, iperf float64
	}{{3500, 953.95, 957}, {3600, 951.06, 953}, {7100, 951.02, 953}}
	for _, paper := range choose(l, links, links[:1]) {
		n := l.network()
		link := n.AddLink(sim.LinkConfig{Rate: cc.Gbps, Delay: paper.miles * fibreMile / 2, Queue: plutQueue})
		share := n.sample(choose(l, 300, 100), plutStep, n.plutFlow(0, sim.FlowConfig{Path: []*sim.Link{link}}))[0].times(percent)
		name := fmt.Sprintf("%d miles", paper.miles)
		r.add(name+", after 5 s", column, share[5*time.Second/plutStep:].mean(), 100*paper.goodput/paper.iperf)
		chart.Series = append(chart.Series, plot.Series{Name: name, X: share[:100].axis(0, plutStep), Y: share[:100]})
	}
	files := []struct {
		megabytes int64
		goodput   float64
	}{{100, 944.73}, {500, 952.44}, {2000, 946.08}}
	for _, paper := range choose(l, files, files[1:2]) {
		n, size := l.network(), paper.megabytes<<20
		link := n.AddLink(sim.LinkConfig{Rate: cc.Gbps, Delay: 50 * time.Microsecond, Queue: plutQueue})
		flow := n.plutFlow(cc.Gbps, sim.FlowConfig{Path: []*sim.Link{link}, ManualWrite: true})
		flow.Sender.Send(size)
		took := n.until(time.Millisecond, time.Minute, func() bool { return flow.Receiver.Received() == size })
		r.add(fmt.Sprintf("back to back, all of %d MB, started at 1 Gb/s", paper.megabytes), column, mbps(flow.Receiver.Received(), took)*percent, 100*paper.goodput/957)
	}
	r.charts = []plot.Chart{chart}
	return r
}

// slowReceiver has a 10 Gb/s link into a host that takes 2 Gb/s, as in the
// paper, and then half of that for a while. One host drops what overflows its
// socket's buffer; the other has a slow application and holds the sender back.
func slowReceiver(l lab) result {
	scale, steps := choose[cc.Rate](l, 1, 10), 100
	r := result{heading: "Receiver"}
	for _, host := range []string{"drops packets", "reads slowly"} {
		n := l.network()
		var limit cc.Rate // of goodput
		link := n.AddLink(sim.LinkConfig{Rate: 10 * cc.Gbps / scale, Delay: 10 * time.Millisecond, Queue: plutQueue})
		socket := n.AddLink(sim.LinkConfig{Queue: int(4 << 20 / scale)})
		flow := n.plutFlow(0, sim.FlowConfig{Path: []*sim.Link{link, socket}, ManualRead: host == "reads slowly", Memory: int64(64 << 20 / scale)})
		n.Every(time.Millisecond, func() { flow.Receiver.Consume(int64(limit.BytesIn(time.Millisecond))) })

		var source, goodput, limits series
		for _, phase := range []struct {
			name        string
			mbps, paper float64
		}{{"2 Gb/s", 2000, 2000}, {"then 1 Gb/s", 1000, unreported}, {"then 2 Gb/s", 2000, unreported}} {
			limit = cc.Rate(phase.mbps) * cc.Mbps / scale
			if host == "drops packets" {
				socket.Update(func(c *sim.LinkConfig) { c.Rate = limit / cc.Rate(payloadShare) })
			}
			for range steps {
				goodput = append(goodput, n.sample(1, plutStep, flow)[0][0]*float64(scale))
				source = append(source, float64(flow.Sender.Stats().Rate*scale/cc.Mbps)*payloadShare)
				limits = append(limits, phase.mbps)
			}
			row, settled := host+", "+phase.name, len(source)-steps/2
			r.add(row, "Goodput Mb/s", goodput[settled:].mean(), phase.paper)
			r.add(row, "Source rate over limit", source[settled:].mean()/phase.mbps, unreported)
		}
		x := source.axis(0, plutStep)
		r.charts = append(r.charts, plot.Chart{
			Title: "plut: 10 Gb/s into a receiver that " + host + " (simulated)", XLabel: "Time (s)", YLabel: "Payload (Mb/s)",
			Series: []plot.Series{{Name: "source rate", X: x, Y: source}, {Name: "goodput", X: x, Y: goodput}, {Name: "receiver's limit", X: x, Y: limits, Style: plot.Dashed, Color: 5}},
		})
	}
	return r
}
