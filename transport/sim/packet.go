package sim

import (
	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
)

// A packet is a datagram on its way from one end to the other.
type packet struct {
	core.Packet
	from  *End
	due   cc.Time
	size  int32
	hop   uint16 // links entered so far
	owned bool   // Body is the network's copy
}

// advance moves p to its next link, or hands it to its destination and returns that.
func (p *packet) advance() *End {
	if path := p.from.path; int(p.hop) < len(path) {
		p.hop++
		path[p.hop-1].enter(p)
		return nil
	}
	to := p.from.peer
	to.conn.Handle(to.net.now, &p.Packet)
	to.net.release(p)
	return to
}

// A ring is a queue of packets whose capacity is a power of two.
type ring struct {
	slots      []packet
	head, size int
}

func (r *ring) front() *packet { return &r.slots[r.head] }

func (r *ring) pop() {
	r.head = (r.head + 1) & (len(r.slots) - 1)
	r.size--
}

func (r *ring) push(p *packet) {
	if r.size == len(r.slots) {
		grown := make([]packet, max(16, 2*r.size))
		copy(grown[copy(grown, r.slots[r.head:]):], r.slots[:r.head])
		r.slots, r.head = grown, 0
	}
	r.slots[(r.head+r.size)&(len(r.slots)-1)] = *p
	r.size++
}

func (p *packet) describe() Packet {
	if p.Header.IsControl() {
		return Packet{Control: true, Type: uint32(p.Header.Type()), Size: int(p.size)}
	}
	return Packet{Seq: p.Header.Word0, Size: int(p.size)}
}
