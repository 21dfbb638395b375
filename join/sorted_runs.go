package join

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// A run is one input's rows of one key.
type run struct {
	segments []segment
	rows     int64
}

type segment struct {
	b        *batch
	from, to int
}

func takeSegment(c *cursor) segment {
	from := c.pos
	c.pos = runEnd(c.b, from)
	return segment{c.b, from, c.pos}
}

// joinRuns gives every combination of the present inputs' rows of their key.
func (s *sorted) joinRuns() {
	for _, c := range s.present {
		r, part := &s.runs[c.index], takeSegment(c)
		r.segments, r.rows = append(r.segments, part), int64(part.to-part.from)
		if !c.has() {
			s.open = append(s.open, c)
		}
	}
	s.product(0)
	for _, c := range s.present {
		if r := &s.runs[c.index]; len(s.open) > 0 {
			r.segments[0].b.retain()
		} else {
			r.segments = r.segments[:0]
		}
	}
}

func (s *sorted) product(input int) {
	if input == len(s.runs) {
		for i, at := range s.row {
			s.out.sides[i].add(at)
		}
		s.out.added()
		return
	}
	segments := s.runs[input].segments
	if len(segments) == 0 {
		s.row[input] = rowAt{}
		s.product(input + 1)
	}
	for _, part := range segments {
		for row := part.from; row < part.to && !s.out.stopped; row++ {
			s.row[input] = rowAt{part.b, int32(row)}
			s.product(input + 1)
		}
	}
}

// runKey returns a row with the key of the open runs.
func (s *sorted) runKey() segment { return s.runs[s.present[0].index].segments[0] }

// followRuns goes on with runs that reach the end of their batch. Each new
// segment is joined with what the others have shown, at once, and is kept only
// while another run may still grow. Reading the shortest run first means that
// the longest need not fit in memory.
func (s *sorted) followRuns() need {
	slices.SortStableFunc(s.open, func(a, b *cursor) int { return cmp.Compare(s.runs[a.index].rows, s.runs[b.index].rows) })
	c, next := s.nextOpen()
	switch first := s.runKey(); {
	case c == nil:
		return next
	case !c.has() || keys.Compare(c.b.key, c.pos, first.b.key, first.from) != 0:
		if c.idle {
			c.passed(first.b.key, first.from, true)
		}
		if s.open = slices.DeleteFunc(s.open, func(other *cursor) bool { return other == c }); len(s.open) == 0 {
			s.releaseRuns()
		}
	case c.b.mark:
		c.pos++
	default:
		s.extendRun(c)
	}
	return need{}
}

func (s *sorted) extendRun(c *cursor) {
	r, part := &s.runs[c.index], takeSegment(c)
	earlier := r.segments
	r.segments = []segment{part}
	s.product(0)
	if r.segments = earlier; len(s.open) == 1 {
		return
	}
	if s.pinned > s.stateLimit() && !s.overBudget {
		s.outOfMemory(fmt.Sprintf("the rows with %s, which repeats in more than one input,", c.feed.describeKey(rowAt{part.b, int32(part.from)})),
			"leave out `sorted` for a hash join, which spills")
	}
	part.b.retain()
	r.segments, r.rows = append(r.segments, part), r.rows+int64(part.to-part.from)
	if !c.has() {
		s.pinned += part.b.size
	}
}

func (s *sorted) releaseRuns() {
	for i := range s.runs {
		for _, part := range s.runs[i].segments {
			part.b.release()
		}
		s.runs[i].segments = s.runs[i].segments[:0]
	}
	s.pinned = 0
}

// nextOpen returns a cursor that needs no waiting for: the first, unless that
// has stalled and there is room for the rows of another. Or it says what is needed.
func (s *sorted) nextOpen() (*cursor, need) {
	open := s.open
	if s.pinned > s.stateLimit()/2 {
		open = open[:1]
	}
	if open[0].poll() {
		return open[0], need{}
	}
	if limit := open[0].patience(forever); limit > 0 {
		return nil, await(limit, open[0])
	}
	if i := slices.IndexFunc(open, (*cursor).poll); i >= 0 {
		return open[i], need{}
	}
	return nil, await(forever, open...)
}
