package sweep

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

const (
	ms = time.Millisecond

	minUse     = 0.90
	maxDropped = 2.0 // percent
	minJain    = 0.98
	minShare   = 0.30
)

// grid is one flow alone on every kind of path. Random loss strikes before the
// bottleneck, so the link can still carry its full rate.
func grid() (all []scenario) {
	for _, rate := range []cc.Rate{10 * cc.Mbps, 100 * cc.Mbps, cc.Gbps, 10 * cc.Gbps} {
		for _, rtt := range []time.Duration{ms / 10, ms, 10 * ms, 100 * ms, 600 * ms} {
			for _, bdps := range []float64{0.05, 0.5, 2} {
				for _, loss := range []float64{0, 0.001, 0.02} {
					name := fmt.Sprintf("grid/%v/%v/q%g/loss%g%%", rate, rtt, bdps, 100*loss)
					all = append(all, scenario{name, func(l *lab) []figure {
						l.build(sim.LinkConfig{Rate: rate, Queue: queueOf(rate, scale(rtt, bdps)), Loss: loss})
						l.start(rtt, l.controller)
						return steady(l, rate, rtt)
					}})
				}
			}
		}
	}
	return all
}

// between draws paths from the range of the grid, to find what falls between its points.
// The rates stop at 1 Gb/s, as each packet costs time.
func between(seed uint64) (all []scenario) {
	rng := rand.New(rand.NewPCG(seed, 0))
	draw := func(least, most float64) float64 { return least * math.Pow(most/least, rng.Float64()) }
	for range 200 {
		rate, rtt := cc.Rate(draw(10e6, 1e9)), scale(ms, draw(0.1, 600)).Round(10*time.Microsecond)
		bdps, loss := draw(0.05, 2), draw(0.0005, 0.02)
		all = append(all, scenario{fmt.Sprintf("between/%v/%v/q%.2f/loss%.2f%%", rate, rtt, bdps, 100*loss), func(l *lab) []figure {
			l.build(sim.LinkConfig{Rate: rate, Queue: queueOf(rate, scale(rtt, bdps)), Loss: loss})
			l.start(rtt, l.controller)
			return steady(l, rate, rtt)
		}})
	}
	return all
}

// steady waits out the start, then measures for many round trips and packets.
func steady(l *lab, rate cc.Rate, rtt time.Duration) []figure {
	l.net.Run(time.Second + 15*rtt)
	r := l.measure(max(2*time.Second, 20*rtt, scale(time.Second, 50000*packetSize/rate.BytesIn(time.Second))))
	return []figure{atLeast("use", r.use(rate), minUse), atMost("dropped%", r.dropped, maxDropped)}
}

func neighbours() []scenario {
	return slices.Concat(starts(), plainPeers(), onsets(), policers(), fairness(), crowds(), rivals(), changes())
}

// starts are the first 20 s on long paths, start-up included.
func starts() (all []scenario) {
	for _, rate := range []cc.Rate{50 * cc.Mbps, 400 * cc.Mbps, cc.Gbps} {
		for _, loss := range []float64{0, 0.001, 0.01} {
			all = append(all, scenario{fmt.Sprintf("start/%v/110ms/loss%g%%", rate, 100*loss), func(l *lab) []figure {
				l.build(sim.LinkConfig{Rate: rate, Queue: queueOf(rate, 50*ms), Loss: loss})
				l.start(110*ms, l.controller)
				r := l.measure(20 * time.Second)
				return []figure{atLeast("use", r.use(rate), minUse), atMost("dropped%", r.dropped, maxDropped)}
			}})
		}
	}
	return all
}

// plainPeers answer as libudt does, with cumulative ACKs and NAKs only.
func plainPeers() (all []scenario) {
	const rate, minPlainUse = 100 * cc.Mbps, 0.8
	for _, rtt := range []time.Duration{ms / 10, 20 * ms, 110 * ms} {
		for _, loss := range []float64{0, 0.001, 0.01} {
			all = append(all, scenario{fmt.Sprintf("plain/%v/%v/loss%g%%", rate, rtt, 100*loss), func(l *lab) []figure {
				l.build(sim.LinkConfig{Rate: rate, Queue: queueOf(rate, max(rtt/2, 8*ms)), Loss: loss})
				l.plain = true
				l.start(rtt, l.controller)
				r := l.measure(20 * time.Second)
				return []figure{atLeast("use", r.use(rate), minPlainUse), atMost("dropped%", r.dropped, maxDropped)}
			}})
		}
	}
	return all
}

// onsets are paths that begin to lose packets at random while a flow is on them.
func onsets() (all []scenario) {
	for _, rate := range []cc.Rate{20 * cc.Mbps, 400 * cc.Mbps} {
		for _, rtt := range []time.Duration{2 * ms, 100 * ms} {
			for _, bdps := range []float64{0.05, 1} {
				for _, loss := range []float64{0.003, 0.02, 0.1} {
					all = append(all, scenario{fmt.Sprintf("onset/%v/%v/q%g/loss%g%%", rate, rtt, bdps, 100*loss), func(l *lab) []figure {
						l.build(sim.LinkConfig{Rate: rate, Queue: queueOf(rate, scale(rtt, bdps))})
						l.start(rtt, l.controller)
						l.net.Run(5 * time.Second)
						l.link.Update(func(c *sim.LinkConfig) { c.Loss = loss })
						l.net.Run(5 * time.Second)
						bound := minUse
						if loss > 0.02 {
							bound = 0.5 // the targets stop at 2%, but the flow must not collapse
						}
						return []figure{atLeast("use", l.measure(10*time.Second).use(rate), bound)}
					}})
				}
			}
		}
	}
	return all
}

// policers drop without ever queuing, on a link ten times as fast.
func policers() (all []scenario) {
	for _, rate := range []cc.Rate{20 * cc.Mbps, 200 * cc.Mbps} {
		for _, rtt := range []time.Duration{2 * ms, 30 * ms, 200 * ms} {
			for _, bucket := range []time.Duration{5 * ms, 100 * ms} {
				for _, flows := range []int{1, 4} {
					all = append(all, scenario{fmt.Sprintf("policer/%v/%v/bucket%v/x%d", rate, rtt, bucket, flows), func(l *lab) []figure {
						l.build(sim.LinkConfig{Rate: 10 * rate, Policer: rate, PolicerBurst: queueOf(rate, bucket)})
						for range flows {
							l.start(rtt, l.controller)
						}
						l.net.Run(time.Second + 15*rtt)
						r := l.measure(20 * time.Second)
						return []figure{atLeast("use", r.use(rate), minUse), atMost("dropped%", r.dropped, maxDropped)}
					}})
				}
			}
		}
	}
	return all
}

// fairness shares a link among flows of unequal round trips, which start together or one by one.
func fairness() (all []scenario) {
	for _, rate := range []cc.Rate{40 * cc.Mbps, 400 * cc.Mbps, 2 * cc.Gbps} {
		for _, rtts := range [][]time.Duration{{ms, 16 * ms, 110 * ms}, {200 * ms, 20 * ms}, {10 * ms, 25 * ms, 50 * ms, 75 * ms, 100 * ms, 150 * ms}} {
			for _, queue := range []time.Duration{5 * ms, 15 * ms, 50 * ms} {
				for _, apart := range []time.Duration{0, 2 * time.Second} {
					name := fmt.Sprintf("fair/%v/%v-%v/q%v/apart%v", rate, rtts[0], rtts[len(rtts)-1], queue, apart)
					all = append(all, scenario{name, func(l *lab) []figure {
						l.build(sim.LinkConfig{Rate: rate, Queue: queueOf(rate, queue)})
						for _, rtt := range rtts {
							l.start(rtt, l.controller)
							l.net.Run(apart)
						}
						l.net.Run(15 * time.Second)
						r := l.measure(15 * time.Second)
						return []figure{atLeast("jain", r.jain(), minJain), atLeast("use", r.use(rate), minUse), atMost("dropped%", r.dropped, maxDropped)}
					}})
				}
			}
		}
	}
	return all
}

// crowds are many flows at 1 to 110 ms with no grants. They count from the last start, start-up included.
func crowds() (all []scenario) {
	const minCrowdJain = 0.95
	for _, crowd := range []struct {
		flows int
		each  cc.Rate
	}{{16, 40 * cc.Mbps}, {32, 10 * cc.Mbps}, {64, 2 * cc.Mbps}} {
		for _, queue := range []time.Duration{15 * ms, 50 * ms} {
			for _, span := range []time.Duration{0, 2 * time.Second} {
				all = append(all, scenario{fmt.Sprintf("crowd/%dx%v/q%v/over%v", crowd.flows, crowd.each, queue, span), func(l *lab) []figure {
					rate := crowd.each * cc.Rate(crowd.flows)
					l.build(sim.LinkConfig{Rate: rate, Queue: queueOf(rate, queue)})
					for i := range crowd.flows {
						// A stride keeps the order of starting apart from the order of distance.
						l.start(ms+109*ms*time.Duration(i*11%crowd.flows)/time.Duration(crowd.flows-1), l.controller)
						l.net.Run(span / time.Duration(crowd.flows))
					}
					r := l.measure(10 * time.Second)
					return []figure{atLeast("jain", r.jain(), minCrowdJain), atLeast("use", r.use(rate), minUse), atMost("dropped%", r.dropped, maxDropped)}
				}})
			}
		}
	}
	return all
}

// rivals puts one flow beside Braid's own CUBIC, which starts first, at the same time or last.
func rivals() (all []scenario) {
	for _, rate := range []cc.Rate{50 * cc.Mbps, 400 * cc.Mbps} {
		for _, queue := range []time.Duration{10 * ms, 20 * ms, 50 * ms, 100 * ms} {
			for _, lead := range []time.Duration{-3 * time.Second, 0, 3 * time.Second} {
				all = append(all, scenario{fmt.Sprintf("cubic/%v/20ms/q%v/lead%v", rate, queue, lead), func(l *lab) []figure {
					cubic, err := cc.Named("cubic", 0)
					if err != nil {
						panic(err) // the name is built in
					}
					l.build(sim.LinkConfig{Rate: rate, Queue: queueOf(rate, queue)})
					order, ours := []cc.Factory{l.controller, cubic}, 0
					if lead < 0 {
						order, ours = []cc.Factory{cubic, l.controller}, 1
					}
					l.start(20*ms, order[0])
					l.net.Run(lead.Abs())
					l.start(20*ms, order[1])
					r := l.measure(30 * time.Second)
					return []figure{atLeast("ours", float64(r.rates[ours]/rate), minShare), atLeast("theirs", float64(r.rates[1-ours]/rate), minShare)}
				}})
			}
		}
	}
	return all
}

// changes halve or double the capacity, and look at the flow once 20 round trips or a second have passed.
func changes() (all []scenario) {
	for _, rate := range []cc.Rate{20 * cc.Mbps, 400 * cc.Mbps, 4 * cc.Gbps} {
		for _, rtt := range []time.Duration{ms, 50 * ms, 200 * ms} {
			for _, bdps := range []float64{0.05, 1} {
				for _, factor := range []cc.Rate{0.5, 2} {
					all = append(all, scenario{fmt.Sprintf("change/%v/%v/q%g/x%g", rate, rtt, bdps, float64(factor)), func(l *lab) []figure {
						l.build(sim.LinkConfig{Rate: rate, Queue: queueOf(rate, scale(rtt, bdps))})
						l.start(rtt, l.controller)
						l.net.Run(2*time.Second + 20*rtt)
						l.link.Update(func(c *sim.LinkConfig) { c.Rate *= factor })
						allowed := max(time.Second, 20*rtt)
						l.net.Run(allowed)
						r := l.measure(allowed / 2)
						figures := []figure{atLeast("use", r.use(rate*factor), minUse)}
						if factor < 1 { // a flow that had not slowed down would fill the link too
							figures = append(figures, atMost("dropped%", r.dropped, maxDropped))
						}
						return figures
					}})
				}
			}
		}
	}
	return all
}
