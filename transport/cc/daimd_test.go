package cc

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

// daimdPath plays ACKs of a path whose rate of arrivals and queue a test dictates.
type daimdPath struct {
	*lawConn
	d    *daimd
	seq  Seq
	owed float64
}

// newDAIMDPath returns a flow that has settled at the given rate, under a capacity estimate.
func newDAIMDPath(t *testing.T, rate, capacity Rate) *daimdPath {
	t.Helper()
	c := lawStart(t, "daimd", 0)
	c.now = c.now.Add(time.Second)
	p := &daimdPath{lawConn: c, d: c.controller.(*daimd)}
	p.d.phase, p.d.share.at, p.d.search.calmSince = daimdClimbing, c.now, c.now
	for range 5 {
		p.d.rate, p.d.capacity = rate, rate
		p.interval(rate, 0, 10)
	}
	p.d.rate, p.d.capacity = rate, capacity
	p.d.apply()
	return p
}

func (p *daimdPath) interval(arrivals Rate, queue time.Duration, acks int) {
	step := daimdInterval / time.Duration(acks)
	for range acks {
		p.now = p.now.Add(step)
		p.owed += arrivals.BytesIn(step) / lawPacketSize
		n := Packets(p.owed)
		p.owed, p.seq = p.owed-float64(n), p.seq+Seq(n)
		rtt := lawRTT + queue
		p.controller.OnAck(Ack{Now: p.now, Highest: p.seq, Delivered: n, SentAt: p.now.Add(-rtt), ArrivedAt: p.now, RTT: rtt})
	}
}

func TestDAIMDIncreaseShrinksNearCapacity(t *testing.T) {
	p := newDAIMDPath(t, 600*Mbps, Gbps)
	last := Gbps
	for i := range 10 { // after which the floor is the larger step
		before := p.rate
		p.interval(before, 0, 10)
		step := p.rate - before
		if step <= 0 || step >= last || p.rate > Gbps {
			t.Fatalf("interval %d went from %v to %v, after a step of %v", i, before, p.rate, last)
		}
		last = step
	}
	lawNear(t, "rate", p.rate, Gbps-400*Mbps*Rate(math.Pow(0.75, 10)), 0.005)
}

func TestDAIMDIncreaseFollowsTheClockNotTheACKs(t *testing.T) {
	few, many := newDAIMDPath(t, 600*Mbps, Gbps), newDAIMDPath(t, 600*Mbps, Gbps)
	for range 3 {
		few.interval(600*Mbps, 0, 1)
		many.interval(600*Mbps, 0, 100)
	}
	want := Gbps - 400*Mbps*0.75*0.75*0.75
	lawNear(t, "rate with one ACK an interval", few.rate, want, 0.001)
	lawNear(t, "rate with a hundred", many.rate, want, 0.001)
}

func TestDAIMDCutsOneNinthOnceARoundTrip(t *testing.T) {
	for name, congest := range map[string]func(*daimdPath){
		"queue": func(p *daimdPath) { p.interval(Gbps, 30*time.Millisecond, 10) },
		"loss": func(p *daimdPath) {
			p.controller.OnLoss(Loss{Now: p.now, First: p.seq + 1, Last: p.seq + 50, SentAt: p.now.Add(-lawRTT)})
			p.seq += 50
			p.interval(Gbps, 0, 10)
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newDAIMDPath(t, Gbps, Gbps)
			p.d.window = 1e4
			least := p.rate
			for range 8 {
				congest(p)
				least = min(least, p.rate)
			}
			lawNear(t, "least rate", least, Gbps*8/9, 0.005)
		})
	}
}

func TestDAIMDTellsRandomLossFromEpisodes(t *testing.T) {
	steady := func(lost func(seq Seq) bool) float64 {
		var l daimdLoss
		l.init(0)
		l.remember(1e5)
		for seq := range Seq(1e5) {
			if l.reach(seq); lost(seq) {
				l.add(seq, seq)
			}
		}
		return l.steady()
	}
	rng := rand.New(rand.NewPCG(1, 0))
	lawNear(t, "steady share of 2% random loss", steady(func(Seq) bool { return rng.Float64() < 0.02 }), 0.02, 0.1)
	if got := steady(func(seq Seq) bool { return seq%5000 < 500 && seq%5 == 0 }); got > 0.002 {
		t.Errorf("2%% loss in episodes has a steady share of %.4f", got)
	}
}
