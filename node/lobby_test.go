package node

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"
)

// stall connects, claims to send the largest message, and stops after so many bytes of it.
func stall(t *testing.T, n *Node, bytes int) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", n.Addr())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	// The node may hang up meanwhile.
	_, _ = conn.Write(append(binary.BigEndian.AppendUint32([]byte{sealedMessage}, maxMessage), make([]byte, bytes)...))
	return conn
}

func (l *lobby) load() (guests, bytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, g := range l.guests {
		bytes += g.held
	}
	return len(l.guests), bytes
}

func TestStrangersCostLittleAndKeepNoMemberOut(t *testing.T) {
	keys := [][32]byte{{1}}
	seed, member := open(t, Config{Keys: keys}), open(t, Config{Keys: keys})
	oldest := stall(t, seed, 0)
	for range maxGuests + 50 {
		stall(t, seed, 0)
	}
	for range 5 {
		stall(t, seed, 9<<20)
	}
	if err := member.exchange(netip.MustParseAddrPort(seed.Addr())); err != nil {
		t.Fatalf("a member's first attempt failed: %v", err)
	}
	if guests, bytes := seed.socket.lobby.load(); guests > maxGuests || bytes > maxGuestBytes {
		t.Errorf("%d strangers hold %d bytes", guests, bytes)
	}
	if _, err := io.ReadAll(oldest); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the oldest stranger was never sent away")
	}
}

func TestTheLobbyEvictsFromWhoeverTakesMost(t *testing.T) {
	var l lobby
	var evicted []string
	enter := func(from string) *guest {
		return l.enter(netip.MustParseAddr(from), func() { evicted = append(evicted, from) })
	}
	expect := func(when string, want ...string) {
		t.Helper()
		if evicted = slices.Compact(evicted); !slices.Equal(evicted, want) {
			t.Errorf("%s: evicted %v, and not %v", when, evicted, want)
		}
		evicted = nil
	}
	member := enter("10.0.0.1")
	l.trust(member)
	enter("10.0.0.2")
	for range 2 * maxGuests {
		enter("10.0.0.3")
	}
	expect("one host connects again and again", "10.0.0.3")

	l.reserve(member, maxGuestBytes/2)
	small, large := enter("fd00::1"), enter("fd00::2")
	evicted = nil
	if !l.reserve(small, maxGuestBytes/4) || l.reserve(large, maxGuestBytes/3) {
		t.Error("the wrong guest was told that it has no room")
	}
	expect("strangers send less than a member, but more than their half", "fd00::2")

	for i := range 4 * maxGuests {
		enter(netip.AddrFrom4([4]byte{10, 1, byte(i >> 8), byte(i)}).String())
	}
	if slices.Contains(evicted, "10.0.0.1") {
		t.Error("many hosts together evicted a member")
	}
}

func TestAnotherProgramIsNotTakenForANodeWithAnotherKey(t *testing.T) {
	for reply, want := range map[string]error{
		"HTTP/1.1 400 Bad Request\r\n\r\n": errOtherProtocol,
		"\r\nlogin: ":                      errOtherProtocol,
		"\nready\n":                        errOtherProtocol,
		"":                                 errNoReply,
	} {
		server, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer server.Close()
		go func() {
			if conn, err := server.Accept(); err == nil {
				defer conn.Close()
				_, _ = io.WriteString(conn, reply)
				_ = conn.(*net.TCPConn).CloseWrite()
				_, _ = io.Copy(io.Discard, conn)
			}
		}()
		err = open(t, Config{Keys: [][32]byte{{1}}}).exchange(netip.MustParseAddrPort(server.Addr().String()))
		if err == nil || err.Error() != want.Error() {
			t.Errorf("%q: got %v", reply, err)
		}
	}
}
