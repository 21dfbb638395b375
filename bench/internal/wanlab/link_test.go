package wanlab

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestLinkQueuesThenDrops(t *testing.T) {
	h, err := ParseHost("a:rate=12,delay=5ms,queue=2ms,mtu=1500") // a packet takes 1 ms
	if err != nil {
		t.Fatal(err)
	}
	l, rng := link{Host: h}, rand.New(rand.NewPCG(1, 0))
	for i, want := range []time.Duration{6, 7, 8, 0} {
		if due, _ := l.cross(0, 1500, true, rng); due != want*time.Millisecond {
			t.Errorf("packet %d is due at %v, want %d ms", i, due, want)
		}
	}
	l.cross(time.Second, 1501, true, rng)
	if want := (Counters{Carried: 3, Lost: 1, Overflowed: 1}); l.Counters != want {
		t.Errorf("counted %+v, want %+v", l.Counters, want)
	}
	if got := l.waits.summary(); got.Mean != time.Millisecond || got.P95 != 2*time.Millisecond {
		t.Errorf("waits of 0, 1 and 2 ms are summed up as %+v", got)
	}
}

// Each case offers a packet every millisecond for ten seconds.
func TestUnsteadyLinks(t *testing.T) {
	const ms = time.Millisecond
	for _, test := range []struct {
		settings string
		lost     int
		// The longest delay lies between these.
		least, most time.Duration
	}{
		{"jitter=10ms", 0, 9 * ms, 11 * ms},
		{"stall=60ms", 0, 59 * ms, 61 * ms},
		{"fade=20ms", 200, 0, ms},
		{"detour=30ms,at=5s", 0, 30 * ms, 31 * ms},
		{"rate=24,vary=0.4", 0, 6 * ms / 10, ms * 5 / 6},
		{"udp=off", 10000, 0, 0},
	} {
		h, err := ParseHost("a:" + test.settings)
		if err != nil {
			t.Fatal(err)
		}
		l, rng := link{Host: h}, rand.New(rand.NewPCG(1, 0))
		var last, longest time.Duration
		for now := time.Duration(0); now < 10*time.Second; now += ms {
			if due, ok := l.cross(now, 1500, true, rng); ok {
				if due <= last {
					t.Fatalf("%s: the packet of %v overtook another", test.settings, now)
				}
				last, longest = due, max(longest, due-now)
			}
		}
		if l.Lost != test.lost || longest < test.least || longest > test.most {
			t.Errorf("%s: %d lost, and delays of up to %v", test.settings, l.Lost, longest)
		}
	}
}

func TestParseHostRefusesBadSettings(t *testing.T) {
	for _, spec := range []string{"", "a:speed=1", "a:rate=0", "a:delay=5", "a:loss=some", "a:vary=1", "a:stall=1s", "a:udp=maybe"} {
		if _, err := ParseHost(spec); err == nil {
			t.Errorf("%q was accepted", spec)
		}
	}
}
