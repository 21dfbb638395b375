// Package route finds the addresses of a peer, and the way to them.
package route

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"
)

// To returns the local address that reaches remote. It sends nothing.
func To(remote netip.AddrPort) (netip.Addr, error) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(remote))
	if err != nil {
		return netip.Addr{}, err
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), nil
}

// ToAny is To for a peer with several addresses. If they are reached from different ones, it
// takes the one at which the peer answers on TCP. If it answers at none, it takes the first.
func ToAny(ctx context.Context, remotes []netip.AddrPort) (first netip.Addr, err error) {
	var routed []netip.AddrPort
	differ := false
	for _, remote := range remotes {
		var local netip.Addr
		if local, err = To(remote); err == nil {
			first, routed = cmp.Or(first, local), append(routed, remote)
			differ = differ || local != first
		}
	}
	if len(routed) == 0 {
		return first, err
	}
	if differ {
		ctx, cancel := context.WithTimeout(ctx, time.Second+time.Duration(len(routed))*headStart)
		defer cancel()
		conn, reached, err := Race(ctx, routed, func(ctx context.Context, addr netip.AddrPort) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", addr.String())
		}, func(conn net.Conn) { _ = conn.Close() })
		if err == nil {
			_ = conn.Close()
			return To(reached)
		}
	}
	return first, nil
}

// IsLocal reports whether this host can bind to an address's IP.
func IsLocal(addr netip.AddrPort) bool {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr.Addr(), 0)))
	return err == nil && conn.Close() == nil
}

// Try sends an empty datagram, which a node ignores, and returns its LocalFailure.
func Try(remote netip.AddrPort) error {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(remote))
	if err == nil {
		defer conn.Close()
		_, err = conn.Write(nil)
	}
	return LocalFailure(err)
}

// LocalFailure names the cause of an error if this host would not send a datagram. Otherwise it returns nil.
func LocalFailure(err error) error {
	switch {
	case errors.Is(err, os.ErrPermission):
		return errors.New("this host's own firewall refuses to send UDP there, and may drop TCP too")
	case errors.Is(err, syscall.ENETUNREACH):
		return errors.New("this host has no route there")
	}
	return nil
}
