package core

import "math/bits"

// A ring is a queue whose items keep their index: it holds those in [lo, hi).
type ring[T any] struct {
	items  []T // a power of two long, and zero outside [lo, hi)
	lo, hi int64
}

func (r *ring[T]) len() int64       { return r.hi - r.lo }
func (r *ring[T]) has(i int64) bool { return r.lo <= i && i < r.hi }
func (r *ring[T]) at(i int64) *T    { return &r.items[i&int64(len(r.items)-1)] }
func (r *ring[T]) front() *T        { return r.at(r.lo) }

// push adds a zero item and returns it.
func (r *ring[T]) push() *T {
	r.extend(r.hi + 1)
	return r.at(r.hi - 1)
}

// extend adds zero items up to hi.
func (r *ring[T]) extend(hi int64) {
	if hi-r.lo > int64(len(r.items)) {
		r.grow(hi - r.lo)
	}
	r.hi = max(r.hi, hi)
}

func (r *ring[T]) grow(size int64) {
	old := *r
	r.items = make([]T, max(4, 1<<bits.Len64(uint64(size-1))))
	for i := r.lo; i < r.hi; i++ {
		*r.at(i) = *old.at(i)
	}
}

func (r *ring[T]) pop() {
	var zero T
	*r.front() = zero
	r.lo++
}

// trim gives the memory of an empty ring back.
func (r *ring[T]) trim() {
	if r.len() == 0 {
		r.items = nil
	}
}

// A seqSet is a set of sequence numbers within a sliding window. It serves as
// the loss list: as a bitmap, its cost does not depend on the number of holes.
type seqSet struct {
	words ring[uint64]
}

func bit(seq int64) uint64 { return 1 << (seq & 63) }

// word returns the members from 64×index on.
func (s *seqSet) word(index int64) uint64 {
	if !s.words.has(index) {
		return 0
	}
	return *s.words.at(index)
}

func (s *seqSet) has(seq int64) bool { return s.word(seq>>6)&bit(seq) != 0 }

func (s *seqSet) add(seq int64) {
	s.words.extend(seq>>6 + 1)
	*s.words.at(seq >> 6) |= bit(seq)
}

// remove takes out a member.
func (s *seqSet) remove(seq int64) { *s.words.at(seq >> 6) &^= bit(seq) }

// slide forgets the words that lie wholly below seq.
func (s *seqSet) slide(seq int64) {
	for s.words.lo < min(seq>>6, s.words.hi) {
		s.words.pop()
	}
	if s.words.lo < seq>>6 {
		s.words.lo, s.words.hi = seq>>6, seq>>6
	}
}

// nextIn returns the first member in [from, end), or end.
func (s *seqSet) nextIn(from, end int64) int64 { return s.scan(from, end, 0) }

// nextOut returns the first number in [from, end) that is no member, or end.
func (s *seqSet) nextOut(from, end int64) int64 { return s.scan(from, end, ^uint64(0)) }

func (s *seqSet) scan(from, end int64, flip uint64) int64 {
	for ; from < end; from = from | 63 + 1 {
		if w := (s.word(from>>6) ^ flip) >> (from & 63); w != 0 {
			return min(from+int64(bits.TrailingZeros64(w)), end)
		}
	}
	return end
}
