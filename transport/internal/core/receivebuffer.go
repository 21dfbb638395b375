package core

import (
	"io"
	"math"

	"github.com/braid-fabric/braid/transport/internal/wire"
)

const noFin = math.MaxInt64

// A slot says where a received packet's payload lies.
type slot struct {
	chunk    *Chunk
	from, to int32
	word     wire.Message
	// void marks a number with nothing to read: the FIN, or part of a message
	// that was dropped or has been read out of order.
	void bool
	// missed is set once the packet has been counted as lost.
	missed bool
}

// receiveBuffer holds packets until they are read. Payloads are packed into
// chunks as they arrive, so memory follows the data and not the window, and a
// run that came in order is read with one copy.
type receiveBuffer struct {
	// slots runs from the first unread packet to the highest that has arrived.
	slots   ring[slot]
	present seqSet
	next    int64 // the first missing packet
	fin     int64
	unread  int64

	tail   *Chunk
	used   int
	chunks int

	partial  map[int64]*partial
	messages assembler
}

func (b *receiveBuffer) has(seq int64) bool { return seq < b.next || b.present.has(seq) }

// Spare returns the place where the next payload of n bytes would be stored. A
// driver that decrypts straight into it saves Handle the copy.
func (c *Conn) Spare(n int) []byte { return c.in.spare(n) }

func (b *receiveBuffer) spare(n int) []byte {
	if b.tail == nil || b.used+n > ChunkSize {
		if b.tail == nil || b.tail.refs > 0 {
			b.tail = NewChunk()
			b.chunks++
		}
		b.used = 0
	}
	return b.tail.Bytes[b.used : b.used+n : b.used+n]
}

func (b *receiveBuffer) store(s *slot, body []byte, synthetic bool) {
	b.unread += int64(len(body))
	if synthetic || len(body) == 0 {
		s.to = int32(len(body))
		return
	}
	if place := b.spare(len(body)); &place[0] != &body[0] {
		copy(place, body)
	}
	s.chunk, s.from, s.to = b.tail, int32(b.used), int32(b.used+len(body))
	b.used += len(body)
	b.tail.refs++
}

func (b *receiveBuffer) unref(chunk *Chunk) {
	if chunk == nil {
		return
	}
	if chunk.refs--; chunk.refs == 0 {
		if chunk == b.tail {
			b.tail = nil
		}
		b.chunks--
		chunk.Free()
	}
}

// empty lets go of a slot's payload.
func (b *receiveBuffer) empty(s *slot) {
	b.unread -= int64(s.to - s.from)
	b.unref(s.chunk)
	s.chunk, s.from, s.to, s.void = nil, 0, 0, true
}

// A Lease is a run of stream bytes that stays valid until it is given back.
type Lease struct {
	Bytes []byte
	chunk *Chunk
}

// Borrow consumes up to limit bytes that lie together, and lends them out. With
// nothing to read it returns no bytes, and the error that Read would.
func (c *Conn) Borrow(limit int) (Lease, error) {
	b := &c.in
	var chunk *Chunk
	var from, n int32
	room := int32(min(limit, ChunkSize))
	for b.slots.lo < b.next && n < room {
		s := b.slots.front()
		if take := min(s.to-s.from, room-n); take > 0 {
			if n == 0 {
				if chunk, from = s.chunk, s.from; chunk != nil {
					chunk.refs++
				}
			} else if s.chunk != chunk || chunk != nil && s.from != from+n {
				break
			}
			s.from, n = s.from+take, n+take
		}
		if s.from == s.to {
			b.unref(s.chunk)
			b.slots.pop()
		}
	}
	b.unread -= int64(n)
	c.stats.BytesRead += int64(n)
	switch {
	case n == 0 && b.slots.lo == b.next:
		return Lease{}, c.readError()
	case chunk == nil:
		return Lease{Bytes: zeros[:n]}, nil
	}
	return Lease{Bytes: chunk.Bytes[from : from+n], chunk: chunk}, nil
}

// Return ends a lease.
func (c *Conn) Return(l Lease) { c.in.unref(l.chunk) }

// Read returns 0, nil when nothing waits, and io.EOF after the peer's CloseWrite.
func (c *Conn) Read(p []byte) (int, error) {
	return c.consume(len(p), func(at int, run []byte) { copy(p[at:], run) })
}

// Discard is Read without the copy.
func (c *Conn) Discard(n int) (int, error) { return c.consume(n, func(int, []byte) {}) }

func (c *Conn) consume(limit int, use func(at int, run []byte)) (int, error) {
	n := 0
	for n < limit {
		lease, err := c.Borrow(limit - n)
		if len(lease.Bytes) == 0 {
			if n == 0 {
				return 0, err
			}
			break
		}
		use(n, lease.Bytes)
		n += len(lease.Bytes)
		c.Return(lease)
	}
	return n, nil
}

// Readable reports whether a read might return data or an error.
func (c *Conn) Readable() bool {
	if c.cfg.Messages {
		_, _, ok := c.nextMessage()
		return ok || c.readError() != nil
	}
	return c.in.slots.lo < c.in.next || c.readError() != nil
}

// readError is what a read returns once everything has been read.
func (c *Conn) readError() error {
	if c.in.next > c.in.fin {
		return io.EOF
	}
	return c.life.readErr
}

// dropUnread discards what has arrived in order, as nobody will read it.
func (c *Conn) dropUnread() {
	b := &c.in
	for b.slots.lo < b.next {
		b.empty(b.slots.front())
		b.slots.pop()
	}
	b.messages = assembler{}
}
