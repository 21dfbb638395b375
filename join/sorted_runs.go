package join

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/braid-fabric/braid/internal/keys"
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
	open := false
	for _, c := range s.present {
		s.runs[c.index].segments = append(s.runs[c.index].segments, takeSegment(c))
		open = open || !c.has()
	}
	s.product(0)
	if open {
		s.followRuns()
	}
	for _, c := range s.present {
		s.runs[c.index].segments = s.runs[c.index].segments[:0]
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

// followRuns goes on with runs that reach the end of their batch. Each new
// segment is joined with what the others have shown, at once, and is kept only
// while another run may still grow. Reading the shortest run first means that
// the longest need not fit in memory.
func (s *sorted) followRuns() {
	var open []*cursor
	for _, c := range s.present {
		r := &s.runs[c.index]
		r.segments[0].b.retain()
		r.rows = int64(r.segments[0].to - r.segments[0].from)
		if !c.has() {
			open = append(open, c)
		}
	}
	defer func() {
		for _, c := range s.present {
			for _, part := range s.runs[c.index].segments {
				part.b.release()
			}
		}
	}()
	first := s.runs[s.present[0].index].segments[0]
	var held int64
	for len(open) > 0 {
		slices.SortStableFunc(open, func(a, b *cursor) int { return cmp.Compare(s.runs[a.index].rows, s.runs[b.index].rows) })
		c := s.nextOpen(open, held)
		if !c.has() || keys.Compare(c.b.key, c.pos, first.b.key, first.from) != 0 {
			if c.idle {
				c.passed(first.b.key, first.from, true)
			}
			open = slices.DeleteFunc(open, func(other *cursor) bool { return other == c })
			continue
		}
		if c.b.mark {
			c.pos++
			continue
		}
		r, part := &s.runs[c.index], takeSegment(c)
		earlier := r.segments
		r.segments = []segment{part}
		s.product(0)
		if r.segments = earlier; len(open) == 1 {
			continue
		}
		if held > s.stateLimit() {
			s.outOfMemory(fmt.Sprintf("the rows with %s, which repeats in more than one input,", c.feed.describeKey(rowAt{part.b, int32(part.from)})),
				"leave out --sorted for a hash join, which spills")
			return
		}
		part.b.retain()
		r.segments, r.rows = append(r.segments, part), r.rows+int64(part.to-part.from)
		if !c.has() {
			held += part.b.size
		}
	}
}

// nextOpen returns a cursor that needs no waiting for: the first, unless that
// has stalled and there is room for the rows of another.
func (s *sorted) nextOpen(open []*cursor, held int64) *cursor {
	if held > s.stateLimit()/2 {
		open = open[:1]
	}
	for !open[0].waitUnlessStalled() {
		if i := slices.IndexFunc(open, (*cursor).poll); i >= 0 {
			return open[i]
		}
		s.sleep(forever, open...)
	}
	return open[0]
}
