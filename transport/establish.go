package transport

import (
	"net/netip"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
	"github.com/braid-fabric/braid/transport/internal/seal"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

const jumboMTU = 9000

// ipOverhead returns the size of the IP and UDP headers.
func ipOverhead(remote netip.AddrPort) int {
	if remote.Addr().Is4() {
		return 28
	}
	return 48
}

// proposal returns this end's half of a handshake, with a fresh sequence number.
func (e *Endpoint) proposal(id uint32, remote netip.AddrPort, mark wire.Mark) wire.Handshake {
	mtu := max(min(e.cfg.MaxDatagram+ipOverhead(remote), udpio.RouteMTU(remote), jumboMTU), core.MinMTU)
	if e.cfg.Messages {
		// The limit on a message's size relies on packets that do not grow much.
		mtu = min(mtu, core.EthernetMTU)
	}
	h := wire.Handshake{
		Mark: mark, Instance: e.instance, Messages: e.cfg.Messages, SocketID: id,
		Seq: random32() & wire.SeqMask, MTU: uint32(mtu),
		Window: uint32(core.InitialWindow(e.cfg.Memory, min(mtu, core.EthernetMTU))),
	}
	copy(h.PeerIP[:], remote.Addr().AsSlice())
	return h
}

// answer returns a listener's half of a handshake.
func (e *Endpoint) answer(id uint32, remote netip.AddrPort, offer wire.Handshake) wire.Handshake {
	h := e.proposal(id, remote, wire.MarkListener)
	h.Dest, h.Request, h.Cookie, h.Seq, h.MTU = offer.SocketID, wire.Conclude, offer.Cookie, offer.Seq, min(h.MTU, offer.MTU)
	if offer.Mark == 0 {
		h.Mark, h.MTU = 0, min(h.MTU, core.EthernetMTU)
	}
	if !e.suits(offer) {
		h.Request = wire.Reject
	}
	return h
}

// suits reports whether a connection can be made on the peer's terms.
func (e *Endpoint) suits(peer wire.Handshake) bool {
	return peer.Messages == e.cfg.Messages && peer.MTU >= core.MinMTU && peer.Window > 0 && peer.SocketID != 0 &&
		(e.listener == nil || peer.Mark != 0 && peer.SocketID <= seal.IDMask)
}

// terms are what a handshake has settled.
type terms struct {
	local, peer wire.Handshake
	path        udpio.Path
	rtt         time.Duration // zero if unknown
	controller  cc.Factory
	session     *seal.Session
	rights      Rights
	confirm     []byte
}

// establish starts a connection.
func (e *Endpoint) establish(t terms) (*Conn, error) {
	now := e.now()
	c := &Conn{
		endpoint: e, id: t.local.SocketID, local: t.local, peer: t.peer, session: t.session, rights: t.rights, path: t.path, start: now,
		wake: make(chan struct{}, 1), timer: time.NewTimer(time.Hour), steering: e.newSteering(t),
	}
	c.reading.L, c.writing.L = &c.mu, &c.mu
	controller, socketBuffer := e.controlFor(t.path, t.controller)
	cfg := core.Config{
		Controller: controller, PeerID: t.peer.SocketID, SendSeq: t.local.Seq, RecvSeq: t.peer.Seq,
		Plain: t.peer.Mark == 0, Messages: t.local.Messages, Overhead: ipOverhead(t.path.Remote),
		MaxMTU: int(min(t.local.MTU, t.peer.MTU)), PeerWindow: cc.Packets(t.peer.Window), RTT: t.rtt,
		Memory: e.cfg.Memory, SocketBuffer: socketBuffer, Timeout: e.cfg.Timeout, Seed: uint64(random32())<<32 | uint64(c.id), OnControl: c.keepControl,
	}
	if cfg.MTU = min(cfg.MaxMTU, core.BaseMTU); cfg.Plain {
		cfg.MaxMTU = min(cfg.MaxMTU, core.EthernetMTU)
		cfg.MTU = cfg.MaxMTU
		if t.local.Dest != 0 {
			// The last handshake was ours. If it is lost, any other packet makes libudt's
			// connect return unconnected. Once connected, libudt speaks within a second.
			cfg.Hush = 3 * time.Second
		}
	}
	if c.steering != nil && !cfg.Messages {
		cfg.TakeMTU = jumboMTU // for tunnels
	}
	if c.session != nil {
		if c.format = wire.CompactStream; cfg.Messages {
			c.format = wire.CompactMessage
		}
		cfg.Format, cfg.Overhead = c.format, cfg.Overhead+seal.Overhead
	}
	c.core = core.New(now, cfg)
	if t.confirm != nil {
		wait := t.rtt + t.rtt/2 + 20*time.Millisecond
		c.confirm = &confirmation{datagram: t.confirm, wait: wait, due: now.Add(wait)}
	}
	// This draws a first round trip, and tells a sealed dialler that its Confirm came.
	c.core.Greet()

	stale, err := c.begin()
	for _, old := range stale {
		old.doubt()
	}
	if err != nil {
		return nil, err
	}
	e.cfg.Logger.Debug("connected", zap.Stringer("peer", t.path.Remote), zap.Bool("sealed", c.session != nil), zap.Duration("rtt", t.rtt))
	return c, nil
}

// begin is register for a connection that may have come through a tunnel.
func (c *Conn) begin() (stale []*Conn, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.path.Tunnel
	if t != nil && !c.adopt(t) {
		err = ErrReset
	} else {
		stale, err = c.endpoint.register(c)
	}
	switch {
	case err != nil:
		c.stopSteering()
	case t != nil && c.steering.dialled:
		c.enterTunnel(c.start, "UDP does not pass")
	case t != nil:
		c.enterTunnel(c.start, "")
	}
	return stale, err
}

// confirmGrace is how long resets are put down to a Confirm that has yet to arrive.
const confirmGrace = 10 * time.Second

// doubt takes a sign that the peer has forgotten the connection.
func (c *Conn) doubt() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.endpoint.now()
	if ended, _ := c.core.Closed(); ended || c.confirm == nil || now.Sub(c.start) > confirmGrace {
		c.core.Doubt(now)
		c.settle(now)
	}
}
