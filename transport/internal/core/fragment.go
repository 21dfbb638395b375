package core

import (
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// When the path's MTU falls, packets that are already numbered keep their
// contents and travel in fragments.

// fragment queues the fragments of r and returns their size on the wire.
func (c *Conn) fragment(seq int64, r *record) (size int) {
	header := wire.Control(wire.TypeFragment, c.sendWire(seq))
	room := c.mtu.size - c.Size(&Packet{Header: header}) - wire.FragmentOverhead
	room -= room % wire.FragmentUnit
	for offset := 0; offset < len(r.body); offset += room {
		f := wire.Fragment{
			Message: r.word, Copy: r.copy(), Offset: offset, Total: len(r.body),
			Data: r.body[offset:min(offset+room, len(r.body))],
		}
		p := Packet{Header: header, Body: f.Append(nil)}
		*c.flight.fragments.push() = p
		size += c.Size(&p)
	}
	return size
}

// A partial is a packet of which some fragments have arrived.
type partial struct {
	body []byte
	// missing has a bit for each wire.FragmentUnit of the body.
	missing uint64
	size    int
}

func units(bytes int) uint64 { return 1<<((bytes+wire.FragmentUnit-1)/wire.FragmentUnit) - 1 }

func (c *Conn) handleFragment(p Packet) bool {
	in := &c.in
	f, err := wire.ParseFragment(p.Body)
	seq := c.recvSeq(p.Header.Info)
	if err != nil || f.Total > min(c.payloadIn(c.cfg.TakeMTU), 64*wire.FragmentUnit) || seq < 0 || seq >= min(c.window.limit, in.fin) {
		return false
	}
	if in.has(seq) {
		c.noteArrival(seq, f.Copy, true)
		return true
	}
	// One entry for each number in the window at most, so the window bounds them.
	part := in.partial[seq]
	if part == nil {
		if in.partial == nil {
			in.partial = map[int64]*partial{}
		}
		part = &partial{body: make([]byte, f.Total), missing: units(f.Total)}
		in.partial[seq] = part
	}
	if len(part.body) != f.Total {
		return false
	}
	copy(part.body[f.Offset:], f.Data)
	part.missing &^= units(len(f.Data)) << (f.Offset / wire.FragmentUnit)
	part.size += c.Size(&p)
	if part.missing != 0 {
		return true
	}
	return c.arrive(&arrival{seq: seq, copy: f.Copy, word: f.Message, body: part.body, size: part.size})
}
