package join

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

const (
	// sortRowCost is the memory that a row takes while it is sorted: two entries and a ref.
	sortRowCost = 40
	// insertionRows is the most rows for which an insertion sort beats another pass.
	insertionRows = 24
	radixBits     = 11
)

// A keySorter sorts rows by their keys, and is stable. It is a radix sort, most
// significant digit first, on eight bytes of the keys at a time.
type keySorter struct {
	keys           []*keys.Column // Those of each source that the entries name.
	entries, spare []sortEntry
}

type sortEntry struct {
	word uint64
	take.Ref
}

func unsignedWord(word int64) uint64 { return uint64(word ^ math.MinInt64) }

func (s *keySorter) reset() {
	clear(s.keys)
	s.keys, s.entries = s.keys[:0], s.entries[:0]
}

// add appends some rows of the last of the keys.
func (s *keySorter) add(from, to int) {
	source, at := len(s.keys)-1, len(s.entries)
	s.entries = slices.Grow(s.entries, to-from)[:at+to-from]
	entries := s.entries[at:]
	for i, word := range s.keys[source].Words[from:to] {
		entries[i] = sortEntry{unsignedWord(word), take.Ref{Source: int32(source), Row: int32(from + i)}}
	}
}

func (s *keySorter) sort() {
	s.sortWords(s.entries)
	if !slices.ContainsFunc(s.keys, func(c *keys.Column) bool { return !c.Short() }) {
		return
	}
	// Null has the greatest word, which a value may have too.
	values := len(s.entries)
	for values > 0 && s.entries[values-1].word == math.MaxUint64 {
		values--
	}
	if s.sortByComparing(s.entries[values:]); s.keys[0].HasLong() {
		s.sortTies(s.entries[:values], 8)
	}
}

// sortBy puts the entries in the order of something other than their keys.
func (s *keySorter) sortBy(word func(take.Ref) uint64) {
	for i, e := range s.entries {
		s.entries[i].word = word(e.Ref)
	}
	s.sortWords(s.entries)
	for i, e := range s.entries {
		s.entries[i].word = unsignedWord(s.keys[e.Source].Words[e.Row])
	}
}

func (s *keySorter) sortByComparing(entries []sortEntry) {
	compare := func(a, b sortEntry) int {
		return keys.Compare(s.keys[a.Source], int(a.Row), s.keys[b.Source], int(b.Row))
	}
	if !slices.IsSortedFunc(entries, compare) {
		slices.SortStableFunc(entries, compare)
	}
}

// sortTies orders each group of equal words by its keys' bytes from depth on.
func (s *keySorter) sortTies(entries []sortEntry, depth int) {
	for from := 0; from < len(entries); {
		to := from + 1
		for to < len(entries) && entries[to].word == entries[from].word {
			to++
		}
		if to-from > 1 {
			s.sortFrom(entries[from:to], depth)
		}
		from = to
	}
}

// sortFrom orders keys that are equal before depth, if they are padded with zeros.
func (s *keySorter) sortFrom(entries []sortEntry, depth int) {
	for ; ; depth += 8 {
		shortest, longest := s.loadWords(entries, depth)
		if longest <= depth {
			if shortest < longest {
				for i, e := range entries {
					entries[i].word = uint64(len(s.keys[e.Source].Long(int(e.Row))))
				}
				s.sortWords(entries)
			}
			return
		}
		s.sortWords(entries)
		switch {
		case shortest == longest && longest <= depth+8:
			return
		case entries[0].word != entries[len(entries)-1].word:
			s.sortTies(entries, depth+8)
			return
		}
	}
}

// loadWords sets each word to the eight bytes of its key at depth, and measures the keys.
func (s *keySorter) loadWords(entries []sortEntry, depth int) (shortest, longest int) {
	shortest = math.MaxInt
	for i := range entries {
		e := &entries[i]
		key := s.keys[e.Source].Long(int(e.Row))
		shortest, longest = min(shortest, len(key)), max(longest, len(key))
		switch left := len(key) - depth; {
		case left >= 8:
			e.word = binary.BigEndian.Uint64(key[depth:])
		case left > 0: // The key has eight bytes before depth, so its last eight hold the rest.
			e.word = binary.BigEndian.Uint64(key[len(key)-8:]) << (64 - 8*left)
		default:
			e.word = 0
		}
	}
	return shortest, longest
}

func (s *keySorter) sortWords(entries []sortEntry) {
	if len(entries) > insertionRows {
		s.spare = slices.Grow(s.spare[:0], len(entries))
		distribute(entries, s.spare[:len(entries)])
	}
	for i := 1; i < len(entries); i++ {
		e, at := entries[i], i
		for ; at > 0 && entries[at-1].word > e.word; at-- {
			entries[at] = entries[at-1]
		}
		entries[at] = e
	}
}

// distribute leaves each entry within insertionRows of its place.
func distribute(entries, spare []sortEntry) {
	least, most := entries[0].word, entries[0].word
	for i := range entries {
		least, most = min(least, entries[i].word), max(most, entries[i].word)
	}
	if least == most {
		return
	}
	shift := uint(max(bits.Len64(most-least)-min(bits.Len(uint(len(entries))), radixBits), 0)) % 64
	var table [1 << radixBits]int32
	ends := table[:(most-least)>>shift+1]
	for i := range entries {
		ends[(entries[i].word-least)>>shift]++
	}
	var total int32
	for digit, n := range ends {
		ends[digit], total = total, total+n
	}
	for _, e := range entries {
		at := &ends[(e.word-least)>>shift]
		spare[*at] = e
		*at++
	}
	if copy(entries, spare); shift == 0 {
		return
	}
	var from int32
	for _, to := range ends {
		if to-from > insertionRows {
			distribute(entries[from:to], spare[:to-from])
		}
		from = to
	}
}
