package papers

import (
	"fmt"
	"slices"
	"time"

	"github.com/braid-fabric/braid/bench/internal/plot"
	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

// UDT's law is the same at every power of ten, so the short versions run links
// at a tenth of the rate and scale the results back up.
func (l lab) udtScale() int { return choose(l, 1, 10) }

// udtQueue is the only queue length that the DAIMD paper gives, in bytes.
const udtQueue = 2000 * packetSize

// udtFlow speaks plain UDT4, with an ACK every 10 ms, and paces single packets, as the paper's flows do.
func (n network) udtFlow(rtt time.Duration, path ...*sim.Link) *sim.Flow {
	udt := named(n.udt, 0)
	return n.AddFlow(sim.FlowConfig{Path: path, Delay: rtt / 2, Controller: udt, ReceiverController: udt, Plain: true, Burst: time.Nanosecond})
}

// bdpLink has the queue of the 2003 paper's simulations: a BDP, and ten packets at least.
func (n network) bdpLink(rate cc.Rate, rtt time.Duration) *sim.Link {
	return n.AddLink(sim.LinkConfig{Rate: rate, Queue: max(int(rate.BytesIn(rtt)), 10*packetSize)})
}

// throughput samples each second, and counts whole packets as ns-2 does.
func (n network) throughput(seconds int, flows ...*sim.Flow) []series {
	all := n.sample(seconds, time.Second, flows...)
	for i, s := range all {
		all[i] = s.times(1 / payloadShare)
	}
	return all
}

func staggered(l lab) result {
	stages := []struct {
		flows                 series
		rtt, loss, ei, fi, si float64
	}{
		{series{902}, 106, 0, 902, 1, 0.11},
		{series{466, 446}, 106, 1e-6, 912, 0.999, 0.11},
		{series{313, 308, 302}, 106, 1e-4, 923, 0.999, 0.08},
		{series{215, 216, 202, 197}, 106, 1e-3, 830, 0.998, 0.16},
		{series{301, 310, 307}, 107, 1e-3, 918, 0.999, 0.04},
		{series{452, 452}, 105, 0, 904, 1, 0.02},
		{series{885}, 105, 1e-6, 885, 1, 0.04},
	}
	scale, seconds := l.udtScale(), choose(l, 100, 40)
	n := l.network()
	// The paper's real link gave at most 940 Mb/s of goodput.
	link := n.AddLink(sim.LinkConfig{Rate: 940 * cc.Mbps / cc.Rate(payloadShare*float64(scale)), Queue: udtQueue / scale})
	var flows []*sim.Flow
	var rtts series
	n.Every(100*time.Millisecond, func() { rtts = append(rtts, flows[0].Sender.Stats().RTT.Seconds()*1000) })

	r := result{heading: "Seconds"}
	var lines []plot.Series
	for _, paper := range stages {
		if last := len(flows) - 1; len(flows) > len(paper.flows) {
			flows[last].Stop()
			flows = flows[:last]
		} else {
			flows = append(flows, n.udtFlow(104*time.Millisecond, link))
			lines = append(lines, plot.Series{Name: fmt.Sprint("flow ", len(flows))})
		}
		start, before := n.Now(), link.Stats()
		rtts = nil
		samples := n.sample(seconds, time.Second, flows...)
		row, each := fmt.Sprintf("%.0f-%.0f", start.Seconds(), n.Now().Seconds()), means(samples).times(float64(scale))
		r.add(row, "Total Mb/s", each.sum(), paper.ei)
		r.add(row, "Jain", each.jain(), paper.fi)
		r.add(row, "Stability", stability(samples), paper.si)
		r.add(row, "RTT ms", rtts.mean(), paper.rtt)
		r.add(row, "Loss", lossRate(before, link.Stats()), paper.loss)
		for i, s := range samples {
			r.add(row, fmt.Sprint("Flow ", i+1), each[i], paper.flows[i])
			lines[i].X, lines[i].Y = append(lines[i].X, s.axis(start, time.Second)...), append(lines[i].Y, s.times(float64(scale))...)
		}
	}
	paper := plot.Series{Name: "paper's mean", Style: plot.Rings}
	for i, stage := range stages {
		paper.X, paper.Y = append(paper.X, (float64(i)+0.5)*float64(seconds)), append(paper.Y, stage.flows.mean())
	}
	r.charts = []plot.Chart{{
		Title: l.udt + ": four staggered flows, 104 ms (simulated)", XLabel: "Time (s)", YLabel: "Goodput (Mb/s)",
		Series: append(lines, paper),
	}}
	return r
}

func twoBottlenecks(l lab) result {
	const rtt = 10 * time.Millisecond // the paper gives none
	rows := []struct{ y, ab, ac float64 }{
		{0.1, 198.8, 0.098}, {1, 189.2, 0.979}, {10, 180.1, 9.955}, {20, 170.9, 19.88},
		{40, 152.5, 39.46}, {60, 137.6, 57.70}, {80, 108.4, 73.49}, {100, 104.6, 92.42},
		{120, 100.8, 98.47}, {140, 101.3, 98.04}, {160, 100.7, 98.65}, {180, 100.3, 99.00},
	}
	r := result{heading: "AC's capacity"}
	var x []float64
	for _, paper := range choose(l, rows, append(rows[3:4:4], rows[9])) {
		n := l.network()
		shared, narrow := n.bdpLink(200*cc.Mbps, rtt), n.bdpLink(cc.Rate(paper.y)*cc.Mbps, rtt)
		each := means(n.throughput(choose(l, 100, 30), n.udtFlow(rtt, shared), n.udtFlow(rtt, shared, narrow)))
		r.add(number(paper.y), "AB Mb/s", each[0], paper.ab)
		r.add(number(paper.y), "AC Mb/s", each[1], paper.ac)
		x = append(x, paper.y)
	}
	r.charts = []plot.Chart{{
		Title: l.udt + ": AC has a second bottleneck after 200 Mb/s shared with AB (simulated)", XLabel: "AC's capacity (Mb/s)", YLabel: "Throughput (Mb/s)",
		Series: slices.Concat(r.compare("AB Mb/s", "AB", x, 1), r.compare("AC Mb/s", "AC", x, 2)),
	}}
	return r
}

var decades = []time.Duration{
	10 * time.Microsecond, 100 * time.Microsecond, time.Millisecond, 10 * time.Millisecond, 100 * time.Millisecond, time.Second,
}

func fiveRTTs(l lab) result {
	paper := series{25.37, 19.93, 20.17, 19.70, 13.72}
	n := l.network()
	link := n.bdpLink(100*cc.Mbps, decades[len(paper)-1])
	var flows []*sim.Flow
	for i := range paper {
		flows = append(flows, n.udtFlow(decades[i], link))
	}
	samples := n.throughput(100, flows...)

	r := result{heading: "RTT"}
	chart := plot.Chart{Title: l.udt + ": five round trips on 100 Mb/s (simulated)", XLabel: "Time (s)", YLabel: "Throughput (Mb/s)"}
	for i, s := range samples {
		r.add(decades[i].String(), "Mb/s", s.mean(), paper[i])
		chart.Series = append(chart.Series, plot.Series{Name: decades[i].String(), X: s.axis(0, time.Second), Y: s})
	}
	r.add("all", "Mb/s", means(samples).sum(), 98.89)
	r.add("all", "Jain", means(samples).jain(), 0.966)
	r.add("all", "Stability", stability(samples), 0.19)
	r.charts = []plot.Chart{chart}
	return r
}

func tenFlows(l lab) result {
	paper := []struct{ ei, fi, si float64 }{
		{998, 0.999, 0.06}, {997, 0.999, 0.07}, {997, 0.999, 0.09}, {989, 0.999, 0.11}, {929, 0.997, 0.23}, {719, 0.993, 0.64},
	}
	r, scale := result{heading: "RTT"}, l.udtScale()
	var x []float64
	for _, i := range choose(l, []int{0, 1, 2, 3, 4, 5}, []int{2, 4}) {
		n := l.network()
		link := n.AddLink(sim.LinkConfig{Rate: cc.Gbps / cc.Rate(scale), Queue: udtQueue / scale})
		flows := make([]*sim.Flow, 10)
		for j := range flows {
			flows[j] = n.udtFlow(decades[i], link)
		}
		samples, row := n.throughput(100, flows...), decades[i].String()
		r.add(row, "Total Mb/s", means(samples).sum()*float64(scale), paper[i].ei)
		r.add(row, "Jain", means(samples).jain(), paper[i].fi)
		r.add(row, "Stability", stability(samples), paper[i].si)
		x = append(x, decades[i].Seconds()*1000)
	}
	r.charts = []plot.Chart{{
		Title: l.udt + ": ten flows on 1 Gb/s (simulated)", XLabel: "RTT (ms)", YLabel: "Total throughput (Mb/s)", LogX: true,
		Series: r.compare("Total Mb/s", l.udt, x, 1),
	}}
	return r
}

// climb loses an early packet, so that slow start ends near zero and leaves the climb to the law.
func climb(l lab) result {
	const step = 50 * time.Millisecond
	r := result{heading: "Capacity"}
	chart := plot.Chart{Title: l.udt + ": the climb without slow start (simulated)", XLabel: "Time (s)", YLabel: "Share of capacity (%)"}
	rates := []cc.Rate{100 * cc.Mbps, 400 * cc.Mbps, cc.Gbps, 10 * cc.Gbps}
	for _, rate := range choose(l, rates, rates[2:3]) {
		n, packets := l.network(), 0
		link := n.AddLink(sim.LinkConfig{Rate: rate, Queue: udtQueue, Drop: func(p sim.Packet) bool {
			if !p.Control {
				packets++
			}
			return packets == 1
		}})
		flow := n.udtFlow(10*time.Millisecond, link)
		share := n.sample(int(9*time.Second/step), step, flow)[0].times(100 / payloadShare / float64(rate/cc.Mbps))
		steps := slices.IndexFunc(share, func(percent float64) bool { return percent >= 90 })
		r.add(rate.String(), "Seconds to 90%", (float64(steps)+0.5)*step.Seconds(), 7.5)
		chart.Series = append(chart.Series, plot.Series{Name: rate.String(), X: share.axis(0, step), Y: share})
	}
	chart.Series = append(chart.Series, plot.Series{Name: "paper", X: []float64{7.5}, Y: []float64{90}, Style: plot.Rings})
	r.charts = []plot.Chart{chart}
	return r
}
