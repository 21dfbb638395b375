package perf

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/net/grouprun"
	"github.com/braid-fabric/braid/transport"
)

// farewell is how long the senders get to hear that the measurement is over.
const farewell = 2 * time.Second

// ReceiveConfig describes a measurement.
type ReceiveConfig struct {
	// Flows is how many sources to wait for. Connections from one address are one source.
	Flows int
	// Duration is counted from when the last source connects.
	Duration time.Duration
	// Timeout bounds the wait for the sources, if positive.
	Timeout time.Duration
	Group   groupcc.Config
}

type source struct {
	peer   string
	bytes  atomic.Int64
	member *grouprun.Member
	conns  []*transport.Conn
	open   int
}

// A receiver runs one measurement. Its lock also guards each source, apart from bytes.
type receiver struct {
	config ReceiveConfig
	group  *grouprun.Receiver
	fail   context.CancelCauseFunc
	// allHere and allDone are closed when every source has connected, and ended.
	allHere, allDone chan struct{}
	finish           func()

	mu      sync.Mutex
	sources []*source
	open    int
}

// Receive counts what the sources deliver to endpoint. If all of them end
// early, so does the measurement. The caller closes the endpoint.
func Receive(ctx context.Context, endpoint *transport.Endpoint, config ReceiveConfig) (Result, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	r := &receiver{
		config: config, group: grouprun.NewReceiver(config.Group), fail: fail,
		allHere: make(chan struct{}), allDone: make(chan struct{}),
	}
	r.finish = sync.OnceFunc(func() { close(r.allDone) })
	defer r.group.Close()
	go func() {
		for {
			conn, err := endpoint.AcceptContext(ctx)
			if err != nil {
				fail(err)
				return
			}
			r.add(conn)
		}
	}()

	var timeout <-chan time.Time
	if config.Timeout > 0 {
		timeout = time.After(config.Timeout)
	}
	select {
	case <-r.allHere:
	case <-ctx.Done():
		return Result{}, context.Cause(ctx)
	case <-timeout:
		return Result{}, fmt.Errorf("%d of %d sources connected to %s in %s; check their address, and that both ends have the same key",
			len(r.flows()), config.Flows, endpoint.Addr(), config.Timeout)
	}

	start, before := time.Now(), r.flows()
	select {
	case <-time.After(config.Duration):
	case <-r.allDone:
	case <-ctx.Done():
		return Result{}, context.Cause(ctx)
	}
	flows, elapsed := r.flows(), time.Since(start)
	for i := range flows {
		flows[i].Bytes -= before[i].Bytes
	}
	r.dismiss()
	return newResult(flows, elapsed), nil
}

func (r *receiver) add(conn *transport.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	peer := conn.RemoteAddr().String()
	var s *source
	for _, known := range r.sources {
		if known.peer == peer {
			s = known
			s.member.Remove()
		}
	}
	if s == nil {
		if len(r.sources) == r.config.Flows {
			conn.Abort()
			return
		}
		s = &source{peer: peer}
		if r.sources = append(r.sources, s); len(r.sources) == r.config.Flows {
			close(r.allHere)
		}
	}
	s.conns = append(s.conns, conn)
	s.member = r.group.AddConns(groupcc.SourceConfig{Name: peer}, s.conns...)
	s.open++
	r.open++
	go r.drain(s, conn)
}

func (r *receiver) drain(s *source, conn *transport.Conn) {
	buffer := make([]byte, chunk)
	var err error
	for err == nil {
		var n int
		n, err = conn.Read(buffer)
		s.bytes.Add(int64(n))
	}
	// A source that stops at its own deadline resets, since what it has queued is of no value.
	if !errors.Is(err, io.EOF) && !errors.Is(err, transport.ErrReset) {
		r.fail(fmt.Errorf("source %s: %w", s.peer, err))
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if s.open--; s.open == 0 {
		s.member.Remove()
	}
	if r.open--; r.open == 0 && len(r.sources) == r.config.Flows {
		r.finish()
	}
}

func (r *receiver) flows() []Flow {
	r.mu.Lock()
	defer r.mu.Unlock()
	var flows []Flow
	for _, s := range r.sources {
		o := grouprun.ObserveIncoming(s.conns...)
		flows = append(flows, Flow{
			Peer: s.peer, Bytes: s.bytes.Load(), RTTMillis: millis(s.conns[0].Stats().RTT), Loss: share(o.Lost, o.Lost+o.Packets),
		})
	}
	return flows
}

// dismiss tells the senders that the measurement is over, by ending this side of each connection.
func (r *receiver) dismiss() {
	r.mu.Lock()
	for _, s := range r.sources {
		for _, conn := range s.conns {
			_ = conn.CloseWrite() // It fails only where the sender has already gone.
		}
	}
	r.mu.Unlock()
	select {
	case <-r.allDone:
	case <-time.After(farewell):
	}
}
