package join

import (
	"time"

	"go.uber.org/zap"
)

const (
	// patience is how long an input that does not say whether it is live may
	// block before an operator gives up row order to stay prompt.
	patience = 50 * time.Millisecond
	// restTimeout bounds the check of an unneeded input that may never end.
	restTimeout = time.Second
)

// A cursor is the operator's place in one input. If the job is ordered, it
// shows rows in order and none that are late.
type cursor struct {
	job   *job
	feed  *feed
	index int

	b        *batch
	pos, end int
	queue    []*batch // Those after b.
	closed   bool     // The feed has nothing more.
	ended    bool     // Nor has the cursor.
	idle     bool     // It is not waited for until it gives something.

	checker
}

func (c *cursor) has() bool   { return c.pos < c.end }
func (c *cursor) head() rowAt { return rowAt{c.b, int32(c.pos)} }

// poll moves on to the next batch if it must and can. It reports whether there
// is no need to wait: the cursor has a row, has ended or is idle.
func (c *cursor) poll() bool {
	for !c.has() && !c.ended {
		if c.b != nil {
			c.b.release()
			c.b = nil
		}
		if len(c.queue) > 0 {
			c.b, c.pos, c.end = c.queue[0], 0, c.queue[0].rows
			c.queue[0] = nil
			c.queue = c.queue[1:]
		} else if !c.fetch() {
			c.ended = c.closed
			return c.ended || c.idle
		}
	}
	return true
}

// fetch tries to lengthen the queue without waiting, and reports whether it got anywhere.
func (c *cursor) fetch() bool {
	j := c.job
	if j.failed() {
		c.closed = true
		return false
	}
	if c.reorder != nil && c.releaseHeld() {
		return true
	}
	if c.closed {
		if len(c.parked) == 0 {
			return false
		}
		c.unpark()
		return true
	}
	select {
	case b, ok := <-c.feed.batches:
		j.out.flush()
		if c.idle {
			j.log.Info("an idle input is back", zap.String("input", c.feed.name))
		}
		c.idle, c.closed = false, !ok
		if ok && j.ordered {
			c.admit(b)
		} else if ok {
			c.queue = append(c.queue, b)
		}
		return true
	default:
		signal(c.feed.demand)
		return false
	}
}

// wait blocks until poll succeeds.
func (c *cursor) wait() {
	for !c.poll() {
		c.job.sleep(forever, c)
	}
}

// waitUnlessStalled is wait, but gives up on an input that may stay silent for
// long, so that the operator can give what is certain without it. It never
// gives up on a file, so files always give the same order of rows.
func (c *cursor) waitUnlessStalled() bool {
	return c.waitAtMost([]time.Duration{unknown: patience, finite: forever, live: 0}[c.feed.pace])
}

func (c *cursor) waitAtMost(limit time.Duration) bool {
	for !c.poll() {
		left := limit
		if limit != forever {
			left -= c.feed.waited()
		}
		if left <= 0 {
			return false
		}
		c.job.sleep(left, c)
	}
	return true
}

// sleep blocks until some feed has news, one of the awaited cursors goes idle,
// or limit has passed. The caller has just polled those cursors.
func (j *job) sleep(limit time.Duration, awaited ...*cursor) {
	j.out.flush()
	if j.idleTimeout > 0 && j.ordered {
		if limit = min(limit, j.watchIdle(awaited)); limit == 0 {
			return
		}
	}
	var timeout <-chan time.Time
	if limit != forever {
		timeout = time.After(limit)
	}
	select {
	case <-j.wake:
	case <-timeout:
	case <-j.ctx.Done():
	}
}

// checkRest reads what the operator did not need. A row out of order there
// might have matched, and the result would be wrong without a word.
func (j *job) checkRest() {
	began := time.Now()
	for _, c := range j.cursors {
		for !c.ended {
			left := forever
			switch c.feed.pace {
			case live:
				left = restTimeout - time.Since(began)
			case unknown:
				left = restTimeout - c.feed.waited()
			}
			if c.pos = c.end; c.poll() && c.ended {
				break
			}
			if left <= 0 {
				j.log.Info("leaving a live input that is no longer needed", zap.String("input", c.feed.name))
				break
			}
			if !c.has() {
				j.sleep(left)
			}
		}
	}
}

func (c *cursor) close() {
	if c.b != nil {
		c.b.release()
	}
	releaseAll(c.queue)
	releaseAll(c.parked)
	if c.reorder != nil {
		c.discardHeld()
	}
	c.b, c.queue = nil, nil
	c.feed.discard()
}
