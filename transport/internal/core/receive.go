package core

import (
	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// An arrival is a numbered packet, in whatever form it came.
type arrival struct {
	seq  int64
	copy wire.Copy
	word wire.Message
	body []byte
	size int
}

func (c *Conn) handleData(p *Packet) bool {
	seq := wire.Expand(p.Header.Word0-c.cfg.RecvSeq, c.cfg.Format.SeqBits(), c.in.next)
	if len(p.Body) > c.payloadIn(c.cfg.TakeMTU)+plainSlack {
		return false
	}
	return c.arrive(&arrival{seq: seq, copy: p.Header.Copy(), word: wire.Message(p.Header.Info), body: p.Body, size: c.Size(p)})
}

// plainSlack allows for libudt, which reckons with IPv4's header on IPv6 too.
const plainSlack = 20

func (c *Conn) arrive(a *arrival) bool {
	in := &c.in
	if a.seq < 0 || a.seq >= in.fin {
		return false
	}
	if a.seq >= c.window.limit {
		return c.refuse(a.seq)
	}
	c.stats.PacketsReceived++
	c.stats.WireBytesReceived += int64(a.size)
	c.speed.add(c.arrivedAt, c.recvWire(a.seq))
	if c.control.receives != nil {
		c.control.receives.OnPacketReceived(c.now, cc.Packet{Seq: cc.Seq(a.seq), Size: a.size, Retransmitted: a.seq < in.slots.hi})
	}
	if in.has(a.seq) {
		c.stats.Duplicates++
		c.noteDuplicate()
		c.noteArrival(a.seq, a.copy, true)
		return true
	}
	// A chunk is held while any packet in it is, so an odd order of arrivals could
	// pin far more than the window. Then only the packet that frees some is taken.
	if int64(in.chunks-4)*ChunkSize > 2*c.cfg.Memory && a.seq != in.next {
		return true
	}
	s := c.occupy(a.seq)
	s.word = a.word
	in.store(s, a.body, c.cfg.Synthetic)
	c.stats.BytesReceived += int64(len(a.body))
	c.window.arrived++
	c.acks.full = int64(a.size) >= c.window.packet
	c.noteFilled(s, a.copy)
	c.noteArrival(a.seq, a.copy, false)
	if c.cfg.Messages {
		in.assemble(a.seq, a.word)
	}
	if c.life.closing {
		c.dropUnread()
	}
	return true
}

// occupy marks a missing packet as present and returns its slot.
func (c *Conn) occupy(seq int64) *slot {
	in := &c.in
	if seq > in.slots.hi {
		c.noteHole(in.slots.hi, seq)
	}
	in.slots.extend(seq + 1)
	in.present.add(seq)
	if seq == in.next {
		in.next++
		if in.next < in.slots.hi {
			in.next = in.present.nextOut(in.next, in.slots.hi)
		}
		in.present.slide(in.next)
	}
	if len(in.partial) > 0 {
		delete(in.partial, seq)
	}
	return in.slots.at(seq)
}

func (c *Conn) handleFin(p Packet) bool {
	in := &c.in
	word, err := wire.ParseWord(p.Body)
	seq := c.recvSeq(p.Header.Info)
	if err != nil || seq != in.fin && (in.fin != noFin || seq < in.slots.hi || seq > c.window.limit) {
		return false
	}
	again := seq == in.fin
	if !again {
		in.fin = seq
		c.occupy(seq).void = true
	}
	c.noteArrival(seq, wire.Copy(word)&wire.CopyMask, again)
	c.acks.urgent = true
	return true
}

func (c *Conn) handleDrop(p Packet) bool {
	in := &c.in
	drop, err := wire.ParseDrop(p.Body)
	first, last := c.recvSeq(drop.First), c.recvSeq(drop.Last)
	if c.cfg.Plain {
		last = min(last, c.window.limit-1) // libudt drops what it has not sent yet, too
	}
	if err != nil || !c.cfg.Messages || first < 0 || last < first || last >= min(c.window.limit, in.fin) {
		return false
	}
	for seq := max(first, in.next); seq <= last; seq++ {
		if !in.has(seq) {
			c.occupy(seq).void = true
			c.acks.touch(seq)
		}
	}
	if seq := c.recvSeq(drop.Seq); drop.Numbered && first <= seq && seq <= last {
		c.noteArrival(seq, drop.Copy, false)
	} else {
		c.acks.urgent = true
	}
	c.skipBroken()
	if c.life.closing {
		c.dropUnread()
	}
	return true
}
