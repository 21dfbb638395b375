package core

import (
	"cmp"
	"io"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

const (
	// maxKeepAlive stays under the time for which NATs remember a UDP flow.
	maxKeepAlive = 10 * time.Second
	// plainKeepAlive is short enough for libudt, which gives up after five seconds,
	// and long enough for its retransmission timer, which runs only in silence.
	plainKeepAlive = time.Second
	// farewells is how often a close is sent if nothing answers it.
	farewells = 6
	// minDoubt is the least time that a live peer gets to refute a reset.
	minDoubt = 400 * time.Millisecond
)

// lifecycle covers liveness and the ways to end.
type lifecycle struct {
	heardAt, spokeAt, pingedAt cc.Time
	doubtEnds                  cc.Time

	// closing is set by Close, which waits for as long as advancedAt moves.
	closing    bool
	advancedAt cc.Time

	closed       bool
	err, readErr error
	reason       uint32
	farewells    int
	farewellAt   cc.Time
}

// Close ends the connection once the peer has all that was written. From now on
// arriving data is discarded.
func (c *Conn) Close(now cc.Time) {
	c.now = now
	c.dropUnread()
	if l := &c.life; !l.closed && !l.closing {
		l.closing, l.advancedAt = true, now
		_ = c.CloseWrite() // a plain peer learns of the end from the shutdown
		c.out.closed = true
	}
}

// Abort ends the connection at once, and tells the peer.
func (c *Conn) Abort(now cc.Time) {
	c.now = now
	c.end(ErrAborted, farewells)
	c.dropUnread()
}

// Closed reports whether the connection has ended, and why if it failed. An end
// is no failure if the peer closed in good order and has all that was written.
func (c *Conn) Closed() (bool, error) { return c.life.closed, c.life.err }

// Ping asks the peer for a sign of life.
func (c *Conn) Ping() {
	c.life.pingedAt = c.now
	if c.cfg.Plain {
		c.queue(wire.TypeKeepAlive, 0, padding())
	} else {
		c.queue(wire.TypePing, 0, padding())
	}
}

// Greet sends an ACK, which shows the peer that the connection exists and draws
// a round-trip sample.
func (c *Conn) Greet() { c.acks.urgent = true }

// Doubt takes a claim that the peer no longer knows the connection. Such a claim
// can be replayed, so the connection ends only if the peer then fails to answer.
func (c *Conn) Doubt(now cc.Time) {
	c.now = now
	if l := &c.life; l.closed {
		l.farewells = 0
	} else if l.doubtEnds == Never {
		l.doubtEnds = now.Add(max(3*c.rtt.patience(), minDoubt))
	}
}

// Farewell makes a closed connection repeat its close now, as its socket is about to go.
func (c *Conn) Farewell() {
	if l := &c.life; l.farewells > 0 {
		l.farewells = 0
		c.queueFarewell()
		c.queueFarewell()
	}
}

func (c *Conn) writeError() error {
	switch {
	case c.life.err != nil:
		return c.life.err
	case c.out.closed:
		return ErrWriteClosed
	case c.life.closed:
		return ErrPeerClosed
	}
	return nil
}

// flushed reports whether the peer has every byte that was written.
func (c *Conn) flushed() bool { return c.out.unsent == 0 && c.stats.BytesAcked == c.stats.BytesSent }

// end closes the connection, and tells the peer up to so many times.
func (c *Conn) end(err error, tell int) {
	l := &c.life
	if l.closed {
		return
	}
	l.closed, l.err, l.readErr = true, err, cmp.Or(err, ErrAborted)
	l.farewells, l.farewellAt = tell, c.now
	if err != nil {
		l.reason = wire.CloseAbort
	}
	// The driver may still be reading from these chunks, so they are left to the collector.
	c.out.pieces, c.out.current = ring[piece]{}, 0
	if observer, ok := c.cfg.Controller.(cc.CloseObserver); ok {
		observer.OnClose(c.now)
	}
}

// vanish ends a connection whose peer is gone. If both had finished and only the
// last words were lost, nothing has failed.
func (c *Conn) vanish(err error) {
	if c.out.closed && c.flushed() && c.in.next > c.in.fin {
		err = nil
	}
	c.end(err, 1)
}

func (c *Conn) queueFarewell() {
	if c.cfg.Plain {
		c.queue(wire.TypeShutdown, 0, padding())
	} else {
		c.queue(wire.TypeClose, c.recvWire(c.in.next), wire.AppendWord(nil, c.life.reason))
	}
}

func (c *Conn) handleClose(p Packet) bool {
	reason, err := wire.ParseWord(p.Body)
	next := c.sendSeq(p.Header.Info)
	if err != nil || next < 0 || next > c.flight.sent.hi {
		return false
	}
	c.acknowledge(next)
	switch {
	case reason != wire.CloseOrderly:
		c.vanish(ErrReset)
	case c.flushed():
		c.end(nil, 0)
	default:
		c.end(ErrPeerClosed, 0)
	}
	c.life.farewells = 0
	c.queue(wire.TypeClosed, 0, padding())
	return true
}

// handleShutdown takes UDT4's close, which does not say how much was sent.
func (c *Conn) handleShutdown() {
	if c.flushed() {
		c.end(nil, 0)
	} else {
		c.end(ErrPeerClosed, 0)
	}
	c.life.readErr = io.EOF
	if c.in.next < max(c.in.slots.hi, c.window.refused) {
		c.life.readErr = ErrReset
	}
}

func (c *Conn) handleAfterClose(p Packet) bool {
	if !p.Header.IsControl() {
		return true
	}
	switch p.Header.Type() {
	case wire.TypeClose:
		// The peer may yet need what our own close acknowledges.
		c.Farewell()
		c.queue(wire.TypeClosed, 0, padding())
	case wire.TypeClosed, wire.TypeShutdown:
		c.life.farewells = 0
	}
	return true
}

// keepAlive is the silence after which the peer is pinged.
func (c *Conn) keepAlive() time.Duration {
	if c.cfg.Timeout > 0 {
		return min(c.cfg.Timeout/4, maxKeepAlive)
	}
	return maxKeepAlive
}

func (c *Conn) pingDue() cc.Time {
	l := &c.life
	if l.doubtEnds != Never {
		return l.pingedAt.Add(max(c.rtt.patience()/2, minDoubt/8))
	}
	interval := c.keepAlive()
	if c.cfg.Plain {
		return max(l.spokeAt, l.pingedAt).Add(min(interval, plainKeepAlive))
	}
	// An unanswered ping is repeated sooner, so that loss does not pass for death.
	return max(l.heardAt.Add(interval), l.pingedAt.Add(interval/8))
}

// afterTimeout returns the time at which a wait that began at t has lasted too long.
func (c *Conn) afterTimeout(t cc.Time) cc.Time {
	if c.cfg.Timeout < 0 || c.cfg.Timeout > Never.Sub(max(t, 0)) {
		return Never
	}
	return t.Add(c.cfg.Timeout)
}

// deathDue also covers a path that passes pings but no data.
func (c *Conn) deathDue() cc.Time {
	if c.flight.timeouts > 0 && !c.cfg.Plain {
		return c.afterTimeout(min(c.life.heardAt, c.flight.progressAt))
	}
	return c.afterTimeout(c.life.heardAt)
}

func (c *Conn) drained() bool { return c.flight.sent.len() == 0 && !c.out.pending() }

func (c *Conn) closeDue() cc.Time {
	switch {
	case !c.life.closing:
		return Never
	case c.drained():
		return c.now
	}
	return c.afterTimeout(c.life.advancedAt)
}

func (c *Conn) lifeDue() cc.Time {
	switch l := &c.life; {
	case !l.closed:
		return min(c.pingDue(), c.deathDue(), c.closeDue(), l.doubtEnds)
	case l.farewells > 0:
		return l.farewellAt
	}
	return Never
}

func (c *Conn) tickLife() {
	l := &c.life
	switch {
	case l.closed:
	case l.closing && c.drained():
		if c.cfg.Plain && c.in.next > 0 {
			// The shutdown acknowledges nothing, so an ACK goes first.
			c.acks.urgent = true
			p, _ := c.pollAck(nil)
			*c.queued.push() = p
		}
		c.end(nil, farewells)
	case c.now >= l.doubtEnds:
		c.vanish(ErrReset)
	case c.now >= c.deathDue():
		c.vanish(ErrPeerTimeout)
	case c.now >= c.closeDue():
		if c.now.Sub(l.heardAt) > c.cfg.Timeout/2 {
			c.vanish(ErrPeerTimeout)
		}
		c.end(ErrUndelivered, farewells)
	case c.now >= c.pingDue():
		c.Ping()
		c.trim()
	}
	if l.farewells > 0 && c.now >= l.farewellAt {
		l.farewells--
		l.farewellAt = c.now.Add(c.rtt.patience())
		c.queueFarewell()
	}
}

// trim gives back the memory that an idle connection does not need.
func (c *Conn) trim() {
	c.flight.sent.trim()
	c.flight.resent.trim()
	c.in.slots.trim()
	c.out.pieces.trim()
	c.holes.young.trim()
	c.holes.asked.trim()
	if tail := c.in.tail; tail != nil && tail.refs == 0 {
		tail.refs++
		c.in.unref(tail)
	}
}
