package transport

import (
	"net"
	"os"
	"sync"
	"time"
)

// A gate is where the calls in one direction wait. Its lock is the connection's.
type gate struct {
	sync.Cond
	waiters int
	expired bool
	timer   *time.Timer
}

func (g *gate) wait() {
	g.waiters++
	g.Wait()
	g.waiters--
}

func (g *gate) setDeadline(t time.Time) {
	if g.timer != nil {
		g.timer.Stop()
	}
	g.timer, g.expired = nil, !t.IsZero() && time.Until(t) <= 0
	if g.expired {
		g.Broadcast()
	} else if !t.IsZero() {
		var timer *time.Timer
		timer = time.AfterFunc(time.Until(t), func() {
			g.L.Lock()
			defer g.L.Unlock()
			if g.timer == timer { // else it fired just as it was replaced
				g.expired = true
				g.Broadcast()
			}
		})
		g.timer = timer
	}
}

// barred returns why a call may not go on through g.
func (c *Conn) barred(g *gate) error {
	switch {
	case c.closed:
		return net.ErrClosed
	case g.expired:
		return os.ErrDeadlineExceeded
	}
	return nil
}

// SetDeadline sets the read and write deadlines.
func (c *Conn) SetDeadline(t time.Time) error { return c.setDeadline(t, &c.reading, &c.writing) }

// SetReadDeadline sets the time after which reads fail. Zero means none.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.setDeadline(t, &c.reading) }

// SetWriteDeadline sets the time after which writes fail and Close stops waiting. Zero means none.
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.setDeadline(t, &c.writing) }

func (c *Conn) setDeadline(t time.Time, gates ...*gate) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed && c.ended {
		return c.fail("set", net.ErrClosed)
	}
	for _, g := range gates {
		g.setDeadline(t)
	}
	return nil
}
