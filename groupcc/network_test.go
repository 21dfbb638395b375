package groupcc_test

// These tests run the manager over the real protocol core, in virtual time.

import (
	"math"
	"testing"
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/rig/groupsim"
	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

const (
	link   = 100 * cc.Mbps
	second = time.Second
)

// setting is the fan-in of the benchmarks on a slower link, which is quicker to simulate.
func setting() groupsim.Setting {
	s := groupsim.FanIn()
	s.Rate = link
	return s
}

// fanIn starts a near, a middle and a far source, with these densities if they are ordered.
func fanIn(config groupsim.Config, densities ...float64) (*groupsim.Sink, []*groupsim.Source) {
	sink := groupsim.New(config)
	densities = append(densities, 0, 0, 0)
	for i := range 3 {
		sink.Add(setting().Source(i, densities[i]))
	}
	return sink, sink.Sources
}

// wantRates runs for the settling time, and then checks one second's rates, in Mb/s.
func wantRates(t *testing.T, sink *groupsim.Sink, settling time.Duration, want ...float64) {
	t.Helper()
	sink.Run(settling + second)
	for i, src := range sink.Sources {
		got := float64(src.Rate(sink.Now()-second, sink.Now()) / cc.Mbps)
		if math.Abs(got-want[i]) > max(groupsim.Tolerance*want[i], 0.2) {
			t.Errorf("at %v source %d has %.1f Mb/s, want %.1f (grant %v)", sink.Now(), i, got, want[i], src.Member.Grant())
		}
	}
}

func wantReason(t *testing.T, src *groupsim.Source, want groupcc.Reason) {
	t.Helper()
	if got := src.Member.Grant(); got.Reason != want {
		t.Errorf("the grant is %v, want the reason %v", got, want)
	}
}

func TestSharesSettleWithinTenRoundTrips(t *testing.T) {
	for _, change := range groupsim.Changes() {
		t.Run(change.Name, func(t *testing.T) {
			t.Parallel()
			if o := change.Run(setting()); o.Settled > 10 {
				t.Errorf("settled after %v round trips, with a ripple of %.3f", o.Settled, o.Ripple)
			}
		})
	}
}

func TestCrowdThatStartsAtOnce(t *testing.T) {
	s := groupsim.FanIn()
	s.Rate = 10 * cc.Gbps
	if testing.Short() || raceDetector {
		t.Skip("it simulates millions of packets")
	}
	t.Parallel()
	o := groupsim.Crowd{Sources: 256, Lasts: 4 * second}.Run(s)
	if o.Use < 0.9 || o.Jain < 0.99 || o.Loss > 0.001 {
		t.Errorf("use %.3f, Jain's index %.4f, loss %.5f", o.Use, o.SteadyJain, o.Loss)
	}
}

func TestWeights(t *testing.T) {
	sink := groupsim.New(setting().Config())
	for i, weight := range []float64{1, 3, 6} {
		config := setting().Source(i, 0)
		config.Weight = weight
		sink.Add(config)
	}
	wantRates(t, sink, 2*second, 10, 30, 60)
	wantReason(t, sink.Sources[2], groupcc.ReasonShare)
}

func TestIdleSourceLendsItsShareAndGetsItBack(t *testing.T) {
	sink, sources := fanIn(setting().Config())
	sink.Run(2 * second)
	sources[2].Supply = 0
	wantRates(t, sink, second, 50, 50, 0)
	wantReason(t, sources[2], groupcc.ReasonUnused)
	sources[2].Supply = 10 * cc.Mbps
	wantRates(t, sink, second, 44.8, 44.8, 10.4)
	sources[2].Supply = cc.Gbps
	wantRates(t, sink, 1100*time.Millisecond, 33.3, 33.3, 33.3)
}

func TestNarrowPathLendsItsShareAndGetsItBack(t *testing.T) {
	sink, sources := fanIn(setting().Config())
	sources[1].Link.Update(func(l *sim.LinkConfig) { l.Rate, l.Queue = 10*cc.Mbps, 60_000 })
	wantRates(t, sink, 3*second, 45, 10, 45)
	sources[1].Link.Update(func(l *sim.LinkConfig) { l.Rate = cc.Gbps })
	wantRates(t, sink, 2*second, 33.3, 33.3, 33.3)
}

func TestEstimateFollowsTheCapacity(t *testing.T) {
	sink, _ := fanIn(setting().Config())
	for _, mbps := range []float64{100, 50, 100} {
		rate := cc.Rate(mbps) * cc.Mbps
		sink.Link.Update(func(l *sim.LinkConfig) { l.Rate = rate })
		wantRates(t, sink, 2*second, mbps/3, mbps/3, mbps/3)
		if got := sink.Manager.Capacity(); math.Abs(float64(got/rate)-1) > 0.03 {
			t.Errorf("the estimate is %v of %v", got, rate)
		}
	}
}

func TestLinksThatGiveNoWarningByDelay(t *testing.T) {
	for name, change := range map[string]func(*sim.LinkConfig){
		"shallow queue": func(l *sim.LinkConfig) { l.Queue = int(link.BytesIn(1500 * time.Microsecond)) },
		"policer":       func(l *sim.LinkConfig) { l.Rate, l.Policer = cc.Gbps, link },
	} {
		t.Run(name, func(t *testing.T) {
			config := setting().Config()
			change(&config.Link)
			sink, _ := fanIn(config)
			sink.Run(10 * second)
			total, jain := sink.Fairness(4*second, 10*second)
			stats := sink.Link.Stats()
			if lost := float64(stats.Overflowed+stats.Policed) / float64(stats.Carried); total < 0.9*link || jain < 0.98 || lost > 0.02 {
				t.Errorf("total %v, Jain's index %.3f, loss %.4f", total, jain, lost)
			}
		})
	}
}

func TestRandomLossIsNotTakenForAFullLink(t *testing.T) {
	config := setting().Config()
	config.Link.Loss = 0.02
	sink, _ := fanIn(config)
	wantRates(t, sink, 4*second, 33.3, 33.3, 33.3)
}

func TestGroupDoesNotCedeTheLinkToAFlowThatFillsTheQueue(t *testing.T) {
	ours := func(policy groupcc.Policy, seed uint64) cc.Rate {
		config := setting().Config()
		config.Group.Policy, config.Seed = policy, config.Seed+seed
		sink, _ := fanIn(config)
		cubic, err := cc.Named("cubic", 0)
		if err != nil {
			t.Fatal(err)
		}
		sink.AddFlow(sim.FlowConfig{Path: []*sim.Link{sink.Link}, Delay: 10 * time.Millisecond, Controller: cubic})
		sink.Run(20 * second)
		total, _ := sink.Fairness(5*second, 20*second)
		return total
	}
	if with, without := ours(groupcc.Fair(), 0), ours(groupcc.Off(), 0); with < 0.7*without || with < 0.3*link {
		t.Errorf("the group has %v with grants and %v without", with, without)
	}
	// With some seeds the other flow's queue stays short for many seconds.
	for seed := range uint64(4) {
		if with := ours(groupcc.Fair(), seed+1); with < 0.4*link {
			t.Errorf("with seed %d the group has %v", seed+1, with)
		}
	}
}

func TestJitterySourcesShareTheLinkAndLendWhatOneCannotUse(t *testing.T) {
	const ms = time.Millisecond
	sink := groupsim.New(groupsim.Config{Link: sim.LinkConfig{Rate: link, Queue: int(link.BytesIn(100 * ms))}})
	sink.Add(groupsim.SourceConfig{RTT: 20 * ms, Path: sim.LinkConfig{Jitter: 5 * ms}})
	sink.Add(groupsim.SourceConfig{RTT: 40 * ms, Path: sim.LinkConfig{Jitter: 10 * ms}})
	sink.Add(groupsim.SourceConfig{RTT: 60 * ms, Path: sim.LinkConfig{Jitter: 10 * ms, Fade: 100 * ms, Rate: 15 * cc.Mbps, Queue: 100_000}})
	sink.Run(10 * second)
	total, _ := sink.Fairness(0, sink.Now())
	near, middle, fading := sink.Sources[0].Rate(0, sink.Now()), sink.Sources[1].Rate(0, sink.Now()), sink.Sources[2].Rate(0, sink.Now())
	if total < 0.95*link || min(near, middle) < 0.38*link || fading < 11*cc.Mbps {
		t.Errorf("the sources have %v, %v and %v of %v", near, middle, fading, link)
	}
}

func TestGivenCapacityIsTheLimit(t *testing.T) {
	config := setting().Config()
	config.Group.Capacity = 60 * cc.Mbps
	sink, _ := fanIn(config)
	wantRates(t, sink, 2*second, 20, 20, 20)
}

func TestPinnedRate(t *testing.T) {
	sink, sources := fanIn(setting().Config())
	sources[2].Member.SetRate(70 * cc.Mbps)
	wantRates(t, sink, 2*second, 15, 15, 70)
	wantReason(t, sources[2], groupcc.ReasonPinned)
	sources[2].Member.SetRate(0)
	wantRates(t, sink, second, 33.3, 33.3, 33.3)
}

type capAll cc.Rate

func (c capAll) Divide(_ []groupcc.Input, shares []groupcc.Share) {
	for i := range shares {
		shares[i] = groupcc.Share{Weight: math.NaN(), Limit: cc.Rate(c)}
	}
}

func TestOwnPolicyCanLimitAndMayBeCareless(t *testing.T) {
	config := setting().Config()
	config.Group.Policy = capAll(5 * cc.Mbps)
	sink, sources := fanIn(config)
	wantRates(t, sink, second, 5, 5, 5)
	wantReason(t, sources[0], groupcc.ReasonPolicy)
}

func TestMoreConnectionsGainNothing(t *testing.T) {
	sink := groupsim.New(setting().Config())
	sink.Add(groupsim.SourceConfig{RTT: 4 * time.Millisecond, Conns: 8})
	sink.Add(groupsim.SourceConfig{RTT: 60 * time.Millisecond})
	wantRates(t, sink, 2*second, 50, 50)
}

func TestSourceThatHearsNoGrantsGoesOnAlone(t *testing.T) {
	config := setting().Config()
	config.Group.Capacity = 10 * cc.Mbps
	sink := groupsim.New(config)
	src := sink.Add(setting().Source(1, 0))
	wantRates(t, sink, second, 10)
	src.Deaf = true
	sink.Run(4 * second)
	if got := src.Rate(sink.Now()-second, sink.Now()); got < 0.85*link {
		t.Errorf("with no grant it sends %v", got)
	}
	src.Deaf = false
	wantRates(t, sink, second, 10)
}

func TestSingleSourceIsNeverLimited(t *testing.T) {
	s := setting()
	s.FarLoss = 0.01
	sink := groupsim.New(s.Config())
	src := sink.Add(s.Source(2, 1))
	sink.Every(10*time.Millisecond, func() {
		if grant := src.Member.Grant(); grant.Rate != 0 {
			t.Fatalf("at %v the grant is %v", sink.Now(), grant)
		}
	})
	sink.Run(5 * second)
	wantReason(t, src, groupcc.ReasonUncontended)
}

func TestUnrelatedOrderedInputsDriftToTheirWeights(t *testing.T) {
	sink := groupsim.New(setting().Config())
	for _, i := range []int{0, 2} {
		config := setting().Source(i, 1)
		config.Apart = true
		sink.Add(config)
	}
	wantRates(t, sink, 3*second, 50, 50)
}

func TestBurstySourceDoesNotLeaveTheLinkIdle(t *testing.T) {
	sink, sources := fanIn(setting().Config())
	sink.Every(10*time.Millisecond, func() {
		sources[1].Supply = 0
		if sink.Now()%(250*time.Millisecond) < 50*time.Millisecond {
			sources[1].Supply = 25 * cc.Mbps
		}
	})
	sink.Run(8 * second)
	if total, _ := sink.Fairness(3*second, 8*second); total < 0.9*link {
		t.Errorf("the link carries %v", total)
	}
}
