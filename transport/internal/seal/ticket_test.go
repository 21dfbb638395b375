package seal

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/flynn/noise"

	"github.com/braid-fabric/braid/transport/internal/wire"
)

var (
	clusterKey = Key{Handshake: secret{1}, Reset: secret{2}, Issuer: secret{3}}
	north      = Rights{Name: "north", Send: "readings"}
)

func helloWith(key Key) (*Attempt, []byte) { return NewAttempt(key, 3, wire.Handshake{SocketID: 7}) }

func welcomeFor(l *Listener, hello []byte) []byte {
	return must(l.Welcome(must(l.ReadHello(hello)), home, wire.Handshake{SocketID: 8}, 99))
}

func TestEveryByteOfARestrictedHandshakeIsAuthenticated(t *testing.T) {
	longest := Rights{Name: strings.Repeat("n", MaxName), Read: strings.Repeat("s", MaxName)}
	for _, rights := range []Rights{north, longest} {
		l := NewListener([]Key{{Issuer: secret{9}}, clusterKey})
		attempt, hello := helloWith(clusterKey.Restrict(rights))
		eachAltered(t, hello, func(b []byte) bool { _, err := l.ReadHello(b); return err == nil })
		eachAltered(t, hello, func(b []byte) bool { got, err := l.Authenticate(b); return err == nil && got == rights })
		welcome := welcomeFor(l, hello)
		session, confirm := finish(t, attempt, welcome)
		var done Confirmed
		eachAltered(t, confirm, func(b []byte) bool {
			var err error
			done, err = l.ReadConfirm(b, home)
			return err == nil
		})
		if done.Rights != rights || !opens(done.Session, sealText(session)) {
			t.Errorf("the listener has the rights %v, or another session", done.Rights)
		}
		if len(welcome) > len(hello) || len(confirm) > 1200 {
			t.Errorf("a Hello of %d bytes draws %d, and its Confirm has %d", len(hello), len(welcome), len(confirm))
		}
		if all := string(hello) + string(welcome) + string(confirm); strings.Contains(all, rights.Name) || strings.Contains(all, rights.Send+rights.Read) {
			t.Error("a name is in plain text")
		}
	}
}

func TestARestrictedKeyCannotDialAsAnother(t *testing.T) {
	own, other := clusterKey.Restrict(north), clusterKey.Restrict(Rights{Name: "south", Send: "readings"})
	borrowed, bare := own, own
	borrowed.Ticket, bare.Ticket = other.Ticket, ""
	keys := map[string]Key{"another's ticket": borrowed, "no ticket": bare, "another cluster's": Key{Issuer: secret{9}}.Restrict(north)}
	for name, part := range map[string]secret{"secret": own.Handshake, "reset key": own.Reset, "public key": own.Listener} {
		keys["issued with its "+name] = Key{Issuer: part}.Restrict(north)
	}
	for name, key := range keys {
		_, hello := helloWith(key)
		if _, err := NewListener([]Key{clusterKey}).ReadHello(hello); err == nil {
			t.Errorf("accepted: %s", name)
		}
	}
}

// This listener knows the dialler's pre-shared key, as a holder of the same restricted key does.
func TestOnlyTheClusterKeyCanAnswerARestrictedKey(t *testing.T) {
	key := clusterKey.Restrict(north)
	answers := func(private []byte) bool {
		l := NewListener([]Key{clusterKey})
		l.issuers[0].static.Private = private
		_, hello := helloWith(key)
		_, err := l.ReadHello(hello)
		return err == nil
	}
	if !answers(newIssuer(clusterKey.Issuer).static.Private) {
		t.Error("the cluster key cannot answer")
	}
	if answers(key.Handshake[:]) || answers(key.Reset[:]) || answers(key.Listener[:]) {
		t.Error("a part of the restricted key can answer")
	}

	// Nor does the dialler fall back to the handshake for which the pre-shared key is enough.
	attempt, hello := helloWith(key)
	shared := Key{Handshake: key.Handshake}
	attempt.key = shared
	_, downgraded := attempt.hello()
	attempt.key = key
	if _, _, _, err := attempt.Finish(welcomeFor(NewListener([]Key{shared}), downgraded)); err == nil {
		t.Error("an NNpsk0 Welcome was accepted")
	}
	if _, err := NewListener([]Key{key}).ReadHello(hello); err == nil {
		t.Error("a listener with the restricted key read its Hello")
	}
}

type countingDH struct {
	noise.DHFunc
	operations int
}

func (c *countingDH) DH(private, public []byte) ([]byte, error) {
	c.operations++
	return c.DHFunc.DH(private, public)
}

func (c *countingDH) GenerateKeypair(random io.Reader) (noise.DHKey, error) {
	c.operations++
	return c.DHFunc.GenerateKeypair(random)
}

func TestForgeriesCostNoPublicKeyOperations(t *testing.T) {
	for _, key := range []Key{clusterKey, clusterKey.Restrict(north)} {
		l, dh := NewListener([]Key{clusterKey}), &countingDH{DHFunc: noise.DH25519}
		attempt, hello := helloWith(key)
		_, confirm := finish(t, attempt, welcomeFor(l, hello))
		l.dh = dh
		altered := func(datagram []byte, at int) []byte {
			datagram = bytes.Clone(datagram)
			datagram[at]++
			return datagram
		}
		_, _ = l.Authenticate(hello)
		for i := range hello {
			_, _ = l.ReadHello(altered(hello, i))
		}
		if dh.operations != 0 {
			t.Errorf("forged Hellos took %d operations", dh.operations)
		}
		// A copy of a true Confirm has a true cookie, which is worth one try.
		for i := range confirm {
			_, _ = l.ReadConfirm(altered(confirm, i), home)
		}
		if dh.operations == 0 || dh.operations > 3 {
			t.Errorf("forged Confirms took %d operations", dh.operations)
		}
	}
}
