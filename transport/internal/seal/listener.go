package seal

import (
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"net/netip"
	"sync"

	"github.com/flynn/noise"

	"github.com/braid-fabric/braid/transport/internal/wire"
)

// A cookie is a nonce and then, sealed: the ephemeral seed, the time, and the answer.
const cookieSize = nonceSize + len(secret{}) + 8 + wire.HandshakeSize + tagSize

type cookieID [nonceSize]byte

// A generation is one cookie key, and the cookies under it that have come back.
// A second use of a cookie would repeat a session's keys, and so its nonces.
type generation struct {
	key  cipher.AEAD
	used map[cookieID]struct{}
	// unproven has the secret that must prove each cookie that came with a false proof.
	// Altered copies of a Confirm then cost no more public-key operations.
	unproven map[cookieID]secret
}

func newGeneration() generation {
	key := randomSecret()
	return generation{newGCM(key[:]), map[cookieID]struct{}{}, map[cookieID]secret{}}
}

// A Listener answers handshakes. It is safe for concurrent use.
type Listener struct {
	keys    []Key
	issuers []*issuer
	dh      noise.DHFunc

	mu          sync.Mutex
	generations [2]generation // the current one first
}

// NewListener returns a listener that accepts the cluster keys among keys, and the
// restricted keys that were made from those.
func NewListener(keys []Key) *Listener {
	l := &Listener{dh: noise.DH25519, generations: [2]generation{newGeneration(), newGeneration()}}
	for _, key := range keys {
		if key.Ticket == "" {
			l.keys, l.issuers = append(l.keys, key), append(l.issuers, newIssuer(key.Issuer))
		}
	}
	return l
}

// Rotate voids the cookies from before the previous Rotate. Forward secrecy
// depends on regular calls, since a cookie key reveals ephemeral keys.
func (l *Listener) Rotate() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.generations = [2]generation{newGeneration(), l.generations[0]}
}

// An Offer is an authentic Hello, though perhaps a replayed one.
type Offer struct {
	wire.Handshake
	Rights Rights
	hello  []byte
	seed   secret
	state  *noise.HandshakeState
}

// A HelloID is the start of a Hello's ephemeral key, and so the same only in a copy.
type HelloID [16]byte

// IDOf returns the ID of a Hello.
func IDOf(hello []byte) HelloID { return HelloID(hello[prefixSize:]) }

// Authenticate checks a Hello without any public-key operation, and returns the rights of its key.
func (l *Listener) Authenticate(hello []byte) (Rights, error) {
	if !is(Hello, hello) || len(ticketOf(hello)) == 0 {
		_, err := l.readHello(hello, secret{})
		return Rights{}, err
	}
	for _, i := range l.issuers {
		if rights, _, ok := i.open(hello); ok {
			return rights, nil
		}
	}
	return Rights{}, ErrRejected
}

// ReadHello checks a Hello against each key. A forged one takes no public-key operation.
func (l *Listener) ReadHello(hello []byte) (Offer, error) { return l.readHello(hello, randomSecret()) }

func (l *Listener) readHello(hello []byte, seed secret) (Offer, error) {
	if !is(Hello, hello) {
		return Offer{}, ErrRejected
	}
	ticket := ticketOf(hello)
	for n, key := range l.keys {
		offer := Offer{hello: hello, seed: seed}
		presharedKey, static := secret(key.Handshake), noise.DHKey{}
		if len(ticket) > 0 {
			var ok bool
			if offer.Rights, presharedKey, ok = l.issuers[n].open(hello); !ok {
				continue
			}
			static = l.issuers[n].static
		}
		config := noiseConfig(l.dh, presharedKey, hello[:prefixSize], ticket, seed)
		config.StaticKeypair = static
		offer.state = must(noise.NewHandshakeState(config))
		if payload, _, _, err := offer.state.ReadMessage(nil, hello[prefixSize:helloSize]); err == nil {
			offer.Handshake, err = wire.ParseHandshake(payload[:wire.HandshakeSize])
			return offer, err
		}
	}
	return Offer{}, ErrRejected
}

// binding ties a cookie to one Hello from one address.
func binding(hello []byte, from netip.AddrPort) []byte {
	return append(from.AppendTo(nil), hello...)
}

// Welcome answers an offer. The time comes back from ReadConfirm.
func (l *Listener) Welcome(offer Offer, from netip.AddrPort, answer wire.Handshake, now int64) ([]byte, error) {
	l.mu.Lock()
	key := l.generations[0].key
	l.mu.Unlock()

	var nonce cookieID
	rand.Read(nonce[:])
	contents := answer.Append(be.AppendUint64(offer.seed[:], uint64(now)))
	payload := key.Seal(append(answer.Append(nil), nonce[:]...), nonce[:], contents, binding(offer.hello, from))
	prefix, _ := ParsePrefix(offer.hello)
	prefix.Kind = Welcome
	welcome, _, _, err := offer.state.WriteMessage(prefix.bytes(), payload)
	return welcome, err
}

// Confirmed is a finished handshake.
type Confirmed struct {
	Session       *Session
	Offer, Answer wire.Handshake
	Rights        Rights
	WelcomedAt    int64
}

// ReadConfirm finishes a handshake, at most once for each Welcome.
func (l *Listener) ReadConfirm(confirm []byte, from netip.AddrPort) (Confirmed, error) {
	if !is(Confirm, confirm) {
		return Confirmed{}, ErrRejected
	}
	signed, tag := confirm[:len(confirm)-tagSize], confirm[len(confirm)-tagSize:]
	hello, cookie := signed[prefixSize:len(signed)-cookieSize], signed[len(signed)-cookieSize:]
	nonce := cookieID(cookie)

	l.mu.Lock()
	defer l.mu.Unlock()
	for _, g := range l.generations {
		contents, err := g.key.Open(nil, nonce[:], cookie[nonceSize:], binding(hello, from))
		if _, used := g.used[nonce]; err != nil || used {
			continue
		}
		if diallers, ok := g.unproven[nonce]; ok && !hmac.Equal(tag, proof(diallers, signed)) {
			break
		}
		offer, err := l.readHello(hello, secret(contents))
		if err != nil {
			break
		}
		// The session's keys do not depend on the Welcome's payload, and this one is never sent.
		_, open, send, err := offer.state.WriteMessage(nil, nil)
		if err != nil {
			break
		}
		if !hmac.Equal(tag, proof(open.UnsafeKey(), signed)) {
			g.unproven[nonce] = open.UnsafeKey()
			break
		}
		delete(g.unproven, nonce)
		g.used[nonce] = struct{}{}
		contents = contents[len(secret{}):]
		answer, err := wire.ParseHandshake(contents[8:])
		return Confirmed{newSession(send.UnsafeKey(), open.UnsafeKey()), offer.Handshake, answer, offer.Rights, int64(be.Uint64(contents))}, err
	}
	return Confirmed{}, ErrRejected
}
