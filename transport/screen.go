package transport

import (
	"errors"
	"fmt"
	"sync"

	"github.com/braid-fabric/braid/transport/internal/seal"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// ErrRevoked means that the listener no longer accepts this restricted key.
var ErrRevoked = errors.New("the key has been revoked")

// maxRestrictedConns bounds the connections under one restricted name, so that a stolen
// key cannot fill the backlog. It leaves room for a stream's 64, and for their replacements.
const maxRestrictedConns = 256

// A denial says why a restricted key is turned away. It travels in the cookie field of a rejection.
type denial uint32

const (
	deniedRevoked denial = 1 + iota
	deniedForNow
	deniedTooMany
	deniedRestricted
)

func (d denial) Error() string {
	switch d {
	case deniedRevoked:
		return ErrRevoked.Error()
	case deniedForNow:
		return "the list of revoked names is being changed, or cannot be read"
	case deniedTooMany:
		return fmt.Sprintf("the key already has %d connections", maxRestrictedConns)
	case deniedRestricted:
		return "that port takes no restricted keys"
	}
	return fmt.Sprintf("the peer does not take the key, for reason %d", uint32(d))
}

func (d denial) Is(target error) bool { return d == deniedRevoked && target == ErrRevoked }

// refusal returns the error for an answer that makes no connection.
func refusal(answer, offer wire.Handshake) error {
	// Any other rejection echoes the offer's cookie.
	if answer.Request == wire.Reject && answer.Mark == wire.MarkListener && answer.Cookie != offer.Cookie {
		return fmt.Errorf("%w: %w", ErrRefused, denial(answer.Cookie))
	}
	mode := "streams"
	if offer.Messages {
		mode = "messages"
	}
	return fmt.Errorf("%w: this end wants %s, and the peer probably does not", ErrRefused, mode)
}

// Screen makes the endpoint accept the restricted keys that admit returns nil for.
// Until it is called, only cluster keys are accepted. The caller must hold each
// connection to its [Conn.PeerRights].
//
// Each call also aborts the open connections that admit now turns down. A dialler
// gets [ErrRefused], and also [ErrRevoked] if admit's error matches that. admit
// runs where packets are received, so it must not block or call the endpoint.
func (e *Endpoint) Screen(admit func(Rights) error) {
	for _, c := range e.screen.set(admit) {
		c.Abort()
	}
}

// PeerRights returns the rights of the restricted key with which the peer dialled.
// They are zero if the peer has a cluster key, or if the connection is not sealed.
func (c *Conn) PeerRights() Rights { return c.rights }

// A screen decides which restricted keys may connect. Its lock is taken last of all.
type screen struct {
	mu    sync.Mutex
	admit func(Rights) error
	conns map[Rights]map[*Conn]struct{}
}

// set returns the connections that admit turns down.
func (s *screen) set(admit func(Rights) error) (barred []*Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.admit = admit
	for rights, conns := range s.conns {
		if admit == nil || admit(rights) != nil {
			for c := range conns {
				barred = append(barred, c)
			}
		}
	}
	return barred
}

// deny returns why the key may not have another connection, or 0. The caller holds mu.
func (s *screen) deny(rights Rights) denial {
	if s.admit == nil {
		return deniedRestricted
	}
	switch err := s.admit(rights); {
	case errors.Is(err, ErrRevoked):
		return deniedRevoked
	case err != nil:
		return deniedForNow
	case len(s.conns[rights]) >= maxRestrictedConns:
		return deniedTooMany
	}
	return 0
}

func (s *screen) check(rights Rights) denial {
	if rights == (Rights{}) {
		return 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.deny(rights)
}

// judge turns the answer to a Hello into a rejection, if its key may not connect.
func (s *screen) judge(offer seal.Offer, answer wire.Handshake) wire.Handshake {
	if d := s.check(Rights(offer.Rights)); d != 0 {
		answer.Request, answer.Cookie = wire.Reject, uint32(d)
	}
	return answer
}

// enter notes a new connection until leave, unless its key has been barred since its Hello.
func (s *screen) enter(c *Conn) bool {
	if c.rights == (Rights{}) {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.deny(c.rights) != 0 {
		return false
	}
	if s.conns == nil {
		s.conns = map[Rights]map[*Conn]struct{}{}
	}
	if s.conns[c.rights] == nil {
		s.conns[c.rights] = map[*Conn]struct{}{}
	}
	s.conns[c.rights][c] = struct{}{}
	return true
}

func (s *screen) leave(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns[c.rights], c)
	if len(s.conns[c.rights]) == 0 {
		delete(s.conns, c.rights)
	}
}
