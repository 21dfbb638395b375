package groupsim

import (
	"math"
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

// A Setting is a sink's link and the round trips of a near, a middle and a far source.
type Setting struct {
	Rate cc.Rate
	// Queue is the sink's drop-tail queue, as time at the rate.
	Queue time.Duration
	RTTs  [3]time.Duration
	// FarLoss is random loss on the far source's own path.
	FarLoss float64
	Policy  groupcc.Policy
	Seed    uint64
}

// FanIn returns the setting of the fanin and skew benchmarks.
func FanIn() Setting {
	return Setting{Rate: 400 * cc.Mbps, Queue: 50 * time.Millisecond, RTTs: [3]time.Duration{time.Millisecond, 16 * time.Millisecond, 110 * time.Millisecond}}
}

// Config returns a sink with that link, whose arrivals are bunched and timers a little late.
func (s Setting) Config() Config {
	return Config{
		Group: groupcc.Config{Policy: s.Policy, Memory: max(int64(24*s.Rate.BytesIn(s.RTTs[2])), 8<<20)},
		Link:  sim.LinkConfig{Rate: s.Rate, Queue: int(s.Rate.BytesIn(s.Queue)), Bunch: 250 * time.Microsecond},
		// As a live source would, a slow one sends smaller batches.
		Frame:  min(int64(s.Rate.BytesIn(s.RTTs[2]/20)), 256<<10),
		Jitter: 200 * time.Microsecond,
		Seed:   s.Seed,
	}
}

// Source returns the near, middle or far source, counted from 0.
func (s Setting) Source(i int, density float64) SourceConfig {
	config := SourceConfig{RTT: s.RTTs[i], Density: density}
	if i == 2 {
		config.Path.Loss = s.FarLoss
	}
	return config
}

// A Change disturbs a group that has settled. Before and After are the
// densities of the three sources, with zero for one that is absent.
type Change struct {
	Name          string
	Before, After [3]float64
	// Ordered makes the sources inputs of one operator. Otherwise they share equally.
	Ordered bool
}

// Changes returns the disturbances after which shares must settle.
func Changes() []Change {
	return []Change{
		{"the far source joins", [3]float64{1, 1, 0}, [3]float64{1, 1, 1}, false},
		{"the near source joins", [3]float64{0, 1, 1}, [3]float64{1, 1, 1}, false},
		{"the far source leaves", [3]float64{1, 1, 1}, [3]float64{1, 1, 0}, false},
		{"the near source leaves", [3]float64{1, 1, 1}, [3]float64{0, 1, 1}, false},
		{"the densest input ends", [3]float64{8, 2, 1}, [3]float64{0, 2, 1}, true},
		{"densities go from 1:2:8 to 8:2:1", [3]float64{1, 2, 8}, [3]float64{8, 2, 1}, true},
		{"densities go from 8:2:1 to 1:2:8", [3]float64{8, 2, 1}, [3]float64{1, 2, 8}, true},
		{"the far input's density doubles", [3]float64{1, 1, 1}, [3]float64{1, 1, 2}, true},
	}
}

// Tolerance is how far from its ideal rate a source may be, as a part of that rate, and count as settled.
const Tolerance = 0.05

// An Outcome is how a group met a [Change].
type Outcome struct {
	Sink *Sink
	// Sources are near, middle and far, with nil for one that was never there.
	Sources [3]*Source
	// At is the time of the change.
	At time.Duration
	// Settled is after how many round trips of the far source every rate, taken
	// over two such round trips, stays within the tolerance. It is infinite if they never do.
	Settled float64
	// Ripple is the largest error, by the same measure, in the last third of the run.
	Ripple float64
	// Drops counts the packets that overflowed the sink's queue after the change.
	Drops int64
}

// Run lets the group settle for 30 round trips, makes the change, and watches 45 more.
func (c Change) Run(setting Setting) Outcome {
	const lead, watched, span = 30, 45, 2
	rtt := setting.RTTs[2]
	o := Outcome{Sink: New(setting.Config()), At: lead * rtt}
	apply := func(densities [3]float64) {
		for i, density := range densities {
			src := o.Sources[i]
			config := setting.Source(i, 0)
			if c.Ordered {
				config.Density = density
			}
			switch {
			case src == nil && density > 0:
				o.Sources[i] = o.Sink.Add(config)
			case src != nil && density == 0:
				src.Leave()
			case src != nil:
				src.Density = config.Density
			}
		}
	}
	apply(c.Before)
	o.Sink.Run(o.At)
	before := o.Sink.Link.Stats().Overflowed
	apply(c.After)
	o.Sink.Run(watched * rtt)
	o.Drops = o.Sink.Link.Stats().Overflowed - before

	total := c.After[0] + c.After[1] + c.After[2]
	for trip := 0.0; trip+span <= watched; trip += 0.5 {
		from := o.At + time.Duration(trip*float64(rtt))
		for i, density := range c.After {
			if density == 0 {
				continue
			}
			miss := math.Abs(float64(o.Sources[i].Rate(from, from+span*rtt)/setting.Rate)/(density/total) - 1)
			if miss > Tolerance {
				o.Settled = trip + 0.5
			}
			if trip >= watched*2/3 {
				o.Ripple = max(o.Ripple, miss)
			}
		}
	}
	if o.Ripple > Tolerance {
		o.Settled = math.Inf(1)
	}
	return o
}

// A Crowd is many sources that start at once, or evenly over Stagger, with
// round trips spread evenly between the setting's near and far ones.
type Crowd struct {
	Sources        int
	Stagger, Lasts time.Duration
}

// A CrowdOutcome covers a whole run, start-up included, unless a name says otherwise.
type CrowdOutcome struct {
	Sink *Sink
	// Use is the part of the link that carried data, and Loss the part of the packets dropped.
	Use, Loss float64
	// Jain is the fairness index from the last source's start on.
	Jain float64
	// SteadyUse and SteadyJain cover the second half of that time.
	SteadyUse, SteadyJain float64
}

// Run starts the sources and lets them run.
func (c Crowd) Run(setting Setting) CrowdOutcome {
	sink := New(setting.Config())
	near, far := setting.RTTs[0], setting.RTTs[2]
	for i := range c.Sources {
		// A stride keeps the order of starting apart from the order of distance.
		rtt := near + (far-near)*time.Duration(i*97%c.Sources)/time.Duration(max(c.Sources-1, 1))
		sink.At(c.Stagger*time.Duration(i)/time.Duration(c.Sources), func() { sink.Add(SourceConfig{RTT: rtt}) })
	}
	sink.Run(c.Lasts)
	link := sink.Link.Stats()
	o := CrowdOutcome{Sink: sink, Loss: float64(link.Overflowed) / float64(link.Overflowed+link.Carried)}
	o.Use = float64(cc.RateOf(link.CarriedBytes, c.Lasts) / setting.Rate)
	_, o.Jain = sink.Fairness(c.Stagger, c.Lasts)
	steady, jain := sink.Fairness((c.Stagger+c.Lasts)/2, c.Lasts)
	o.SteadyUse, o.SteadyJain = float64(steady/setting.Rate), jain
	return o
}

// Fairness returns the total rate of all sources between two times, and Jain's index of their rates.
func (s *Sink) Fairness(from, to time.Duration) (total cc.Rate, jain float64) {
	var squares cc.Rate
	for _, src := range s.Sources {
		rate := src.Rate(from, to)
		total, squares = total+rate, squares+rate*rate
	}
	return total, float64(total * total / squares / cc.Rate(len(s.Sources)))
}
