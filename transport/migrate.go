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
	if !c.path.Local.IsValid() {
		from.Local = netip.Addr{} // a dialler lets the kernel choose
	}
	switch {
	case header.IsControl() && header.Type() == wire.TypeChallenge:
		c.sendAside(wire.TypeResponse, body, from)
	case header.IsControl() && header.Type() == wire.TypeResponse:
		if k := c.challenge; k != nil && from == k.path && subtle.ConstantTimeCompare(body, k.token[:]) == 1 {
			c.move(from)
		}
	default:
		c.core.Handle(now, &core.Packet{Header: header, Body: body, Waited: waited})
	}
	if latest && from != c.path {
		c.question(now, from)
	}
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

func (c *Conn) move(path udpio.Path) {
	e := c.endpoint
	e.cfg.Logger.Debug("peer moved", zap.Stringer("from", c.path.Remote), zap.Stringer("to", path.Remote))
	e.mu.Lock()
	if e.conns[c.id] == c {
		e.unindex(c, c.path.Remote)
		e.index(c, path.Remote)
	}
	e.mu.Unlock()
	c.path, c.challenge = path, nil
	c.core.Greet()
}

// sendAside sends one control packet on a path that need not be the connection's.
func (c *Conn) sendAside(t wire.Type, body []byte, path udpio.Path) {
	p := core.Packet{Header: wire.Control(t, 0), Body: body}
	p.Header.Dest = c.peer.SocketID
	out := c.endpoint.outbox()
	out.writer.Add(c.encode(out, p))
	c.endpoint.send(out, path)
}
