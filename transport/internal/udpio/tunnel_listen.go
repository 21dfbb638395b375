package udpio

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	// maxStrangers bounds the tunnels that wait to be adopted. It is lower where
	// they would otherwise take over a quarter of the process's descriptors.
	maxStrangers = 512
	acceptPause  = 50 * time.Millisecond
)

// A TunnelListener accepts tunnels on the TCP port with the same number as a socket's.
type TunnelListener struct {
	listener *net.TCPListener
	limit    int
	// strangers is in order of arrival, and may include some that have since been adopted or closed.
	strangers []*Tunnel
}

// ListenTunnels binds TCP at the socket's address.
func (s *Socket) ListenTunnels() (*TunnelListener, error) {
	config := net.ListenConfig{KeepAlive: -1}
	config.SetMultipathTCP(false) // which would not take the option that limitUnsent sets
	listener, err := config.Listen(context.Background(), "tcp", s.local.String())
	if err != nil {
		return nil, err
	}
	return &TunnelListener{listener: listener.(*net.TCPListener), limit: max(min(maxStrangers, descriptorLimit()/4), 1)}, nil
}

// Serve passes each new tunnel to start, which must not block. After Close, it closes
// those that have not been adopted, and returns.
func (l *TunnelListener) Serve(start func(*Tunnel)) {
	for {
		conn, err := l.listener.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			break
		}
		if err != nil {
			time.Sleep(acceptPause) // out of descriptors, most likely
			continue
		}
		t := newTunnel(conn)
		t.in.expected = preface
		t.path.Local = unmap(conn.LocalAddr().(*net.TCPAddr).AddrPort()).Addr()
		l.admit(t)
		start(t)
	}
	for _, t := range l.strangers {
		t.Dismiss()
	}
}

// admit makes room for a newcomer at the cost of the host that has the most
// strangers here. Turning newcomers away instead would let one host lock all others out.
func (l *TunnelListener) admit(t *Tunnel) {
	l.strangers = append(slices.DeleteFunc(l.strangers, func(old *Tunnel) bool { return !old.isStranger() }), t)
	if len(l.strangers) <= l.limit {
		return
	}
	counts, most := map[netip.Prefix]int{}, 0
	for _, stranger := range l.strangers {
		from := HostOf(stranger.path.Remote)
		counts[from]++
		most = max(most, counts[from])
	}
	oldest := slices.IndexFunc(l.strangers, func(stranger *Tunnel) bool { return counts[HostOf(stranger.path.Remote)] == most })
	l.strangers[oldest].Dismiss()
}

// HostOf returns the addresses that one host may use. In IPv6 that is a whole /64.
func HostOf(from netip.AddrPort) netip.Prefix {
	prefix, _ := from.Addr().Prefix(min(from.Addr().BitLen(), 64))
	return prefix
}

// Close releases the port.
func (l *TunnelListener) Close() error { return l.listener.Close() }
