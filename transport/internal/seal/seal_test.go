package seal

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/braid-fabric/braid/transport/internal/wire"
)

var (
	testKey = Key{Handshake: secret{1}, Reset: secret{2}}
	home    = netip.MustParseAddrPort("192.0.2.1:1000")
)

// greet runs a handshake up to the Welcome.
func greet(t testing.TB, l *Listener) (attempt *Attempt, hello, welcome []byte) {
	attempt, hello = NewAttempt(testKey, 3, wire.Handshake{SocketID: 7})
	offer, err := l.ReadHello(hello)
	if err != nil {
		t.Fatal(err)
	}
	return attempt, hello, must(l.Welcome(offer, home, wire.Handshake{SocketID: 8}, 99))
}

func finish(t testing.TB, attempt *Attempt, welcome []byte) (*Session, []byte) {
	session, answer, confirm, err := attempt.Finish(welcome)
	if err != nil || answer.SocketID != 8 {
		t.Fatal(answer, err)
	}
	return session, confirm
}

func sessions(t testing.TB) (dialler, listener *Session) {
	l := NewListener([]Key{{}, testKey})
	attempt, _, welcome := greet(t, l)
	dialler, confirm := finish(t, attempt, welcome)
	done, err := l.ReadConfirm(confirm, home)
	if err != nil || done.Offer.SocketID != 7 || done.Answer.SocketID != 8 || done.WelcomedAt != 99 {
		t.Fatal(done, err)
	}
	return dialler, done.Session
}

func sealText(s *Session) []byte {
	return s.Seal(nil, wire.CompactMessage, wire.Header{Word0: 5, Info: 6, Dest: 7}, []byte("some text"))
}

func opens(s *Session, datagram []byte) bool {
	if _, ok := Dest(datagram); !ok {
		return false
	}
	_, size, err := Peek(datagram, wire.CompactMessage)
	if err != nil {
		return false
	}
	body := make([]byte, size)
	_, err = s.Open(body, datagram)
	return err == nil && string(body) == "some text"
}

// eachAltered calls try with every one-byte change of a datagram.
func eachAltered(t *testing.T, datagram []byte, accepted func([]byte) bool) {
	t.Helper()
	for i := range datagram {
		altered := bytes.Clone(datagram)
		if altered[i] ^= 1 << (i % 8); accepted(altered) {
			t.Errorf("a change to byte %d of %d was accepted", i, len(datagram))
		}
	}
	if !accepted(datagram) {
		t.Error("the genuine datagram was turned down after the false ones")
	}
}

func TestEveryByteIsAuthenticated(t *testing.T) {
	l := NewListener([]Key{testKey})
	attempt, hello, welcome := greet(t, l)
	eachAltered(t, hello, func(b []byte) bool { _, err := l.ReadHello(b); return err == nil })
	eachAltered(t, welcome, func(b []byte) bool { _, _, _, err := attempt.Finish(b); return err == nil })
	_, confirm := finish(t, attempt, welcome)
	eachAltered(t, confirm, func(b []byte) bool { _, err := l.ReadConfirm(b, home); return err == nil })
	eachAltered(t, NewReset(testKey, 7), func(b []byte) bool { return CheckReset(testKey, b) })
	a, b := sessions(t)
	eachAltered(t, sealText(a), func(datagram []byte) bool { return opens(b, datagram) })
}

func TestKeysDifferByDirectionAndSession(t *testing.T) {
	a, b := sessions(t)
	_, other := sessions(t)
	if datagram := sealText(a); opens(a, datagram) || opens(other, datagram) || !opens(b, datagram) || !opens(a, sealText(b)) {
		t.Error("a datagram opens in the wrong place, or not in the right one")
	}
}

func TestCookieWorksOnceAndExpires(t *testing.T) {
	for rotations, want := range []bool{true, true, false} {
		l := NewListener([]Key{testKey})
		attempt, _, welcome := greet(t, l)
		_, confirm := finish(t, attempt, welcome)
		for range rotations {
			l.Rotate()
		}
		if _, err := l.ReadConfirm(confirm, home); (err == nil) != want {
			t.Errorf("after %d rotations: %v", rotations, err)
		}
		for range 3 {
			if _, err := l.ReadConfirm(confirm, home); err == nil {
				t.Error("a cookie worked twice")
			}
			l.Rotate()
		}
	}
}

func TestKeysChangeWithEpochsAndCountersWrap(t *testing.T) {
	a, b := sessions(t)
	for _, edge := range []int64{1 << epochBits, 1 << 31, 3 << 30, 1 << 32, 5 << 30} {
		a.sealed.Store(edge - 1)
		before, after := sealText(a), sealText(a)
		if !opens(b, after) || !opens(b, before) || opens(b, before) || opens(b, after) {
			t.Fatalf("datagrams around %d do not open exactly once", edge)
		}
	}
	// The same low 32 bits of the counter make the same nonce, under another key.
	a.sealed.Store(5)
	first := sealText(a)
	a.sealed.Store(5 + 1<<32)
	if bytes.Equal(first, sealText(a)) {
		t.Error("a nonce was used twice under one key")
	}
}

func TestReplayWindowAgreesWithASet(t *testing.T) {
	const span = replayWords * 64
	rng := rand.New(rand.NewPCG(1, 1))
	var w replayWindow
	seen := map[int64]bool{}
	for range 200_000 {
		reach := []int64{10, 1000, 2 * span}[rng.IntN(3)]
		counter := w.next + rng.Int64N(reach) - reach*9/10
		admitted := w.admits(counter)
		if fresh := counter >= 0 && !seen[counter]; admitted && !fresh || !admitted && fresh && counter >= w.next-span+64 {
			t.Fatalf("counter %d, with %d next: admitted %v", counter, w.next, admitted)
		}
		if admitted {
			seen[counter] = true
			w.record(counter)
		}
	}
}

func FuzzSealed(f *testing.F) {
	l := NewListener([]Key{testKey})
	attempt, hello, welcome := greet(f, l)
	stranger, _ := sessions(f)
	_, session := sessions(f)
	// Seeds are made anew in each fuzzing process, so only their shapes are shared.
	f.Add(hello)
	f.Add(welcome)
	_, restricted := helloWith(testKey.Restrict(north))
	f.Add(restricted)
	f.Add(append(Prefix{Kind: Confirm}.bytes(), make([]byte, confirmSize-prefixSize)...))
	f.Add(sealText(stranger))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		_, _ = l.ReadHello(datagram)
		_, _, _, finished := attempt.Finish(datagram)
		_, confirmed := l.ReadConfirm(datagram, home)
		if finished == nil && !bytes.Equal(datagram, welcome) || confirmed == nil || opens(session, datagram) || CheckReset(testKey, datagram) {
			t.Fatal("a forgery was accepted")
		}
	})
}
