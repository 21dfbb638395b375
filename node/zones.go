package node

import (
	"cmp"
	"net/netip"
	"sync"
)

// maxZones bounds the table. What it forgets is learned again.
const maxZones = 1024

// zones remembers the interfaces of IPv6 link-local addresses. Gossip carries none, since each host has its own names for them.
type zones struct {
	mu   sync.Mutex
	byIP map[netip.Addr]string
	// first serves for a member that the node has had no contact with.
	first string
}

// learn notes an address's zone, and returns the address without it.
func (z *zones) learn(addr netip.AddrPort) netip.AddrPort {
	ip := addr.Addr().WithZone("")
	if zone := addr.Addr().Zone(); zone != "" {
		z.mu.Lock()
		defer z.mu.Unlock()
		if z.byIP == nil || len(z.byIP) >= maxZones {
			z.byIP = map[netip.Addr]string{}
		}
		z.byIP[ip], z.first = zone, cmp.Or(z.first, zone)
	}
	return netip.AddrPortFrom(ip, addr.Port())
}

// restore gives a link-local address its zone.
func (z *zones) restore(addr netip.AddrPort) netip.AddrPort {
	ip := addr.Addr()
	if !ip.IsLinkLocalUnicast() {
		return addr
	}
	z.mu.Lock()
	defer z.mu.Unlock()
	return netip.AddrPortFrom(ip.WithZone(cmp.Or(z.byIP[ip], z.first)), addr.Port())
}
