package core

import (
	"slices"

	"github.com/braid-fabric/braid/transport/internal/wire"
)

// A span is the packets in [first, end).
type span struct{ first, end int64 }

// An assembly counts the packets of an unordered message.
type assembly struct {
	span
	count int64
}

// An assembler finds whole messages among the slots.
type assembler struct {
	// checked is how far the message at the head is known to be sound, and whole
	// says that it ends there.
	checked int64
	whole   bool
	// Unordered messages are counted as they arrive, and queued in early when whole.
	open  map[wire.Message]assembly
	early ring[span]
}

// assemble notes a packet of a message that need not wait for earlier ones.
func (b *receiveBuffer) assemble(seq int64, word wire.Message) {
	if word&wire.InOrder != 0 {
		return
	}
	m := &b.messages
	a, ok := m.open[word.Number()]
	if !ok {
		a.first = -1
	}
	a.count++
	if word&wire.First != 0 {
		a.first = seq
	}
	if word&wire.Last != 0 {
		a.end = seq + 1
	}
	if a.first < 0 || a.count != a.end-a.first {
		if m.open == nil {
			m.open = map[wire.Message]assembly{}
		}
		m.open[word.Number()] = a
		return
	}
	delete(m.open, word.Number())
	if a.end > b.next {
		*m.early.push() = a.span
	}
}

// continues reports whether the packet seq belongs to the message that starts at first.
func (b *receiveBuffer) continues(first, seq int64) bool {
	s := b.slots.at(seq)
	return !s.void && s.word.Number() == b.slots.at(first).word.Number() && (s.word&wire.First != 0) == (seq == first)
}

// skipBroken discards from the head what can never become a whole message.
func (c *Conn) skipBroken() {
	b, m := &c.in, &c.in.messages
	for m.checked = max(m.checked, b.slots.lo); !m.whole && m.checked < b.next; {
		if b.continues(b.slots.lo, m.checked) {
			m.whole = b.slots.at(m.checked).word&wire.Last != 0
			m.checked++
			continue
		}
		for m.checked = max(m.checked, b.slots.lo+1); b.slots.lo < m.checked; b.slots.pop() {
			delete(m.open, b.slots.front().word.Number())
			b.empty(b.slots.front())
		}
	}
}

// nextMessage returns the packets and the size of the message that a read would return.
func (c *Conn) nextMessage() (span, int, bool) {
	b, m := &c.in, &c.in.messages
	c.skipBroken()
	for ; m.early.len() > 0; m.early.pop() {
		// Once the head has come this far, the message is read in its turn.
		if s := *m.early.front(); s.end > b.next && s.first >= b.slots.lo && !m.whole {
			if size, ok := b.measure(s); ok {
				return s, size, true
			}
		} else if s.end > b.next && m.whole {
			break
		}
	}
	if !m.whole {
		return span{}, 0, false
	}
	head := span{b.slots.lo, m.checked}
	size, _ := b.measure(head)
	return head, size, true
}

// measure returns the size of a message, or false if its packets do not agree.
func (b *receiveBuffer) measure(s span) (size int, ok bool) {
	for seq := s.first; seq < s.end; seq++ {
		if !b.has(seq) || !b.continues(s.first, seq) {
			return 0, false
		}
		size += int(b.slots.at(seq).to - b.slots.at(seq).from)
	}
	return size, true
}

// MessageSize returns the size of the message that ReadMessage would return.
func (c *Conn) MessageSize() (int, bool) {
	_, size, ok := c.nextMessage()
	return size, ok
}

// ReadMessage appends the next whole message to dst, or returns false.
func (c *Conn) ReadMessage(dst []byte) ([]byte, bool, error) {
	b := &c.in
	s, size, ok := c.nextMessage()
	if !ok {
		return dst, false, c.readError()
	}
	dst = slices.Grow(dst, size)
	for seq := s.first; seq < s.end; seq++ {
		part := b.slots.at(seq)
		if part.chunk != nil {
			dst = append(dst, part.chunk.Bytes[part.from:part.to]...)
		}
		b.empty(part)
	}
	c.stats.BytesRead += int64(size)
	if s.first == b.slots.lo {
		b.messages.checked, b.messages.whole = s.first, false
	}
	c.skipBroken()
	return dst, true, nil
}
