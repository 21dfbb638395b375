package transport

// An endpoint's goroutines:
//
//   - One reader takes batches from the socket, hands each connection its packets
//     and sends the ACKs that they call for. With cores to spare, workers do that
//     for it (receive.go).
//   - Each connection has a pump, which sends its data and runs its timers (pump.go).
//   - Each TCP tunnel has a reader (tunnel.go), and each trial of a path a goroutine (trial.go).
//   - A greeter answers sealed Hellos, whose public-key work must not hold up data (greet.go).
//
// Locks are taken in the order Endpoint.dialMu, Conn.mu, Endpoint.mu. Data is
// sealed and sent with none of them held.

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/seal"
	"github.com/braid-fabric/braid/transport/internal/udpio"
)

const (
	// socketBuffer covers 13 ms without a reader at 10 Gb/s. Below smallBuffer, a
	// gigabit flow overflows it whenever the reader is kept waiting.
	socketBuffer = 16 << 20
	smallBuffer  = 2 << 20
	// From manyCores on, work is spread over goroutines. With fewer, the wake-ups cost more than they gain.
	manyCores = 4
)

// An Endpoint is one UDP socket and the connections that share it. It is a
// [net.Listener], and is safe for concurrent use.
type Endpoint struct {
	cfg    Config
	socket *udpio.Socket
	// tunnels is nil unless the endpoint listens on TCP.
	tunnels   *udpio.TunnelListener
	tunnelled hostCounts
	epoch     time.Time
	// crowded is set where there are too few cores for a flow to use several.
	crowded bool
	// instance tells this endpoint from an earlier one on the same port.
	instance  uint16
	cookieKey [32]byte
	keys      []seal.Key
	listener  *seal.Listener // nil without keys
	screen    screen

	greeter  *greeter   // nil without keys
	backlog  chan *Conn // nil if the endpoint only dials
	outboxes sync.Pool
	dropped  atomic.Int64
	resets   throttle
	warnings throttle

	dialMu   sync.Mutex
	dials    map[uint32]*dial
	meetings map[netip.AddrPort]*dial

	mu     sync.RWMutex
	conns  map[uint32]*Conn
	peers  map[netip.AddrPort]map[uint32]*Conn // by the peer's socket ID
	closed bool

	done           chan struct{}
	closeOnce      sync.Once
	pumps, readers sync.WaitGroup
}

// Listen binds a UDP socket at addr, such as "192.0.2.1:7000" or ":0". The
// endpoint both accepts and dials.
func Listen(addr string, cfg Config) (*Endpoint, error) {
	return listen(addr, cfg, true, udpio.Options{Buffer: socketBuffer})
}

func listen(addr string, cfg Config, accepts bool, opts udpio.Options) (*Endpoint, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	socket, tunnels, err := bind(addr, cfg, accepts, opts)
	if err != nil {
		return nil, err
	}
	e := &Endpoint{
		cfg: cfg, socket: socket, tunnels: tunnels, epoch: time.Now(), instance: uint16(random32()), crowded: runtime.GOMAXPROCS(0) < manyCores,
		dials: map[uint32]*dial{}, meetings: map[netip.AddrPort]*dial{},
		conns: map[uint32]*Conn{}, peers: map[netip.AddrPort]map[uint32]*Conn{},
		resets:   throttle{every: 100 * time.Microsecond, burst: 1000},
		warnings: throttle{every: 10 * time.Second, burst: 1},
		done:     make(chan struct{}),
	}
	rand.Read(e.cookieKey[:])
	e.outboxes.New = func() any { return &outbox{writer: socket.NewWriter()} }
	if accepts {
		e.warnOfSmallBuffers()
		e.backlog = make(chan *Conn, cfg.Backlog)
	}
	for _, key := range cfg.Keys {
		e.keys = append(e.keys, key.sealing())
	}
	if len(e.keys) > 0 {
		e.listener, e.greeter = seal.NewListener(e.keys), newGreeter(e)
		e.readers.Go(e.greeter.run)
	}
	if cfg.Protocol != TCP {
		e.readers.Go(e.read)
	}
	if tunnels != nil {
		e.readers.Go(func() { tunnels.Serve(e.serveTunnel) })
	}
	return e, nil
}

func (e *Endpoint) warnOfSmallBuffers() {
	if s := e.socket; min(s.ReceiveBuffer, s.SendBuffer) < smallBuffer && e.cfg.Protocol != TCP {
		e.cfg.Logger.Warn("small UDP socket buffers may limit the rate; "+udpio.BufferAdvice,
			zap.Int("receive", s.ReceiveBuffer), zap.Int("send", s.SendBuffer))
	}
}

// Accept waits for a connection, which is a *[Conn].
func (e *Endpoint) Accept() (net.Conn, error) {
	c, err := e.AcceptContext(context.Background())
	if err != nil {
		return nil, err
	}
	return c, nil
}

// AcceptContext waits for a connection, or until ctx ends.
func (e *Endpoint) AcceptContext(ctx context.Context) (*Conn, error) {
	err := net.ErrClosed
	select {
	case c := <-e.backlog:
		select {
		case <-e.done:
		default:
			return c, nil
		}
	case <-e.done:
	case <-ctx.Done():
		err = ctx.Err()
	}
	return nil, &net.OpError{Op: "accept", Net: network, Addr: e.Addr(), Err: err}
}

// Addr returns the bound address, a *[net.UDPAddr].
func (e *Endpoint) Addr() net.Addr { return net.UDPAddrFromAddrPort(e.socket.Addr()) }

// Dropped counts the datagrams that belonged to no connection and were no valid
// handshake. Each connection counts its own in [Counters.Invalid].
func (e *Endpoint) Dropped() int64 { return e.dropped.Load() }

// Close aborts every connection that is still open and releases the socket.
// Close a connection first to have its data delivered.
func (e *Endpoint) Close() (err error) {
	e.closeOnce.Do(func() {
		e.mu.Lock()
		e.closed = true
		conns := slices.Collect(maps.Values(e.conns))
		e.mu.Unlock()
		close(e.done)
		for _, c := range conns {
			c.abort(true)
		}
		if err = e.socket.Close(); e.tunnels != nil {
			err = errors.Join(err, e.tunnels.Close())
		}
		e.pumps.Wait()
		e.readers.Wait()
	})
	return err
}

// now reads the monotonic clock, which steps of the wall clock do not move.
func (e *Endpoint) now() cc.Time { return cc.Time(time.Since(e.epoch)) + 1 }

func (e *Endpoint) at(t time.Time) cc.Time { return cc.Time(t.Sub(e.epoch)) + 1 }

func (e *Endpoint) conn(id uint32) *Conn {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.conns[id]
}

func (e *Endpoint) connTo(remote netip.AddrPort, peerID uint32) *Conn {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.peers[remote][peerID]
}

// newID returns a socket ID that is free now. The caller holds dialMu.
func (e *Endpoint) newID() uint32 {
	for {
		if id := random32() & seal.IDMask; id != 0 && e.dials[id] == nil && e.conn(id) == nil {
			return id
		}
	}
}

// register starts a connection, and returns those to an earlier life of its peer.
func (e *Endpoint) register(c *Conn) (stale []*Conn, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.closed:
		return nil, net.ErrClosed
	case e.conns[c.id] != nil:
		return nil, fmt.Errorf("socket ID %d is in use", c.id)
	case !e.screen.enter(c):
		return nil, ErrRefused
	}
	for _, old := range e.peers[c.path.Remote] {
		if old.peer.Instance != c.peer.Instance {
			stale = append(stale, old)
		}
	}
	e.conns[c.id] = c
	e.index(c, c.path.Remote)
	e.pumps.Go(c.pump)
	return stale, nil
}

func (e *Endpoint) index(c *Conn, remote netip.AddrPort) {
	if e.peers[remote] == nil {
		e.peers[remote] = map[uint32]*Conn{}
	}
	e.peers[remote][c.peer.SocketID] = c
}

func (e *Endpoint) unindex(c *Conn, remote netip.AddrPort) {
	if e.peers[remote][c.peer.SocketID] == c {
		delete(e.peers[remote], c.peer.SocketID)
	}
	if len(e.peers[remote]) == 0 {
		delete(e.peers, remote)
	}
}

func random32() uint32 {
	var b [4]byte
	rand.Read(b[:])
	return binary.BigEndian.Uint32(b[:])
}

// A throttle allows an action every so often, and up to burst of them at once.
type throttle struct {
	every time.Duration
	burst time.Duration

	mu     sync.Mutex
	paidTo cc.Time
}

func (t *throttle) allow(now cc.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.paidTo.Sub(now) > (t.burst-1)*t.every {
		return false
	}
	t.paidTo = max(t.paidTo, now).Add(t.every)
	return true
}
