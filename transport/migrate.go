package transport

import (
	"crypto/rand"
	"crypto/subtle"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
	"github.com/braid-fabric/braid/transport/internal/seal"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

const challengeInterval = 50 * time.Millisecond

// A challenge asks the peer to show that it receives at a new address. Until it
// does, data keeps to the old one, so nobody can aim a stream at a third party.
type challenge struct {
	path   udpio.Path
	token  [16]byte
	sentAt cc.Time
}

// receiveSealed opens a datagram for the core, and follows a peer that has moved.
func (c *Conn) receiveSealed(now cc.Time, waited time.Duration, datagram []byte, from udpio.Path) {
	header, size, err := seal.Peek(datagram, c.format)
	if err != nil || size > maxDatagram {
		c.rejected++
		return
	}
	// Data is decrypted straight into the receive buffer, and the rest in place.
	body := seal.Body(datagram, size)
	if !header.IsControl() {
		body = c.core.Spare(size)
	}
	latest, err := c.session.Open(body, datagram)
	if err != nil {
		c.rejected++
		return
	}
	c.confirm = nil
	from = c.normal(from)
	aside := c.handle(now, &core.Packet{Header: header, Body: body, Waited: waited}, from)
	// A change of protocol is announced, but a NAT gives no warning.
	if latest && !aside && from != c.path && from.Tunnel == nil && c.path.Tunnel == nil {
		c.question(now, from)
	}
}

// receivePlain has only the sender's address to go by, except in a tunnel and for a change of protocol.
func (c *Conn) receivePlain(now cc.Time, waited time.Duration, datagram []byte, from udpio.Path) {
	header, size, _ := wire.Full.Parse(datagram)
	if from.Remote != c.path.Remote && from.Tunnel == nil && c.path.Tunnel == nil {
		c.rejected++
		return
	}
	c.handle(now, &core.Packet{Header: header, Body: datagram[size:], Waited: waited}, c.normal(from))
}

// normal leaves out the local address where the kernel chooses it, as it does for a dialler.
func (c *Conn) normal(path udpio.Path) udpio.Path {
	if !c.path.Local.IsValid() {
		path.Local = netip.Addr{}
	}
	return path
}

// handle takes a packet that is the peer's, and reports whether it only concerned the choice of protocol.
func (c *Conn) handle(now cc.Time, p *core.Packet, from udpio.Path) (aside bool) {
	if from.Tunnel != nil && from.Tunnel != c.path.Tunnel && !c.adopt(from.Tunnel) {
		return true
	}
	switch control, movable := p.Header.IsControl(), c.session != nil || c.steering != nil; {
	case control && movable && p.Header.Type() == wire.TypeChallenge:
		c.sendAside(wire.TypeResponse, p.Body, from)
	case control && movable && p.Header.Type() == wire.TypeResponse:
		if k := c.challenge; k != nil && from == k.path && subtle.ConstantTimeCompare(p.Body, k.token[:]) == 1 {
			c.follow(now, from)
		}
	case control && c.steer(now, p.Header, p.Body, from):
		return true
	default:
		if s := c.steering; s != nil && s.leading && from == c.path {
			c.followed()
		}
		c.core.Handle(now, p)
	}
	return false
}

func (c *Conn) question(now cc.Time, path udpio.Path) {
	k := c.challenge
	if k != nil && now.Sub(k.sentAt) < challengeInterval {
		return
	}
	if k == nil || k.path != path {
		k = &challenge{path: path}
		rand.Read(k.token[:])
	}
	c.challenge, k.sentAt = k, now
	c.sendAside(wire.TypeChallenge, k.token[:], path)
}

// follow moves to the path on which the peer has answered a challenge.
func (c *Conn) follow(now cc.Time, path udpio.Path) {
	if c.move(now, path, ""); c.steering != nil && path.Tunnel == nil {
		c.reportUDP()
	}
}

// move sends everything on another path from now on. Why is for changeProtocol.
func (c *Conn) move(now cc.Time, path udpio.Path, why string) {
	e := c.endpoint
	e.cfg.Logger.Debug("peer moved", zap.Stringer("from", c.path.Remote), zap.Stringer("to", path.Remote))
	e.mu.Lock()
	if e.conns[c.id] == c {
		e.unindex(c, c.path.Remote)
		e.index(c, path.Remote)
	}
	e.mu.Unlock()
	old := c.path
	c.path, c.challenge = path, nil
	c.core.Greet()
	if c.steering != nil && path.Tunnel == nil {
		c.steering.udp = path
	}
	if path.Tunnel != old.Tunnel {
		c.changeProtocol(now, why)
	}
}

// sendAside sends one control packet on a path that need not be the connection's.
func (c *Conn) sendAside(t wire.Type, body []byte, path udpio.Path) {
	c.sendPacket(core.Packet{Header: wire.Control(t, 0), Body: body}, 1, path)
}

// sendPacket is sendAside for copies of any packet. It needs no lock.
func (c *Conn) sendPacket(p core.Packet, copies int, path udpio.Path) {
	p.Header.Dest = c.peer.SocketID
	out := c.endpoint.outbox()
	for range copies {
		out.writer.Add(c.encode(out, p))
	}
	c.endpoint.send(out, path)
}
