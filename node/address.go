package node

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"time"

	"github.com/braid-fabric/braid/internal/net/route"
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

func (c Config) lookUp(ctx context.Context, role, address string) ([]netip.AddrPort, error) {
	return route.LookUp(ctx, role, address, c.confined())
}

// routeToSeeds returns the local address that reaches the first seed with a
// route. Every seed is looked at, so that a forbidden one is refused at once.
func (c Config) routeToSeeds(ctx context.Context) (local netip.Addr, err error) {
	for _, seed := range c.Seeds {
		var found []netip.AddrPort
		if found, err = c.lookUp(ctx, "seed", seed); isConfig(err) {
			return netip.Addr{}, err
		}
		if err == nil && !local.IsValid() {
			local, err = route.To(found[0])
		}
	}
	if local.IsValid() {
		return local, nil
	}
	return local, err
}

// bindAddress applies the rules of Config.Bind. A seed's name or route may come
// late, as when a whole cluster starts at once.
func (c Config) bindAddress(ctx context.Context) (netip.AddrPort, error) {
	local, err := c.routeToSeeds(ctx)
	switch {
	case isConfig(err):
		return netip.AddrPort{}, err
	case c.Bind != "":
		found, err := c.lookUp(ctx, "bind address", c.Bind)
		if err != nil {
			return netip.AddrPort{}, err
		}
		return found[0], nil
	case len(c.Seeds) == 0:
		local = loopback
	}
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
	if found[0].Addr().IsUnspecified() || found[0].Port() == 0 {
		return netip.AddrPort{}, fmt.Errorf("%w: others cannot reach the advertised address %s", ErrConfig, c.Advertise)
	}
	return found[0], nil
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
	if n.config.Portless {
		return false
	}
	if n.config.Bind != "" || n.config.confined() {
		return true
	}
	local, err := route.To(remote)
	return err != nil || local == n.socket.bound.Addr()
}
