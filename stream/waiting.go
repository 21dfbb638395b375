package stream

import (
	"context"
	"net"
	"sync"
	"time"

	"go.uber.org/zap"
)

const (
	defaultTimeout = time.Minute
	// parting is how long an end that is leaving waits for its last word to be heard.
	parting = 2 * time.Second
)

func (c Config) withDefaults() Config {
	if c.Timeout == 0 {
		c.Timeout = defaultTimeout
	}
	if c.Connections == 0 {
		c.Connections = 1
	}
	if c.Logger == nil {
		c.Logger = zap.NewNop()
	}
	return c
}

// patience is how long an end waits without a connection. It allows for the
// pause between attempts, so that any outage shorter than Timeout is survived.
func (c Config) patience() time.Duration {
	if c.Timeout < 0 {
		return c.Timeout
	}
	return max(c.Timeout, c.Timeout+2*c.longestRetry()) // the sum may overflow
}

func (c Config) longestRetry() time.Duration {
	if c.Timeout < 0 {
		return lastRetry
	}
	return min(max(c.Timeout/16, firstRetry), lastRetry)
}

// hangUp ends a connection at once. A transport's Close would wait for the peer.
func hangUp(conn net.Conn) {
	if aborter, ok := conn.(interface{ Abort() }); ok {
		aborter.Abort()
	} else {
		_ = conn.Close()
	}
}

// bell wakes one goroutine, and remembers one ring.
type bell chan struct{}

func newBell() bell { return make(bell, 1) }

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// stopwatch adds up the time spent in some state.
type stopwatch struct {
	total time.Duration
	since time.Time
}

func (w *stopwatch) run(on bool) {
	if running := !w.since.IsZero(); on && !running {
		w.since = time.Now()
	} else if !on && running {
		w.total, w.since = w.read(), time.Time{}
	}
}

func (w *stopwatch) read() time.Duration {
	if w.since.IsZero() {
		return w.total
	}
	return w.total + time.Since(w.since)
}

// alarm calls a function under its owner's lock, unless it is stopped first.
// Its methods need that lock.
type alarm struct{ timer *time.Timer }

// start does nothing if the alarm is already set, or if d is negative.
func (a *alarm) start(mu *sync.Mutex, d time.Duration, ring func()) {
	if a.timer != nil || d < 0 {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(d, func() {
		mu.Lock()
		defer mu.Unlock()
		if a.timer == timer {
			a.timer = nil
			ring()
		}
	})
	a.timer = timer
}

func (a *alarm) stop() {
	if a.timer != nil {
		a.timer.Stop()
		a.timer = nil
	}
}

// pause sleeps for d, and reports whether ctx is still live.
func pause(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
