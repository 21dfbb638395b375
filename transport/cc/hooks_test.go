package cc_test

import (
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

// recorder is a user's controller that takes every event, after start has set it up.
type recorder struct {
	start func(cc.Conn)

	acks, closes                    int
	sent, received, delivered, lost cc.Packets
	timeouts                        []cc.Time
	message                         string
}

func (r *recorder) OnStart(_ cc.Time, conn cc.Conn)     { r.start(conn) }
func (r *recorder) OnAck(ack cc.Ack)                    { r.acks, r.delivered = r.acks+1, r.delivered+ack.Delivered }
func (r *recorder) OnLoss(loss cc.Loss)                 { r.lost += cc.Packets(loss.Last-loss.First) + 1 }
func (r *recorder) OnTimeout(now cc.Time)               { r.timeouts = append(r.timeouts, now) }
func (r *recorder) OnPacketSent(cc.Time, cc.Packet)     { r.sent++ }
func (r *recorder) OnPacketReceived(cc.Time, cc.Packet) { r.received++ }
func (r *recorder) OnMessage(_ cc.Time, body []byte)    { r.message = string(body) }
func (r *recorder) OnClose(cc.Time)                     { r.closes++ }

type recording struct {
	*sim.Network
	*sim.Flow
	sender, receiver *recorder
}

// record starts a flow with a 20 ms round trip and 1,000 packets a second.
func record(link sim.LinkConfig, sender, receiver func(cc.Conn)) recording {
	r := recording{Network: sim.New(1), receiver: &recorder{start: receiver}}
	r.sender = &recorder{start: func(conn cc.Conn) {
		conn.SetWindow(1000)
		conn.SetRate(12 * cc.Mbps)
		sender(conn)
	}}
	r.Flow = r.AddFlow(sim.FlowConfig{
		Path: []*sim.Link{r.AddLink(link)}, Delay: 10 * time.Millisecond,
		Controller:         func() cc.Controller { return r.sender },
		ReceiverController: func() cc.Controller { return r.receiver },
	})
	return r
}

func unchanged(cc.Conn) {}

func TestAControllerSeesEveryEvent(t *testing.T) {
	packets := 0
	r := record(sim.LinkConfig{Drop: func(p sim.Packet) bool {
		if p.Control {
			return false
		}
		packets++
		return packets >= 100 && packets < 103
	}}, unchanged, func(conn cc.Conn) { conn.SendMessage([]byte("hello")) })
	r.Run(time.Second)
	r.Stop()
	r.Run(time.Second)

	s := r.sender
	if s.sent < 995 || s.sent > 1005 || s.lost != 3 || r.receiver.received != s.sent-3 || s.delivered < s.sent-30 {
		t.Errorf("sender %+v, receiver %+v; want 1,000 sent and all but 3 received", s, r.receiver)
	}
	if s.message != "hello" || s.closes != 1 || r.receiver.closes != 1 {
		t.Errorf("message %q, and %d and %d closes", s.message, s.closes, r.receiver.closes)
	}
}

func TestAControllerSetsTheWindow(t *testing.T) {
	r := record(sim.LinkConfig{Down: true}, func(conn cc.Conn) { conn.SetWindow(7) }, unchanged)
	r.Run(15 * time.Millisecond)
	if r.sender.sent != 7 {
		t.Errorf("%d packets sent under a window of 7", r.sender.sent)
	}
}

func TestAControllerSetsHowOftenItsEndAcknowledges(t *testing.T) {
	for _, tc := range []struct {
		timer     time.Duration
		interval  cc.Packets
		perSecond int
	}{{50 * time.Millisecond, 1000, 20}, {time.Second, 10, 100}} {
		r := record(sim.LinkConfig{}, unchanged, func(conn cc.Conn) {
			conn.SetAckTimer(tc.timer)
			conn.SetAckInterval(tc.interval)
		})
		r.Run(10 * time.Second)
		if got := r.sender.acks; got < 9*tc.perSecond || got > 11*tc.perSecond {
			t.Errorf("timer %v and interval %d: %d ACKs in 10 s, want %d", tc.timer, tc.interval, got, 10*tc.perSecond)
		}
	}
}

func TestAControllerSetsTheRTO(t *testing.T) {
	const rto = 3 * time.Second
	r := record(sim.LinkConfig{Down: true}, func(conn cc.Conn) { conn.SetRTO(rto) }, unchanged)
	start := r.Sender.Now()
	r.Run(rto + time.Millisecond)
	if got := r.sender.timeouts; len(got) != 1 || got[0].Sub(start) != rto {
		t.Errorf("timeouts at %v, from a start at %v", got, start)
	}
}
