package columnar

import (
	"math/bits"
)

// ranking orders the entries of a dictionary by how often they have lately been
// used, so that common values get small codes. Both ends count for themselves,
// and so the order costs no bytes.
//
// Code 0 stands for the next new entry, and any other for the entry of that rank.
type ranking struct {
	counts []uint32 // by entry
	codes  []uint32 // by entry
	order  []uint32 // the entries, by code less one
	// The values counted since the entries were sorted, and since counts were halved.
	unsorted, unaged int
}

// grow gives the last ranks to new entries, until there are so many.
func (k *ranking) grow(entries int) {
	for entry := len(k.order); entry < entries; entry++ {
		k.counts, k.codes, k.order = append(k.counts, 0), append(k.codes, uint32(entry+1)), append(k.order, uint32(entry))
	}
}

// toCodes replaces entries by their codes. New entries must first appear in the
// order of their numbers, which end below total.
func (k *ranking) toCodes(values []int64, total int) {
	next := int64(len(k.order))
	k.grow(total)
	counts, codes := k.counts, k.codes
	for i, entry := range values {
		counts[entry]++
		if values[i] = int64(codes[entry]); entry == next {
			values[i] = 0
			next++
		}
	}
	k.update(len(values))
}

// toEntries undoes toCodes, and returns the number of new entries.
func (k *ranking) toEntries(values []int64) int {
	known := len(k.order)
	for i, code := range values {
		if code == 0 {
			k.grow(len(k.order) + 1)
			code = int64(len(k.order))
		}
		if uint64(code-1) >= uint64(len(k.order)) {
			fail("code %d is outside a dictionary of %d", code, len(k.order))
		}
		entry := k.order[code-1]
		k.counts[entry]++
		values[i] = int64(entry)
	}
	k.update(len(values))
	return len(k.order) - known
}

// update follows a block of n values. It sorts only after as many values as
// there are entries, so that the time for each value is constant.
func (k *ranking) update(n int) {
	const (
		leastBetweenSorts = 256
		// Counts are halved after this many values for each entry, to follow a drift.
		halfLife = 16
	)
	if k.unsorted += n; k.unsorted < max(len(k.order), leastBetweenSorts) {
		return
	}
	k.sort()
	if k.unsorted, k.unaged = 0, k.unaged+k.unsorted; k.unaged >= halfLife*len(k.order) {
		for entry := range k.counts {
			k.counts[entry] /= 2
		}
		k.unaged = 0
	}
}

// sort is a stable counting sort, by the first three bits of each count.
func (k *ranking) sort() {
	const classes = 128
	class := func(entry uint32) int {
		dropped := max(bits.Len32(k.counts[entry])-3, 0)
		return classes - 1 - (dropped<<2 + int(k.counts[entry]>>dropped))
	}
	var starts [classes + 1]uint32
	for _, entry := range k.order {
		starts[class(entry)+1]++
	}
	for i := range classes {
		starts[i+1] += starts[i]
	}
	for _, entry := range k.order {
		at := &starts[class(entry)]
		*at++
		k.codes[entry] = *at
	}
	for entry, code := range k.codes {
		k.order[code-1] = uint32(entry)
	}
}
