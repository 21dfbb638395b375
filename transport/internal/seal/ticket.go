package seal

import (
	"bytes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"

	"github.com/flynn/noise"
)

// A restricted key dials with Noise NKpsk0 in place of NNpsk0:
//
//	Hello    psk, e, es   and after the Noise message, a ticket and a binder
//	Welcome  e, ee
//
// The static key belongs to the listener, which derives it from the cluster key.
// A restricted key has only its public half, and so cannot answer any Hello.
//
// The ticket and the binder play the parts that they have in TLS 1.3. The ticket
// holds the key's rights, encrypted, and the pre-shared key is derived from it, so
// the listener needs no list of keys. The binder is a MAC of the Hello, which lets
// the listener drop a forgery before any public-key operation.

const (
	ticketVersion = 1
	// MaxName is the longest name in Rights.
	MaxName = 128
	// Rights are padded, so that a ticket tells little about the names' lengths.
	rightsPadding = 32
	ticketFrame   = 1 + nonceSize + tagSize
	minTicket     = ticketFrame + rightsPadding
	maxTicket     = ticketFrame + 2*MaxName + rightsPadding
)

// Rights are what a restricted key may do. They are zero for a cluster key.
type Rights struct{ Name, Send, Read string }

// Append appends each name after its length.
func (r Rights) Append(b []byte) []byte {
	for _, name := range []string{r.Name, r.Send, r.Read} {
		b = append(append(b, byte(len(name))), name...)
	}
	return b
}

// CutRights reads what Append wrote, and returns what follows it.
func CutRights(b []byte) (r Rights, rest []byte, ok bool) {
	for _, name := range []*string{&r.Name, &r.Send, &r.Read} {
		if len(b) == 0 || len(b) <= int(b[0]) {
			return Rights{}, nil, false
		}
		*name, b = string(b[1:][:b[0]]), b[1:][b[0]:]
	}
	return r, b, r.Name != ""
}

// An issuer makes and recognizes the restricted keys of one cluster key.
type issuer struct {
	secret  secret
	static  noise.DHKey
	tickets cipher.AEAD
}

func newIssuer(s secret) *issuer {
	return &issuer{
		secret:  s,
		static:  must(noise.DH25519.GenerateKeypair(bytes.NewReader(s.derive("braid static key", 32)))),
		tickets: newGCM(s.derive("braid ticket key", 32)),
	}
}

func (i *issuer) presharedKey(ticket []byte) secret {
	return secret(i.secret.derive("braid ticket "+string(ticket), 32))
}

// Restrict returns a new key that has only these rights.
func (k Key) Restrict(rights Rights) Key {
	i := newIssuer(k.Issuer)
	header := make([]byte, 1+nonceSize)
	header[0] = ticketVersion
	rand.Read(header[1:])
	contents := rights.Append(nil)
	contents = append(contents, make([]byte, -len(contents)&(rightsPadding-1))...)
	ticket := i.tickets.Seal(bytes.Clone(header), header[1:], contents, header[:1])
	// The reset key gives nothing away, since anybody can draw a reset from an endpoint.
	return Key{Handshake: i.presharedKey(ticket), Reset: k.Reset, Listener: [32]byte(i.static.Public), Ticket: string(ticket)}
}

func binder(presharedKey secret, hello []byte) []byte {
	return mac(presharedKey.derive("braid binder", 32), hello)
}

// ticketOf returns the ticket in a Hello, which is empty if it is a cluster key's.
func ticketOf(hello []byte) []byte {
	if len(hello) == helloSize {
		return nil
	}
	return hello[helloSize : len(hello)-tagSize]
}

// open checks a Hello's ticket and binder, and returns the key's rights and its pre-shared key.
func (i *issuer) open(hello []byte) (Rights, secret, bool) {
	ticket := ticketOf(hello)
	contents, err := i.tickets.Open(nil, ticket[1:][:nonceSize], ticket[1+nonceSize:], ticket[:1])
	if err != nil {
		return Rights{}, secret{}, false
	}
	key, bound := i.presharedKey(ticket), hello[:len(hello)-tagSize]
	rights, _, ok := CutRights(contents)
	return rights, key, ok && hmac.Equal(hello[len(bound):], binder(key, bound))
}
