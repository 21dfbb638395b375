package groupcc

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

func TestEndedSourceGivesUpItsShareButNotItsMemory(t *testing.T) {
	m := NewManager(Config{Capacity: cc.Gbps, Memory: 10 << 20})
	ended, going := m.Add(SourceConfig{}), m.Add(SourceConfig{})
	ended.Observe(Observation{Backlog: 4 << 20, Ended: true})
	going.Observe(Observation{RTT: time.Second})
	m.Update(0, nil)
	if got, want := going.Grant(), (Grant{cc.Gbps, ReasonShare, 6 << 20}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

// Sources come, go and stall, so shares move, and what each was allowed stays allowed.
func TestPromisedCreditStaysWithinTheMemory(t *testing.T) {
	const memory, count = 4 << 20, 4
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 0))
		m := NewManager(Config{Capacity: cc.Gbps, Memory: memory})
		var sources [count]*Source
		var seen [count]Observation
		for i := range sources {
			sources[i], seen[i].RTT = m.Add(SourceConfig{}), time.Duration(1+rng.IntN(200))*time.Millisecond
		}
		awaited := 0
		for now := cc.Time(0); now < ms(10_000); {
			for i, s := range sources {
				s.Observe(seen[i])
			}
			now = m.Update(now, nil)
			var total int64
			for i, s := range sources {
				if o := &seen[i]; !o.Ended {
					o.Promised = max(o.Promised, s.Grant().Credit)
					total += o.Promised
					if s.Grant().Credit < memory/(2*count) {
						t.Fatalf("seed %d at %v: source %d is starved with %v", seed, time.Duration(now), i, s.Grant())
					}
				}
			}
			if total > memory {
				t.Fatalf("seed %d at %v: %d bytes are promised, of %d", seed, time.Duration(now), total, memory)
			}
			if rng.IntN(100) == 0 {
				seen[awaited].Ended = seen[awaited].Ended || rng.IntN(4) == 0
				awaited = rng.IntN(count)
			}
			o := &seen[awaited]
			n := o.Promised / 4
			o.Arrived, o.Packets, o.Drained, o.Promised = o.Arrived+n, o.Packets+n/1400, o.Drained+n, o.Promised-n
		}
	}
}

func TestSteadyGrantOutlivesLostMessages(t *testing.T) {
	m := NewManager(Config{Capacity: cc.Gbps})
	m.Add(SourceConfig{})
	var sender Sender
	sent := 0
	for now := ms(1); now < ms(20_000); {
		next := m.Update(now, func(_ *Source, message []byte) {
			if sent++; sent%6 == 1 {
				_ = sender.Handle(now, message)
			}
		})
		if now = next; sender.Grant(now).Rate != cc.Gbps {
			t.Fatalf("at %v, with five messages of six lost, the grant is %v", time.Duration(now), sender.Grant(now))
		}
	}
	if sent > 200 {
		t.Errorf("%d messages in 20 s for a grant that never changed", sent)
	}
}

func TestGrantsStaySoundWhateverIsObserved(t *testing.T) {
	for seed := range uint64(60) {
		rng := rand.New(rand.NewPCG(seed, 0))
		some := func(most int64) int64 { return rng.Int64N(most) * int64(rng.IntN(3)) / 2 }
		config := Config{Capacity: cc.Rate(some(1e9)), Memory: some(1 << 28)}
		m := NewManager(config)
		seen := map[*Source]*Observation{}
		var sources []*Source
		for now := cc.Time(0); now < ms(5000); now += cc.Time(some(4e7)) {
			if len(sources) < 2 || rng.IntN(80) == 0 {
				s := m.Add(SourceConfig{Weight: float64(some(10)), Ordered: rng.IntN(4) > 0})
				sources, seen[s] = append(sources, s), &Observation{RTT: time.Duration(some(3e8))}
			} else if rng.IntN(100) == 0 {
				m.Remove(sources[0])
				sources = sources[1:]
			}
			for _, s := range sources {
				o := seen[s]
				if rng.IntN(200) == 0 {
					*o = Observation{} // new connections
				}
				o.Arrived, o.Packets, o.Lost, o.Drained = o.Arrived+some(1e6), o.Packets+some(700), o.Lost+some(9), o.Drained+some(1e6)
				o.QueueDelay, o.Backlog, o.Promised = time.Duration(some(1e8)), some(1<<24), some(1<<24)
				s.Observe(*o)
			}
			if next := m.Update(now, nil); next <= now {
				t.Fatalf("seed %d: the next update is not later", seed)
			}
			for _, s := range sources {
				g := s.Grant()
				if !(g.Rate >= 0) || math.IsInf(float64(g.Rate), 0) || config.Capacity > 0 && (g.Rate == 0 || g.Rate > max(config.Capacity*1.000001, trickle)) ||
					g.Credit > config.Memory || g.Credit <= 0 && config.Memory > 0 {
					t.Fatalf("seed %d at %v: %+v gave %+v", seed, time.Duration(now), config, g)
				}
			}
		}
	}
}

func TestNames(t *testing.T) {
	for reason := range ReasonPinned + 2 {
		var back Reason
		text, _ := json.Marshal(reason)
		if err := json.Unmarshal(text, &back); err != nil || back != reason {
			t.Errorf("%s came back as %v: %v", text, back, err)
		}
	}
	for name, want := range map[string]Policy{"progress": Progress(), "fair": Fair(), "off": Off(), "fast": nil} {
		if got, err := ParsePolicy(name); got != want || (err == nil) != (want != nil) {
			t.Errorf("%s: %v, %v", name, got, err)
		}
	}
}

func TestACrowdSlowsDownOnlyAfterItsStart(t *testing.T) {
	for count, want := range map[int]time.Duration{3: tick, 64: 2 * tick, 1000: idleTick} {
		m := NewManager(Config{})
		var sources []*Source
		var now cc.Time
		step := func() time.Duration {
			for _, s := range sources {
				s.Observe(Observation{Arrived: int64(now), RTT: time.Millisecond})
			}
			before := now
			now = m.Update(now, nil)
			return now.Sub(before)
		}
		for _, joining := range []int{count - 1, 1} {
			for range joining {
				sources = append(sources, m.Add(SourceConfig{}))
			}
			for start := now; now.Sub(start) <= 2*time.Second; {
				if got := step(); got != tick {
					t.Fatalf("%d sources wait %v, %v after one joined", count, got, now.Sub(start))
				}
			}
			step()
		}
		if got := step(); got != want {
			t.Errorf("%d sources wait %v, want %v", count, got, want)
		}
	}
}
