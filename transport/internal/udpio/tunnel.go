package udpio

// A tunnel's dialler first sends the preface. After that, each direction is a
// series of runs: two big-endian 16-bit numbers, which are the size of each
// datagram and the size of the run, and then the datagrams end to end.

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

const (
	// preface ends in the version.
	preface       = "BRAIDTCP\x01"
	runHeaderSize = 4
	// maxQueued is reached only by the answers to a peer that sends and does not read.
	maxQueued = 1 << 20
	// lingerLimit is how long a closed tunnel tries to send what it has queued.
	lingerLimit = 100 * time.Millisecond
)

// adoptionLimit is how long a tunnel lasts unless a connection adopts it. Tests shorten it.
var adoptionLimit = 10 * time.Second

var errTunnelFull = errors.New("the tunnel's queue is full")

// A Tunnel carries datagrams over a TCP connection. Sending never blocks. Until a
// connection adopts it, its peer is a stranger, who gets little memory and time.
type Tunnel struct {
	conn *net.TCPConn
	raw  syscall.RawConn
	path Path
	done chan struct{}
	in   tunnelReader

	mu sync.Mutex
	// queued is what the kernel has had no room for. A goroutine writes it while flushing is set.
	queued           []byte
	flushing, closed bool
	changed          func()
	// These are scratch space for one send.
	headers []byte
	pieces  [][]byte
}

func newTunnel(conn *net.TCPConn) *Tunnel {
	t := &Tunnel{conn: conn, done: make(chan struct{})}
	t.raw, _ = conn.SyscallConn() // which fails only for a nil connection
	remote, _ := conn.RemoteAddr().(*net.TCPAddr)
	t.path = Path{Remote: unmap(remote.AddrPort()), Tunnel: t}
	limitUnsent(t.raw)
	_ = conn.SetReadDeadline(time.Now().Add(adoptionLimit))
	return t
}

// DialTunnel connects to remote, from the socket's own IP address.
func (s *Socket) DialTunnel(ctx context.Context, remote netip.AddrPort) (*Tunnel, error) {
	dialer := net.Dialer{KeepAlive: -1} // The connection inside has its own pings.
	if local := s.local.Addr(); !local.IsUnspecified() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
	}
	conn, err := dialer.DialContext(ctx, "tcp", remote.String())
	if err != nil {
		return nil, err
	}
	if _, err := conn.Write([]byte(preface)); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	t := newTunnel(conn.(*net.TCPConn))
	t.path.Remote = remote
	return t, nil
}

// Path returns the path that leads through the tunnel.
func (t *Tunnel) Path() Path { return t.path }

// Adopt lifts the limits on a stranger, unless the tunnel is closed or already adopted.
// From then on changed is called, with no lock held, when a backlog clears or reading ends.
func (t *Tunnel) Adopt(changed func()) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed || t.changed != nil {
		return false
	}
	t.changed = changed
	_ = t.conn.SetReadDeadline(time.Time{})
	return true
}

// isStranger reports whether the tunnel is open and not adopted.
func (t *Tunnel) isStranger() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.changed == nil && !t.closed
}

// Backlogged reports whether TCP has yet to take some of what was sent.
func (t *Tunnel) Backlogged() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.flushing
}

// Done is closed when the tunnel is.
func (t *Tunnel) Done() <-chan struct{} { return t.done }

// Close ends the tunnel without waiting. It may be called more than once.
func (t *Tunnel) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.close()
}

// Dismiss closes the tunnel unless it has been adopted.
func (t *Tunnel) Dismiss() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.changed == nil {
		t.close()
	}
}

func (t *Tunnel) close() {
	if t.closed {
		return
	}
	t.closed = true
	close(t.done)
	if t.flushing {
		_ = t.conn.SetWriteDeadline(time.Now().Add(lingerLimit))
	} else {
		_ = t.conn.Close()
	}
}

func (t *Tunnel) notify() {
	t.mu.Lock()
	changed := t.changed
	t.mu.Unlock()
	if changed != nil {
		changed()
	}
}

// send gives the runs to the kernel, and queues what it does not take at once.
func (t *Tunnel) send(buffer []byte, runs []run) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.closed:
		return net.ErrClosed
	case len(t.queued) > maxQueued:
		return errTunnelFull
	}
	t.headers, t.pieces = t.headers[:0], t.pieces[:0]
	for _, r := range runs {
		t.headers = binary.BigEndian.AppendUint16(t.headers, uint16(r.segment))
		t.headers = binary.BigEndian.AppendUint16(t.headers, uint16(r.to-r.from))
		t.pieces = append(t.pieces, t.headers[len(t.headers)-runHeaderSize:], buffer[r.from:r.to])
	}
	defer clear(t.pieces)
	written := 0
	if !t.flushing {
		written = writeNow(t.raw, t.pieces)
	}
	for _, piece := range t.pieces {
		n := min(written, len(piece))
		t.queued, written = append(t.queued, piece[n:]...), written-n
	}
	if len(t.queued) > 0 && !t.flushing {
		t.flushing = true
		go t.flush()
	}
	return nil
}

// flush writes the queue until it is empty.
func (t *Tunnel) flush() {
	t.mu.Lock()
	for len(t.queued) > 0 {
		// Senders only append, so the front of the queue can be written without the lock.
		front := t.queued
		t.mu.Unlock()
		_, err := t.conn.Write(front)
		t.mu.Lock()
		if err != nil {
			t.close()
			break
		}
		t.queued = t.queued[:copy(t.queued, t.queued[len(front):])]
	}
	if t.flushing = false; t.closed {
		t.queued = nil
		_ = t.conn.Close()
	}
	t.mu.Unlock()
	t.notify()
}
