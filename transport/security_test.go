package transport

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/internal/seal"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

func TestWrongKeyGetsNothing(t *testing.T) {
	for name, c := range map[string]struct {
		dialler, listener Config
		logged            string
	}{
		"another key":          {sealed(), sealed(), "different key"},
		"dialler without one":  {Config{}, sealed(), "without a key"},
		"listener without one": {sealed(), Config{}, "this end has none"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cfg, logs := observed(c.listener)
			listener := open(t, cfg)
			r := newRelay(t, listener)
			r.setFilter(func(toListener bool, datagram []byte) [][]byte {
				if !toListener {
					t.Errorf("the listener answered with %x", datagram)
				}
				return [][]byte{datagram}
			})
			c.dialler.Timeout = 300 * time.Millisecond
			_, err := open(t, c.dialler).Dial(testContext(t), r.addr())
			if !errors.Is(err, ErrNoAnswer) || !strings.Contains(err.Error(), "key") || connections(listener) != 0 {
				t.Errorf("got %v and %d connections", err, connections(listener))
			}
			eventually(t, "a warning", func() bool { return logs.FilterMessageSnippet(c.logged).Len() == 1 })
		})
	}
}

func TestKeyRotation(t *testing.T) {
	old, next := NewKey(), NewKey()
	for _, keys := range [][2][]Key{{{old}, {next, old}}, {{next, old}, {old}}, {{old, next}, {next}}, {{next, old}, {old, next}}} {
		listener := open(t, Config{Keys: keys[1]})
		client, server := connect(t, open(t, Config{Keys: keys[0]}), listener, listener.Addr().String())
		if carry(t, client, server, 10_000); connections(listener) != 1 {
			t.Errorf("one dial made %d connections", connections(listener))
		}
	}
}

func TestAlteredReplayedAndUnsealedPacketsHaveNoEffect(t *testing.T) {
	r, connect := relayed(t, sealed())
	secret := bytes.Repeat([]byte("attack at dawn. "), 20_000)
	var recorded [][]byte
	count := 0
	r.setFilter(func(toListener bool, datagram []byte) [][]byte {
		if bytes.Contains(datagram, secret[:16]) {
			t.Error("plain text on the wire")
		}
		if toListener {
			recorded = append(recorded, datagram)
		}
		count++
		altered := bytes.Clone(datagram)
		altered[count*7%min(len(altered), 16+count%2*len(altered))] ^= 1 << (count % 8)
		return [][]byte{altered, datagram[:len(datagram)-1], datagram, datagram}
	})
	client, server := connect()
	r.inject(wire.Full.Append(nil, wire.Header{Word0: wire.Control(wire.TypeShutdown, 0).Word0, Dest: server.id}))
	r.inject(seal.NewReset(server.endpoint.keys[0], client.id)) // as if another node had made it
	must(client.Write(secret))(t)
	must(0, client.Close())(t)
	if got := must(io.ReadAll(server))(t); !bytes.Equal(got, secret) || server.Stats().Invalid == 0 {
		t.Fatalf("read %d of %d bytes, and counted %d invalid packets", len(got), len(secret), server.Stats().Invalid)
	}

	// The whole conversation again, once the listener has forgotten it.
	listener := server.endpoint
	eventually(t, "the connection to go", func() bool { return connections(listener) == 0 })
	r.setFilter(nil)
	for _, datagram := range recorded[:10] {
		r.inject(datagram)
	}
	client, server = connect() // whose handshake follows the replay
	if carry(t, client, server, 1000); connections(listener) != 1 {
		t.Errorf("%d connections after a replay", connections(listener))
	}
}

// A packet that is sent on from another address is authentic, but draws no data there.
func TestDataKeepsToAValidatedPath(t *testing.T) {
	r, connect := relayed(t, sealed())
	client, server := connect()
	carry(t, client, server, 1000)
	home, elsewhere := server.RemoteAddr().String(), udpSocket(t)
	r.setFilter(func(toListener bool, datagram []byte) [][]byte {
		if toListener {
			_, _ = elsewhere.WriteToUDPAddrPort(datagram, r.target)
			return nil
		}
		return [][]byte{datagram}
	})
	carry(t, server, client, 1<<20)
	if got := server.RemoteAddr().String(); got != home {
		t.Errorf("the connection moved to %s", got)
	}
	// Only challenges went there. The first is waited for, and the rest have come by now.
	buffer := make([]byte, 1<<16)
	for wait := patience; ; wait = 10 * time.Millisecond {
		_ = elsewhere.SetReadDeadline(time.Now().Add(wait))
		n, err := elsewhere.Read(buffer)
		if n > 64 || err != nil && wait == patience {
			t.Fatalf("the other address got %d bytes, %v", n, err)
		}
		if err != nil {
			return
		}
	}
}

func TestKeyText(t *testing.T) {
	key := NewKey()
	text := string(must(key.MarshalText())(t))
	if must(ParseKey(" "+text+"\r\n"))(t) != key || key.Derive("a") == key.Derive("b") || key.Derive("a") == NewKey().Derive("a") {
		t.Error("keys do not round-trip, or derived ones collide")
	}
	for _, bad := range []string{"", "secret", text[:len(text)-2], text + "AA", strings.Replace(text, "-1:", "-2:", 1), strings.Replace(text, "-1:", "-3:", 1), keyPrefix + strings.Repeat("A", 43)} {
		if _, err := ParseKey(bad); !errors.Is(err, ErrBadKey) || strings.Contains(err.Error(), text[len(keyPrefix):][:8]) {
			t.Errorf("parsing a bad key gave %v", err)
		}
	}
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		if a, b := fmt.Sprintf(verb, Config{Keys: []Key{key}}), fmt.Sprintf(verb, sealed()); a != b {
			t.Errorf("%s shows the key: %s", verb, a)
		}
	}
}
