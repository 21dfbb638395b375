package jitter

import (
	"math/rand/v2"
	"testing"
	"time"
)

const ms = time.Millisecond

func TestFloorFollowsJumpsThatRecur(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	var level time.Duration
	for _, test := range []struct {
		name        string
		delay       func(now time.Duration) time.Duration
		least, most time.Duration
	}{
		{"a queue that rises and falls", func(now time.Duration) time.Duration { return (now%time.Second - 500*ms).Abs() / 5 }, 0, 0},
		{"one stall", func(now time.Duration) time.Duration {
			if now.Truncate(100*ms) == 9*time.Second {
				return 60 * ms
			}
			return 0
		}, 0, 0},
		{"a stall every second", func(now time.Duration) time.Duration { return max(0, 60*ms-now%time.Second) }, 40 * ms, 60 * ms},
		{"jitter", func(now time.Duration) time.Duration {
			if now%(50*ms) == 0 {
				level = time.Duration(rng.Int64N(int64(20 * ms)))
			}
			return level
		}, 12 * ms, 20 * ms},
		{"stalls that have ceased", func(now time.Duration) time.Duration {
			if now > 2*time.Second {
				return 0
			}
			return max(0, 60*ms-now%(200*ms))
		}, 0, 6 * ms},
	} {
		var e Estimator
		for now := time.Duration(0); now < 10*time.Second; now += 5 * ms {
			e.Add(now, test.delay(now), 2500*time.Microsecond)
		}
		if got := e.Floor(); got < test.least || got > test.most {
			t.Errorf("%s: the floor is %v, want %v to %v", test.name, got, test.least, test.most)
		}
	}
}
