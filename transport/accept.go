package transport

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/seal"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// A cookie is good for one to two of these.
const cookieLife = 30 * time.Second

// handleStray takes a datagram that belongs to no connection. id is the one that it names, or 0.
func (e *Endpoint) handleStray(datagram []byte, id uint32, from udpio.Path) {
	var used bool
	switch {
	case id != 0:
		e.reset(id, datagram, from)
	case e.listener != nil:
		used = e.handleSealed(datagram, from)
	default:
		used = e.handlePlain(datagram, from)
	}
	if !used {
		e.dropped.Add(1)
	}
}

// reset tells a sender that its connection is not known here.
func (e *Endpoint) reset(id uint32, datagram []byte, to udpio.Path) {
	if _, sealed := seal.ParsePrefix(datagram); sealed && e.listener == nil {
		e.warn("a peer dialled with a key, but this end has none", to.Remote)
		return
	}
	e.dialMu.Lock()
	dialling := e.dials[id] != nil
	e.dialMu.Unlock()
	if dialling || !e.resets.allow(e.now()) {
		return
	}
	if e.listener == nil {
		// A shutdown for no socket, which UDT4 ignores.
		_ = e.sendDatagram(wire.Full.Append(nil, wire.Control(wire.TypeShutdown, id)), to)
		return
	}
	// One reset for each datagram, under a key that varies, as the sender's is not known.
	_ = e.sendDatagram(seal.NewReset(e.keys[int(datagram[len(datagram)-1])%len(e.keys)], id), to)
}

func (e *Endpoint) warn(message string, peer netip.AddrPort) {
	if e.warnings.allow(e.now()) {
		e.cfg.Logger.Warn(message, zap.Stringer("peer", peer))
	}
}

func (e *Endpoint) hasRoom() bool { return len(e.backlog) < cap(e.backlog) }

// admit starts a connection for Accept. Only the reader calls it, after hasRoom.
func (e *Endpoint) admit(t terms) bool {
	t.controller = e.cfg.Controller
	c, err := e.establish(t)
	if err == nil {
		e.backlog <- c
	}
	return err == nil
}

func (e *Endpoint) handlePlain(datagram []byte, from udpio.Path) bool {
	h, err := wire.ParseHandshake(datagram)
	if err != nil {
		header, _, err := wire.Full.Parse(datagram)
		if c := e.connTo(from.Remote, header.Info); c != nil && err == nil && header.IsControl() && header.Type() == wire.TypeShutdown {
			c.doubt()
			return true
		}
		return false
	}
	e.dialMu.Lock()
	defer e.dialMu.Unlock()
	if c := e.connTo(from.Remote, h.SocketID); c != nil && c.peer.Seq == h.Seq {
		// Our last word was lost, unless we were the dialler or this is the peer's last word.
		if c.local.Dest != 0 && h.Request != wire.Met {
			_ = e.sendDatagram(c.local.Append(nil), from)
		}
		return true
	}
	if d := e.meetings[from.Remote]; d != nil && h.Request != wire.Induce && (h.Dest == 0 || h.Dest == d.offer.SocketID) {
		return d.meetPlain(h)
	}
	if d := e.dials[h.Dest]; d != nil && d.path.Remote == from.Remote && !d.meets {
		return d.hearPlain(h)
	}
	return h.Dest == 0 && e.hasRoom() && e.listenPlain(h, from)
}

// listenPlain keeps nothing for a dialler until its cookie has come back.
func (e *Endpoint) listenPlain(offer wire.Handshake, from udpio.Path) bool {
	period := uint64(e.now()) / uint64(cookieLife)
	switch {
	case offer.Request == wire.Induce:
		offer.Dest, offer.Mark, offer.Cookie = offer.SocketID, 0, e.cookie(period, from.Remote, offer.SocketID)
		_ = e.sendDatagram(offer.Append(nil), from)
		return true
	case offer.Request != wire.Conclude:
		return false
	case offer.Cookie != e.cookie(period, from.Remote, offer.SocketID) && offer.Cookie != e.cookie(period-1, from.Remote, offer.SocketID):
		return false
	}
	answer := e.answer(e.newID(), from.Remote, offer)
	_ = e.sendDatagram(answer.Append(nil), from)
	return answer.Request != wire.Reject && e.admit(terms{local: answer, peer: offer, path: from})
}

func (e *Endpoint) cookie(period uint64, from netip.AddrPort, id uint32) uint32 {
	mac := hmac.New(sha256.New, e.cookieKey[:])
	mac.Write(from.AppendTo(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, period), id)))
	return binary.BigEndian.Uint32(mac.Sum(nil))
}

func (e *Endpoint) handleSealed(datagram []byte, from udpio.Path) bool {
	prefix, ok := seal.ParsePrefix(datagram)
	if !ok {
		if _, err := wire.ParseHandshake(datagram); err == nil {
			e.warn("a peer dialled without a key, but this end requires one", from.Remote)
		}
		return false
	}
	switch prefix.Kind {
	case seal.Hello:
		return e.greeter.offer(datagram, from)
	case seal.Welcome:
		e.dialMu.Lock()
		defer e.dialMu.Unlock()
		if d := e.dials[prefix.ID]; d != nil && d.path.Remote == from.Remote {
			return d.hearWelcome(prefix.Attempt, datagram)
		}
	case seal.Confirm:
		return e.handleConfirm(datagram, from)
	case seal.Reset:
		for _, key := range e.keys {
			if c := e.connTo(from.Remote, prefix.ID); c != nil && seal.CheckReset(key, datagram) {
				c.doubt()
				return true
			}
		}
	}
	return false
}

func (e *Endpoint) handleConfirm(confirm []byte, from udpio.Path) bool {
	e.dialMu.Lock()
	defer e.dialMu.Unlock()
	// Reading a Confirm spends its cookie, so one that cannot be served is left to come again.
	d := e.meetings[from.Remote]
	if d == nil && !e.hasRoom() {
		return false
	}
	done, err := e.listener.ReadConfirm(confirm, from.Remote)
	if err != nil || done.Answer.Request == wire.Reject {
		return false
	}
	e.greeter.trust(from.Remote.Addr())
	t := terms{local: done.Answer, peer: done.Offer, path: from, session: done.Session, rights: Rights(done.Rights), rtt: e.now().Sub(cc.Time(done.WelcomedAt))}
	if done.Offer.Request != wire.Meet {
		return e.hasRoom() && e.dials[t.local.SocketID] == nil && e.admit(t)
	}
	if d == nil || d.offer.SocketID != t.local.SocketID {
		return false
	}
	d.connect(t)
	return true
}
