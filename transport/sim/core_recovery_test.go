package sim_test

import (
	"math"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
	"github.com/braid-fabric/braid/transport/sim"
)

const payload = 1456

func TestRandomLossCostsOnlyWhatWasLost(t *testing.T) {
	bothPeers(t, func(t *testing.T, plain bool) {
		p := newPath(sim.LinkConfig{Delay: 55 * ms, Loss: 0.01}, sim.FlowConfig{Controller: at(400 * cc.Mbps), Plain: plain})
		p.back.Update(func(c *sim.LinkConfig) { c.Loss = 0.01 })
		p.Run(2 * time.Second)
		if got, want := p.goodput(8*time.Second), 400*cc.Mbps*payload/1500*0.96; got < want {
			t.Errorf("goodput %v, want %v", got, want)
		}
		got, lost := p.Receiver.Stats(), p.out.Stats().Lost
		if got.Duplicates > lost/20 {
			t.Errorf("%d duplicates for %d losses", got.Duplicates, lost)
		}
		if math.Abs(float64(got.ReceiveLost-lost)) > 0.1*float64(lost) {
			t.Errorf("the receiver counts %d of %d losses", got.ReceiveLost, lost)
		}
	})
}

func TestEachLostCopyCostsOneRoundTrip(t *testing.T) {
	p := newPath(sim.LinkConfig{Delay: 50 * ms}, sim.FlowConfig{Controller: at(50 * cc.Mbps)})
	dropFirst(p.out, 3, data(0))
	p.await(t, 50*ms+3*110*ms, "the fourth copy", func() bool { return p.Receiver.Received() > 0 })
}

func TestReorderingKeepsTheRate(t *testing.T) {
	for _, delay := range []time.Duration{ms / 2, 10 * ms, 55 * ms} {
		rate := func(reorder float64) cc.Rate {
			link := sim.LinkConfig{Rate: 100 * cc.Mbps, Delay: delay, Queue: 625_000, Reorder: reorder, ReorderBy: 2 * ms}
			p := newPath(link, sim.FlowConfig{})
			p.Run(5 * time.Second)
			return p.goodput(5 * time.Second)
		}
		if clean, reordered := rate(0), rate(0.25); reordered < 0.9*clean || clean < 80*cc.Mbps {
			t.Errorf("delay %v: %v with reordering, %v without", delay, reordered, clean)
		}
	}
}

func TestPlainReceiverLearnsToTolerateReordering(t *testing.T) {
	p := newPath(sim.LinkConfig{Delay: 10 * ms, Reorder: 0.25}, sim.FlowConfig{Controller: at(100 * cc.Mbps), Plain: true})
	p.Run(time.Second)
	before := p.Sender.Stats().Retransmitted
	p.Run(time.Second)
	if again := p.Sender.Stats().Retransmitted - before; again != 0 {
		t.Errorf("%d retransmissions with no loss", again)
	}
}

func TestLostTailIsSentAgain(t *testing.T) {
	bothPeers(t, func(t *testing.T, plain bool) {
		p := newPath(sim.LinkConfig{Delay: 20 * ms}, sim.FlowConfig{Controller: at(cc.Gbps), ManualWrite: true, Verify: true, Plain: plain})
		left := dropFirst(p.out, 40, func(p sim.Packet) bool { return !p.Control && p.Seq >= 60 })
		p.Sender.Send(100 * payload)
		limit := 200 * ms
		if plain {
			limit = 600 * ms
		}
		p.await(t, limit, "the tail", p.readAll(100*payload))
		if *left != 0 {
			t.Fatal("the tail was not lost")
		}
	})
}

func TestStallIsNotAnsweredWithAWindowOfCopies(t *testing.T) {
	p := newPath(sim.LinkConfig{Delay: 10 * ms}, sim.FlowConfig{Controller: at(50 * cc.Mbps)})
	p.Run(time.Second)
	p.out.Update(func(c *sim.LinkConfig) { c.Delay = 510 * ms })
	p.Run(3 * time.Second)
	if s := p.Sender.Stats(); s.Timeouts == 0 || s.Retransmitted > 20 || s.SendLost > 20 {
		t.Errorf("%d timeouts, %d copies and %d losses, where nothing was lost", s.Timeouts, s.Retransmitted, s.SendLost)
	}
}

func TestJitterAndStallsAreNotTakenForLoss(t *testing.T) {
	bothPeers(t, func(t *testing.T, plain bool) {
		p := newPath(sim.LinkConfig{Delay: 20 * ms}, sim.FlowConfig{Controller: at(50 * cc.Mbps), Plain: plain})
		for _, link := range []*sim.Link{p.out, p.back} {
			link.Update(func(c *sim.LinkConfig) { c.Jitter, c.Stall = 30*ms, 60*ms })
		}
		p.Run(10 * time.Second)
		if s := p.Sender.Stats(); s.Timeouts > 0 || s.Retransmitted > s.PacketsSent/1000 {
			t.Errorf("%d timeouts, and %d of %d packets sent again, with no loss", s.Timeouts, s.Retransmitted, s.PacketsSent)
		}
	})
}

func TestFadeCostsLittleMoreThanItsLength(t *testing.T) {
	for _, fade := range []time.Duration{250 * ms, 450 * ms, 850 * ms} {
		p := newPath(sim.LinkConfig{Delay: 10 * ms}, sim.FlowConfig{Controller: at(50 * cc.Mbps), ManualWrite: true})
		p.out.Update(func(c *sim.LinkConfig) { c.Down = true })
		p.Sender.Send(10 * payload)
		p.Run(fade)
		p.out.Update(func(c *sim.LinkConfig) { c.Down = false })
		p.await(t, 150*ms+fade/4, "data after the fade", func() bool { return p.Receiver.Received() > 0 })
	}
}

func TestLostWindowUpdateIsProbedFor(t *testing.T) {
	bothPeers(t, func(t *testing.T, plain bool) {
		p := newPath(sim.LinkConfig{Delay: 10 * ms}, sim.FlowConfig{Controller: at(100 * cc.Mbps), ManualRead: true, Verify: true, Memory: 1 << 20, Plain: plain})
		p.Run(2 * time.Minute) // well beyond the timeout: a full receiver is not a dead one
		unread := p.Receiver.Stats().Unread
		if unread < 1<<19 || unread > 1<<20 {
			t.Fatalf("%d bytes wait in a window of 1 MiB", unread)
		}
		left := dropFirst(p.back, 1, func(p sim.Packet) bool { return control(wire.TypeReport)(p) || control(wire.TypeAck)(p) })
		p.Receiver.Consume(unread)
		p.await(t, 2*time.Second, "more data", func() bool { return p.Receiver.Stats().Unread > 1<<19 })
		if *left != 0 {
			t.Fatal("the update was not lost")
		}
	})
}

func TestStubbornLossDoesNotStallTheSender(t *testing.T) {
	bothPeers(t, func(t *testing.T, plain bool) {
		p := newPath(sim.LinkConfig{Delay: 20 * ms}, sim.FlowConfig{Controller: at(400 * cc.Mbps), Plain: plain})
		drop(p.out, data(10))
		p.Run(3 * time.Second)
		if got := cc.RateOf(p.Sender.Stats().BytesSent, p.Now()); got < 380*cc.Mbps || p.Receiver.Received() != 10*payload {
			t.Fatalf("sent at %v behind a hole at byte %d", got, p.Receiver.Received())
		}
		drop(p.out, nil)
		p.await(t, 2*time.Second, "the repair", func() bool { return p.Receiver.Received() > 140e6 })
	})
}

func TestHundredThousandHoles(t *testing.T) {
	bothPeers(t, func(t *testing.T, plain bool) {
		const packets = 220_000
		p := newPath(sim.LinkConfig{Delay: 100 * ms}, sim.FlowConfig{Controller: at(10 * cc.Gbps), ManualWrite: true, Plain: plain})
		drop(p.out, func(p sim.Packet) bool { return !p.Control && p.Seq%2 == 0 })
		p.Sender.Send(packets * payload)
		p.await(t, time.Minute, "the holes", func() bool { return p.Receiver.Stats().ReceiveLost > 100_000 })
		drop(p.out, nil)
		p.await(t, 2*time.Second, "the repairs", p.readAll(packets*payload))
	})
}

func TestWindowGrowsToTenGigabitsBy200ms(t *testing.T) {
	p := newPath(sim.LinkConfig{Delay: 100 * ms}, sim.FlowConfig{Controller: at(10 * cc.Gbps)})
	p.Run(1500 * ms)
	if got := p.goodput(400 * ms); got < 9.6*cc.Gbps {
		t.Errorf("goodput %v with a window of %d bytes", got, p.Receiver.Stats().ReceiveWindow)
	}
}

func TestWindowFollowsTheReaderAndTheLimit(t *testing.T) {
	link := sim.LinkConfig{Delay: 50 * ms}
	slow := newPath(link, sim.FlowConfig{Controller: at(cc.Gbps), ReadRate: cc.Mbps})
	slow.Run(3 * time.Second)
	if got := slow.Receiver.Stats().Unread; got > 4<<20 {
		t.Errorf("a slow reader has %d bytes waiting", got)
	}

	p := newPath(link, sim.FlowConfig{Controller: at(cc.Gbps), ManualRead: true})
	p.Receiver.SetReceiveWindow(256 << 10)
	p.Run(time.Second)
	p.Receiver.Consume(math.MaxInt64)
	p.Run(time.Second)
	if got := p.Receiver.Stats().Unread; got > 256<<10 || got < 200<<10 {
		t.Errorf("%d bytes wait under a bound of 256 KiB", got)
	}
}

func TestRateLimitIsAccurateWithLateTimers(t *testing.T) {
	for _, limit := range []cc.Rate{cc.Mbps, 30 * cc.Mbps, 500 * cc.Mbps} {
		p := newPath(sim.LinkConfig{Delay: 5 * ms, Loss: 0.02}, sim.FlowConfig{Controller: at(cc.Gbps), Jitter: 3 * ms})
		p.Sender.SetRateLimit(limit)
		p.Run(3 * time.Second)
		if got := cc.RateOf(p.Sender.Stats().WireBytesSent, p.Now()); math.Abs(float64(got/limit)-1) > 0.01 {
			t.Errorf("sent at %v under a limit of %v", got, limit)
		}
	}
}

func TestSamplesDescribeThePath(t *testing.T) {
	var last cc.Ack
	var delivered cc.Packets
	watch := steady{rate: 101 * cc.Mbps, acks: func(ack cc.Ack) {
		if delivered += ack.Delivered; ack.RTT > 0 {
			last = ack
		}
	}}
	p := newPath(sim.LinkConfig{Rate: 100 * cc.Mbps, Delay: 25 * ms}, sim.FlowConfig{Controller: func() cc.Controller { return watch }})
	p.Run(time.Second)
	near := func(what string, got, want, within float64) {
		if math.Abs(got/want-1) > within {
			t.Errorf("%s is %g, want %g", what, got, want)
		}
	}
	queue := p.out.Stats().QueueDelay
	near("RTT", last.RTT.Seconds(), (50*ms + queue).Seconds(), 0.03)
	near("the delivery rate", float64(last.DeliveryRate), 100e6, 0.01)
	near("the capacity", float64(last.Capacity), 100e6, 0.01)
	near("the delivered count", float64(delivered), 0.95*100e6/8/1500, 0.01)
	near("the receiver's queuing delay", p.Receiver.Stats().QueueDelay.Seconds(), queue.Seconds(), 0.2)
	if last.Limited {
		t.Error("a sender with data is marked as limited")
	}
	p.Sender.SetRateLimit(10 * cc.Mbps)
	if p.Run(time.Second); !last.Limited {
		t.Error("a capped sender is not marked as limited")
	}
}

func TestLateAnswersDrawFewProbes(t *testing.T) {
	p := newPath(sim.LinkConfig{Delay: ms}, sim.FlowConfig{ManualWrite: true, Controller: at(cc.Gbps), ReceiverController: slowAcks})
	p.Every(100*ms, func() { p.Sender.Send(2 * payload) })
	p.Run(10 * time.Second)
	if s := p.Sender.Stats(); s.Retransmitted > s.PacketsSent/20 {
		t.Errorf("%d of %d packets were sent again, with no loss", s.Retransmitted, s.PacketsSent)
	}
}

// slowAcker stands for a busy host, which answers late and says how late.
type slowAcker struct{ cc.Controller }

func slowAcks() cc.Controller { return slowAcker{cc.DAIMD()} }

func (s slowAcker) OnStart(now cc.Time, conn cc.Conn) {
	s.Controller.OnStart(now, conn)
	conn.SetAckTimer(40 * ms)
}
