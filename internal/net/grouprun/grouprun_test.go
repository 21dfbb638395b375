package grouprun

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/transport/cc"
)

// A pipe is a source with endless data on a perfect path. The bubble in which
// each test runs also fails it if a goroutine is left behind.
type pipe struct {
	mu      sync.Mutex
	rate    cc.Rate
	since   time.Time
	arrived float64
	cut     bool
	credit  int64

	flow   *Flow
	member *Member
}

func connect(u *Uplink, r *Receiver, weight float64) *pipe {
	p := &pipe{since: time.Now()}
	p.flow = u.Add(Outbound{Observe: p.observe, SetRate: func(rate cc.Rate) { p.with(func() { p.rate = rate }) }})
	p.member = r.Add(Inbound{
		Source: groupcc.SourceConfig{Weight: weight}, Observe: p.observe,
		Send: func(body []byte) {
			p.with(func() {
				if !p.cut {
					p.flow.Handle(body)
				}
			})
		},
		SetCredit: func(bytes int64) { p.with(func() { p.credit = bytes }) },
	})
	return p
}

func (p *pipe) with(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.arrived, p.since = p.arrived+p.rate.BytesIn(time.Since(p.since)), time.Now()
	f()
}

func (p *pipe) observe() (o groupcc.Observation) {
	p.with(func() {
		o = groupcc.Observation{Arrived: int64(p.arrived), Packets: int64(p.arrived / 1500), Drained: int64(p.arrived), RTT: time.Millisecond}
	})
	return o
}

func (p *pipe) want(t *testing.T, mbps cc.Rate) {
	t.Helper()
	time.Sleep(2 * time.Second)
	p.with(func() {
		if got := p.rate / cc.Mbps; got < 0.98*mbps || got > 1.02*mbps {
			t.Errorf("the limit is %v, want %v", p.rate, mbps*cc.Mbps)
		}
	})
}

func TestGrantsReachTheSourcesAndExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := NewReceiver(groupcc.Config{Capacity: 100 * cc.Mbps, Memory: 8 << 20})
		defer r.Close()
		u1, u2 := NewUplink(0), NewUplink(0)
		defer u1.Close()
		defer u2.Close()
		a, b := connect(u1, r, 1), connect(u2, r, 3)
		a.want(t, 25)
		b.want(t, 75)
		a.with(func() {
			if a.credit < 2<<20 || a.credit > a.member.Grant().Credit || a.member.Grant().Reason != groupcc.ReasonShare || a.flow.Grant().Reason != groupcc.ReasonShare {
				t.Errorf("credit %d, grant %v at the sink and %v at the source", a.credit, a.member.Grant(), a.flow.Grant())
			}
		})

		a.member.SetRate(60 * cc.Mbps)
		b.want(t, 40)
		a.member.Remove()
		b.want(t, 100)
		b.with(func() { b.cut = true })
		b.want(t, 0)
	})
}

func TestUplinkIsSharedAmongSinks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u := NewUplink(100 * cc.Mbps)
		defer u.Close()
		var pipes []*pipe
		for _, capacity := range []cc.Rate{10 * cc.Mbps, cc.Gbps, cc.Gbps} {
			r := NewReceiver(groupcc.Config{Capacity: capacity})
			defer r.Close()
			pipes = append(pipes, connect(u, r, 1))
		}
		pipes[0].want(t, 10)
		pipes[1].want(t, 45)
		pipes[2].want(t, 45)
		pipes[2].flow.Remove()
		pipes[1].want(t, 90)
	})
}

func TestGoroutinesEndWithTheLastMemberAndStartAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, u := NewReceiver(groupcc.Config{Capacity: cc.Mbps}), NewUplink(0)
		for range 2 {
			p := connect(u, r, 1)
			p.want(t, 1)
			p.member.Remove()
			p.flow.Remove()
			synctest.Wait()
		}
	})
}

func TestQuietGroupRestsUntilWoken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := NewReceiver(groupcc.Config{Capacity: 100 * cc.Mbps})
		defer r.Close()
		var looks, arrived atomic.Int64
		var source groupcc.Sender
		member := r.Add(Inbound{
			Wakes: true,
			Observe: func() groupcc.Observation {
				looks.Add(1)
				return groupcc.Observation{Arrived: arrived.Load()}
			},
			Send: func(body []byte) {
				if r.now() > cc.Time(time.Second) && source.Grant(r.now()).Rate == 0 {
					t.Error("a grant has expired")
				}
				_ = source.Handle(r.now(), body)
			},
		})
		looksIn := func(span time.Duration) int64 {
			before := looks.Load()
			time.Sleep(span)
			return looks.Load() - before
		}
		time.Sleep(2 * restAfter)
		if n := looksIn(10 * restTick); n > 11 {
			t.Errorf("a quiet source was looked at %d times", n)
		}
		arrived.Store(1500)
		member.Wake()
		if n := looksIn(30 * time.Millisecond); n < 2 {
			t.Errorf("a woken group looked %d times", n)
		}
	})
}
