package join

// The loops here deal with the usual cases within a batch, and leave the rest to takeKey.

import (
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// pairwise joins two batches until a matching key reaches the end of one, and
// so may go on in the next. It reports whether it got anywhere.
func (s *sorted) pairwise(left, right *cursor) bool {
	a, b, before := left.b, right.b, left.pos+right.pos
	if s.kind == Inner && a.strict && b.strict && a.key.Short() && b.key.Short() {
		s.intersect(left, right)
	}
	keepLeft, keepRight := s.kind.keeps(0), s.kind.keeps(1)
	i, k := left.pos, right.pos
	for i < a.rows && k < b.rows {
		order := keys.Compare(a.key, i, b.key, k)
		if order < 0 {
			if keepLeft {
				s.out.pair(rowAt{a, int32(i)}, rowAt{})
			}
			i++
			continue
		}
		if order > 0 {
			if keepRight {
				s.out.pair(rowAt{}, rowAt{b, int32(k)})
			}
			k++
			continue
		}
		iEnd, kEnd := runEnd(a, i), runEnd(b, k)
		if iEnd == a.rows || kEnd == b.rows || a.isDead(i) {
			break
		}
		for ; i < iEnd && !s.out.stopped; i++ {
			for m := k; m < kEnd; m++ {
				s.out.pair(rowAt{a, int32(i)}, rowAt{b, int32(m)})
			}
		}
		i, k = iEnd, kEnd
	}
	left.pos, right.pos = i, k
	return i+k > before
}

// intersect is pairwise for an inner join of distinct words. Which side moves
// is a coin toss to the processor, so the loop has no branch on it.
func (s *sorted) intersect(left, right *cursor) {
	a, b := left.b.key.Words[:left.end-1], right.b.key.Words[:right.end-1]
	i, k := left.pos, right.pos
	for i < len(a) && k < len(b) {
		l, r := &s.out.sides[0], &s.out.sides[1]
		room := min(s.out.room(), len(a)-i, len(b)-k)
		lRefs, rRefs := l.grow(room), r.grow(room)
		lSource, rSource := l.source(left.b), r.source(right.b)
		n := 0
		for n < len(lRefs) && n < len(rRefs) && i < len(a) && k < len(b) {
			lRefs[n], rRefs[n] = take.Ref{Source: lSource, Row: int32(i)}, take.Ref{Source: rSource, Row: int32(k)}
			di, dk := count(a[i] <= b[k]), count(a[i] >= b[k])
			i, k, n = i+di, k+dk, n+di&dk
		}
		l.shrink(room - n)
		r.shrink(room - n)
		s.out.added()
	}
	left.pos, right.pos = i, k
}

// lockstep takes the rows for which all inputs have the same distinct words, as
// instruments that saw the same events do. It leaves each cursor a row.
func (s *sorted) lockstep() {
	var words []int64
	for i, c := range s.cursors {
		if !c.has() || !c.b.strict || !c.b.key.Short() {
			return
		}
		own := c.b.key.Words[c.pos : c.end-1]
		if i == 0 {
			words = own[:min(len(own), s.out.room(), s.stride)]
		}
		n := 0
		for n < len(words) && n < len(own) && words[n] == own[n] {
			n++
		}
		words = words[:n]
	}
	s.stride = 2*len(words) + 1
	for i, c := range s.cursors {
		s.out.sides[i].addRun(c.b, c.pos, len(words))
		c.pos += len(words)
	}
	s.out.added()
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}
