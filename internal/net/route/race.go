package route

import (
	"context"
	"errors"
	"net/netip"
	"time"
)

// headStart is how long one address has before the next is tried too, as in RFC 8305.
const headStart = 250 * time.Millisecond

// Race dials the addresses in turn, without waiting long for one that is silent. It returns the
// first connection and its address, and drops any other. If all fail, so does it, with all their errors.
func Race[C any](ctx context.Context, addrs []netip.AddrPort, dial func(context.Context, netip.AddrPort) (C, error), drop func(C)) (C, netip.AddrPort, error) {
	type outcome struct {
		conn C
		addr netip.AddrPort
		err  error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	outcomes := make(chan outcome)
	var winner outcome
	var failures []error
	for pending := 0; pending > 0 || len(addrs) > 0; {
		var next <-chan time.Time
		if len(addrs) > 0 {
			addr := addrs[0]
			go func() {
				conn, err := dial(ctx, addr)
				outcomes <- outcome{conn, addr, err}
			}()
			addrs, next = addrs[1:], time.After(headStart)
			pending++
		}
		select {
		case <-next:
		case o := <-outcomes:
			switch pending--; {
			case o.err != nil:
				failures = append(failures, o.err)
			case winner.addr.IsValid():
				drop(o.conn)
			default:
				winner, addrs = o, nil
				cancel()
			}
		}
	}
	if !winner.addr.IsValid() {
		winner.err = errors.Join(failures...)
	}
	return winner.conn, winner.addr, winner.err
}
