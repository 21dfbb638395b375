package core

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// Unsent data need only last until the writer is next scheduled. More would add
// delay, and push the buffers out of the processor's cache.
const (
	unsentTime = 25 * time.Millisecond
	minUnsent  = 256 << 10
	maxUnsent  = 2 << 20
	// Tiny messages cost more than their bytes, so their number is bounded too.
	maxWaiting = 4096
)

// A piece is a run of written bytes: part of a stream, a whole message, or the FIN.
type piece struct {
	data  []byte
	chunk *Chunk
	msg   *message
	fin   bool
	// cut counts the bytes that have been made into packets, the last numbered end-1.
	cut int
	end int64
}

// A message is what the packets of one message share.
type message struct {
	word        wire.Message // the number and the in-order flag
	expires     cc.Time
	first, last int64 // first is -1 until a packet is cut
	abandoned   bool
}

// sendBuffer holds written bytes until they are acknowledged in order.
type sendBuffer struct {
	pieces ring[piece]
	// current is the first piece that is not wholly cut.
	current int64
	unsent  int64
	// spent holds acknowledged chunks. The driver may still be reading a copy from
	// one, so they are freed only by the next PollData.
	spent    []*Chunk
	messages wire.Message
	closed   bool
}

func (b *sendBuffer) pending() bool { return b.current < b.pieces.hi }

// release drops the pieces whose packets all lie below next.
func (b *sendBuffer) release(next int64) {
	for b.pieces.lo < b.current && b.pieces.front().end <= next {
		if chunk := b.pieces.front().chunk; chunk != nil {
			b.spent = append(b.spent, chunk)
		}
		b.pieces.pop()
	}
}

// Recycle frees acknowledged chunks as PollData does, and likewise ends the life of its bodies.
func (c *Conn) Recycle() {
	b := &c.out
	for i, chunk := range b.spent {
		chunk.Free()
		b.spent[i] = nil
	}
	b.spent = b.spent[:0]
}

// Writable returns how many bytes Write would take.
func (c *Conn) Writable() int {
	limit := int64(maxUnsent)
	if c.pacer.rate > 0 {
		limit = int64(min(max(c.pacer.rate.BytesIn(unsentTime), minUnsent), maxUnsent))
	}
	if c.cfg.Messages && c.out.pieces.hi-c.out.current >= maxWaiting {
		return 0
	}
	held := c.stats.BytesSent - c.stats.BytesAcked
	return int(max(min(limit, c.cfg.Memory-held)-c.out.unsent, 0))
}

// WakeWriter reports whether a blocked writer would now get enough done.
func (c *Conn) WakeWriter() bool {
	room := int64(c.Writable())
	return c.writeError() != nil || room > 0 && room >= c.out.unsent/2
}

// Write takes as much of a stream as there is room for.
func (c *Conn) Write(p []byte) (int, error) {
	if err := c.writeError(); err != nil {
		return 0, err
	}
	p = p[:min(len(p), c.Writable())]
	for rest := p; len(rest) > 0; {
		tail, room := c.tail()
		n := min(room, len(rest))
		if c.cfg.Synthetic {
			tail.data = tail.data[:len(tail.data)+n]
		} else {
			tail.data = append(tail.data, rest[:n]...)
		}
		rest = rest[n:]
	}
	c.out.unsent += int64(len(p))
	return len(p), nil
}

// tail returns a piece with room, which ends where a full packet will.
func (c *Conn) tail() (*piece, int) {
	b := &c.out
	if b.pieces.len() > 0 {
		last := b.pieces.at(b.pieces.hi - 1)
		if room := last.cut + c.wholePackets(ChunkSize-last.cut) - len(last.data); room > 0 {
			b.current = min(b.current, b.pieces.hi-1)
			return last, room
		}
	}
	last := b.pieces.push()
	if c.cfg.Synthetic {
		last.data = zeros[:0]
	} else {
		last.chunk = NewChunk()
		last.data = last.chunk.Bytes[:0]
	}
	return last, c.wholePackets(ChunkSize)
}

func (c *Conn) wholePackets(n int) int { return n - n%c.payloadIn(c.mtu.size) }

// Payload returns how much a full packet carries.
func (c *Conn) Payload() int { return c.payloadIn(c.mtu.size) }

// Shortfall returns how many more bytes would make the last unsent packet a full one.
func (c *Conn) Shortfall() int {
	if !c.out.pending() {
		return 0
	}
	last, size := c.out.pieces.at(c.out.pieces.hi-1), c.payloadIn(c.mtu.size)
	short := (size - (len(last.data)-last.cut)%size) % size
	if len(last.data)+short > ChunkSize {
		return 0
	}
	return short
}

// WriteChunk is Write without the copy. If there is any room it takes over the
// chunk, which holds n > 0 bytes, and returns true.
func (c *Conn) WriteChunk(chunk *Chunk, n int) (bool, error) {
	if err := c.writeError(); err != nil || c.Writable() == 0 {
		return false, err
	}
	*c.out.pieces.push() = piece{data: chunk.Bytes[:n], chunk: chunk}
	c.out.unsent += int64(n)
	return true, nil
}

// MaxMessage returns the largest message that is sure to fit the peer's window.
func (c *Conn) MaxMessage() int {
	return int(min(int64(c.cfg.PeerWindow)*int64(c.payloadIn(c.cfg.MTU))/2, c.cfg.Memory))
}

// WriteMessage takes the whole message and returns true, or has no room for it
// yet. A ttl of zero never runs out.
func (c *Conn) WriteMessage(now cc.Time, p []byte, ttl time.Duration, inOrder bool) (bool, error) {
	if err := c.writeError(); err != nil {
		return false, err
	}
	if len(p) > c.MaxMessage() {
		return false, fmt.Errorf("%w: %d bytes, where this connection's limit is %d", ErrTooLarge, len(p), c.MaxMessage())
	}
	if c.Writable() == 0 {
		return false, nil
	}
	msg := &message{expires: Never, first: -1}
	if ttl > 0 && ttl < Never.Sub(now) {
		msg.expires = now.Add(ttl)
	}
	if inOrder {
		msg.word = wire.InOrder
	}
	*c.out.pieces.push() = piece{data: bytes.Clone(p), msg: msg}
	c.out.unsent += int64(len(p))
	return true, nil
}

// CloseWrite ends the outgoing direction after what has been written.
func (c *Conn) CloseWrite() error {
	switch {
	case c.cfg.Plain:
		return fmt.Errorf("half-close needs a Braid peer: %w", errors.ErrUnsupported)
	case c.life.closed:
		return c.life.err
	case !c.out.closed:
		c.out.closed = true
		c.out.pieces.push().fin = true
	}
	return nil
}

// cut makes the next packet from the current piece and returns its number. It
// returns false if it discarded a message instead.
func (c *Conn) cut() (int64, bool) {
	b := &c.out
	p, seq := b.pieces.at(b.current), c.flight.sent.hi
	size := c.payloadIn(c.mtu.size)
	word := wire.First | wire.Last | 1 // what a UDT4 stream ignores
	if m := p.msg; m != nil {
		// MaxMessage counts on packets of at least the first size.
		size = max(size, c.payloadIn(c.cfg.MTU))
		if c.expired(m) {
			b.unsent -= int64(len(p.data) - p.cut)
			p.data = p.data[:p.cut]
			if m.first < 0 {
				b.current++
				b.release(c.flight.sent.lo)
				return 0, false
			}
			// One more number is spent, on a drop request that is sure to arrive.
		}
		if m.first < 0 {
			b.messages = b.messages%(wire.MessageMask-1) + 1
			m.first, m.word = seq, m.word|b.messages
		}
		m.last, word = seq, m.word
		if p.cut == 0 {
			word |= wire.First
		}
		if len(p.data)-p.cut <= size {
			word |= wire.Last
		}
	}
	n := min(size, len(p.data)-p.cut)
	r := c.flight.sent.push()
	r.body, r.msg, r.word, r.fin = p.data[p.cut:p.cut+n], p.msg, word, p.fin
	p.cut, p.end = p.cut+n, seq+1
	if p.cut == len(p.data) {
		b.current++
	}
	b.unsent -= int64(n)
	c.stats.BytesSent += int64(n)
	c.mtu.wanted = c.mtu.wanted || n == size
	return seq, true
}

// expired reports whether m's time to live has run out, and counts it once.
func (c *Conn) expired(m *message) bool {
	if !m.abandoned && c.now > m.expires {
		m.abandoned = true
		c.stats.MessagesExpired++
	}
	return m.abandoned
}
