package join

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// Sorted joins two or more inputs that are ordered by the On columns, with nulls
// first or last, and gives the result in that order. With more than two the kind must be
// Inner, Left (the first input) or Full.
func Sorted(inputs []array.RecordReader, options ...Option) (array.RecordReader, error) {
	c, err := configure("a sorted join", options, onSetting, howSetting, nullsEqualSetting, latenessSetting, maxAheadSetting, lateOutputSetting)
	switch {
	case err != nil:
		return nil, err
	case len(c.on) == 0:
		return nil, usage("a sorted join needs `on`")
	case len(inputs) < 2:
		return nil, usage("a join needs two inputs or more")
	case len(inputs) > 2 && (c.kind == Right || c.kind.filters()):
		return nil, usage("`how %s` has no meaning for more than two inputs: use inner, left or full", c.kind)
	}
	j, err := newJoin(c, inputs)
	if err != nil {
		return nil, err
	}
	if err := j.requireOrder(); err != nil {
		return nil, err
	}
	s := &sorted{job: j, runs: make([]run, len(inputs)), row: make([]rowAt, len(inputs))}
	s.trackReached()
	return j.joined(s), nil
}

type sorted struct {
	*job
	awaited []*cursor
	present []*cursor // Those at the least key.
	runs    []run     // Each input's rows of that key.
	row     []rowAt
	stride  int // How far lockstep looks, so that it does not compare much in vain.

	open    []*cursor   // The present inputs whose runs may go on. While there are any, the runs retain their batches.
	pinned  int64       // The size of the batches that only the runs keep.
	reached []*batch    // For each live input, a watermark at its last row.
	bound   keys.Column // The last watermark that was given.
}

func (s *sorted) step() need {
	left, right := s.cursors[0], s.cursors[1]
	for taken := s.taken; s.taken == taken; {
		if len(s.open) > 0 {
			return s.followRuns()
		}
		if next, ready := s.fill(); !ready {
			return next
		}
		switch {
		case s.kind.filters():
			s.filter(left, right)
		case len(s.cursors) > 2:
			s.lockstep()
			s.takeKey()
		case !left.has() || !right.has() || left.b.mark || right.b.mark || s.out.gaps || !s.pairwise(left, right):
			s.takeKey()
		}
	}
	return need{}
}

func (s *sorted) holds(c *cursor) bool { return len(s.runs[c.index].segments) > 0 }

func (s *sorted) discard() {
	if len(s.open) > 0 {
		s.releaseRuns()
	}
	for i, mark := range s.reached {
		if s.cursors[i].retire = nil; mark != nil {
			mark.release()
		}
	}
}

// fill reports whether each input has a row, has ended or is idle, and some has
// a row. If not, it says what is needed.
func (s *sorted) fill() (next need, ready bool) {
	rows, blocked := false, false
	s.awaited = s.awaited[:0]
	for _, c := range s.cursors {
		switch polled := c.has() || c.poll(); {
		case c.has():
			rows = true
		case !c.ended:
			// Going on without an idle input that every output row needs would only make its rows late.
			s.awaited, blocked = append(s.awaited, c), blocked || !polled || s.needs(c.index)
		case s.needs(c.index) && !s.out.gaps: // After a cut, the others may have rows to set aside.
			return need{finished: true}, false
		}
	}
	if blocked || !rows && len(s.awaited) > 0 {
		return await(forever, s.awaited...), false
	}
	return need{finished: !rows}, rows
}

// needs reports whether a key gives no output without a row of this input.
func (s *sorted) needs(input int) bool {
	switch s.kind {
	case Inner, Semi:
		return true
	case Left, Anti:
		return input == 0
	}
	return s.kind == Right && input == 1
}

// runEnd returns the first row after from that has another key.
func runEnd(b *batch, from int) int {
	end := from + 1
	for !b.strict && end < b.rows && b.key.Words[end] == b.key.Words[from] && keys.Compare(b.key, from, b.key, end) == 0 {
		end++
	}
	return end
}

// takeKey deals with the least key, in any situation.
func (s *sorted) takeKey() {
	present := s.present[:0]
	for _, c := range s.cursors {
		if !c.has() {
			continue
		}
		order := 0
		if len(present) > 0 {
			order = keys.Compare(c.b.key, c.pos, present[0].b.key, present[0].pos)
		}
		if order < 0 {
			present = present[:0]
		}
		if order <= 0 {
			present = append(present, c)
		}
	}
	s.present = present
	for _, c := range present {
		if c.b.mark { // Rows of this very key may follow it.
			c.pos++
			return
		}
	}
	first := present[0]
	for _, idle := range s.awaited {
		idle.passed(first.b.key, first.pos, true)
	}
	matched := len(present) > 1 && !first.b.isDead(first.pos)
	unsettled := s.out.gaps && s.inDoubt(first)
	if matched && !unsettled && (len(present) == len(s.cursors) || s.kind == Full || s.kind == Left && first.index == 0) {
		s.joinRuns()
		return
	}
	for _, c := range present {
		end := runEnd(c.b, c.pos)
		if unsettled {
			c.setAside(c.b, c.pos, end)
		} else if s.kind == Full || s.kind.keeps(c.index) && !matched {
			s.out.alone(c.index, c.b, c.pos, end)
		}
		c.pos = end
	}
}

// inDoubt reports whether a cut input that lacks a cursor's key might have had it.
func (s *sorted) inDoubt(at *cursor) bool {
	return !at.b.isDead(at.pos) && slices.ContainsFunc(s.cursors, func(c *cursor) bool {
		return !c.covers(at.b.key, at.pos) && !slices.Contains(s.present, c)
	})
}

// filter is the semi and anti join, which needs only to see a key on the right.
func (s *sorted) filter(left, right *cursor) {
	if !left.has() { // It has ended, and the right rows give nothing by themselves.
		right.pos = right.end
	}
	for a := left.b; left.has(); left.pos++ {
		order := -1
		for right.has() {
			if order = keys.Compare(a.key, left.pos, right.b.key, right.pos); order < 0 || order == 0 && !right.b.mark {
				break
			}
			if right.pos++; !right.has() {
				return
			}
		}
		if a.mark {
			continue
		}
		if right.idle {
			right.passed(a.key, left.pos, true)
		}
		dead := a.isDead(left.pos)
		if matched := order == 0 && !dead; right.cut && !matched && !dead && !right.covers(a.key, left.pos) {
			left.setAside(a, left.pos, left.pos+1)
		} else if matched == (s.kind == Semi) {
			s.out.pair(left.head(), rowAt{})
		}
	}
}
