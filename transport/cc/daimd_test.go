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
	p.d.state, p.d.intervalAt, p.d.calmAt, p.d.delivery.span = daimdProbe, c.now, c.now, deliverySpan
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
		p.controller.OnAck(Ack{Now: p.now, Highest: p.seq, Delivered: n, SentAt: p.now.Add(-rtt), ArrivedAt: p.now, RTT: rtt, InFlight: p.window})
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

func TestDAIMDCutsDeeperForALongQueue(t *testing.T) {
	p := newDAIMDPath(t, Gbps, Gbps)
	p.d.window = 1e5
	for range 8 {
		p.interval(Gbps, 200*time.Millisecond, 10)
	}
	lawNear(t, "rate", p.rate, 0.6*Gbps, 0.02)
}

func TestDAIMDClosesItsWindowInLastingSilence(t *testing.T) {
	p := newDAIMDPath(t, Gbps, Gbps)
	p.d.window = 1e4
	p.controller.OnTimeout(p.now)
	if p.controller.OnTimeout(p.now); p.window != daimdFirstWindow || p.rate != Gbps {
		t.Errorf("after two timeouts the window is %d and the rate %v", p.window, p.rate)
	}
}

func TestDeliveryLeavesOutAPause(t *testing.T) {
	e := deliveryEstimator{span: deliverySpan}
	for i := range 100 {
		at := Time(i+1) * Time(time.Millisecond)
		ack := Ack{SentAt: at, ArrivedAt: at, Delivered: 10}
		if i > 90 {
			ack.ArrivedAt = at.Add(60 * time.Millisecond)
		}
		e.add(ack)
	}
	_, delivered := e.rates(lawPacketSize)
	lawNear(t, "delivery", delivered, 120*Mbps, 0.01)
}

// Whatever the receiver's clock does, the queue is the one on the way there.
func TestQueueIgnoresTheWayBackAndClockDrift(t *testing.T) {
	for _, drift := range []float64{-200e-6, 0, 200e-6} {
		q := newQueueEstimator(0, lawRTT)
		play := func(from, to, there, back time.Duration) time.Duration {
			for at := from; at < to; at += time.Millisecond {
				rtt := lawRTT + there + back
				q.add(Ack{Now: Time(at + rtt), SentAt: Time(at), RTT: rtt, ArrivedAt: Time(time.Hour + scale(at+lawRTT/2+there, 1+drift))})
			}
			return q.delay()
		}
		play(0, time.Minute, 0, 0)
		got := play(time.Minute, time.Minute+time.Second, 10*time.Millisecond, 30*time.Millisecond)
		lawNear(t, "queue", got, 10*time.Millisecond, 0.05)
	}
}

// playLoss passes packets through an estimator, and counts the intervals of 100 that it finds congested.
func playLoss(l *lossEstimator, packets int, lost func(seq Seq) bool) (alarms int) {
	for seq, end := l.lastLost+2, l.lastLost+2+Seq(packets); seq < end; seq++ {
		if lost(seq) {
			l.addLost(Loss{First: seq, Last: seq, SentAt: 1})
		} else {
			l.addDelivered(1, 1)
		}
		if seq%100 == 0 && l.congested(0) {
			alarms, l.excess = alarms+1, 0
		}
	}
	return alarms
}

func TestLossTellsTheBackgroundFromCongestion(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	random := func(share float64) func(Seq) bool { return func(Seq) bool { return rng.Float64() < share } }
	var l lossEstimator
	learn := func(trusted bool) {
		for range 10 {
			playLoss(&l, 10000, random(0.02))
			l.learn(trusted)
		}
	}
	if learn(false); l.background > usualLoss {
		t.Errorf("a background of %.4f was learned without good evidence", l.background)
	}
	learn(true)
	lawNear(t, "background", l.background, 0.02, 0.15)
	if chance, overflow := playLoss(&l, 100000, random(0.02)), playLoss(&l, 1000, random(0.08)); chance > 3 || overflow == 0 {
		t.Errorf("%d alarms at a background of %.4f, and %d at 8%% loss", chance, l.background, overflow)
	}
	if playLoss(&l, 5000, random(0)); l.background > 0.003 {
		t.Errorf("the background is still %.4f on a clean path", l.background)
	}
}

func TestLossTakesAFadeForOneEvent(t *testing.T) {
	var l lossEstimator
	if alarms := playLoss(&l, 5000, func(seq Seq) bool { return seq/1000 == 2 }); alarms > 0 {
		t.Errorf("%d alarms for one run of losses", alarms)
	}
}

func TestDAIMDProbesOnlyARateThatIsUsed(t *testing.T) {
	p := newDAIMDPath(t, Gbps, Gbps)
	if p.d.rate = 1.4 * Gbps; !p.d.inUse(Ack{}) || p.d.inUse(Ack{Limited: true}) {
		t.Error("only a sender that has more to send should go 40% beyond its deliveries")
	}
}

func TestDAIMDTakesUpAGrantBehindTheReceiversQueue(t *testing.T) {
	p := newDAIMDPath(t, Gbps, Gbps)
	p.stats.RateLimit, p.d.episode.provisional = 2*Gbps, true
	for range 40 {
		p.interval(p.rate, 2*time.Millisecond, 10)
	}
	if p.rate < 1.2*Gbps {
		t.Errorf("the rate is %v after 400 ms under a grant of %v", p.rate, p.stats.RateLimit)
	}
}

func TestDAIMDGivesNothingUpWhenAlone(t *testing.T) {
	d := newDAIMDPath(t, Gbps, Gbps).d
	d.target.claim, d.measured = -1, Gbps
	d.closeEpisode(0)
	lawNear(t, "capacity", d.capacity, Gbps, 0)
}

func TestDAIMDLearnsFromAnEpisode(t *testing.T) {
	const depth = 9 * time.Millisecond
	for claim, want := range map[float64]Rate{1: 1.07 * Gbps, -1: 0.98 * Gbps} {
		d := newDAIMDPath(t, Gbps, Gbps).d
		d.target.claim = claim
		for range 3 { // too few to decrease for, but at a full buffer
			d.episode.addLoss(depth)
		}
		d.closeEpisode(0)
		lawNear(t, "capacity", d.capacity, want, 0.001)
		lawNear(t, "depth", d.target.depth, depth, 0)
	}
}
