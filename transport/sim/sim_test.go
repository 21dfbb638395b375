package sim

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

const ms = time.Millisecond

func blast(t testing.TB, rate cc.Rate) cc.Factory {
	t.Helper()
	factory, err := cc.Named("blast", rate)
	if err != nil {
		t.Fatal(err)
	}
	return factory
}

func near(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) <= 0.05*want) {
		t.Errorf("%s = %g, want %g", what, got, want)
	}
}

func TestEventsFireInOrderOfTimeThenOfScheduling(t *testing.T) {
	n, rng := New(1), rand.New(rand.NewPCG(1, 1))
	var fired [][2]int
	for i := range 1000 {
		at := rng.IntN(50)
		n.At(time.Duration(at)*ms, func() { fired = append(fired, [2]int{int(n.Now() / ms), i}) })
	}
	n.Run(time.Second)
	if len(fired) != 1000 || !slices.IsSortedFunc(fired, func(a, b [2]int) int { return slices.Compare(a[:], b[:]) }) || n.Now() != time.Second {
		t.Errorf("at %v, fired %v", n.Now(), fired)
	}
}

func TestLinks(t *testing.T) {
	// Each link is offered 10,000 packets a second.
	for name, test := range map[string]struct {
		link  LinkConfig
		check func(LinkStats, Stats) (got, want float64)
	}{
		"rate": {LinkConfig{Rate: 60 * cc.Mbps, Queue: 75000}, func(l LinkStats, _ Stats) (float64, float64) { return float64(l.Overflowed), 10000 }},
		"queue": {LinkConfig{Rate: 60 * cc.Mbps, Queue: 150000}, func(l LinkStats, _ Stats) (float64, float64) {
			return l.QueueDelay.Seconds(), 0.02
		}},
		"delay":     {LinkConfig{Delay: 15 * ms}, func(_ LinkStats, r Stats) (float64, float64) { return r.MinRTT.Seconds(), 0.03 }},
		"loss":      {LinkConfig{Loss: 0.2, Delay: ms}, func(l LinkStats, _ Stats) (float64, float64) { return float64(l.Lost) / float64(l.Carried), 0.25 }},
		"duplicate": {LinkConfig{Duplicate: 0.2}, func(_ LinkStats, r Stats) (float64, float64) { return float64(r.Duplicates), 4000 }},
		"policer":   {LinkConfig{Policer: 30 * cc.Mbps}, func(_ LinkStats, r Stats) (float64, float64) { return float64(r.PacketsReceived), 5000 }},
	} {
		t.Run(name, func(t *testing.T) {
			n := New(1)
			link := n.AddLink(test.link)
			f := n.AddFlow(FlowConfig{Path: []*Link{link}, Controller: blast(t, 120*cc.Mbps)})
			n.Run(2 * time.Second)
			got, want := test.check(link.Stats(), f.Receiver.Stats())
			near(t, name, got, want)
		})
	}
}

func TestBunchedPacketsArriveTogether(t *testing.T) {
	n := New(1)
	f := n.AddFlow(FlowConfig{Path: []*Link{n.AddLink(LinkConfig{Bunch: 4 * ms, Delay: ms})}, Controller: blast(t, 120*cc.Mbps)})
	var bunches, packets int64
	f.Receiver.OnWake(func() {
		if now := f.Receiver.Stats().PacketsReceived; now > packets {
			bunches, packets = bunches+1, now
		}
	})
	n.Run(time.Second)
	near(t, "packets in a bunch", float64(packets)/float64(bunches), 40)
}

func TestLargePacketsVanish(t *testing.T) {
	n := New(1)
	f := n.AddFlow(FlowConfig{Path: []*Link{n.AddLink(LinkConfig{Rate: 10 * cc.Mbps, Delay: ms, MTU: 1400})}, MTU: 1280, MaxMTU: 1500})
	n.Run(3 * time.Second)
	if mtu := f.Sender.Stats().MTU; mtu > 1400 || mtu <= 1280 {
		t.Errorf("the sender settled on %d bytes", mtu)
	}
}

func roughTransfer(t *testing.T, seed uint64) (time.Duration, Stats) {
	t.Helper()
	const size = 2 << 20
	n := New(seed)
	rough := LinkConfig{Rate: 50 * cc.Mbps, Delay: 5 * ms, Queue: 50000, Loss: 0.02, Duplicate: 0.02, Reorder: 0.05}
	f := n.AddFlow(FlowConfig{
		Path: []*Link{n.AddLink(rough), n.AddLink(rough)}, Back: []*Link{n.AddLink(rough)},
		ManualWrite: true, Verify: true, Jitter: ms,
	})
	f.Sender.Send(size)
	f.Sender.Finish()
	if !n.RunUntil(time.Minute, f.Receiver.EOF) || f.Receiver.Received() != size || f.Receiver.Err() != nil {
		t.Fatalf("received %d bytes: %v", f.Receiver.Received(), f.Receiver.Err())
	}
	return n.Now(), f.Sender.Stats()
}

func TestARunRepeatsFromItsSeed(t *testing.T) {
	took, stats := roughTransfer(t, 7)
	if again, same := roughTransfer(t, 7); again != took || same != stats {
		t.Errorf("one seed gave %v %+v, then %v %+v", took, stats, again, same)
	}
	if other, _ := roughTransfer(t, 8); other == took {
		t.Errorf("two seeds both took %v", took)
	}
}

func TestVerifyNoticesAChangedByte(t *testing.T) {
	n := New(1)
	f := n.AddFlow(FlowConfig{Path: []*Link{n.AddLink(LinkConfig{Delay: ms})}, ManualWrite: true, Verify: true})
	f.Sender.Send(100000)
	n.Run(time.Second)
	if _, err := f.Sender.core().Write([]byte{patternAt(100000) + 1}); err != nil || f.Receiver.Err() != nil {
		t.Fatal(err, f.Receiver.Err())
	}
	n.Run(time.Second)
	if err := f.Receiver.Err(); !errors.Is(err, ErrCorrupt) {
		t.Errorf("got %v", err)
	}
}

func TestSlowReaderAndGrant(t *testing.T) {
	n := New(1)
	path := []*Link{n.AddLink(LinkConfig{Rate: 100 * cc.Mbps, Delay: 5 * ms})}
	slow, granted := n.AddFlow(FlowConfig{Path: path, ReadRate: 8 * cc.Mbps}), n.AddFlow(FlowConfig{Path: path})
	granted.Sender.HandleControl(func(body []byte) { granted.Sender.SetRateLimit(cc.Rate(body[0]) * cc.Mbps) })
	if err := granted.Receiver.SendControl([]byte{16}); err != nil {
		t.Fatal(err)
	}
	n.Run(5 * time.Second)
	near(t, "bytes read slowly", float64(slow.Receiver.Received()), 5e6)
	near(t, "bytes sent under the grant", float64(granted.Sender.Stats().WireBytesSent), 10e6)
}

// BenchmarkPacket times one packet through the simulator, the core and the default controller.
func BenchmarkPacket(b *testing.B) {
	n := New(1)
	link := n.AddLink(LinkConfig{Rate: cc.Gbps, Delay: 10 * ms, Queue: 2 << 20})
	n.AddFlow(FlowConfig{Path: []*Link{link}})
	b.ReportAllocs()
	n.RunUntil(24*time.Hour, func() bool { return link.stats.Carried >= int64(b.N) })
}
