package fabric

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/braid-fabric/braid/internal/net/route"
	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/transport"
)

// A target is one address of Config.To.
type target struct {
	fabric  *Fabric
	address string

	mu sync.Mutex
	// reached is where it last answered, which is tried first.
	reached netip.AddrPort
	// failure is why it has not answered since failingSince, if it has not.
	failure      error
	failingSince time.Time
	warned       bool
	// latest has its last reply about each stream, and refusals those that it has turned away for good.
	latest   map[string]reply
	refusals map[string]error
	// serves says that this node has been served by it.
	serves bool
}

// newTargets refuses the addresses that can never work. A name may resolve later.
func newTargets(ctx context.Context, f *Fabric) (targets []*target, err error) {
	for _, address := range f.config.To {
		t := &target{fabric: f, address: address, latest: map[string]reply{}, refusals: map[string]error{}}
		if err = route.CheckPeer("`to`", address); err == nil && f.config.confined() {
			_, err = t.lookUp(ctx)
		}
		if errors.Is(err, ErrConfig) {
			return nil, err
		}
		if !slices.ContainsFunc(targets, func(other *target) bool { return other.address == address }) {
			targets = append(targets, t)
		}
	}
	if len(targets) > 0 {
		// A dial that has been cancelled sends nothing, but finds a bad setting now and not at every attempt.
		cancelled, cancel := context.WithCancel(ctx)
		cancel()
		if _, err := transport.Dial(cancelled, "127.0.0.1:1", f.config.transport()); !errors.Is(err, context.Canceled) {
			return nil, err
		}
	}
	return targets, nil
}

func (t *target) lookUp(ctx context.Context) ([]netip.AddrPort, error) {
	return route.LookUp(ctx, "`to`", t.address, t.fabric.config.confined())
}

// dial connects to the data port at any of the target's addresses.
func (t *target) dial(ctx context.Context) (*transport.Conn, error) {
	addrs, err := t.lookUp(ctx)
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	if at := slices.Index(addrs, t.reached); at > 0 {
		addrs[0], addrs[at] = addrs[at], addrs[0]
	}
	t.mu.Unlock()
	conn, reached, err := route.Race(ctx, addrs, func(ctx context.Context, addr netip.AddrPort) (*transport.Conn, error) {
		return transport.Dial(ctx, Member{Addr: addr}.DataAddr().String(), t.fabric.config.transport())
	}, (*transport.Conn).Abort)
	if err != nil {
		return nil, t.fabric.explainDial(err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.reached = reached
	return conn, nil
}

// call makes a call, on a new connection if conn is nil. It returns the connection unless that has failed.
func (t *target) call(ctx context.Context, conn *transport.Conn, c callRequest) (_ *transport.Conn, r reply, err error) {
	began := time.Now()
	if err = t.fabric.permitsCall(c); err == nil && conn == nil {
		// The first reply is not held, so that messages can say who is there.
		conn, err = t.dial(ctx)
		c.Hold = false
	}
	if c.Name = t.fabric.Name(); err == nil {
		if r, err = c.ask(ctx, conn); err != nil {
			conn.Abort()
			conn = nil
		}
	}
	if ctx.Err() == nil {
		t.note(c.Stream, r, err, began)
	}
	return conn, r, err
}

// note keeps the outcome of a call. A node may wait for ever, so it says once why it does.
func (t *target) note(stream string, r reply, err error, began time.Time) {
	defer t.fabric.changed.Raise()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.failure == nil {
		t.failingSince = began
	}
	if t.failure = err; err == nil {
		t.latest[stream], t.serves = r, t.serves || r.Served
	} else if errors.Is(err, ErrRefused) {
		t.refusals[stream] = fmt.Errorf("`to %s`: %w", t.address, err)
	} else if !t.warned && (!t.reached.IsValid() || errors.Is(err, transport.ErrRefused)) && time.Since(t.failingSince) >= longestSilence {
		t.warned = true
		t.fabric.config.Logger.Warn("still trying: " + t.unreached(err).Error())
	}
}

func oneLine(err error) string { return strings.ReplaceAll(err.Error(), "\n", "; ") }

// wantIDs returns those of the target's last reply about a stream.
func (t *target) wantIDs(stream string) []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return idsOf(t.latest[stream].Wants)
}

// sinkTargets returns the targets other than those that this node reads from.
func (f *Fabric) sinkTargets() []*target {
	return slices.DeleteFunc(slices.Clone(f.targets), func(t *target) bool {
		t.mu.Lock()
		defer t.mu.Unlock()
		return t.serves
	})
}

// refusal returns the error by which the target has turned a stream away for good, if it has.
func (t *target) refusal(stream string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.refusals[stream]
}

// forget lets a new attempt at a stream begin with a clean slate.
func (t *target) forget(stream string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.latest, stream)
	delete(t.refusals, stream)
}

// unreached explains a failure to reach the target.
func (t *target) unreached(cause error) error {
	if lookUp, ok := errors.AsType[*net.DNSError](cause); ok {
		return fmt.Errorf("`to %s` is not reached: %w", t.address, lookUp)
	}
	advice := "check that a node has that `bind` and the same cluster key, and that UDP or TCP reaches the port after it"
	if local := route.LocalFailure(cause); local != nil {
		advice = local.Error()
	}
	return fmt.Errorf("`to %s` is not reached: %s; %s", t.address, oneLine(cause), advice)
}

// trouble says why the target does not do something with a stream, such as to want it, or returns nil if it does.
func (t *target) trouble(stream, verb string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	r, heard := t.latest[stream]
	switch {
	case t.failure != nil || !heard:
		return t.unreached(cmp.Or(t.failure, transport.ErrNoAnswer))
	case r.Served || len(r.Wants) > 0:
		return nil
	case len(r.Others) > 0:
		return fmt.Errorf("%s at %s does not %s it, but only %s", r.Name, t.address, verb, list(r.Others))
	}
	return fmt.Errorf("%s at %s does not %s it", r.Name, t.address, verb)
}

// read keeps connections to a server for one want, until ctx ends.
func (t *target) read(ctx context.Context, want func() *node.Want) {
	var lanes sync.WaitGroup
	var widen sync.Once
	t.keepConnection(ctx, want, func(r reply) {
		widen.Do(func() {
			for range min(r.Connections, maxStreams) - 1 {
				lanes.Go(func() { t.keepConnection(ctx, want, func(reply) {}) })
			}
		})
	})
	lanes.Wait()
	// A refusal stands until the want is withdrawn.
	<-ctx.Done()
	t.forget(want().Stream)
}

// keepConnection calls until the server says Go, gives the connection to the streams, and starts again when that ends.
func (t *target) keepConnection(ctx context.Context, want func() *node.Want, going func(reply)) {
	var conn *transport.Conn
	for pause := firstRedial; ctx.Err() == nil && t.refusal(want().Stream) == nil; {
		w, began := want(), time.Now()
		var r reply
		if conn, r, _ = t.call(ctx, conn, callRequest{Stream: w.Stream, Want: w, Hold: true}); conn != nil && !r.Go {
			continue
		}
		if conn != nil {
			going(r)
			select {
			case <-t.fabric.switchboard.connect(conn, nil):
			case <-ctx.Done():
			}
			conn = nil
		}
		if pause = min(2*pause, lastRedial); time.Since(began) > lastRedial {
			pause = firstRedial
		}
		wake.Sleep(ctx, pause, nil)
	}
	if conn != nil {
		conn.Abort()
	}
}
