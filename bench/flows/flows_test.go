package flows

import (
	"math"
	"testing"
	"time"
)

func TestProgressCountsOneHostFromItsLaunch(t *testing.T) {
	const report = `0.5 10.0.0.2:1 0
1.5 10.0.0.2:1 1000000
1.5 10.0.0.22:1 777
2.5 10.0.0.2:1 4000000
3.5 10.0`
	p := readProgress([]byte(report), "10.0.0.2", 500*time.Millisecond)
	for _, c := range []struct {
		from, to time.Duration
		want     float64
	}{
		{0, 2 * time.Second, 16},
		{500 * time.Millisecond, 1500 * time.Millisecond, 16},
		{time.Second, 2 * time.Second, 24},
		{0, 4 * time.Second, 8},
	} {
		if got := p.mbps(c.from, c.to); math.Abs(got-c.want) > 1e-9 {
			t.Errorf("from %v to %v: %v Mb/s, want %v", c.from, c.to, got, c.want)
		}
	}
}
