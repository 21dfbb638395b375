// Package route asks the host's routing table which address to send from.
package route

import (
	"net"
	"net/netip"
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
