package papers

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/braid-fabric/braid/bench/internal/plot"
	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

const (
	ltcpRTT = 120 * time.Millisecond
	// ltcpPacket carries ns-2's 1,000 bytes of payload.
	ltcpPacket = 1000 + headers
)

// The short versions of Figures 8 and 13 run at a tenth of the rate.
func (l lab) ltcpRate() cc.Rate { return choose(l, cc.Gbps, 100*cc.Mbps) }

// ltcpLink has the paper's queue, a third of the BDP: 5,000 packets at 1 Gb/s.
func (n network) ltcpLink(rate cc.Rate) *sim.Link {
	return n.AddLink(sim.LinkConfig{Rate: rate, Queue: int(5000 * ltcpPacket * rate / cc.Gbps)})
}

func (n network) tcpFlow(controller string, rtt time.Duration, link *sim.Link) *sim.Flow {
	return n.AddFlow(sim.FlowConfig{Path: []*sim.Link{link}, Delay: rtt / 2, Controller: named(controller, 0), MTU: ltcpPacket})
}

// untilCut runs until the flow's window next falls, and returns the window before.
func (n network) untilCut(flow *sim.Flow, step time.Duration) (peak cc.Packets) {
	n.until(step, time.Hour, func() bool {
		window := flow.Sender.Stats().Window
		peak = max(peak, window)
		return window < peak
	})
	return peak
}

// A promptReceiver acknowledges almost at once, as the paper's analysis assumes.
// By default an ACK may wait for an eighth of a round trip.
type promptReceiver struct{ cc.Controller }

func (p promptReceiver) OnStart(now cc.Time, conn cc.Conn) {
	p.Controller.OnStart(now, conn)
	conn.SetAckTimer(50 * time.Microsecond)
}

// layers times one flow from layer to layer on an unlimited link, and at each
// layer listed drops a packet and times the recovery. TCP's times come from its
// law, as in the paper: one packet a round trip would take billions to simulate.
func layers(l lab) result {
	const (
		rtt       = 8 * time.Millisecond // where K_R is 1, as the paper's table assumes
		step      = rtt / 4
		threshold = 50
	)
	rows := []struct {
		layer           int
		window          cc.Packets
		claim, recovery float64
	}{
		{3, 200, 2.00, 6.67}, {4, 500, 2.57, 10}, {5, 1000, 3.17, 13.33}, {7, 2800, 4.40, 20},
		{10, 8250, 6.31, 30}, {15, 28000, 9.56, 46.67}, {20, 66500, 12.84, 63.33},
	}
	n, lose := l.network(), false
	link := n.AddLink(sim.LinkConfig{Delay: rtt / 2, Drop: func(p sim.Packet) bool {
		drop := lose && !p.Control
		lose = lose && !drop
		return drop
	}})
	flow := n.AddFlow(sim.FlowConfig{
		Path: []*sim.Link{link}, Controller: named("ltcp", 0),
		ReceiverController: func() cc.Controller { return promptReceiver{named("reno", 0)()} },
	})
	roundsTo := func(window cc.Packets) float64 {
		return float64(n.until(step, time.Hour, func() bool { return flow.Sender.Stats().Window >= window })) / float64(rtt)
	}
	roundsTo(threshold / 4)
	lose = true // end slow start below the second layer
	n.untilCut(flow, step)
	roundsTo(threshold)

	r := result{heading: "Layer (window)"}
	var x []float64
	var claiming float64
	for _, paper := range choose(l, rows, rows[:4]) {
		claiming += roundsTo(paper.window)
		lose = true
		n.untilCut(flow, step)
		row := fmt.Sprintf("%d (%d)", paper.layer, paper.window)
		r.add(row, "Claiming bandwidth", float64(paper.window-threshold)/claiming, paper.claim)
		r.add(row, "Recovering from a loss", float64(paper.window)/2/roundsTo(paper.window), paper.recovery)
		x = append(x, float64(paper.layer))
	}
	r.charts = []plot.Chart{{
		Title: "ltcp: speed-up over TCP (simulated)", XLabel: "Layer", YLabel: "Times as fast",
		Series: slices.Concat(r.compare("Claiming bandwidth", "claiming", x, 1), r.compare("Recovering from a loss", "recovering", x, 2)),
	}}
	return r
}

// goodputAndLoss measures whole cycles of the window's sawtooth, which gives
// the mean of the paper's 2,000 s in far less.
func goodputAndLoss(l lab) result {
	type figures struct{ goodput, loss float64 }
	controllers := []string{"reno", "ltcp", "bic"}
	rows := []struct {
		mbps  float64
		paper [3]figures
	}{
		{100, [3]figures{{89.12, 7.51e-7}, {96.15, 4.07e-4}, {95.24, 6.39e-4}}},
		{250, [3]figures{{222.91, 8.89e-8}, {240.38, 1.21e-4}, {238.10, 1.65e-4}}},
		{500, [3]figures{{437.01, 3.01e-8}, {480.77, 4.83e-5}, {476.19, 5.22e-5}}},
		{1000, [3]figures{{817.58, 7.47e-9}, {961.54, 1.95e-5}, {952.38, 1.50e-5}}},
	}
	r := result{heading: "Link Mb/s"}
	var x []float64
	for _, row := range choose(l, rows, rows[:1]) {
		for i, controller := range controllers {
			n := l.network()
			link := n.ltcpLink(cc.Rate(row.mbps) * cc.Mbps)
			flow := n.tcpFlow(controller, ltcpRTT, link)
			n.wait(20 * time.Second)
			n.untilCut(flow, ltcpRTT)
			start, before, received := n.Now(), link.Stats(), flow.Receiver.Received()
			n.wait(choose(l, 100*time.Second, 30*time.Second))
			n.untilCut(flow, ltcpRTT)
			r.add(number(row.mbps), controller+" Mb/s", mbps(flow.Receiver.Received()-received, n.Now()-start), row.paper[i].goodput)
			r.add(number(row.mbps), controller+" loss", lossRate(before, link.Stats()), row.paper[i].loss)
		}
		x = append(x, row.mbps)
	}
	r.charts = []plot.Chart{
		{Title: "One flow, 120 ms: goodput (simulated)", XLabel: "Link (Mb/s)", YLabel: "Goodput (Mb/s)"},
		{Title: "One flow, 120 ms: loss (simulated)", XLabel: "Link (Mb/s)", YLabel: "Share of packets lost", LogY: true},
	}
	for i, controller := range controllers {
		r.charts[0].Series = append(r.charts[0].Series, r.compare(controller+" Mb/s", controller, x, i+1)...)
		r.charts[1].Series = append(r.charts[1].Series, r.compare(controller+" loss", controller, x, i+1)...)
	}
	return r
}

// share starts flows a second apart on one link, lets them settle, and returns
// their mean goodputs and the mean wait in the queue.
func (l lab) share(controller string, rtts ...time.Duration) (series, time.Duration) {
	n := l.network()
	link := n.ltcpLink(l.ltcpRate())
	var flows []*sim.Flow
	for _, rtt := range rtts {
		flows = append(flows, n.tcpFlow(controller, rtt, link))
		n.wait(time.Second)
	}
	n.wait(choose(l, 300*time.Second, 100*time.Second))
	var waits series
	n.Every(100*time.Millisecond, func() { waits = append(waits, float64(link.Stats().QueueDelay)) })
	each := means(n.sample(1, choose(l, 100*time.Second, 50*time.Second), flows...))
	return each.times(float64(cc.Gbps / l.ltcpRate())), time.Duration(waits.mean())
}

func ltcpFairness(l lab) result {
	rows := []struct {
		flows                int
		mean, min, max, jain float64
	}{
		{2, 480.77, 480.34, 481.20, 1}, {4, 240.39, 240.28, 240.55, 1}, {6, 160.26, 160.14, 160.37, 1},
		{8, 120.19, 120.16, 120.31, 1}, {10, 96.15, 95.75, 99.55, 0.9999},
	}
	r := result{heading: "Flows"}
	var x []float64
	for _, paper := range choose(l, rows, rows[1:2]) {
		each, _ := l.share("ltcp", slices.Repeat([]time.Duration{ltcpRTT}, paper.flows)...)
		row := fmt.Sprint(paper.flows)
		r.add(row, "Mean Mb/s", each.mean(), paper.mean)
		r.add(row, "Least Mb/s", slices.Min(each), paper.min)
		r.add(row, "Most Mb/s", slices.Max(each), paper.max)
		r.add(row, "Jain", each.jain(), paper.jain)
		x = append(x, float64(paper.flows))
	}
	r.charts = []plot.Chart{{
		Title: "ltcp: flows sharing 1 Gb/s (simulated)", XLabel: "Flows", YLabel: "Goodput (Mb/s)",
		Series: slices.Concat(r.compare("Least Mb/s", "slowest", x, 1), r.compare("Most Mb/s", "fastest", x, 2)),
	}}
	return r
}

func rttBias(l lab) result {
	const near = 40 * time.Millisecond
	r := result{heading: "RTT ratio"}
	chart := plot.Chart{Title: "A 40 ms flow against a longer one on 1 Gb/s (simulated)", XLabel: "Ratio of RTTs", YLabel: "Ratio of goodputs"}
	ratios := choose(l, []float64{2, 3, 4}, []float64{2})
	for i, c := range []struct {
		name  string
		paper series
	}{{"ltcp", series{3.36, 7.63, 13.65}}, {"bic", series{9.74, 16.61, 26.96}}} {
		for j, ratio := range ratios {
			far := time.Duration(ratio) * near
			each, wait := l.share(c.name, near, far)
			r.add(number(ratio), c.name, each[0]/each[1], c.paper[j])
			if c.name == "ltcp" {
				// The paper's own law, given the round trips that the flows really had.
				queued := float64(far+wait) / float64(near+wait)
				r.add(number(ratio), "RTT ratio with the queue", queued, unreported)
				r.add(number(ratio), "Equation 27", math.Pow(queued, 2.5)/math.Sqrt(ratio), unreported)
			}
		}
		chart.Series = append(chart.Series, r.compare(c.name, c.name, ratios, i+1)...)
	}
	r.charts = []plot.Chart{chart}
	return r
}
