package transport

import (
	"context"
	"time"

	"github.com/braid-fabric/braid/transport/internal/udpio"
)

const (
	// headStart is how long a dial tries UDP alone.
	headStart = 500 * time.Millisecond
	// Once TCP has shown that the peer is there, UDP gets lastChances more tries in
	// quick succession, so that neither loss nor a late peer passes for a firewall.
	lastChances  = 5
	chanceApart  = 30 * time.Millisecond
	tunnelsApart = 500 * time.Millisecond
)

// tryTunnels repeats the dial through one tunnel after another, until it is finished or ctx ends.
func (d *dial) tryTunnels(ctx context.Context) {
	e := d.endpoint
	pause := time.Duration(0)
	if e.cfg.Protocol == Auto {
		pause = headStart
	}
	for wasAway := false; sleep(ctx, pause); pause = tunnelsApart {
		began := time.Now()
		t, err := e.openTunnel(ctx, d.path.Remote)
		if ctx.Err() == nil {
			e.dialMu.Lock()
			d.tunnelErr = err
			e.dialMu.Unlock()
		}
		if err != nil {
			wasAway = true
			continue
		}
		// A peer that has only just come is busy starting, and UDP has had no head start with it.
		wait := min(time.Since(began), headStart)
		if wasAway {
			wait = headStart
		}
		if e.cfg.Protocol == Auto {
			d.insist(ctx, wait)
		}
		d.through(ctx, t)
		t.Dismiss()
	}
}

// insist gives UDP its last chances, and then waits for an answer.
func (d *dial) insist(ctx context.Context, wait time.Duration) {
	for range lastChances {
		d.repeat()
		sleep(ctx, chanceApart)
	}
	sleep(ctx, wait)
}

// through runs a twin of the dial in a tunnel, while that is open. Whichever of the two finishes first finishes both.
func (d *dial) through(ctx context.Context, t *udpio.Tunnel) {
	e := d.endpoint
	twin := &dial{endpoint: e, path: t.Path(), controller: d.controller, done: make(chan struct{})}
	if twin.begin(ctx) != nil {
		return
	}
	e.dialMu.Lock()
	open := !d.finished()
	if open {
		d.twin, twin.twin = twin, d
	}
	e.dialMu.Unlock()
	for open {
		twin.repeat()
		select {
		case <-time.After(maxRetry):
		case <-t.Done():
			open = false
		case <-ctx.Done():
			open = false
		}
	}
	e.dialMu.Lock()
	defer e.dialMu.Unlock()
	d.twin, twin.twin = nil, nil
	twin.finish(nil, ErrNoAnswer)
}

// sleep reports whether ctx is still live after d.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
