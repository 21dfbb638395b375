package stream

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/internal/net/handover"
	"github.com/braid-fabric/braid/stream/internal/columnar"
)

const (
	maxStreams   = 1 << 14 // open at one Listener
	maxGreeters  = 1 << 10 // connections that have not yet said hello
	helloTimeout = time.Minute
)

// Listener sorts incoming connections into streams. Further connections of a
// stream, and those of its restarted source, join the Receiver that it has.
type Listener struct {
	inner    net.Listener
	config   Config
	pool     columnar.Memory
	ctx      context.Context
	stop     context.CancelCauseFunc
	running  sync.WaitGroup
	greeters chan struct{}
	arrived  bell

	mu      sync.Mutex // never held together with a Receiver's
	streams map[streamID]*Receiver
	fresh   []*Receiver
	closing bool
}

type streamID struct{ target, stream, source string }

// Listen takes connections from inner, which it closes when it is closed.
func Listen(inner net.Listener, config Config) *Listener {
	l := &Listener{
		inner: inner, config: config.withDefaults(),
		greeters: make(chan struct{}, maxGreeters), arrived: newBell(), streams: map[streamID]*Receiver{},
	}
	l.ctx, l.stop = context.WithCancelCause(context.Background())
	l.running.Go(l.acceptConns)
	return l
}

// Accept returns the next new stream. The caller answers it with Start or
// Abort, and releases it.
func (l *Listener) Accept(ctx context.Context) (*Receiver, error) {
	for {
		if r := l.takeFresh(); r != nil {
			return r, nil
		}
		select {
		case <-l.arrived:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-l.ctx.Done():
			return nil, context.Cause(l.ctx)
		}
	}
}

func (l *Listener) takeFresh() (r *Receiver) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.fresh) > 0 {
		r, l.fresh[0], l.fresh = l.fresh[0], nil, l.fresh[1:]
		l.arrived.ring() // for another caller of Accept
	}
	return r
}

var errClosing = errors.New("the sink is shutting down")

// Close aborts the streams that are still open, gives their sources up to two
// seconds to hear of it, and closes the inner listener.
func (l *Listener) Close() error {
	l.mu.Lock()
	l.closing, l.fresh = true, nil
	open := slices.Collect(maps.Values(l.streams))
	l.mu.Unlock()
	for _, r := range open {
		r.Abort(errClosing)
	}
	ctx, cancel := context.WithTimeout(context.Background(), parting)
	defer cancel()
	for _, r := range open {
		if len(r.Conns()) > 0 {
			select {
			case <-r.settled:
			case <-ctx.Done():
			}
		}
		r.mu.Lock()
		r.settle(errClosing)
		r.mu.Unlock()
	}
	l.stop(net.ErrClosed)
	err := l.inner.Close()
	l.running.Wait()
	return err
}

func (l *Listener) acceptConns() {
	for {
		conn, err := l.inner.Accept()
		if err != nil {
			l.stop(err)
			return
		}
		a, ok := conn.(handover.Conn)
		if !ok {
			a = handover.Conn{Conn: conn, Done: func() {}}
		}
		select {
		case l.greeters <- struct{}{}:
			l.running.Go(func() {
				defer a.Done()
				l.serve(a.Conn, a.Start)
			})
		default:
			hangUp(a.Conn) // its source will try again
			a.Done()
		}
	}
}

// serve runs a connection from its hello, whose start may have been read, to its end.
func (l *Listener) serve(conn net.Conn, start []byte) {
	defer hangUp(conn)
	defer context.AfterFunc(l.ctx, func() { hangUp(conn) })()
	_ = conn.SetDeadline(time.Now().Add(helloTimeout))
	h, schema, err := readHello(io.MultiReader(bytes.NewReader(start), conn))
	<-l.greeters
	if err == nil {
		// Admission can take a while, and the source should know that it is heard.
		_, err = conn.Write(status{}.append(nil))
	}
	if err != nil && !errors.Is(err, ErrProtocol) {
		return
	}
	if err == nil {
		_ = conn.SetDeadline(time.Time{})
		err = l.admit(conn, h, schema)
	}
	if err != nil && l.ctx.Err() == nil {
		l.refuse(conn, h, err)
	}
}

func (l *Listener) refuse(conn net.Conn, h hello, cause error) {
	k := kindRefuse
	if h.Features.Durable != nil && (h.Joined || errors.Is(cause, errClosing)) {
		k = kindGone // It starts a new session.
	}
	if !errors.Is(cause, errForgotten) && k != kindGone {
		l.config.Logger.Warn("refused a connection", zap.String("stream", h.Stream), zap.String("source", h.Source), zap.Error(cause))
	}
	_ = conn.SetDeadline(time.Now().Add(parting))
	if _, err := conn.Write(appendReason(nil, k, cause)); err == nil {
		_, _ = io.CopyN(io.Discard, conn, headerSize) // its last word shows that it has ours
	}
}

var errForgotten = errors.New("it no longer has this stream: it has been restarted, or has given up waiting")

// admit finds or makes the connection's Receiver, and runs it there.
func (l *Listener) admit(conn net.Conn, h hello, schema *arrow.Schema) error {
	if err := l.authorize(conn, h); err != nil {
		return err
	}
	for {
		r, err := l.lookUp(h, schema)
		if err != nil {
			return err
		}
		lane, err := r.attach(l.ctx, conn, h, schema)
		if errors.Is(err, errStale) {
			l.remove(r)
			continue
		} else if err != nil {
			return err
		}
		r.runLane(lane)
		if err := l.authorize(conn, h); errors.Is(err, ErrGone) {
			r.dismiss(err)
		}
		return nil
	}
}

func (l *Listener) authorize(conn net.Conn, h hello) error {
	if l.config.Authorizer == nil {
		return nil
	}
	return l.config.Authorizer.Authorize(conn, Offer{Target: h.Target, Stream: h.Stream, Source: h.Source})
}

func (l *Listener) lookUp(h hello, schema *arrow.Schema) (*Receiver, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	id := streamID{h.Target, h.Stream, h.Source}
	switch r := l.streams[id]; {
	case r != nil:
		return r, nil
	case h.Joined:
		return nil, errForgotten
	case l.closing:
		return nil, errClosing
	case len(l.streams) >= maxStreams:
		return nil, fmt.Errorf("it already has %d streams", maxStreams)
	}
	r := newReceiver(h, schema, l.config, &l.pool)
	l.streams[id], l.fresh = r, append(l.fresh, r)
	l.arrived.ring()
	l.running.Go(func() {
		select {
		case <-r.settled:
			l.remove(r)
		case <-l.ctx.Done():
		}
	})
	return r, nil
}

func (l *Listener) remove(r *Receiver) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if id := (streamID{r.offer.Target, r.offer.Stream, r.offer.Source}); l.streams[id] == r {
		delete(l.streams, id)
	}
	l.fresh = slices.DeleteFunc(l.fresh, func(other *Receiver) bool { return other == r })
}
