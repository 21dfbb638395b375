package route

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestRace(t *testing.T) {
	// Each port stands for what is at that address.
	const silent, refusing, quick, late = 1, 2, 3, 4
	refusal := errors.New("refused")
	for name, test := range map[string]struct {
		ports, dropped []uint16
		winner         uint16
		after          time.Duration
	}{
		"silence costs a head start": {ports: []uint16{silent, quick}, winner: quick, after: headStart},
		"a refusal costs nothing":    {ports: []uint16{refusing, quick, silent}, winner: quick},
		"a loser is dropped":         {ports: []uint16{late, quick}, winner: quick, dropped: []uint16{late}, after: headStart},
		"all fail":                   {ports: []uint16{refusing, refusing}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var addrs []netip.AddrPort
				for _, port := range test.ports {
					addrs = append(addrs, netip.AddrPortFrom(netip.IPv6Loopback(), port))
				}
				var dropped []uint16
				began := time.Now()
				conn, _, err := Race(t.Context(), addrs, func(ctx context.Context, addr netip.AddrPort) (uint16, error) {
					switch addr.Port() {
					case silent:
						<-ctx.Done()
						return 0, ctx.Err()
					case refusing:
						return 0, refusal
					case late:
						<-ctx.Done()
					}
					return addr.Port(), nil
				}, func(conn uint16) { dropped = append(dropped, conn) })
				if conn != test.winner || errors.Is(err, refusal) != (conn == 0) || !slices.Equal(dropped, test.dropped) || time.Since(began) != test.after {
					t.Errorf("got %d and %v after %v, and dropped %v", conn, err, time.Since(began), dropped)
				}
			})
		})
	}
}
