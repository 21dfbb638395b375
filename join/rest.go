package join

import (
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
)

// restTimeout bounds the check of an unneeded input that may never end.
const restTimeout = time.Second

// rest is the machine that follows an ordered operator, and reads what that did
// not need. A row out of order there might have matched, and the result would be
// wrong without a word.
type rest struct {
	stateless
	job   *job
	began time.Time
	open  []*cursor
}

// beginRest replaces a machine that has finished, and reports whether there was a need to.
func (j *job) beginRest() bool {
	if _, begun := j.machine.(*rest); begun || !j.ordered || j.roster != nil || j.lookup {
		return false
	}
	j.machine.discard()
	j.machine = &rest{job: j, began: time.Now(), open: slices.Clone(j.cursors)}
	for _, c := range j.cursors {
		c.refusesGaps = false
	}
	return true
}

func (r *rest) step() need {
	limit := forever
	r.open = slices.DeleteFunc(r.open, func(c *cursor) bool {
		c.pos = c.end
		if c.poll(); c.ended {
			return true
		}
		left := forever
		switch c.feed.lifetime {
		case connector.Live:
			left = restTimeout - time.Since(r.began)
		case connector.Unknown:
			left = restTimeout - c.feed.waited()
		}
		if left <= 0 {
			r.job.log.Info("leaving a live input that is no longer needed", zap.String("input", c.feed.name))
			c.closed, c.ended = true, true
			return true
		}
		if limit = min(limit, left); c.has() {
			limit = 0
		}
		return false
	})
	if len(r.open) == 0 {
		return need{finished: true}
	}
	return await(limit)
}
