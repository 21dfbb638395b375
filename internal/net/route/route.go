// Package route finds the addresses of a peer, and the way to them.
package route

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"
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

// LocalFailure returns an error that names the cause if it was this host that would not send, and otherwise nil.
func LocalFailure(err error) error {
	switch {
	case errors.Is(err, os.ErrPermission):
		return errors.New("this host's own firewall refuses to send there")
	case errors.Is(err, syscall.ENETUNREACH):
		return errors.New("this host has no route there")
	}
	return nil
}
