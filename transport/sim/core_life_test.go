package sim_test

import (
	"errors"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
	"github.com/braid-fabric/braid/transport/internal/wire"
	"github.com/braid-fabric/braid/transport/sim"
)

func closed(e *sim.End) func() bool {
	return func() bool {
		done, _ := e.Core().Closed()
		return done
	}
}

// awaitClosed polls, since asking wakes the end.
func (p path) awaitClosed(t *testing.T, e *sim.End, limit time.Duration) error {
	t.Helper()
	for end := p.Now() + limit; !closed(e)(); p.Run(5 * ms) {
		if p.Now() > end {
			t.Fatalf("still open after %v", limit)
		}
	}
	_, err := e.Core().Closed()
	return err
}

func TestCloseDeliversWhatIsQueued(t *testing.T) {
	bothPeers(t, func(t *testing.T, plain bool) {
		p := newPath(sim.LinkConfig{Delay: 10 * ms, Loss: 0.1}, sim.FlowConfig{Controller: at(10 * cc.Mbps), ManualWrite: true, Verify: true, Plain: plain})
		p.Sender.Send(200_000)
		p.Run(ms)
		p.Sender.Core().Close(p.Sender.Now())
		if err := p.awaitClosed(t, p.Sender, 5*time.Second); err != nil || p.Receiver.Received() != 200_000 {
			t.Fatalf("Close gave %v with %d bytes read", err, p.Receiver.Received())
		}
		p.await(t, time.Second, "the end", p.Receiver.EOF)
	})
}

func TestLostCloseIsSentAgain(t *testing.T) {
	for _, lose := range []wire.Type{wire.TypeFin, wire.TypeClose, wire.TypeShutdown} {
		p := newPath(sim.LinkConfig{Delay: 10 * ms}, sim.FlowConfig{ManualWrite: true, Plain: lose == wire.TypeShutdown})
		left := dropFirst(p.out, 3, control(lose))
		p.Sender.Core().Close(p.Sender.Now())
		if err := p.awaitClosed(t, p.Receiver, 2*time.Second); err != nil || *left != 0 || !p.Receiver.EOF() {
			t.Errorf("losing type %#x: error %v, %d left to lose, EOF %v", lose, err, *left, p.Receiver.EOF())
		}
	}
}

func TestCloseFailsWhenThePeerNeverReads(t *testing.T) {
	p := newPath(sim.LinkConfig{Delay: 10 * ms}, sim.FlowConfig{ManualRead: true, Memory: 1 << 20})
	p.Run(5 * time.Second)
	p.Sender.Core().Close(p.Sender.Now())
	if err := p.awaitClosed(t, p.Sender, time.Minute); !errors.Is(err, core.ErrUndelivered) {
		t.Errorf("the sender got %v", err)
	}
	if err := p.awaitClosed(t, p.Receiver, time.Second); !errors.Is(err, core.ErrReset) {
		t.Errorf("the receiver got %v", err)
	}
}

func TestDeadPeerIsDetected(t *testing.T) {
	bothPeers(t, func(t *testing.T, plain bool) {
		p := newPath(sim.LinkConfig{Delay: 10 * ms}, sim.FlowConfig{ManualWrite: true, Timeout: 10 * time.Second, Plain: plain})
		p.Run(time.Minute)
		p.back.Update(func(c *sim.LinkConfig) { c.Down = true })
		if p.Run(7 * time.Second); closed(p.Sender)() {
			t.Fatal("gave up early")
		}
		if err := p.awaitClosed(t, p.Sender, 3100*ms); !errors.Is(err, core.ErrPeerTimeout) {
			t.Errorf("got %v", err)
		}
	})
}

func TestLivePeerRefutesAReset(t *testing.T) {
	p := newPath(sim.LinkConfig{Delay: 10 * ms}, sim.FlowConfig{ManualWrite: true})
	p.Sender.Core().Doubt(p.Sender.Now())
	p.Run(5 * time.Second)
	p.transfer(t, 1000, time.Second)
}

func TestSequenceAndTimestampWrap(t *testing.T) {
	bothPeers(t, func(t *testing.T, plain bool) {
		link := sim.LinkConfig{Delay: 10 * ms, Loss: 0.05, Reorder: 0.05}
		p := newPath(link, sim.FlowConfig{Controller: at(50 * cc.Mbps), ManualWrite: true, Verify: true, FirstSeq: wire.SeqMask - 300, Plain: plain})
		const wrap = time.Microsecond << 32
		p.Run(wrap - 50*ms) // idle up to the wrap, and busy across it
		p.Sender.Send(1e6)
		p.await(t, 2*time.Second, "data across both wraps", p.readAll(1e6))
		p.Run(wrap + time.Minute) // idle across the next
		p.Sender.Send(1e6)
		p.await(t, 2*time.Second, "data after an idle wrap", p.readAll(2e6))
		if s := p.Sender.Stats(); s.RTT > 40*ms || s.Invalid+p.Receiver.Stats().Invalid != 0 {
			t.Errorf("stats after the wraps: %+v", s)
		}
	})
}

func TestBadPacketsAreCountedAndHarmless(t *testing.T) {
	bothPeers(t, func(t *testing.T, plain bool) {
		p := newPath(sim.LinkConfig{Delay: 10 * ms}, sim.FlowConfig{Controller: at(20 * cc.Mbps), Verify: true, Plain: plain})
		p.Run(200 * ms)
		const far = 1 << 29
		ctl := func(t wire.Type, info uint32, body []byte) core.Packet {
			return core.Packet{Header: wire.Control(t, info), Body: body}
		}
		bad := []core.Packet{
			{Header: wire.Header{Word0: far}, Body: []byte("beyond the window")},
			{Header: wire.Header{Word0: wire.SeqMask}, Body: []byte("before the start")},
			{Header: wire.Header{Word0: 400}, Body: make([]byte, 3000)},
			ctl(wire.TypeAck, 1, wire.Ack{Next: far}.Append(nil)),
			ctl(wire.TypeAck, 1, []byte{1, 2, 3}),
			ctl(wire.TypeNak, 0, wire.AppendRange(nil, 0, far)),
			ctl(wire.TypeNak, 0, wire.AppendRange(nil, 9, 3)),
			ctl(wire.TypeAck2, far, nil),
			ctl(wire.TypeDrop, 1, wire.Drop{First: 400, Last: 500}.Append(nil)),
			ctl(wire.TypeReport, 1, wire.Report{Ack: wire.Ack{Next: far}}.Append(nil)),
			ctl(wire.TypeReport, 1, wire.AppendBlock(wire.Report{}.Append(nil), far, 1)),
			ctl(wire.TypeFin, far, wire.AppendWord(nil, 0)),
			ctl(wire.TypeClose, far, wire.AppendWord(nil, wire.CloseAbort)),
			ctl(wire.TypeFragment, far, wire.Fragment{Total: 1, Data: []byte{1}}.Append(nil)),
			ctl(99<<16, 0, nil),
		}
		for _, end := range []*sim.End{p.Sender, p.Receiver} {
			for i, packet := range bad {
				if end.Core().Handle(end.Now(), &packet) {
					t.Errorf("packet %d was taken", i)
				}
			}
			if got := end.Stats().Invalid; got != int64(len(bad)) {
				t.Errorf("counted %d of %d", got, len(bad))
			}
		}
		p.await(t, 2*time.Second, "more data", func() bool { return p.Receiver.Received() > 2e6 })
	})
}
