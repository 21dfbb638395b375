package papers

import (
	"context"
	"math"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

const (
	// packetSize is Ethernet's, and headers what IPv4, UDP and UDT take of it.
	packetSize = 1500
	headers    = 44
	// payloadShare converts a link's rate to the most goodput that it can give.
	payloadShare = float64(packetSize-headers) / packetSize
)

// A lab is how the experiments are run.
type lab struct {
	ctx   context.Context
	seed  uint64
	short bool
	udt   string // the controller for the DAIMD paper
}

// choose returns a parameter's value for this length of run.
func choose[T any](l lab, full, short T) T {
	if l.short {
		return short
	}
	return full
}

// A network is a simulation that stops early once its context ends.
type network struct {
	*sim.Network
	lab
}

func (l lab) network() network { return network{sim.New(l.seed), l} }

// until advances a step at a time until done or for at most limit, and returns the time taken.
func (n network) until(step, limit time.Duration, done func() bool) time.Duration {
	start := n.Now()
	for n.Now()-start < limit && !done() && n.ctx.Err() == nil {
		n.Run(step)
	}
	return n.Now() - start
}

func (n network) wait(d time.Duration) { n.until(min(d, time.Second), d, func() bool { return false }) }

// sample runs for so many steps, and returns each flow's goodput in Mb/s in each.
func (n network) sample(steps int, step time.Duration, flows ...*sim.Flow) []series {
	all, before := make([]series, len(flows)), make([]int64, len(flows))
	for range steps {
		for i, f := range flows {
			before[i] = f.Receiver.Stats().BytesReceived
		}
		n.wait(step)
		for i, f := range flows {
			all[i] = append(all[i], mbps(f.Receiver.Stats().BytesReceived-before[i], step))
		}
	}
	return all
}

func mbps(bytes int64, d time.Duration) float64 { return float64(cc.RateOf(bytes, d) / cc.Mbps) }

// named returns a built-in controller. The names are all constants in this package.
func named(name string, rate cc.Rate) cc.Factory {
	factory, err := cc.Named(name, rate)
	if err != nil {
		panic(err)
	}
	return factory
}

// lossRate returns the share of packets that a link's queue dropped between two readings.
func lossRate(before, after sim.LinkStats) float64 {
	dropped := after.Overflowed - before.Overflowed
	return float64(dropped) / float64(dropped+after.Carried-before.Carried)
}

// A series is one quantity, sampled at even steps.
type series []float64

func (s series) sum() (total float64) {
	for _, v := range s {
		total += v
	}
	return total
}

func (s series) mean() float64 { return s.sum() / float64(len(s)) }

func (s series) deviation() float64 {
	mean, squares := s.mean(), 0.0
	for _, v := range s {
		squares += (v - mean) * (v - mean)
	}
	return math.Sqrt(squares / float64(len(s)-1))
}

func (s series) times(factor float64) series {
	scaled := make(series, len(s))
	for i, v := range s {
		scaled[i] = v * factor
	}
	return scaled
}

// axis returns the time in seconds at the end of each step.
func (s series) axis(start, step time.Duration) []float64 {
	x := make([]float64, len(s))
	for i := range x {
		x[i] = (start + time.Duration(i+1)*step).Seconds()
	}
	return x
}

// jain returns Jain's fairness index: 1 for equal shares, 1/n when one takes all.
func (s series) jain() float64 {
	squares := 0.0
	for _, v := range s {
		squares += v * v
	}
	return s.sum() * s.sum() / (float64(len(s)) * squares)
}

func means(flows []series) (each series) {
	for _, s := range flows {
		each = append(each, s.mean())
	}
	return each
}

// stability returns the papers' index: deviation over mean, averaged across flows.
func stability(flows []series) float64 {
	var each series
	for _, s := range flows {
		each = append(each, s.deviation()/s.mean())
	}
	return each.mean()
}
