package cc

import (
	"testing"
	"time"
)

// These tests take the rules one at a time, on a path that the test dictates.
// The simulated tests show what the rules achieve together.

const ms = time.Millisecond

func (p *daimdPath) run(intervals int, queue time.Duration) {
	for range intervals {
		p.interval(p.rate, queue, 10)
	}
}

// congest decreases, and closes the episode at once.
func (p *daimdPath) congest(byLoss bool) {
	p.d.decrease(Ack{Now: p.now}, byLoss)
	p.d.closeEpisode(p.now)
}

// queuePath plays one ACK a millisecond to a queue estimator and a target.
type queuePath struct {
	q       queueEstimator
	target  queueTarget
	now     Time
	granted bool
}

func newQueuePath() *queuePath { return &queuePath{q: newQueueEstimator(0, lawRTT)} }

func (p *queuePath) play(span, queue time.Duration) {
	for end := p.now.Add(span); p.now < end; {
		p.now = p.now.Add(ms)
		rtt := lawRTT + queue
		p.q.add(Ack{Now: p.now.Add(rtt), SentAt: p.now, RTT: rtt, ArrivedAt: p.now.Add(time.Hour + queue), InFlight: 1})
		p.target.update(p.now, &p.q, referenceRate, p.granted)
		p.target.weighShare(p.now, ms, &p.q, p.granted)
	}
}

// jitter makes the delay jump by so much above the queue, ten times a second.
func (p *queuePath) jitter(span, queue, jump time.Duration) *queuePath {
	for range span / (100 * ms) {
		p.play(50*ms, queue)
		p.play(50*ms, queue+jump)
	}
	return p
}

func TestQueueIsSeenInTheFirstPackets(t *testing.T) {
	p := newQueuePath()
	p.play(100*ms, 30*ms)
	lawNear(t, "queue", p.q.delay(), 30*ms, 0)
}

func TestQueueForgetsTheHandshakesShorterRoundTrip(t *testing.T) {
	p := newQueuePath()
	p.play(handshakeLife+time.Second, 30*ms)
	lawNear(t, "base", p.q.base(), lawRTT+30*ms, 0)
}

func TestQueueIsNoPartOfTheWaitForACKs(t *testing.T) {
	p := newQueuePath()
	p.play(3*time.Second, 40*ms)
	lawNear(t, "wait", p.q.wait.value(), lawRTT+ms, 0.01)
}

func TestNoiseIsNotAQueueThatGrewInAPause(t *testing.T) {
	p := newQueuePath()
	for range 20 {
		p.play(20*ms, 0)
		p.now = p.now.Add(80 * ms)
		p.play(20*ms, 10*ms)
	}
	if p.q.noise() > 0 {
		t.Errorf("the noise floor is %v", p.q.noise())
	}
}

func TestNoiseIsNotTheSwingOfALongQueue(t *testing.T) {
	p := newQueuePath()
	p.play(time.Second, 30*ms)
	if p.jitter(2*time.Second, 30*ms, 10*ms); p.q.noise() > 0 {
		t.Errorf("the noise floor is %v", p.q.noise())
	}
}

func TestTargetMakesRoomForNoise(t *testing.T) {
	p := newQueuePath().jitter(3*time.Second, 0, 20*ms)
	if got := p.target; got.margin < 25*ms || got.headroom < 40*ms || got.claim <= 0 {
		t.Errorf("with 20 ms of jitter the margin is %v, the headroom %v and the claim %.1f", got.margin, got.headroom, got.claim)
	}
}

func TestClaimIgnoresAHostsNoise(t *testing.T) {
	quiet, noisy := newQueuePath(), newQueuePath().jitter(3*time.Second, 3*ms, 2400*time.Microsecond)
	if quiet.play(3*time.Second, 4200*time.Microsecond); noisy.q.noise() < ms || noisy.target.claim > quiet.target.claim+4 {
		t.Errorf("a noise floor of %v raises the claim from %.1f to %.1f", noisy.q.noise(), quiet.target.claim, noisy.target.claim)
	}
}

func TestClaimFollowsTheMeanQueueAndItsPeak(t *testing.T) {
	for _, test := range []struct {
		name        string
		peak, queue time.Duration
		granted     bool
		want        float64
	}{
		{"a short queue", 12 * ms, 3 * ms, false, 1},
		{"a long queue", 12 * ms, 6 * ms, false, -1},
		{"a short queue on a link that holds little more", 5 * ms, 3 * ms, false, -1},
		{"a queue that the claims have all but emptied", ms, ms / 2, false, 1},
		{"under a grant", 12 * ms, 6 * ms, true, 0},
	} {
		p := newQueuePath()
		p.granted = test.granted
		p.play(20*ms, test.peak)
		if p.play(3*time.Second, test.queue); p.target.bounded() != test.want {
			t.Errorf("%s: the claim is %.2f", test.name, p.target.claim)
		}
	}
}

func TestClaimForgetsAQueueThatWasFlushed(t *testing.T) {
	p := newQueuePath()
	p.play(time.Second, 40*ms)
	p.play(20*ms, 0)
	p.target.afterFlush(p.now, &p.q, 40*ms)
	if p.play(500*ms, ms); p.target.claim <= 0 {
		t.Errorf("the claim is %.1f", p.target.claim)
	}
}

func TestRivalMustBringBackHalfOfTheQueue(t *testing.T) {
	for back, rival := range map[time.Duration]bool{ms: false, 15 * ms: false, 38 * ms: true} {
		p := newQueuePath()
		p.play(time.Second, back)
		p.target.afterFlush(p.now, &p.q, 40*ms)
		if p.play(ms, back); (p.target.margin > 10*ms) != rival {
			t.Errorf("with %v of 40 ms back, the margin is %v", back, p.target.margin)
		}
	}
}

func TestTargetFitsTheBuffer(t *testing.T) {
	p := newQueuePath()
	p.target.overflowed(ms)
	p.play(20*ms, 5*ms) // which shows that the buffer holds more
	lawNear(t, "target", p.target.delay, 3*ms, 0.001)
}

func TestThresholdFollowsTheClaimAndTheGrant(t *testing.T) {
	p := newDAIMDPath(t, Gbps, Gbps)
	p.d.target.claim = 0
	usual := p.d.threshold()
	p.d.target.claim = -1
	lawNear(t, "threshold above the share", p.d.threshold(), usual/2, 0.01)
	p.stats.RateLimit = Gbps
	p.run(1, 0)
	lawNear(t, "threshold at a grant", p.d.threshold(), minTarget+usual*5/2, 0.01)
}

func TestDeliveryIsNoFasterThanSending(t *testing.T) {
	e := deliveryEstimator{span: deliverySpan}
	for i := range 100 {
		e.add(Ack{SentAt: Time(i+1) * Time(ms), ArrivedAt: Time(i+1) * Time(ms/2), Delivered: 10})
	}
	_, delivered := e.rates(lawPacketSize)
	lawNear(t, "delivery", delivered, 120*Mbps, 0.01)
}

func TestLossIsLearnedOnlyBelowTheCapacity(t *testing.T) {
	var l lossEstimator
	l.endTrial(1)
	playLoss(&l, 5000, func(seq Seq) bool { return seq%50 == 0 })
	if l.learn(true); l.background > 0 {
		t.Errorf("a probe's losses raised the background to %.4f", l.background)
	}
}

func TestLossNeedsMoreThanOneBurst(t *testing.T) {
	var l lossEstimator
	if l.addLost(Loss{First: 10, Last: 200, SentAt: 1}); l.congested(0) {
		t.Error("one burst counts as congestion")
	}
}

func TestDAIMDTrustsHighLossOnlyOnEvidence(t *testing.T) {
	for _, test := range []struct {
		name        string
		peak, queue time.Duration
		delivered   Rate
		streak      int
		trusted     bool
	}{
		{"a first decrease", 0, 0, 0.98, 0, false},
		{"loss below a longer queue", 10 * ms, 0, 0.98, 0, true},
		{"futile decreases", 0, 0, 0.98, futileDecreases, true},
		{"as many for heavy loss", 0, 0, 0.9, futileDecreases, false},
		{"more for heavy loss", 0, 0, 0.9, futileWhenHeavy, true},
		{"futile decreases behind a queue", 10 * ms, 10 * ms, 0.98, futileDecreases, false},
	} {
		p := newDAIMDPath(t, 10*Mbps, 10*Mbps)
		p.run(2, test.peak)
		p.run(2, test.queue)
		d := p.d
		d.episode = congestionEpisode{byLoss: true, from: 2 * d.rate, streak: test.streak}
		d.capacity = test.delivered * d.episode.from
		d.loss.background, d.loss.trial = usualLoss, lossCount{lost: 50, delivered: 950}
		if p.congest(true); (d.loss.background > usualLoss) != test.trusted || (d.target.depth == 0) != (test.peak > test.queue) {
			t.Errorf("%s: the background is %.3f and the depth %v", test.name, d.loss.background, d.target.depth)
		}
	}
}

func TestDAIMDCapacityCoversRandomLoss(t *testing.T) {
	d := newDAIMDPath(t, Gbps, Gbps).d
	d.rate, d.loss.background, d.loss.weight = 2*Gbps, 0.1, 1e9
	d.decrease(Ack{Now: d.heardOf, ArrivedAt: 1}, false)
	lawNear(t, "capacity", d.capacity, Gbps/0.9, 0.01)
}

func TestDAIMDRestsAfterAPolicersLoss(t *testing.T) {
	p := newDAIMDPath(t, Gbps, Gbps)
	p.d.loss.excess = 1000
	p.congest(true)
	p.run(100, 0)
	lawNear(t, "rate", p.rate, restShare*p.d.capacity, 0.001)
}

func TestDAIMDDoesNotRestAfterLossAtAGrant(t *testing.T) {
	p := newDAIMDPath(t, Gbps, Gbps)
	p.d.loss.excess, p.d.stats.RateLimit = 1000, 900*Mbps
	if p.congest(true); p.d.holdUntil > p.now {
		t.Errorf("the flow rests for %v", p.d.holdUntil.Sub(p.now))
	}
}

func TestDAIMDStartsAgainAfterAHiccup(t *testing.T) {
	p := newDAIMDPath(t, 100*Mbps, 400*Mbps)
	p.d.state, p.d.rate = daimdStartup, Gbps
	if p.congest(false); p.d.state != daimdStartup || p.d.capacity < 150*Mbps {
		t.Errorf("with no queue after the startup, the state is %d and the capacity %v", p.d.state, p.d.capacity)
	}
}

func TestDAIMDSearchesAtOnceFromAProvisionalCapacity(t *testing.T) {
	p := newDAIMDPath(t, Gbps, Gbps)
	p.d.state, p.d.episode.provisional = daimdCruise, true
	p.congest(false) // for the rest of the startup's queue
	if p.d.searchSlope(p.now); p.d.searchFrom == 0 {
		t.Error("the search has not begun")
	}
}

func TestDAIMDProbesHarderBelowItsShare(t *testing.T) {
	p := newDAIMDPath(t, 10*Mbps, 10*Mbps)
	p.run(2, 8*ms)
	d, later := p.d, p.now.Add(time.Second)
	d.target.claim = 0
	usual := d.probeSlope()
	if d.searchSlope(later); d.searchFrom > 0 {
		t.Error("a flow that has its share searches behind a queue")
	}
	d.target.claim = searchClaim
	if d.searchSlope(later.Add(time.Second)); d.searchFrom == 0 || d.probeSlope() < 2*usual {
		t.Errorf("the slope goes from %v to %v, with a search from %v", usual, d.probeSlope(), d.searchFrom)
	}
}

func TestDAIMDEarnsNoLongStepFromSilence(t *testing.T) {
	p := newDAIMDPath(t, 600*Mbps, Gbps)
	p.now = p.now.Add(500 * ms)
	if p.run(1, 0); p.rate > 950*Mbps {
		t.Errorf("the rate leaps to %v", p.rate)
	}
}

func TestDAIMDWindowBoundsTheQueue(t *testing.T) {
	p := newDAIMDPath(t, Gbps, Gbps)
	p.run(30, 0)
	if full := p.d.packetsIn(p.rate, lawRTT); float64(p.window) < full || float64(p.window) > 1.5*full {
		t.Errorf("the window is %d on a path that holds %.0f", p.window, full)
	}
}

func TestDAIMDDrainEndsOnThePacketsInFlightOrDecreasesAgain(t *testing.T) {
	for inFlight, again := range map[Packets]bool{100: false, 1e6: true} {
		p := newDAIMDPath(t, Gbps, Gbps)
		p.run(3, 30*ms)
		d := p.d
		d.closeEpisode(p.now)
		d.heardOf = p.now.Add(time.Second)
		if d.drain(Ack{Now: d.heardOf + 1, InFlight: inFlight}, true); d.episode.open != again || (d.state == daimdCruise) == again {
			t.Errorf("with %d in flight the state is %d, and a decrease is open: %v", inFlight, d.state, d.episode.open)
		}
	}
}

func TestDAIMDFlushesFromWhatItSendsAndSeldomOnALongPath(t *testing.T) {
	p := newDAIMDPath(t, Gbps, 500*Mbps)
	p.d.flush(p.now)
	lawNear(t, "capacity", p.d.capacity, Gbps, 0.01)
	p.d.queue, p.d.flushes = newQueueEstimator(p.now, 600*ms), 0
	if p.d.flushDue(p.d.lowAt.Add(3 * time.Second)) {
		t.Error("a flush is due after five round trips")
	}
}

func TestDAIMDStartupEndsOnAFullPath(t *testing.T) {
	for name, full := range map[string]func(*daimdPath){
		"a stretched train": func(p *daimdPath) {
			for i := range 20 {
				sent := p.now.Add(time.Duration(i)*ms - lawRTT)
				queue := time.Duration(i) * ms
				p.controller.OnAck(Ack{Now: sent.Add(lawRTT + queue), SentAt: sent, ArrivedAt: sent.Add(lawRTT + queue), RTT: lawRTT + queue, Delivered: 50})
			}
		},
		"a standing queue": func(p *daimdPath) {
			for i := 0; i < 30 && p.d.state == daimdStartup; i++ {
				p.interval(Gbps, 15*ms, 10)
			}
		},
	} {
		p := newDAIMDPath(t, Gbps, Gbps)
		p.d.start(p.now)
		p.d.delivery = deliveryEstimator{span: p.d.delivery.span}
		if full(p); p.d.state == daimdStartup {
			t.Errorf("the startup goes on after %s", name)
		}
	}
}

func TestDAIMDStartupLearnsRandomLoss(t *testing.T) {
	p := newDAIMDPath(t, 50*Mbps, 50*Mbps)
	p.d.start(p.now)
	for range 60 {
		p.controller.OnLoss(Loss{First: p.seq, Last: p.seq, SentAt: p.now.Add(-lawRTT)})
		p.interval(50*Mbps, 0, 10)
	}
	if p.d.loss.background <= usualLoss {
		t.Errorf("the background is %.4f", p.d.loss.background)
	}
}
