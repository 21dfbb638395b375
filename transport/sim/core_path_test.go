package sim_test

import (
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
	"github.com/braid-fabric/braid/transport/sim"
)

const ms = time.Millisecond

// steady sends at one rate whatever happens, so that a test sees the protocol
// and not a controller's reaction.
type steady struct {
	rate cc.Rate
	acks func(cc.Ack)
}

func (s steady) OnStart(_ cc.Time, conn cc.Conn) {
	conn.SetWindow(1 << 30)
	conn.SetRate(s.rate)
}

func (s steady) OnAck(ack cc.Ack) {
	if s.acks != nil {
		s.acks(ack)
	}
}
func (steady) OnLoss(cc.Loss)    {}
func (steady) OnTimeout(cc.Time) {}

func at(rate cc.Rate) cc.Factory { return func() cc.Controller { return steady{rate: rate} } }

// A path is one flow over a link in each direction.
type path struct {
	*sim.Network
	*sim.Flow
	out, back *sim.Link
	plain     bool
}

func newPath(link sim.LinkConfig, flow sim.FlowConfig) path {
	n := sim.New(1)
	p := path{Network: n, out: n.AddLink(link), back: n.AddLink(sim.LinkConfig{Delay: link.Delay})}
	flow.Path, flow.Back = []*sim.Link{p.out}, []*sim.Link{p.back}
	p.Flow = n.AddFlow(flow)
	return p
}

// transfer sends so many bytes and the end mark, and fails unless they arrive in time.
func (p path) transfer(t *testing.T, bytes int64, limit time.Duration) {
	t.Helper()
	want := p.Sender.Stats().BytesSent + p.Sender.Stats().Unsent + bytes
	p.Sender.Send(bytes)
	p.Sender.Finish()
	p.await(t, limit, "the end of the stream", p.Receiver.EOF)
	if got := p.Receiver.Received(); got < want {
		t.Fatalf("read %d bytes, want %d", got, want)
	}
}

func (p path) await(t *testing.T, limit time.Duration, what string, done func() bool) {
	t.Helper()
	if !p.RunUntil(limit, done) || p.Receiver.Err() != nil {
		t.Fatalf("waited %v for %s: errors %v and %v\nsender %+v\nreceiver %+v",
			limit, what, p.Sender.Err(), p.Receiver.Err(), p.Sender.Stats(), p.Receiver.Stats())
	}
}

// goodput runs for d and returns the rate at which the receiver read.
func (p path) goodput(d time.Duration) cc.Rate {
	before := p.Receiver.Received()
	p.Run(d)
	return cc.RateOf(p.Receiver.Received()-before, d)
}

func drop(link *sim.Link, match func(sim.Packet) bool) {
	link.Update(func(c *sim.LinkConfig) { c.Drop = match })
}

// dropFirst loses the first n packets that match, and returns how many it has yet to lose.
func dropFirst(link *sim.Link, n int, match func(sim.Packet) bool) *int {
	drop(link, func(p sim.Packet) bool {
		if n > 0 && match(p) {
			n--
			return true
		}
		return false
	})
	return &n
}

func data(seq uint32) func(sim.Packet) bool {
	return func(p sim.Packet) bool { return !p.Control && p.Seq == seq }
}

func control(t wire.Type) func(sim.Packet) bool {
	return func(p sim.Packet) bool { return p.Control && wire.Type(p.Type) == t }
}

// bothPeers runs a test between Braid peers and between plain UDT4 peers.
func bothPeers(t *testing.T, test func(t *testing.T, plain bool)) {
	t.Run("braid", func(t *testing.T) { test(t, false) })
	t.Run("plain", func(t *testing.T) { test(t, true) })
}

func (p path) readAll(bytes int64) func() bool {
	return func() bool { return p.Receiver.Received() == bytes }
}
