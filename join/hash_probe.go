package join

import (
	"slices"

	"github.com/braid-fabric/braid/internal/keys"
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

func (h *hashJoin) track(s *hashSide, b *batch) {
	if h.kind.keeps(s.index) || h.kind == Semi && s == h.left {
		b.matched = make([]matchState, b.rows)
	}
}

// probe gives out the matches of a batch in a table of the other side.
func (h *hashJoin) probe(s *hashSide, b *batch, t *hashTable) {
	if t.used == 0 {
		return
	}
	h.heads = slices.Grow(h.heads[:0], b.rows)[:b.rows]
	t.lookUp(b.hashes, h.heads)
	verify := t.long || !b.key.Short()
	for row, at := range h.heads {
		if b.isDead(row) {
			continue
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
	if left.b.matched != nil {
		left.b.matched[left.row] = matched
	}
	if right.b.matched != nil {
		right.b.matched[right.row] = matched
	}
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
