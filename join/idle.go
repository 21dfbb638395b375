package join

import (
	"time"

	"go.uber.org/zap"
)

// watchIdle acts on awaited inputs that have been silent for IdleTimeout. It
// returns how long it is until one may be, which is 0 if it has acted.
//
// An input is idle only once it has also held up the output for that long. So
// when all inputs pause together, the first to resume does not make the rows of
// the others late.
func (j *job) watchIdle(awaited []*cursor) time.Duration {
	if !j.watchesIdle {
		return forever
	}
	next, heldUp := forever, j.heldUpFor()
	for _, c := range awaited {
		if c.idleTimeout == 0 || c.idle || c.closed || c.feed.finite() && !c.feed.saidIdle.Load() {
			continue
		}
		silent := c.feed.quiet()
		if len(c.feed.batches) > 0 {
			return 0
		}
		if silent >= c.idleTimeout && c.settleSuspects() {
			return 0
		}
		if silent >= c.idleTimeout && c.reorder != nil {
			// No straggler is coming for the rows that wait for one.
			if c.reorder.flushing = true; c.releaseHeld() {
				return 0
			}
		}
		left := c.idleTimeout - min(silent, heldUp)
		if left <= 0 {
			c.idle = true
			j.log.Info("going on without an idle input", zap.String("input", c.feed.name), zap.Duration("silent", silent))
			return 0
		}
		if silent < c.idleTimeout {
			left = c.idleTimeout - silent
		}
		next = min(next, max(left, time.Millisecond))
	}
	return next
}

// heldUpFor returns how long some input has had rows waiting, or all but one have ended.
func (j *job) heldUpFor() time.Duration {
	rows, open := false, 0
	for _, c := range j.cursors {
		rows, open = rows || c.has(), open+count(!c.ended)
	}
	if !rows && open > 1 {
		j.heldUpSince = time.Time{}
		return 0
	}
	if j.heldUpSince.IsZero() {
		j.heldUpSince = time.Now()
	}
	return time.Since(j.heldUpSince)
}

// allIdle reports whether every open input has given all that it has for now, and
// one has said so. The first time it is enough that each once had, since a lookup
// waits for that. Silence alone reaches the next operator as Quiet.
func (j *job) allIdle() bool {
	anySaid := j.roster != nil && len(j.cursors) == 0 && j.out.position > 0
	for _, c := range j.cursors {
		if c.ended {
			continue
		}
		said := c.feed.saidIdle.Load() || !j.caughtUp && c.feed.caughtUp.Load()
		if !said && !c.idle || len(c.feed.batches) > 0 && !c.has() {
			return false
		}
		anySaid = anySaid || said
	}
	j.caughtUp = j.caughtUp || anySaid
	return anySaid
}
