package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/braid-fabric/braid/internal/net/route"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// A handshake is repeated after firstRetry, and then ever more slowly.
const (
	firstRetry = 200 * time.Millisecond
	maxRetry   = time.Second
)

// Dial connects to addr from an endpoint of its own, which ends with the connection.
func Dial(ctx context.Context, addr string, cfg Config) (*Conn, error) {
	return dialAny(ctx, addr, netip.IPv6Unspecified(), func(ctx context.Context, remote netip.AddrPort) (*Conn, error) {
		return dialPrivately(ctx, remote, cfg)
	})
}

func dialPrivately(ctx context.Context, remote netip.AddrPort, cfg Config) (*Conn, error) {
	local := ":0"
	if remote.Addr().IsLoopback() {
		if local = "127.0.0.1:0"; remote.Addr().Is6() {
			local = "[::1]:0"
		}
	}
	e, err := listen(local, cfg, false, udpio.Options{Buffer: socketBuffer})
	if err != nil {
		return nil, err
	}
	c, err := e.dial(ctx, remote, false, nil)
	if err != nil {
		_ = e.Close()
		return nil, err
	}
	e.warnOfSmallBuffers() // only now, as a caller may keep dialling a peer that is away
	c.mu.Lock()
	c.private = true
	gone := c.gone
	c.mu.Unlock()
	if gone {
		go e.Close()
	}
	return c, nil
}

// Dial connects to the endpoint at addr, a host and port. It keeps trying until
// ctx ends or [Config.Timeout] has passed, and then returns [ErrNoAnswer]. It tries
// all addresses of a name, a little apart.
func (e *Endpoint) Dial(ctx context.Context, addr string, opts ...DialOption) (*Conn, error) {
	return dialAny(ctx, addr, e.socket.Addr().Addr(), func(ctx context.Context, remote netip.AddrPort) (*Conn, error) {
		return e.dial(ctx, remote, false, opts)
	})
}

// dialAny connects to whichever of a name's addresses answers first.
func dialAny(ctx context.Context, addr string, local netip.Addr, dial func(context.Context, netip.AddrPort) (*Conn, error)) (*Conn, error) {
	remotes, err := resolve(ctx, addr, local)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	if len(remotes) == 1 {
		return dial(ctx, remotes[0])
	}
	c, _, err := route.Race(ctx, remotes, dial, (*Conn).Abort)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	return c, nil
}

// Rendezvous connects to an endpoint that is calling Rendezvous with this one's
// address. Both ends send first, which opens a way through most firewalls and NATs.
// The connection uses only UDP.
func (e *Endpoint) Rendezvous(ctx context.Context, addr string, opts ...DialOption) (*Conn, error) {
	if e.cfg.Protocol == TCP {
		return nil, &net.OpError{Op: "dial", Net: network, Err: fmt.Errorf("a rendezvous needs UDP: %w", errors.ErrUnsupported)}
	}
	remotes, err := resolve(ctx, addr, e.socket.Addr().Addr())
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	return e.dial(ctx, remotes[0], true, opts)
}

func (e *Endpoint) dial(ctx context.Context, remote netip.AddrPort, meets bool, opts []DialOption) (*Conn, error) {
	cfg := e.cfg
	for _, opt := range opts {
		opt(&cfg)
	}
	d := &dial{endpoint: e, path: udpio.Path{Remote: remote}, meets: meets, controller: cfg.Controller, done: make(chan struct{})}
	err := d.begin(ctx)
	if err == nil {
		d.wait(ctx)
		err = d.err
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Addr: net.UDPAddrFromAddrPort(remote), Err: err}
	}
	return d.conn, nil
}

func (d *dial) begin(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	e := d.endpoint
	d.offer = e.proposal(0, d.path.Remote, wire.MarkDialler)
	e.dialMu.Lock()
	defer e.dialMu.Unlock()
	if d.offer.SocketID, d.offer.Request = e.newID(), wire.Induce; d.meets {
		if e.meetings[d.path.Remote] != nil {
			return errors.New("a rendezvous with that address is already under way")
		}
		e.meetings[d.path.Remote] = d
		d.prepareMeeting()
	}
	e.dials[d.offer.SocketID] = d
	return nil
}

// wait repeats the handshake until the reader finishes it, or time runs out.
func (d *dial) wait(ctx context.Context) {
	e := d.endpoint
	var timeout <-chan time.Time
	if e.cfg.Timeout > 0 {
		timeout = time.After(e.cfg.Timeout)
	}
	if e.cfg.Protocol != UDP && !d.meets {
		racing, cancel := context.WithCancel(ctx)
		defer cancel()
		e.spawn(func() { d.tryTunnels(racing) })
	}
	start := time.Now()
	var cause error
	for pause := firstRetry; cause == nil; pause = min(pause+pause/2, maxRetry) {
		if e.cfg.Protocol != TCP {
			d.repeat()
		}
		select {
		case <-d.done:
			return
		case <-time.After(pause):
		case <-timeout:
			cause = ErrNoAnswer
		case <-ctx.Done():
			cause = ctx.Err()
		case <-e.done:
			cause = net.ErrClosed
		}
	}
	e.dialMu.Lock()
	defer e.dialMu.Unlock()
	if errors.Is(cause, context.DeadlineExceeded) {
		cause = fmt.Errorf("%w: %w", d.silence(time.Since(start)), cause)
	} else if errors.Is(cause, ErrNoAnswer) {
		cause = d.silence(time.Since(start))
	}
	d.finish(nil, cause)
}

func (d *dial) repeat() {
	d.endpoint.dialMu.Lock()
	defer d.endpoint.dialMu.Unlock()
	d.send()
}

// silence says why nothing may have come back.
func (d *dial) silence(waited time.Duration) error {
	waited = waited.Round(100 * time.Millisecond)
	keys := "it requires a key"
	if d.endpoint.listener != nil {
		keys = "it has a different key or none"
		if d.endpoint.keys[0].Ticket != "" {
			keys = "it lacks the cluster key that this key was made from, or is too old for restricted keys"
		}
	}
	var err error
	switch {
	case d.sendErr != nil:
		err = fmt.Errorf("%w in %v: %w", ErrNoAnswer, waited, d.sendErr)
	case d.endpoint.cfg.Protocol != TCP:
		err = fmt.Errorf("%w in %v (the peer is down, a firewall drops UDP, or %s)", ErrNoAnswer, waited, keys)
	case d.tunnelErr != nil:
		err = fmt.Errorf("%w in %v (the peer is down or takes only UDP, or a firewall drops TCP)", ErrNoAnswer, waited)
	default:
		err = fmt.Errorf("%w in %v over TCP (the peer is down or filtered, or %s)", ErrNoAnswer, waited, keys)
	}
	if d.tunnelErr != nil {
		return fmt.Errorf("%w; TCP: %w", err, d.tunnelErr)
	}
	return err
}

// resolve returns the addresses that a socket bound to local can reach, IPv4 first.
func resolve(ctx context.Context, addr string, local netip.Addr) ([]netip.AddrPort, error) {
	host, service, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	port, err := net.DefaultResolver.LookupPort(ctx, "udp", service)
	if err != nil {
		return nil, err
	}
	if port == 0 {
		return nil, &net.AddrError{Err: "port 0 cannot be dialled", Addr: addr}
	}
	var remotes []netip.AddrPort
	if ip, err := netip.ParseAddr(host); host == "" || err == nil && ip.IsUnspecified() {
		loopback := netip.AddrFrom4([4]byte{127, 0, 0, 1})
		if local.Is6() && !local.IsUnspecified() {
			loopback = netip.IPv6Loopback()
		}
		remotes = append(remotes, netip.AddrPortFrom(loopback, uint16(port)))
	} else if remotes, err = route.Addresses(ctx, host, uint16(port)); err != nil {
		return nil, err
	}
	remotes = slices.DeleteFunc(remotes, func(remote netip.AddrPort) bool {
		return remote.Addr().Is4() != local.Is4() && local != netip.IPv6Unspecified()
	})
	if len(remotes) == 0 {
		return nil, &net.AddrError{Err: "no address of the same IP version as the local " + local.String(), Addr: addr}
	}
	return remotes, nil
}
