package join

// A clock that glitches stamps a row years ahead, and every row after that would be
// late. So under MaxAhead a row that jumps is a suspect, which waits for the rows
// after it. It is kept if they go on from its time, and set aside if they fall back.

import (
	"fmt"
	"math"
	"slices"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// witnesses is how many rows must agree with a suspect. One is enough if no more are coming.
const witnesses = 2

// maxPending bounds the rows without a time that wait behind a suspect. Further ones overtake it.
const maxPending = 64

// A screen is the part of a cursor that applies MaxAhead, before order is checked.
type screen struct {
	jumpLimits
	time int64 // The greatest that was accepted, or the least word.
	// pending is a suspect and the rows after it that do not refute it. Each holds a reference to its batch.
	pending []rowAt
}

type jumpLimits struct {
	ahead  keys.Step
	behind keys.Step // Minus the lateness.
}

func newScreen(limits jumpLimits) *screen { return &screen{jumpLimits: limits, time: math.MinInt64} }

func (s *screen) begun() bool           { return s.time != math.MinInt64 }
func (s *screen) jumps(time int64) bool { return time > s.ahead.AtMost(s.time) }

// timed counts the pending rows that have a time.
func (s *screen) timed() (rows int) {
	for _, at := range s.pending {
		rows += count(!at.isTimeless())
	}
	return rows
}

// refutes reports whether a row shows the time of an earlier one to be wrong.
func (s *screen) refutes(time, earlier int64) bool {
	if !s.begun() && earlier <= s.ahead.AtMost(time) {
		return false
	}
	return s.jumps(earlier) && time < s.behind.AtLeast(earlier)
}

// passes moves the time on through a batch, unless some row needs a closer look.
func (s *screen) passes(b *batch) bool {
	if len(s.pending) > 0 || b.timeless != nil || !s.begun() {
		return false
	}
	greatest := s.time
	for _, time := range b.times {
		if time > greatest {
			if time > s.ahead.AtMost(greatest) {
				return false
			}
			greatest = time
		}
	}
	s.time = greatest
	return true
}

// examine takes over a batch, and admits those of its rows whose times are believed.
func (c *cursor) examine(b *batch) {
	s := c.screen
	if c.feed.byTime() && c.floor.Len() > 0 { // Time has gone on while the input was idle.
		s.time = max(s.time, c.floor.Words[0])
	}
	if b.mark && !s.begun() && len(s.pending) == 0 && b.timeless == nil {
		s.time = b.times[0]
	}
	if s.passes(b) {
		c.admit(b)
		return
	}
	defer b.release()
	if b.mark { // It may come of a suspect.
		return
	}
	verdict := verdict{cursor: c}
	for row, time := range b.times {
		at := rowAt{b, int32(row)}
		if at.isTimeless() && len(s.pending) >= maxPending {
			verdict.keep(at)
			continue
		}
		s.pending = slices.DeleteFunc(s.pending, func(earlier rowAt) bool {
			refuted := !at.isTimeless() && !earlier.isTimeless() && s.refutes(time, earlier.time())
			if refuted {
				verdict.refuse(earlier)
			}
			return refuted
		})
		b.retain()
		s.pending = append(s.pending, at)
		verdict.acquit(witnesses)
	}
	if !s.begun() && !c.feed.finite() { // The first row of a live input cannot wait for more.
		verdict.acquit(0)
	}
	verdict.close()
}

// settleSuspects is for an input that has ended or is idle. It reports whether any row was decided.
func (c *cursor) settleSuspects() bool {
	s := c.screen
	if s == nil || len(s.pending) == 0 {
		return false
	}
	verdict, before := verdict{cursor: c}, len(s.pending)
	if !s.begun() && s.timed() == 1 {
		verdict.acquit(0)
	}
	if verdict.acquit(1); c.closed && len(s.pending) > 0 {
		verdict.refuse(s.pending[0])
		s.pending = s.pending[1:]
		verdict.acquit(1)
	}
	verdict.close()
	return len(s.pending) < before
}

// A verdict passes on the rows that a screen has decided, in their order.
type verdict struct {
	*cursor
	run     segment // Kept rows that have not been admitted yet.
	follows int64   // The input's time before those.
}

// acquit keeps the first pending rows, for as long as they do not jump or have so many rows after them.
func (v *verdict) acquit(agreeing int) {
	s := v.screen
	for len(s.pending) > 0 {
		at := s.pending[0]
		if !at.isTimeless() && s.jumps(at.time()) && s.timed() <= agreeing {
			return
		}
		if v.keep(at); !at.isTimeless() {
			s.time = max(s.time, at.time())
		}
		s.pending = slices.Delete(s.pending, 0, 1)
		at.b.release()
	}
}

func (v *verdict) keep(at rowAt) {
	if at.b != v.run.b || int(at.row) != v.run.to {
		v.close()
		at.b.retain()
		v.run, v.follows = segment{at.b, int(at.row), int(at.row)}, v.screen.time
	}
	v.run.to++
}

// refuse takes over a pending row.
func (v *verdict) refuse(at rowAt) {
	defer at.b.release()
	v.close()
	if v.closed && v.cut { // The rows that would have judged it were cut off.
		v.setAside(at.b, int(at.row), int(at.row)+1)
		return
	}
	var late picks
	v.cursor.refuse(&late, at, v.jumpAdvice)
	v.report(late)
}

func (c *cursor) jumpAdvice() string {
	return fmt.Sprintf("which is more than `max-ahead %s` after the rows around it: raise that, or %s", c.maxAhead, divert)
}

// close admits the run as a batch of its own, in which rows without a time follow no suspect.
func (v *verdict) close() {
	from := v.run.b
	if from == nil {
		return
	}
	defer from.release()
	record := from.record.NewSlice(int64(v.run.from), int64(v.run.to))
	defer record.Release()
	if b, err := v.feed.prepare(record, v.follows); err != nil {
		v.job.abort(v.feed.blame(err))
	} else {
		b.first = from.first + int64(v.run.from)
		v.admit(b)
	}
	v.run = segment{}
}

func (c *cursor) archiveSuspects(a *archive) {
	s := c.screen
	number(a, &s.time)
	for _, at := range list(a, s.pending, func(at *rowAt) {
		a.row(c.feed, at)
		first := at.b.first
		if number(a, &first); a.loading() {
			at.b.first = first
		}
	}) {
		if a.loading() {
			at.b.retain()
			s.pending = append(s.pending, at)
		}
	}
}
