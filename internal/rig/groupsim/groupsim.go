// Package groupsim runs group control on the real protocol core in virtual
// time, with a model of the streams and of the operator above it.
package groupsim

import (
	"cmp"
	"math"
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

// Config describes the sink.
type Config struct {
	Group groupcc.Config
	// Link is the sink's own, which all sources cross.
	Link sim.LinkConfig
	// Frame is the size of the batches that the operator takes. Zero means 256 KiB.
	Frame int64
	// Jitter makes the hosts' timers up to this late.
	Jitter time.Duration
	Seed   uint64
}

// A Sink is one receiver with its sources.
type Sink struct {
	*sim.Network
	Link    *sim.Link
	Manager *groupcc.Manager
	Sources []*Source
	// OperatorRate is the most that the ordered operator consumes. It starts infinite.
	OperatorRate cc.Rate

	config   Config
	due      time.Duration
	byMember map[*groupcc.Source]*Source
}

// SourceConfig describes one source.
type SourceConfig struct {
	RTT time.Duration
	// Density, if positive, makes this an input of the ordered operator with so
	// many bytes per key. Otherwise its data is consumed as it arrives.
	Density float64
	// Apart gives such an input an operator of its own, which always keeps up.
	Apart  bool
	Weight float64
	// Path is the source's own link, before the sink's. Its jitter, stalls and fades also meet the way back.
	Path sim.LinkConfig
	// Conns is the number of parallel connections. Zero means one.
	Conns int
}

// A Source is a sender and its end at the sink. Its exported fields may be changed at any time.
type Source struct {
	SourceConfig
	// Supply is the rate at which its data comes into being. It starts infinite.
	Supply cc.Rate
	// Paused stops the operator from taking this input, and from needing it.
	Paused bool
	// Deaf makes it miss every grant.
	Deaf bool

	Link   *sim.Link
	Member *groupcc.Source
	// PeakBacklog is the most bytes that have waited for the operator.
	PeakBacklog int64

	sink   *Sink
	flows  []*sim.Flow
	sender groupcc.Sender
	limit  cc.Rate
	gone   bool
	// made, written and allowed count bytes that exist, that have gone to the
	// connections, and that the credit covers as far as the source has heard.
	made             float64
	written, allowed int64
	promised, taken  int64
	// held is what remains of the frame that the operator is working on.
	held   float64
	traces []trace
}

type trace struct {
	at      time.Duration
	arrived int64
}

// step is how often the applications run.
const step = time.Millisecond

// New returns a sink with no sources.
func New(config Config) *Sink {
	config.Frame = cmp.Or(config.Frame, 256<<10)
	s := &Sink{
		Network: sim.New(config.Seed), Manager: groupcc.NewManager(config.Group), OperatorRate: cc.Rate(math.Inf(1)),
		config: config, byMember: map[*groupcc.Source]*Source{},
	}
	s.Link = s.AddLink(config.Link)
	s.Every(step, s.work)
	return s
}

// Add starts a source now.
func (s *Sink) Add(config SourceConfig) *Source {
	src := &Source{SourceConfig: config, Supply: cc.Rate(math.Inf(1)), Link: s.AddLink(config.Path), sink: s}
	src.Member = s.Manager.Add(groupcc.SourceConfig{Weight: config.Weight, Ordered: config.Density > 0})
	path := sim.FlowConfig{Path: []*sim.Link{src.Link, s.Link}, Delay: config.RTT / 2, ManualWrite: true, Jitter: s.config.Jitter}
	if p := config.Path; p.Jitter+p.Stall+p.Fade > 0 {
		path.Back = []*sim.Link{s.AddLink(sim.LinkConfig{Delay: p.Delay, Jitter: p.Jitter, Stall: p.Stall, Fade: p.Fade})}
	}
	for range max(config.Conns, 1) {
		flow := s.AddFlow(path)
		flow.Sender.HandleControl(func(body []byte) {
			if !src.Deaf && src.sender.Handle(cc.Time(s.Now()), body) == nil {
				src.obey()
			}
		})
		src.flows = append(src.flows, flow)
	}
	if s.config.Group.Memory == 0 {
		src.allowed = math.MaxInt64
	}
	s.Sources = append(s.Sources, src)
	s.byMember[src.Member] = src
	s.due = s.Now()
	return src
}

// Leave ends the source at once.
func (src *Source) Leave() {
	src.gone = true
	src.sink.Manager.Remove(src.Member)
	for _, flow := range src.flows {
		flow.Stop()
	}
}

func (s *Sink) manage() {
	for _, src := range s.Sources {
		if !src.gone {
			o := src.observe()
			src.Member.Observe(o)
			src.traces = append(src.traces, trace{s.Now(), o.Arrived})
		}
	}
	next := s.Manager.Update(cc.Time(s.Now()), func(to *groupcc.Source, message []byte) {
		_ = s.byMember[to].flows[0].Receiver.SendControl(message) // grants may be lost
	})
	s.due = time.Duration(next)
}

func (src *Source) observe() groupcc.Observation {
	o := groupcc.Observation{Drained: src.taken, Backlog: src.Backlog(), RTT: math.MaxInt64}
	o.Promised = max(src.promised-src.taken, src.Member.Grant().Credit)
	for _, flow := range src.flows {
		stats := flow.Receiver.Stats()
		o.Arrived += stats.WireBytesReceived
		o.Packets += stats.PacketsReceived
		o.Lost += stats.ReceiveLost
		o.RTT = min(o.RTT, stats.MinRTT)
		o.QueueDelay += stats.QueueDelay / time.Duration(len(src.flows))
	}
	return o
}

func (src *Source) obey() {
	limit := src.sender.Grant(cc.Time(src.sink.Now())).Rate
	if limit == src.limit {
		return
	}
	src.limit = limit
	for _, flow := range src.flows {
		flow.Sender.SetRateLimit(limit / cc.Rate(len(src.flows)))
	}
}

// Rate returns the mean rate at which the source's packets arrived between two times.
func (src *Source) Rate(from, to time.Duration) cc.Rate {
	a, b := src.traceAt(from), src.traceAt(to)
	return cc.RateOf(b.arrived-a.arrived, b.at-a.at)
}

func (src *Source) traceAt(t time.Duration) trace {
	var last trace
	for _, tr := range src.traces {
		if tr.at > t {
			return last
		}
		last = tr
	}
	if src.gone {
		last.at = t
	}
	return last
}
