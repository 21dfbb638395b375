package transport

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

var north = Rights{Name: "north", Send: "readings"}

func holding(keys ...Key) Config { return Config{Keys: keys} }

func admitAll(Rights) error { return nil }

// screened returns a listener that takes every restricted key.
func screened(t *testing.T, keys ...Key) *Endpoint {
	e := open(t, holding(keys...))
	e.Screen(admitAll)
	return e
}

func TestARestrictedKeyShowsItsRightsToTheListener(t *testing.T) {
	old, next := NewKey(), NewKey()
	both := []Key{must(old.Restrict(north))(t), must(next.Restrict(north))(t)}
	for _, keys := range [][2][]Key{{both, {old}}, {both, {next}}, {both[:1], {next, old}}, {{old}, {old}}} {
		listener := screened(t, keys[1]...)
		client, server := connect(t, open(t, holding(keys[0]...)), listener, listener.Addr().String())
		carry(t, client, server, 10_000)
		carry(t, server, client, 10_000)
		if server.PeerRights() != keys[0][0].Rights() || client.PeerRights() != (Rights{}) {
			t.Errorf("the listener sees %v, and the dialler %v", server.PeerRights(), client.PeerRights())
		}
	}
}

func TestRightsThatAreEditedInTheKeyDoNotCount(t *testing.T) {
	cluster := NewKey()
	key := must(cluster.Restrict(north))(t)
	key.rights.Name = "south"
	key = must(ParseKey(string(must(key.MarshalText())(t))))(t)
	listener := screened(t, cluster)
	if _, server := connect(t, open(t, holding(key)), listener, listener.Addr().String()); server.PeerRights() != north {
		t.Errorf("the listener sees %v", server.PeerRights())
	}
}

func TestARestrictedKeyAnswersNobody(t *testing.T) {
	cluster := NewKey()
	key := must(cluster.Restrict(north))(t)
	impostor := screened(t, key)
	for _, dialler := range []Key{key, cluster, must(cluster.Restrict(Rights{Name: "south", Send: "readings"}))(t)} {
		before := impostor.Dropped()
		_, err := open(t, Config{Keys: []Key{dialler}, Timeout: 100 * time.Millisecond}).Dial(testContext(t), impostor.Addr().String())
		if !errors.Is(err, ErrNoAnswer) {
			t.Errorf("got %v", err)
		}
		eventually(t, "the Hello to be dropped", func() bool { return impostor.Dropped() > before })
	}
}

// Programs that know nothing of rights take every peer for a member.
func TestRestrictedKeysAreRefusedUnlessTheListenerAsksForThem(t *testing.T) {
	cluster := NewKey()
	listener, station := open(t, holding(cluster)), open(t, holding(must(cluster.Restrict(north))(t)))
	if _, err := station.Dial(testContext(t), listener.Addr().String()); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "no restricted keys") {
		t.Errorf("got %v", err)
	}

	listener.Screen(admitAll)
	for range 6 { // Either end may draw the lower ID.
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		met := make(chan *Conn)
		for _, pair := range [][2]*Endpoint{{listener, station}, {station, listener}} {
			go func() {
				c, _ := pair[0].Rendezvous(ctx, pair[1].Addr().String())
				met <- c
			}()
		}
		if a, b := <-met, <-met; a != nil || b != nil {
			t.Error("a restricted key made a rendezvous")
		}
		cancel()
	}
}

func TestScreenEndsConnectionsAndTellsTheDiallerWhy(t *testing.T) {
	cluster := NewKey()
	listener := screened(t, cluster)
	addr, station := listener.Addr().String(), open(t, holding(must(cluster.Restrict(north))(t)))
	other, otherServer := connect(t, open(t, holding(must(cluster.Restrict(Rights{Name: "south", Send: "readings"}))(t))), listener, addr)
	for _, cause := range []error{ErrRevoked, errors.New("not now")} {
		listener.Screen(admitAll)
		client, _ := connect(t, station, listener, addr)
		listener.Screen(func(r Rights) error {
			if r == north {
				return cause
			}
			return nil
		})
		if _, err := client.Read(make([]byte, 1)); !errors.Is(err, ErrReset) {
			t.Errorf("the open connection gave %v", err)
		}
		if _, err := station.Dial(testContext(t), addr); !errors.Is(err, ErrRefused) || errors.Is(err, ErrRevoked) != errors.Is(cause, ErrRevoked) {
			t.Errorf("for %q, the dialler got %v", cause, err)
		}
		carry(t, other, otherServer, 1000)
	}
}

func TestAKeyThatIsRevokedInMidHandshakeGetsNoConnection(t *testing.T) {
	cluster := NewKey()
	listener := screened(t, cluster)
	r := newRelay(t, listener)
	r.setFilter(func(toListener bool, datagram []byte) [][]byte {
		if !toListener {
			listener.Screen(func(Rights) error { return ErrRevoked })
		}
		return [][]byte{datagram}
	})
	must(open(t, holding(must(cluster.Restrict(north))(t))).Dial(testContext(t), r.addr()))(t)
	eventually(t, "the Confirm to be dropped", func() bool { return listener.Dropped() > 0 })
	if n := connections(listener); n != 0 {
		t.Errorf("%d connections", n)
	}
}

func TestARestrictedKeyHasABoundedNumberOfConnections(t *testing.T) {
	cluster := NewKey()
	listener := screened(t, cluster)
	addr, station := listener.Addr().String(), open(t, holding(must(cluster.Restrict(north))(t)))
	var last *Conn
	for range maxRestrictedConns {
		_, last = connect(t, station, listener, addr)
	}
	if _, err := station.Dial(testContext(t), addr); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "256 connections") {
		t.Errorf("got %v", err)
	}
	last.Abort()
	eventually(t, "room for another", func() bool { return listener.screen.check(north) == 0 })
	connect(t, station, listener, addr)
}

func TestRestrictedKeyText(t *testing.T) {
	cluster := NewKey()
	key := must(cluster.Restrict(north))(t)
	text := string(must(key.MarshalText())(t))
	if parsed := must(ParseKey(text + "\r\n"))(t); parsed != key || parsed.Rights() != north {
		t.Error("the key does not round-trip")
	}
	for i := len(restrictedPrefix); i < len(text); i++ {
		for _, bad := range []string{text[:i], text[:i] + string(text[i]^1) + text[i+1:]} {
			if _, err := ParseKey(bad); !errors.Is(err, ErrBadKey) || !strings.Contains(err.Error(), "damaged") {
				t.Fatalf("damage at %d gave %v", i, err)
			}
		}
	}
	if shown := fmt.Sprintf("%v %+v %#v %x", key, key, key, key); shown != strings.TrimSpace(strings.Repeat("[secret key] ", 4)) {
		t.Errorf("the key prints as %s", shown)
	}

	content := must(base64.RawURLEncoding.DecodeString(text[len(restrictedPrefix):]))(t)
	for _, secret := range [][32]byte{cluster.secret, cluster.sealing().Handshake, cluster.sealing().Issuer, cluster.Derive("gossip 1")} {
		if bytes.Contains(content, secret[:8]) || key.Derive("gossip 1") == secret {
			t.Error("the restricted key holds a secret of the cluster")
		}
	}
}

func TestWhatRestrictRefuses(t *testing.T) {
	cluster := NewKey()
	for _, rights := range []Rights{
		{}, {Name: "n"}, {Send: "s"}, {Name: "n", Send: "s", Read: "s"}, {Name: "a#b", Send: "s"}, {Name: "n ", Send: "s"},
		{Name: "a\nb", Send: "s"}, {Name: "n", Read: "\xff"}, {Name: strings.Repeat("n", 129), Send: "s"},
	} {
		if _, err := cluster.Restrict(rights); err == nil {
			t.Errorf("made a key for %q", rights)
		}
	}
	for _, from := range []Key{{}, must(cluster.Restrict(north))(t)} {
		if _, err := from.Restrict(north); err == nil {
			t.Error("made a key without the cluster key")
		}
	}
}
