package join

import (
	"math/bits"
	"slices"
	"sort"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

const (
	// sweepRows is about the most that a sweep takes, so that it sorts in cache.
	sweepRows = 1 << 14
	// leastReach is how far a sweep may go in each input, however many there are.
	leastReach   = 16
	maxDigitBits = 12
)

// A sweeper merges many rows at once: it takes all that come before some row,
// input by input, and radix-sorts them. Unlike a heap's, its cost for a row does
// not grow with the inputs. It needs keys whose words settle their order.
type sweeper struct {
	rows, spare []sweptRow
	// debt is how many rows must come from the heap before the next sweep. It
	// keeps sweeps that find little from costing a visit to every input for each row.
	debt int
}

type sweptRow struct {
	distance   uint64 // From the least word.
	input, row int32
}

// sweep gives out some rows, and uses up no batch.
func (s *sweeper) sweep(j *job, ready heap[*cursor]) {
	s.rows = s.rows[:0]
	reach := max(min(sweepRows, j.out.maxRows)/len(ready), leastReach)
	if word, input, ok := sweepBound(ready, reach); ok {
		s.collect(j.cursors, reach, ready[0].word, word, input)
		s.sort(bits.Len64(uint64(word - ready[0].word)))
		s.give(j)
		for i := range ready {
			c := ready[i].item
			ready[i].word = c.b.order.Words[c.pos]
		}
		ready.restore()
	}
	s.debt = max(2*len(j.cursors)-len(s.rows), 1)
}

// horizon is the first row that is out of a sweep's reach.
func (c *cursor) horizon(reach int) int { return min(c.pos+reach, c.end-1) }

// sweepBound returns the word and the input of the earliest horizon.
func sweepBound(ready heap[*cursor], reach int) (word int64, input int, ok bool) {
	for i, entry := range ready {
		c := entry.item
		if !c.b.order.Short() {
			return 0, 0, false
		}
		if w := c.b.order.Words[c.horizon(reach)]; i == 0 || w < word || w == word && c.index < input {
			word, input = w, c.index
		}
	}
	return word, input, true
}

// collect takes the rows before the bound, in the order that ties must keep.
func (s *sweeper) collect(cursors []*cursor, reach int, least, bound int64, boundInput int) {
	for _, c := range cursors {
		if !c.has() {
			continue
		}
		words := c.b.order.Words[c.pos:c.horizon(reach)]
		n := sort.Search(len(words), func(i int) bool { return words[i] > bound || words[i] == bound && c.index > boundInput })
		at := len(s.rows)
		s.rows = slices.Grow(s.rows, n)[:at+n]
		for i, rows := 0, s.rows[at:]; i < len(rows); i++ {
			rows[i] = sweptRow{uint64(words[i] - least), int32(c.index), int32(c.pos + i)}
		}
		c.pos += n
	}
}

// sort is stable, for distances of so many bits.
func (s *sweeper) sort(width int) {
	if len(s.rows) < 2 || width == 0 {
		return
	}
	most := min(bits.Len(uint(len(s.rows))), maxDigitBits)
	passes := (width + most - 1) / most
	digit := (width + passes - 1) / passes
	s.spare = slices.Grow(s.spare[:0], len(s.rows))[:len(s.rows)]
	var table [1 << maxDigitBits]int32
	starts, mask := table[:1<<digit], uint64(1)<<digit-1
	for shift := 0; shift < width; shift += digit {
		from, to := s.rows, s.spare
		clear(starts)
		for i := range from {
			starts[from[i].distance>>(shift&63)&mask]++
		}
		var total int32
		for d, n := range starts {
			starts[d], total = total, total+n
		}
		for _, row := range from {
			at := &starts[row.distance>>(shift&63)&mask]
			to[*at] = row
			*at++
		}
		s.rows, s.spare = to, from
	}
}

func (s *sweeper) give(j *job) {
	for rows := s.rows; len(rows) > 0; j.out.added() {
		side := &j.out.sides[0]
		refs := side.grow(min(j.out.room(), len(rows)))
		for i, row := range rows[:len(refs)] {
			refs[i] = take.Ref{Source: side.source(j.cursors[row.input].b), Row: row.row}
		}
		rows = rows[len(refs):]
	}
}
