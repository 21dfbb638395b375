package route

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"
)

// ErrConfig marks a setting or name that can never work.
var ErrConfig = errors.New("invalid configuration")

// Split takes apart a node's HOST:PORT. Role says in an error what the address is for.
func Split(role, address string) (host string, port uint16, err error) {
	host, digits, err := net.SplitHostPort(address)
	if err != nil {
		return "", 0, fmt.Errorf("%w: %s %q is not HOST:PORT, as in 10.0.0.5:7470 or [fd00::5]:7470", ErrConfig, role, address)
	}
	number, err := strconv.ParseUint(digits, 10, 16)
	if err != nil || number == math.MaxUint16 {
		return "", 0, fmt.Errorf("%w: %s %q needs a port up to 65534, as data uses the next one", ErrConfig, role, address)
	}
	return host, uint16(number), nil
}

// CheckPeer checks the form of another node's HOST:PORT.
func CheckPeer(role, address string) error {
	_, port, err := Split(role, address)
	if err == nil && port == 0 {
		return fmt.Errorf("%w: %s %q needs the port that its node is bound to", ErrConfig, role, address)
	}
	return err
}

// LookUp returns all addresses of a node's HOST:PORT, with their zones, and IPv4 first.
// A caller that has no key, and so is confined to loopback, gets only those.
func LookUp(ctx context.Context, role, address string, confined bool) ([]netip.AddrPort, error) {
	host, port, err := Split(role, address)
	if err != nil {
		return nil, err
	}
	found, err := Addresses(ctx, cmp.Or(host, "0.0.0.0"), port)
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w", role, address, err)
	}
	found = slices.DeleteFunc(found, func(addr netip.AddrPort) bool { return confined && !addr.Addr().IsLoopback() })
	if len(found) == 0 {
		return nil, fmt.Errorf("%w: %s %s is beyond loopback, and there is no key; make one with braid keygen "+
			"and give every node `key-file`, or use `insecure` on a network that you trust", ErrConfig, role, address)
	}
	return found, nil
}

// Addresses returns all addresses of a host, with their zones, and IPv4 first.
func Addresses(ctx context.Context, host string, port uint16) (found []netip.AddrPort, err error) {
	// LookupNetIP would drop the zones.
	ips, err := net.DefaultResolver.LookupIPAddr(ctx, host)
	if err != nil {
		return nil, err
	}
	for _, each := range ips {
		ip, _ := netip.AddrFromSlice(each.IP)
		if addr := netip.AddrPortFrom(ip.Unmap().WithZone(each.Zone), port); !slices.Contains(found, addr) {
			found = append(found, addr)
		}
	}
	slices.SortStableFunc(found, func(a, b netip.AddrPort) int { return a.Addr().BitLen() - b.Addr().BitLen() })
	return found, nil
}
