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
		if due, _ := l.cross(0, 1500, rng); due != want*time.Millisecond {
			t.Errorf("packet %d is due at %v, want %d ms", i, due, want)
		}
	}
	l.cross(time.Second, 1501, rng)
	if want := (Counters{Carried: 3, Lost: 1, Overflowed: 1}); l.Counters != want {
		t.Errorf("counted %+v, want %+v", l.Counters, want)
	}
}

func TestParseHostRefusesBadSettings(t *testing.T) {
	for _, spec := range []string{"", "a:speed=1", "a:rate=0", "a:delay=5", "a:loss=some"} {
		if _, err := ParseHost(spec); err == nil {
			t.Errorf("%q was accepted", spec)
		}
	}
}
