package core

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

const (
	defaultBurst = 500 * time.Microsecond
	// catchUp is how much of a late wake-up is made good. Timers are a millisecond
	// late as a rule, and several on a busy machine.
	catchUp = 5 * time.Millisecond
	// maxPause keeps the arithmetic sound at absurdly low rates.
	maxPause = time.Hour
)

// A pacer is a budget of bytes that fills at the sending rate. A packet may
// leave while the budget is not negative.
type pacer struct {
	rate cc.Rate // zero turns pacing off
	// burst is the sending time spent at once, and late the lost time made good on top.
	burst, late time.Duration
	packet      float64 // the size of a full packet
	// lag is how late the host's timers usually are.
	lag           time.Duration
	budget        float64
	filled, dueAt cc.Time
	// waiting is set while nothing but the budget holds the sender back. Only then
	// is lost time made good: an idle sender earns no more than one burst.
	waiting bool
}

func (p *pacer) quantum() float64 { return max(p.rate.BytesIn(p.burst)-p.packet, 0) }

func (p *pacer) fill(now cc.Time) {
	limit := p.quantum()
	if p.waiting {
		limit += max(p.rate.BytesIn(max(p.late, 2*p.lag)), p.packet)
	}
	p.budget = min(p.budget+p.rate.BytesIn(now.Sub(p.filled)), limit)
	p.filled = now
}

// wake fills the budget for a poll, and notes how long that poll was overdue. The usual
// lag is always made good, or a limit on bursts would also be one on the rate.
func (p *pacer) wake(now cc.Time) {
	if p.waiting && p.rate > 0 && now >= p.dueAt {
		p.lag += (min(now.Sub(p.dueAt), catchUp/2) - p.lag) / 8
	}
	p.fill(now)
}

func (p *pacer) setRate(now cc.Time, rate cc.Rate) {
	if rate == p.rate {
		return
	}
	p.fill(now)
	p.rate = rate
	if rate == 0 {
		p.budget = 0
	}
	p.fill(now)
}

// limitBursts keeps a burst, with what it makes good, within most. Zero lifts the limit.
func (p *pacer) limitBursts(usual, most time.Duration) {
	p.burst, p.late = usual, catchUp
	if most > 0 {
		p.burst = min(usual, most/2)
		p.late = most - p.burst
	}
}

func (p *pacer) spend(bytes int) {
	if p.rate > 0 {
		p.budget -= float64(bytes)
	}
}

// due returns when the next burst may leave.
func (p *pacer) due() cc.Time {
	want := 0.0
	if p.waiting {
		want = p.quantum()
	}
	if p.budget >= want {
		return p.filled
	}
	wait := min((want-p.budget)*8e9/float64(p.rate), float64(maxPause))
	return p.filled + cc.Time(wait) + 1
}
