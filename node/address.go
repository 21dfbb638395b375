package node

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/braid-fabric/braid/internal/net/route"
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

func (c Config) lookUp(ctx context.Context, role, address string) ([]netip.AddrPort, error) {
	return route.LookUp(ctx, role, address, c.confined())
}

// checkSeeds refuses at once a seed that the node may not use.
func (c Config) checkSeeds(ctx context.Context) error {
	if !c.confined() {
		return nil
	}
	for _, seed := range c.Seeds {
		if _, err := c.lookUp(ctx, "seed", seed); isConfig(err) {
			return err
		}
	}
	return nil
}

// routeToSeeds returns the local address that reaches the first seed with a route.
func (c Config) routeToSeeds(ctx context.Context) (local netip.Addr, err error) {
	for _, seed := range c.Seeds {
		var found []netip.AddrPort
		if found, err = c.lookUp(ctx, "seed", seed); err == nil {
			local, err = route.ToAny(ctx, found)
		}
		if err == nil || isConfig(err) {
			break
		}
	}
	return local, err
}

// bindAddress applies the rules of Config.Bind. A seed's name or route may come
// late, as when a whole cluster starts at once.
func (c Config) bindAddress(ctx context.Context) (netip.AddrPort, error) {
	if err := c.checkSeeds(ctx); err != nil {
		return netip.AddrPort{}, err
	}
	if c.Bind != "" {
		found, err := c.lookUp(ctx, "bind address", c.Bind)
		if err != nil {
			return netip.AddrPort{}, err
		}
		return found[max(slices.IndexFunc(found, route.IsLocal), 0)], nil
	}
	if len(c.Seeds) == 0 {
		return netip.AddrPortFrom(loopback, 0), nil
	}
	local, err := c.routeToSeeds(ctx)
	if err != nil {
		c.Logger.Warn("waiting for a way to the seed: " + err.Error())
		err = c.retry(ctx, time.Second, func() (err error) {
			local, err = c.routeToSeeds(ctx)
			return err
		})
	}
	return netip.AddrPortFrom(local, 0), err
}

// advertised returns the address at which others reach bound.
func (c Config) advertised(ctx context.Context, bound netip.AddrPort) (netip.AddrPort, error) {
	if c.Advertise == "" {
		if !bound.Addr().IsUnspecified() {
			return bound, nil
		}
		local, _ := c.routeToSeeds(ctx)
		if !local.IsValid() || local.IsLoopback() {
			local = hostAddress()
		}
		return netip.AddrPortFrom(local, bound.Port()), nil
	}
	address := c.Advertise
	if _, _, err := net.SplitHostPort(address); err != nil {
		address = net.JoinHostPort(address, strconv.Itoa(int(bound.Port())))
	}
	found, err := c.lookUp(ctx, "advertised address", address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	// A member has one address, and so takes one that its sockets can answer at.
	found = found[max(slices.IndexFunc(found, func(a netip.AddrPort) bool { return listensFor(bound, a) }), 0):]
	if found[0].Addr().IsUnspecified() || found[0].Port() == 0 {
		return netip.AddrPort{}, fmt.Errorf("%w: others cannot reach the advertised address %s", ErrConfig, c.Advertise)
	}
	return found[0], nil
}

// listensFor reports whether a socket can exchange packets with an address, as far as the version of IP goes.
func listensFor(bound, addr netip.AddrPort) bool {
	return bound.Addr().Is4() == addr.Addr().Is4() || bound.Addr() == netip.IPv6Unspecified()
}

// hostAddress returns the host's first address beyond loopback, IPv4 if it has one.
func hostAddress() netip.Addr {
	best := loopback
	addresses, _ := net.InterfaceAddrs()
	for _, address := range addresses {
		prefix, err := netip.ParsePrefix(address.String())
		if ip := prefix.Addr(); err == nil && ip.IsGlobalUnicast() && (best == loopback || ip.Is4() && best.Is6()) {
			best = ip
		}
	}
	return best
}

// Reaches reports whether the node should send to remote from the address that
// it is bound to. Where it chose that address itself, another may be better by
// now: the host's address has changed, or remote is not on the seed's network.
func (n *Node) Reaches(remote netip.AddrPort) bool {
	if n.config.Portless || !listensFor(n.socket.bound, remote) {
		return false
	}
	if n.config.Bind != "" || n.config.confined() {
		return true
	}
	local, err := route.To(remote)
	return err != nil || local == n.socket.bound.Addr()
}
