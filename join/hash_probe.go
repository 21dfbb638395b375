package join

import (
	"slices"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// hashState is what a hash join notes about a batch.
type hashState struct {
	next    []link       // The chains through its rows. Nil if each is the oldest of its hash.
	matched []matchState // Nil if the kind of join does not care.
	stamp   int64
	stamps  []int64 // Instead of stamp, for rows that were read back from disk.
}

type matchState uint8

const (
	unmatched matchState = iota
	matched
	// swept is matched by a probe of its present table, which reached all
	// older rows of the key too.
	swept
)

func (b *batch) stampOf(row int) int64 {
	if b.stamps != nil {
		return b.stamps[row]
	}
	return b.stamp
}

// track notes which rows match if the result depends on that, or if the job is
// live and so will be stopped, and count the others.
func (h *hashJoin) track(s *hashSide, b *batch) {
	if h.tracks(s) {
		b.matched = make([]matchState, b.rows)
	}
}

func (h *hashJoin) tracks(s *hashSide) bool {
	return h.kind.keeps(s.index) || h.comesOut(s) && (h.kind == Semi || h.lifetime == connector.Live)
}

// probe gives out the matches of a batch in a table of the other side.
func (h *hashJoin) probe(s *hashSide, b *batch, t *hashTable) {
	if t.used == 0 {
		return
	}
	h.heads = slices.Grow(h.heads[:0], b.rows)[:b.rows]
	nulls := t.nulls || b.key.Null != nil && b.dead == nil
	once := !t.chained && !nulls && b.stamps == nil && !h.kind.filters()
	h.share(b.rows, probeRows, func(from, to int) {
		t.lookUp(b.hashes[from:to], h.heads[from:to])
		for row := from; b.dead != nil && row < to; row++ {
			if b.dead[row] {
				h.heads[row] = link{}
			}
		}
		if once && b.key.HasLong() {
			t.confirm(b.key, h.heads[:to], from)
		}
	})
	if once {
		h.matchOnce(s, b, t)
		return
	}
	verify := nulls || b.key.HasLong()
	var longs [stride][]byte
	for row, at := range h.heads {
		if b.key.HasLong() && row%stride == 0 {
			t.warmKeys(h.heads[row:], &longs)
		}
		for at.batch != 0 && !h.out.stopped {
			found, foundRow := t.batches[at.batch-1], int(at.row)
			if at = (link{}); found.next != nil {
				at = found.next[foundRow]
			}
			if verify && keys.Compare(b.key, row, found.key, foundRow) != 0 {
				continue
			}
			if !h.match(s, rowAt{b, int32(row)}, rowAt{found, int32(foundRow)}) {
				break
			}
		}
	}
}

// matchOnce is the usual case of probe: each head is a row's only match.
func (h *hashJoin) matchOnce(s *hashSide, b *batch, t *hashTable) {
	marks := b.matched != nil || h.tracks(s.other)
	for row := 0; row < b.rows; h.out.added() {
		own, other := &h.out.sides[s.index], &h.out.sides[s.other.index]
		room := min(h.out.room(), b.rows-row)
		ownRefs, otherRefs, source, n := own.grow(room), other.grow(room), own.source(b), 0
		for i, at := range h.heads[row : row+room] {
			if at.batch == 0 {
				continue
			}
			found := t.batches[at.batch-1]
			ownRefs[n], otherRefs[n] = take.Ref{Source: source, Row: int32(row + i)}, take.Ref{Source: other.source(found), Row: at.row}
			if n++; marks {
				b.setMatched(int32(row + i))
				found.setMatched(at.row)
			}
		}
		own.shrink(room - n)
		other.shrink(room - n)
		row += room
	}
}

func (b *batch) setMatched(row int32) {
	if b.matched != nil {
		b.matched[row] = matched
	}
}

// match deals with a probing row of side s and a row of the table that has its
// key. It reports whether older rows of the table matter.
func (h *hashJoin) match(s *hashSide, probe, found rowAt) bool {
	left, right := probe, found
	if s == h.right {
		left, right = found, probe
	}
	if h.kind.filters() {
		state := &left.b.matched[left.row]
		if *state == unmatched && h.kind == Semi {
			h.out.pair(left, rowAt{})
		}
		more := s == h.right && *state != swept
		if *state = matched; s == h.right {
			*state = swept
		}
		return more
	}
	left.b.setMatched(left.row)
	right.b.setMatched(right.row)
	if probe.b.stamps == nil || !h.met(left, right) {
		h.out.pair(left, right)
	}
	return true
}

// met reports whether the earlier of two rows was in memory when the later arrived.
func (h *hashJoin) met(left, right rowAt) bool {
	l, r := left.b.stampOf(int(left.row)), right.b.stampOf(int(right.row))
	if l < r {
		return r < h.left.evicted
	}
	return l < h.right.evicted
}
