package sim

import (
	"math"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
)

// Stats are one end's totals and instant values. The fields mean what those of
// the same names in the transport's Stats do.
type Stats = core.Stats

// An End is one side of a flow: the protocol core and the application above it.
type End struct {
	net  *Network
	cfg  *FlowConfig
	conn *core.Conn
	peer *End
	path []*Link

	timer     timer
	deadline  cc.Time // what the timer was set for, before jitter
	onControl func(body []byte)
	onPoll    func()

	backlog, written, read int64
	finish, eof            bool
	err                    error
}

// Stats returns the end's counters.
func (e *End) Stats() Stats { return e.conn.Stats() }

// SetRateLimit caps the sending rate, as a grant does. Zero lifts the cap.
func (e *End) SetRateLimit(limit cc.Rate) { e.core().SetRateLimit(limit) }

// SetReceiveWindow bounds the bytes that may wait unread.
func (e *End) SetReceiveWindow(bytes int64) { e.core().SetReceiveWindow(bytes) }

// SendControl sends an unreliable control message to the other end.
func (e *End) SendControl(body []byte) error { return e.core().SendControl(body) }

// HandleControl sets the function that receives control messages. The body is valid only during the call.
func (e *End) HandleControl(handle func(body []byte)) { e.onControl = handle }

// OnWake sets a function that runs whenever packets or timers wake this end,
// before it sends: the place for an application of your own.
func (e *End) OnWake(f func()) { e.onPoll = f }

// core returns the protocol core for a call that may give it work, and so wakes the end.
func (e *End) core() *core.Conn {
	e.wake()
	return e.conn
}

// Now returns the time on the core's clock.
func (e *End) Now() cc.Time { return e.net.now }

func (e *End) synthetic() bool { return !e.cfg.Verify && !e.cfg.messages }

func (e *End) wake() {
	e.deadline = 0
	e.net.timers.set(&e.timer, e.net.now)
}

// poll lets the application and then the core do all that they can now.
func (e *End) poll() {
	n := e.net
	if e.onPoll != nil {
		e.onPoll()
	}
	if cfg := e.cfg; !cfg.ManualRead && cfg.ReadRate == 0 && !cfg.messages {
		e.consume(math.MaxInt64)
	}
	e.supply()
	for {
		p, ok := e.conn.PollControl(n.now, n.control)
		if !ok {
			break
		}
		e.transmit(&p)
	}
	for {
		count := e.conn.PollData(n.now, n.batch[:])
		if count == 0 {
			break
		}
		for i := range count {
			e.transmit(&n.batch[i])
		}
		e.supply()
	}
	e.sleep()
}

func (e *End) transmit(out *core.Packet) {
	p := packet{Packet: *out, from: e, size: int32(e.conn.Size(out))}
	if !e.synthetic() || out.Header.IsControl() {
		p.Body, p.owned = e.net.keep(out.Body), true
	}
	p.advance()
}

func (e *End) sleep() {
	n := e.net
	deadline := e.conn.Deadline()
	if deadline == e.deadline && e.timer.slot != 0 && e.timer.at > n.now {
		return
	}
	e.deadline = deadline
	if deadline == core.Never {
		n.timers.stop(&e.timer)
		return
	}
	// Time always moves on, so that a run ends even if the core asks to be polled for ever.
	at := max(deadline, n.now+1)
	if e.cfg.Jitter > 0 {
		at += cc.Time(n.rng.Int64N(int64(e.cfg.Jitter)))
	}
	n.timers.set(&e.timer, at)
}
