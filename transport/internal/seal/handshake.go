package seal

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"slices"

	"github.com/flynn/noise"

	"github.com/braid-fabric/braid/transport/internal/wire"
)

// The handshake is Noise NNpsk0, and takes one round trip:
//
//	Hello    dialler to listener   psk, e   a UDT handshake, padded
//	Welcome  listener to dialler   e, ee    a UDT handshake and a cookie
//	Confirm  dialler to listener            the Hello, the cookie and a proof
//
// Data follows the Confirm at once. The cookie holds the listener's ephemeral
// key, encrypted, so the listener remembers nothing until the Confirm.
// A restricted key's Hello differs, as ticket.go describes.

// A Kind is a sort of datagram outside any session.
type Kind uint8

// The kinds.
const (
	Hello Kind = 1 + iota
	Welcome
	Confirm
	Reset
)

const (
	magic   = 0xB5
	version = 1

	prefixSize  = 8
	noiseSize   = 32 + tagSize // a public key, and the payload's tag
	welcomeSize = prefixSize + noiseSize + wire.HandshakeSize + cookieSize
	// A Hello is as long as its answer, so that it amplifies nothing.
	helloSize   = welcomeSize
	confirmSize = prefixSize + helloSize + cookieSize + tagSize
	// A Reset is shorter than any datagram that draws one.
	resetSize = prefixSize + tagSize
)

// A Prefix starts every datagram outside a session.
type Prefix struct {
	Kind Kind
	// Attempt pairs a Welcome with its Hello.
	Attempt uint8
	// ID is the dialler's socket ID or, in a Reset, the one that is not known.
	ID uint32
}

func (p Prefix) bytes() []byte {
	return be.AppendUint32([]byte{magic, version, byte(p.Kind), p.Attempt}, p.ID)
}

// ParsePrefix returns false unless the datagram has this version and a size that suits its kind.
func ParsePrefix(datagram []byte) (Prefix, bool) {
	if len(datagram) < prefixSize || datagram[0] != magic || datagram[1] != version {
		return Prefix{}, false
	}
	p := Prefix{Kind: Kind(datagram[2]), Attempt: datagram[3], ID: be.Uint32(datagram[4:])}
	sizes := [...]int{Hello: helloSize, Welcome: welcomeSize, Confirm: confirmSize, Reset: resetSize}
	if p.Kind < Hello || p.Kind > Reset {
		return p, false
	}
	ticket := len(datagram) - sizes[p.Kind] - tagSize
	hasTicket := (p.Kind == Hello || p.Kind == Confirm) && ticket >= minTicket && ticket <= maxTicket
	return p, len(datagram) == sizes[p.Kind] || hasTicket
}

func is(kind Kind, datagram []byte) bool {
	p, ok := ParsePrefix(datagram)
	return ok && p.Kind == kind
}

// A Key is what a cluster key or a restricted key gives this package.
type Key struct {
	Handshake, Reset [32]byte
	// Issuer, which only a cluster key has, is the secret behind its restricted keys.
	Issuer [32]byte
	// Only a restricted key has a Ticket, and the public key of the Listener.
	Ticket   string
	Listener [32]byte
}

// Usable reports whether a restricted key that was read from outside can start a handshake.
func (k Key) Usable() bool {
	_, err := noise.DH25519.DH(k.Handshake[:], k.Listener[:]) // refuses a point of low order
	return err == nil && len(k.Ticket) >= minTicket && len(k.Ticket) <= maxTicket
}

// noiseConfig describes a handshake. The same seed gives the same ephemeral key,
// which lets either side take a handshake up again instead of keeping its state.
func noiseConfig(dh noise.DHFunc, presharedKey secret, helloPrefix, ticket []byte, seed secret) noise.Config {
	pattern := noise.HandshakeNN
	if len(ticket) > 0 {
		pattern = noise.HandshakeNK
	}
	return noise.Config{
		CipherSuite:  noise.NewCipherSuite(dh, noise.CipherAESGCM, noise.HashSHA256),
		Pattern:      pattern,
		PresharedKey: presharedKey[:],
		Prologue:     slices.Concat([]byte("braid transport"), helloPrefix, ticket),
		Random:       bytes.NewReader(seed[:]),
	}
}

func randomSecret() (s secret) {
	rand.Read(s[:])
	return s
}

func mac(key, message []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(message)
	return h.Sum(nil)[:tagSize]
}

func proof(diallers secret, confirm []byte) []byte {
	return mac(diallers.derive("braid confirm", 32), confirm)
}

// An Attempt is one Hello that awaits its Welcome.
type Attempt struct {
	key    Key
	prefix Prefix
	seed   secret
	offer  wire.Handshake
}

// NewAttempt returns an attempt and its Hello.
func NewAttempt(key Key, number uint8, offer wire.Handshake) (*Attempt, []byte) {
	a := &Attempt{key, Prefix{Hello, number, offer.SocketID}, randomSecret(), offer}
	_, hello := a.hello()
	return a, hello
}

func (a *Attempt) hello() (*noise.HandshakeState, []byte) {
	payload := make([]byte, helloSize-prefixSize-noiseSize)
	a.offer.Append(payload[:0])
	config := noiseConfig(noise.DH25519, a.key.Handshake, a.prefix.bytes(), []byte(a.key.Ticket), a.seed)
	config.Initiator = true
	if a.key.Ticket != "" {
		config.PeerStatic = a.key.Listener[:]
	}
	state := must(noise.NewHandshakeState(config))
	hello, _, _, err := state.WriteMessage(a.prefix.bytes(), payload)
	hello = must(hello, err)
	if a.key.Ticket != "" {
		hello = append(hello, a.key.Ticket...)
		hello = append(hello, binder(a.key.Handshake, hello)...)
	}
	return state, hello
}

// Finish reads a Welcome, and returns the session, the listener's answer and
// the Confirm. A false Welcome leaves the attempt as it was.
func (a *Attempt) Finish(welcome []byte) (*Session, wire.Handshake, []byte, error) {
	if p, ok := ParsePrefix(welcome); !ok || p != (Prefix{Welcome, a.prefix.Attempt, a.prefix.ID}) {
		return nil, wire.Handshake{}, nil, ErrRejected
	}
	state, hello := a.hello()
	payload, send, open, err := state.ReadMessage(nil, welcome[prefixSize:])
	if err != nil {
		return nil, wire.Handshake{}, nil, ErrRejected
	}
	answer, err := wire.ParseHandshake(payload[:wire.HandshakeSize])
	if err != nil {
		return nil, wire.Handshake{}, nil, err
	}
	confirm := append(Prefix{Confirm, a.prefix.Attempt, a.prefix.ID}.bytes(), hello...)
	confirm = append(confirm, payload[wire.HandshakeSize:]...)
	confirm = append(confirm, proof(send.UnsafeKey(), confirm)...)
	return newSession(send.UnsafeKey(), open.UnsafeKey()), answer, confirm, nil
}

// NewReset returns the claim that no connection has this ID.
func NewReset(key Key, id uint32) []byte {
	prefix := Prefix{Kind: Reset, ID: id}.bytes()
	return append(prefix, mac(key.Reset[:], prefix)...)
}

// CheckReset reports whether a holder of the key made the Reset, at some time.
func CheckReset(key Key, reset []byte) bool {
	return is(Reset, reset) && hmac.Equal(reset[prefixSize:], mac(key.Reset[:], reset[:prefixSize]))
}
