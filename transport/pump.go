package transport

import (
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// An outbox is the scratch space for sending one batch. Connections share a
// pool of them, so an idle one holds none.
type outbox struct {
	writer  *udpio.Writer
	packets [128]core.Packet
	control [core.MaxControl]byte
}

func (e *Endpoint) outbox() *outbox { return e.outboxes.Get().(*outbox) }

// send flushes an outbox and gives it back. The protocol treats what fails as lost.
func (e *Endpoint) send(out *outbox, path udpio.Path) {
	_ = out.writer.Flush(path)
	e.outboxes.Put(out)
}

// sendDatagram sends one datagram outside any connection.
func (e *Endpoint) sendDatagram(datagram []byte, path udpio.Path) error {
	out := e.outbox()
	defer e.outboxes.Put(out)
	out.writer.Add(append(out.writer.Buffer(), datagram...))
	return out.writer.Flush(path)
}

// encode appends a packet to the outbox's buffer.
func (c *Conn) encode(out *outbox, p core.Packet) []byte {
	if c.session != nil {
		return c.session.Seal(out.writer.Buffer(), c.format, p.Header, p.Body)
	}
	return append(wire.Full.Append(out.writer.Buffer(), p.Header), p.Body...)
}

func (c *Conn) addData(out *outbox, packets []core.Packet) {
	if c.session == nil {
		for _, p := range packets {
			out.writer.Add(c.encode(out, p))
		}
		return
	}
	batch := c.session.Batch(len(packets))
	for i := range packets {
		out.writer.Add(batch.Seal(out.writer.Buffer(), c.format, packets[i].Header, packets[i].Body))
	}
}

func (c *Conn) pollControl(now cc.Time, out *outbox) {
	if k := c.confirm; k != nil && now >= k.due {
		if ended, _ := c.core.Closed(); !ended {
			out.writer.AddAlone(append(out.writer.Buffer(), k.datagram...))
			c.core.Ping()
		}
		k.wait = min(2*k.wait, maxRetry)
		k.due = now.Add(k.wait)
	}
	for {
		p, ok := c.core.PollControl(now, out.control[:])
		if !ok {
			return
		}
		out.writer.AddAlone(c.encode(out, p))
	}
}

// due is when the pump has work next, and Never when it has none for good.
func (c *Conn) due() cc.Time {
	due := c.core.Deadline()
	if c.confirm != nil && due != core.Never {
		due = min(due, c.confirm.due)
	}
	return due
}

// settle follows every change to the core: it wakes whoever can now go on.
func (c *Conn) settle(now cc.Time) {
	// In the midst of a stream the reader is woken with each ACK, and not for each batch.
	if c.reading.waiters > 0 && c.core.Readable() && !c.core.Streaming() {
		c.reading.Broadcast()
	}
	if c.writing.waiters > 0 && c.core.WakeWriter() {
		c.writing.Broadcast()
	}
	if c.wakeAt == 0 {
		return // whoever is sending will look for itself
	}
	ended, _ := c.core.Closed()
	if due := c.due(); due <= now || ended && !c.ended || due == core.Never {
		c.wakeAt = 0
		select {
		case c.wake <- struct{}{}:
		default:
		}
	} else if due < c.wakeAt {
		c.wakeAt = due
		c.timer.Reset(due.Sub(now))
	}
}

// pump sends the connection's data and runs its timers, until it has ended.
func (c *Conn) pump() {
	e := c.endpoint
	c.mu.Lock()
	for streak := 0; ; {
		now := e.now()
		ended, _ := c.core.Closed()
		due := c.due()
		if due == core.Never && c.ended {
			break
		}
		switch {
		case due > now && ended == c.ended:
			c.core.Recycle()
			c.timer.Reset(due.Sub(now))
		case e.crowded && streak >= handOver && c.writing.waiters > 0:
			due = core.Never // the writer's next push or settle takes it from here
			c.writing.Broadcast()
		default:
			c.sendBatch(now)
			streak++
			continue
		}
		c.park(due)
		streak = 0
	}
	c.timer.Stop()
	remote, private := c.path.Remote, c.private
	_, err := c.core.Closed()
	e.mu.Lock()
	delete(e.conns, c.id)
	e.unindex(c, remote)
	e.mu.Unlock()
	e.screen.leave(c)
	c.stopSteering()
	c.gone = true
	c.mu.Unlock()

	e.cfg.Logger.Debug("connection ended", zap.Stringer("peer", remote), zap.Error(err))
	if private {
		go e.Close() // which waits for this goroutine
	}
}

// handOver is how many batches in a row show that the processor is the limit.
const handOver = 4

// park releases the lock until the pump is woken and no writer is sending in its place.
func (c *Conn) park(until cc.Time) {
	for c.wakeAt = until; ; c.overslept = true {
		c.mu.Unlock()
		select {
		case <-c.wake:
		case <-c.timer.C:
		}
		c.mu.Lock()
		if !c.pushing {
			c.wakeAt = 0
			return
		}
	}
}

// push is settle for a writer. With no core to spare, handing data to the pump
// costs more than it gains, so the writer sends what is due itself.
func (c *Conn) push() {
	now := c.endpoint.now()
	if wakeAt := c.wakeAt; wakeAt != 0 && c.endpoint.crowded {
		c.wakeAt, c.pushing, c.overslept = 0, true, false
		for ; c.due() <= now; now = c.endpoint.now() {
			c.sendBatch(now)
		}
		if c.wakeAt, c.pushing = wakeAt, false; c.overslept {
			c.wakeAt = core.Never // its timer is spent
		}
	}
	c.settle(now)
}

// runsPerSend is how many GSO sends one system call makes.
const runsPerSend = 2

// segments returns how many full packets make one GSO send.
func (c *Conn) segments() int { return udpio.Segments(c.core.MTU() - ipOverhead(c.path.Remote)) }

// sendBatch sends what is due. It releases the lock to seal and send.
func (c *Conn) sendBatch(now cc.Time) {
	out := c.endpoint.outbox()
	c.pollControl(now, out)
	room := min(runsPerSend*c.segments(), len(out.packets))
	packets := out.packets[:c.core.PollData(now, out.packets[:room])]
	ended, _ := c.core.Closed()
	if !ended {
		c.look(now)
	}
	path := c.path
	c.settle(now)
	c.mu.Unlock()

	c.addData(out, packets)
	clear(packets)
	c.endpoint.send(out, path)

	c.mu.Lock()
	c.heedTunnel()
	// Close returns only now that the last word is out, as the program may then exit.
	if ended && !c.ended {
		c.ended = true
		c.writing.Broadcast()
	}
}

// A confirmation is a sealed dialler's last handshake packet, which it repeats
// until it hears from the listener.
type confirmation struct {
	datagram []byte
	wait     time.Duration
	due      cc.Time
}
