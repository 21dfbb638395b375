package udpio

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"testing"
	"time"
)

// A tunnelPort is a listener on loopback, which hands over its tunnels unread.
type tunnelPort struct {
	t        *testing.T
	socket   *Socket
	accepted chan *Tunnel
}

func newTunnelPort(t *testing.T, limit int) *tunnelPort {
	for {
		socket, err := Listen("127.0.0.1:0", Options{Buffer: 1 << 16})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { socket.Close() })
		l, err := socket.ListenTunnels()
		if err != nil {
			continue // taken on TCP
		}
		l.limit = limit
		p := &tunnelPort{t, socket, make(chan *Tunnel, 1)}
		var serving sync.WaitGroup
		serving.Go(func() { l.Serve(func(tunnel *Tunnel) { p.accepted <- tunnel }) })
		t.Cleanup(func() {
			l.Close()
			serving.Wait()
		})
		return p
	}
}

// call connects from a loopback address, and returns both ends.
func (p *tunnelPort) call(from string) (net.Conn, *Tunnel) {
	local := net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(from), 0))
	conn, err := net.DialTCP("tcp", local, net.TCPAddrFromAddrPort(p.socket.Addr()))
	if err != nil {
		p.t.Skipf("cannot call from %s: %v", from, err)
	}
	tunnel := <-p.accepted
	p.t.Cleanup(func() {
		conn.Close()
		tunnel.Close()
	})
	return conn, tunnel
}

func isClosed(t *Tunnel) bool {
	select {
	case <-t.Done():
		return true
	default:
		return false
	}
}

func TestATunnelKeepsDatagramsWholeAndInOrderThroughABacklog(t *testing.T) {
	p := newTunnelPort(t, 1)
	near, err := p.socket.DialTunnel(t.Context(), p.socket.Addr())
	if err != nil {
		t.Fatal(err)
	}
	far, cleared := <-p.accepted, make(chan struct{}, 1)
	far.Adopt(func() {})
	near.Adopt(func() { cleared <- struct{}{} })

	var sent, got [][]byte
	random, w := rand.NewChaCha8([32]byte{}), p.socket.NewWriter()
	for after := 0; after < 3; {
		for _, size := range slices.Repeat([]int{1 + int(random.Uint64()%8972)}, 1+int(random.Uint64()%20)) {
			datagram := make([]byte, size)
			_, _ = random.Read(datagram)
			sent = append(sent, datagram)
			w.Add(append(w.Buffer(), datagram...))
		}
		if err := w.Flush(near.Path()); err != nil {
			t.Fatal(err)
		}
		if near.Backlogged() {
			after++
		}
	}
	go func() {
		for <-cleared; near.Backlogged(); {
			<-cleared
		}
		near.Close()
	}()
	err = far.Serve(func(messages []Message) {
		for _, m := range messages {
			got = slices.AppendSeq(got, slices.Chunk(bytes.Clone(m.Data), m.Segment))
		}
	})
	if !errors.Is(err, io.EOF) || !slices.EqualFunc(got, sent, bytes.Equal) {
		t.Errorf("%d of %d datagrams have come, and then %v", len(got), len(sent), err)
	}
}

func TestAPeerThatDoesNotReadCostsBoundedMemory(t *testing.T) {
	p := newTunnelPort(t, 1)
	_, tunnel := p.call("127.0.0.1")
	w := p.socket.NewWriter()
	for range 10_000 {
		w.Add(append(w.Buffer(), make([]byte, 8000)...))
		if errors.Is(w.Flush(tunnel.Path()), errTunnelFull) {
			return
		}
	}
	t.Error("it has taken 80 MB")
}

func TestAStrangerGetsLittle(t *testing.T) {
	p := newTunnelPort(t, 8)
	for name, test := range map[string]struct {
		input string
		want  error
	}{
		"another protocol": {"GET / HTTP/1.1\r\n\r\n", errNoTunnel},
		"another version":  {"BRAIDTCP\x02", errNoTunnel},
		"empty datagrams":  {preface + "\x00\x00\x00\x09", errNoTunnel},
		"a large datagram": {preface + "\x10\x00\x10\x00" + string(make([]byte, 0x1000)), errStranger},
		"many small ones":  {preface + "\x00\x10\xff\xf0" + string(make([]byte, 0xfff0)), errStranger},
	} {
		conn, tunnel := p.call("127.0.0.1")
		go func() { _, _ = io.WriteString(conn, test.input) }()
		if err := tunnel.Serve(func([]Message) {}); !errors.Is(err, test.want) || len(tunnel.in.buffer) > strangerBuffer {
			t.Errorf("%s: %v, with a buffer of %d bytes", name, err, len(tunnel.in.buffer))
		}
	}
}

func TestAStrangerRunsOutOfTime(t *testing.T) {
	defer func(usual time.Duration) { adoptionLimit = usual }(adoptionLimit)
	adoptionLimit = 50 * time.Millisecond
	p := newTunnelPort(t, 8)
	friend, adopted := p.call("127.0.0.1")
	adopted.Adopt(func() {})
	conn, stranger := p.call("127.0.0.1")
	go func() {
		// A steady drip buys no more time.
		for _, err := io.WriteString(conn, preface); err == nil; _, err = io.WriteString(conn, "\x00\x01\x00\x01x") {
			time.Sleep(5 * time.Millisecond)
		}
	}()
	if err := stranger.Serve(func([]Message) {}); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the stranger ends with %v", err)
	}
	friend.Close()
	if err := adopted.Serve(func([]Message) {}); !errors.Is(err, io.EOF) {
		t.Errorf("the adopted tunnel ends with %v", err)
	}
}

func TestTheBusiestHostMakesRoom(t *testing.T) {
	p := newTunnelPort(t, 4)
	_, other := p.call("127.0.0.2")
	_, adopted := p.call("127.0.0.1")
	adopted.Adopt(func() {})
	var closed []bool
	var crowd []*Tunnel
	for range 6 {
		_, tunnel := p.call("127.0.0.1")
		crowd = append(crowd, tunnel)
	}
	for _, tunnel := range append(crowd, other, adopted) {
		closed = append(closed, isClosed(tunnel))
	}
	if want := []bool{true, true, true, false, false, false, false, false}; !slices.Equal(closed, want) {
		t.Errorf("closed are %v, not %v", closed, want)
	}
}

// FuzzTunnel checks that how a stream is cut into reads makes no difference.
func FuzzTunnel(f *testing.F) {
	f.Add([]byte(preface+"\x00\x02\x00\x05abcde\x00\x01\x00\x01f"), uint8(2))
	f.Fuzz(func(t *testing.T, input []byte, step uint8) {
		read := func(step int) (datagrams [][]byte, ok bool) {
			r := tunnelReader{expected: preface, buffer: make([]byte, strangerBuffer)}
			for rest := input; len(rest) > 0; {
				n := copy(r.buffer[r.to:], rest[:min(step, len(rest))])
				rest, r.to = rest[n:], r.to+n
				messages, err := r.parse(Path{})
				if err != nil {
					return nil, false
				}
				for _, m := range messages {
					datagrams = slices.AppendSeq(datagrams, slices.Chunk(bytes.Clone(m.Data), m.Segment))
				}
				if r.makeRoom(false) != nil || r.to == len(r.buffer) {
					t.Fatal("there is no room to read into")
				}
			}
			return datagrams, true
		}
		whole, wholeOK := read(len(input))
		if cut, ok := read(int(step) + 1); ok != wholeOK || !slices.EqualFunc(cut, whole, bytes.Equal) {
			t.Errorf("%q, or in pieces %q", whole, cut)
		}
	})
}
