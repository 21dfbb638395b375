package transport

import (
	"slices"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
)

// trials returns the whole seconds at which a sender starts a trial in two minutes.
// It has data waiting and gets 1 Mb/s, unless change says otherwise.
func trials(change func(now time.Duration, s *core.Stats, goodput *cc.Rate)) (seconds []int) {
	var g gauge
	var s core.Stats
	for now := lookEvery; now < 2*time.Minute; now += lookEvery {
		goodput := cc.Mbps
		s.Unsent, s.FlowWindow, s.InFlight, s.MinRTT = 1<<20, 1000, 10, 20*time.Millisecond
		change(now, &s, &goodput)
		s.BytesAcked += int64(goodput.BytesIn(lookEvery))
		s.PacketsSent += 10
		g.add(cc.Time(now), s)
		if g.trickle(cc.Time(now)) {
			seconds = append(seconds, int(now/time.Second))
		}
	}
	return seconds
}

func TestOnlyAPathThatTricklesCallsForATrial(t *testing.T) {
	share := func(now time.Duration) cc.Rate { return cc.Mbps + cc.Rate(now/lookEvery%7) }
	for name, test := range map[string]struct {
		change func(now time.Duration, s *core.Stats, goodput *cc.Rate)
		want   []int
	}{
		"a slow path, ever less often": {func(time.Duration, *core.Stats, *cc.Rate) {}, []int{1, 31, 91}},
		"a long one gets time to start": {func(_ time.Duration, s *core.Stats, _ *cc.Rate) {
			s.MinRTT = 625 * time.Millisecond
		}, []int{10, 40, 100}},
		"a slow path that gets much slower": {func(now time.Duration, _ *core.Stats, goodput *cc.Rate) {
			if now > 10*time.Second {
				*goodput /= 10
			}
		}, []int{1, 12, 72}},
		"a fast path":   {func(_ time.Duration, _ *core.Stats, goodput *cc.Rate) { *goodput = 50 * cc.Mbps }, nil},
		"a slow writer": {func(now time.Duration, s *core.Stats, _ *cc.Rate) { s.Unsent = int64(now % time.Second) }, nil},
		"a slow reader": {func(_ time.Duration, s *core.Stats, _ *cc.Rate) { s.FlowWindow = s.InFlight }, nil},
		"a fixed limit, even with loss": {func(_ time.Duration, s *core.Stats, _ *cc.Rate) {
			s.RateLimit, s.SendLost = cc.Mbps, s.SendLost+1
		}, nil},
		"a share of a path with room": {func(now time.Duration, s *core.Stats, _ *cc.Rate) { s.RateLimit = share(now) }, nil},
		"a share of a policed path": {func(now time.Duration, s *core.Stats, _ *cc.Rate) {
			s.RateLimit, s.SendLost = share(now), s.SendLost+1
		}, []int{1, 31, 91}},
	} {
		if got := trials(test.change); !slices.Equal(got, test.want) {
			t.Errorf("%s: trials at %v, not %v", name, got, test.want)
		}
	}
}

func TestUDPThatKeepsFailingIsShunnedEverLonger(t *testing.T) {
	var b comeback
	now := cc.Time(time.Hour)
	// stay leaves UDP after so long on it, and returns the time until the next trial.
	stay := func(onUDP time.Duration) time.Duration {
		now = now.Add(onUDP)
		b.left(now, 0)
		left := now
		for due := false; !due; _, due = b.due(now, 0) {
			now = now.Add(time.Second)
		}
		b.returnedAt = now
		return now.Sub(left)
	}
	var got []time.Duration
	for _, onUDP := range []time.Duration{0, time.Second, time.Second, time.Minute, time.Hour} {
		got = append(got, stay(onUDP)/time.Second)
	}
	if want := []time.Duration{1, 10, 20, 40, 1}; !slices.Equal(got, want) {
		t.Errorf("the pauses in seconds are %d, not %d", got, want)
	}
}

func TestAnIdleConnectionDoesNotReturnToTheSameThrottle(t *testing.T) {
	var b comeback
	b.throttled(cc.Mbps, 100*cc.Mbps)
	if rate, _ := b.due(cc.Time(time.Hour), 0); rate/2 <= cc.Mbps {
		t.Errorf("the throttle would pass half of a train of %v", rate)
	}
}
