// Package udpio moves UDP datagrams in batches. On Linux it uses GSO, GRO,
// sendmmsg and recvmmsg; elsewhere one call for each datagram. Where UDP does not
// pass, a [Tunnel] carries the same batches over TCP.
package udpio

import (
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"
)

// A Path is the two ends of a datagram.
type Path struct {
	Remote netip.AddrPort
	// Local is known only on a wildcard socket on Linux. Sending from it makes a
	// reply come from the address that was dialled.
	Local netip.Addr
	// Tunnel, unless it is nil, carries the datagram in place of the socket.
	Tunnel *Tunnel
}

// A Socket takes any number of Writers at once, and one Reader at a time.
type Socket struct {
	conn *net.UDPConn
	raw  syscall.RawConn
	// watcher is ready when raw is, on the fast path, while the reader has watching set.
	watcher  syscall.RawConn
	watching bool
	closers  []func() error
	local    netip.AddrPort
	// batched selects the platform's fast path, and gso says that segmentation has not failed.
	batched bool
	gso     atomic.Bool
	clock   arrivalClock
	// ReceiveBuffer and SendBuffer are the sizes that the kernel granted.
	ReceiveBuffer, SendBuffer int
}

// Options are a socket's settings.
type Options struct {
	// Buffer is the size to ask for in each direction.
	Buffer int
	// Portable turns the fast path off.
	Portable bool
}

// Listen binds a socket.
func Listen(addr string, opts Options) (*Socket, error) {
	udpAddr, err := net.ResolveUDPAddr("udp", addr)
	if err != nil {
		return nil, err
	}
	conn, err := net.ListenUDP("udp", udpAddr)
	if err != nil {
		return nil, err
	}
	s := &Socket{conn: conn, clock: arrivalClock{epoch: time.Now()}, closers: []func() error{conn.Close}, local: unmap(conn.LocalAddr().(*net.UDPAddr).AddrPort())}
	if s.raw, err = conn.SyscallConn(); err == nil {
		err = s.configure(opts)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Addr returns the bound address.
func (s *Socket) Addr() netip.AddrPort { return s.local }

// Close closes the socket, and so ends every Read.
func (s *Socket) Close() (err error) {
	for _, closer := range s.closers {
		err = errors.Join(err, closer())
	}
	return err
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// maxMessage is the most that one read can return.
const maxMessage = 64 << 10

// A Message is one or more datagrams from one sender, laid end to end. All are
// Segment bytes long but the last, which may be shorter.
type Message struct {
	Data    []byte
	Segment int
	Path    Path
	// Arrived is when the kernel got it, or zero. Take only differences from it.
	Arrived time.Time
}

// A Reader owns the buffers for one batch.
type Reader struct {
	socket   *Socket
	buffer   []byte
	messages []Message
	batch    batchReader
}

// NewReader returns a Reader.
func (s *Socket) NewReader() *Reader { return &Reader{socket: s} }

// Read waits for datagrams, which are valid until the next Read. Any error but
// [net.ErrClosed], such as one left by an ICMP message, leaves the socket usable.
func (r *Reader) Read() ([]Message, error) {
	if r.socket.batched {
		return r.readBatch()
	}
	if r.buffer == nil {
		r.buffer = make([]byte, maxMessage)
	}
	n, from, err := r.socket.conn.ReadFromUDPAddrPort(r.buffer)
	if err != nil {
		return nil, err
	}
	r.messages = append(r.messages[:0], Message{Data: r.buffer[:n], Segment: n, Path: Path{Remote: unmap(from)}})
	return r.messages, nil
}
