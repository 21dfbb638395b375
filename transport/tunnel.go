package transport

// Over TCP a connection is the same as over UDP: the same handshake, sealed
// packets, acknowledgements and pings. A tunnel is only another path for them.

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/udpio"
)

// tunnelLimit is how long opening a tunnel may take. It is shorter than TCP's own
// patience, whose growing pauses would delay the first contact after an outage.
const tunnelLimit = 3 * time.Second

// bind opens the UDP socket and, if the endpoint takes tunnels, TCP on the same port.
func bind(addr string, cfg Config, accepts bool, opts udpio.Options) (*udpio.Socket, *udpio.TunnelListener, error) {
	if cfg.Protocol == TCP {
		opts.Buffer = 1 // The socket is never read. It only holds the port.
	}
	tries := 1
	if _, port, _ := net.SplitHostPort(addr); port == "0" || port == "" {
		tries = 16
	}
	for ; ; tries-- {
		socket, err := udpio.Listen(addr, opts)
		if err != nil || !accepts || cfg.Protocol == UDP {
			return socket, nil, err
		}
		tunnels, err := socket.ListenTunnels()
		if err == nil {
			return socket, tunnels, nil
		}
		if tries == 1 && cfg.Protocol == Auto {
			cfg.Logger.Warn("cannot listen on TCP, so only peers whose UDP passes can connect", zap.Error(err))
			return socket, nil, nil
		}
		if err = errors.Join(err, socket.Close()); tries == 1 {
			return nil, nil, err
		}
	}
}

// spawn runs f in a goroutine that Close waits for, unless the endpoint is closed.
func (e *Endpoint) spawn(f func()) bool {
	e.mu.RLock()
	defer e.mu.RUnlock()
	if !e.closed {
		e.readers.Go(f)
	}
	return !e.closed
}

// serveTunnel starts to read a tunnel, whose datagrams are treated as the socket's are.
func (e *Endpoint) serveTunnel(t *udpio.Tunnel) {
	started := e.spawn(func() {
		d := &dispatcher{e: e}
		err := t.Serve(func(messages []udpio.Message) {
			for _, m := range messages {
				d.dispatch(m)
			}
			d.settle()
		})
		e.cfg.Logger.Debug("TCP connection ended", zap.Stringer("peer", t.Path().Remote), zap.Error(err))
	})
	if !started {
		t.Close()
	}
}

// openTunnel returns a tunnel that is being read. The caller closes it, or has a connection adopt it.
func (e *Endpoint) openTunnel(ctx context.Context, remote netip.AddrPort) (*udpio.Tunnel, error) {
	ctx, cancel := context.WithTimeout(ctx, tunnelLimit)
	defer cancel()
	t, err := e.socket.DialTunnel(ctx, remote)
	if failure := (*net.OpError)(nil); errors.As(err, &failure) {
		if err = failure.Err; failure.Timeout() {
			err = fmt.Errorf("no answer in %v", tunnelLimit)
		}
	}
	if err != nil {
		return nil, err
	}
	e.serveTunnel(t)
	return t, nil
}

// tunnelled is the controller of a connection in a tunnel, where TCP controls
// congestion and repairs losses. Only a rate limit still paces the sender.
type tunnelled struct{}

func (tunnelled) OnStart(_ cc.Time, conn cc.Conn) {
	conn.SetWindow(math.MaxInt32)
	// A shorter silence is TCP at work, and repeating the flight would only add to it.
	conn.SetRTO(3 * time.Second)
}

func (tunnelled) OnAck(cc.Ack)      {}
func (tunnelled) OnLoss(cc.Loss)    {}
func (tunnelled) OnTimeout(cc.Time) {}

// controlFor returns the controller for a path, and the size of the buffer that a flight must fit.
func (e *Endpoint) controlFor(path udpio.Path, factory cc.Factory) (cc.Controller, int64) {
	if path.Tunnel != nil {
		return tunnelled{}, 0
	}
	return factory(), int64(e.socket.ReceiveBuffer)
}

// adopt makes t the connection's tunnel, in place of one that is not in use. The caller holds mu.
func (c *Conn) adopt(t *udpio.Tunnel) bool {
	s := c.steering
	switch {
	case s == nil:
		return false
	case s.tunnel == t:
		return true
	case s.tunnel != nil && s.tunnel == c.path.Tunnel || c.gone || !t.Adopt(func() { c.tunnelChanged(t) }):
		return false
	}
	c.closeSpare()
	s.tunnel = t
	return true
}

// closeSpare closes the connection's tunnel unless it is in use. The caller holds mu.
func (c *Conn) closeSpare() {
	if s := c.steering; s.tunnel != nil && s.tunnel != c.path.Tunnel {
		s.tunnel.Close()
		s.tunnel = nil
	}
}

// tunnelChanged follows the clearing of a tunnel's backlog, or its end.
func (c *Conn) tunnelChanged(t *udpio.Tunnel) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.endpoint.now()
	select {
	case <-t.Done():
		c.loseTunnel(now, t)
	default:
		c.heedTunnel()
	}
	c.settle(now)
}

// heedTunnel holds data back while the tunnel has a backlog. The caller holds mu.
func (c *Conn) heedTunnel() {
	c.core.Hold(c.path.Tunnel != nil && c.path.Tunnel.Backlogged())
}

// loseTunnel ends a connection whose tunnel has gone, unless the peer soon answers by UDP.
func (c *Conn) loseTunnel(now cc.Time, t *udpio.Tunnel) {
	s := c.steering
	if s.tunnel == t {
		s.tunnel = nil
	}
	if c.path.Tunnel != t {
		return
	}
	if ended, _ := c.core.Closed(); !ended && s.free && s.udp.Remote.IsValid() {
		c.lead(now, s.udp, "")
	}
	c.core.Doubt(now)
}
