package join

import (
	"bytes"
	"math/bits"

	"github.com/braid-fabric/braid/internal/keys"
)

// A link names a row of a hashTable. The zero link names none.
type link struct{ batch, row int32 } // The batch is counted from 1.

// A hashTable has a slot for each distinct hash, with a chain of its rows from
// the newest back. A slot holds the whole hash and the row's place, so finding
// a short key costs one cache miss.
type hashTable struct {
	batches []*batch
	slots   []hashSlot
	used    int
	pinned  int64
	chained bool   // Some hash has several rows.
	nulls   bool   // Some key in it has a null.
	warmth  uint64 // Keeps the compiler from dropping the reads that warm the cache.
	longs   [warmRows][]byte
}

type hashSlot struct {
	hash uint64
	head link
}

// slotCost is what a row adds to a table that was reserved for it.
const slotCost = 32

func (t *hashTable) bytes() int64 { return t.pinned + 16*int64(len(t.slots)) }

func (t *hashTable) home(hash uint64) int {
	at, _ := bits.Mul64(hash, uint64(len(t.slots)))
	return int(at)
}

// slot returns the slot of a hash, or the empty one where it belongs.
func (t *hashTable) slot(hash uint64) *hashSlot {
	at := t.home(hash)
	for t.slots[at].hash != hash && t.slots[at].head.batch != 0 {
		if at++; at == len(t.slots) {
			at = 0
		}
	}
	return &t.slots[at]
}

// reserve makes room for more rows, and keeps the table under two thirds full.
func (t *hashTable) reserve(rows int) {
	if (t.used+rows)*3 <= len(t.slots)*2 {
		return
	}
	old := t.slots
	t.slots = make([]hashSlot, max(2*(t.used+rows), 2*len(old)))
	preferHugePages(t.slots)
	for _, s := range old {
		if s.head.batch != 0 {
			*t.slot(s.hash) = s
		}
	}
}

// warmRows is how many slots are fetched at once, before any is needed.
const warmRows = 128

// warm reads the slots of some hashes in a loop without branches, in which the
// processor overlaps the cache misses.
func (t *hashTable) warm(hashes []uint64) {
	var sum uint64
	for _, hash := range hashes[:min(len(hashes), warmRows)] {
		sum += t.slots[t.home(hash)].hash
	}
	t.warmth = sum
}

func (t *hashTable) insert(b *batch) {
	b.retain()
	t.batches = append(t.batches, b)
	t.reserve(b.rows)
	t.nulls = t.nulls || b.key.Null != nil && b.dead == nil
	for row, hash := range b.hashes {
		if row%warmRows == 0 {
			t.warm(b.hashes[row:])
		}
		if b.isDead(row) {
			continue
		}
		s := t.slot(hash)
		if s.head.batch == 0 {
			t.used++
		} else {
			if b.next == nil {
				b.next, t.chained = make([]link, b.rows), true
			}
			b.next[row] = s.head
		}
		*s = hashSlot{hash, link{int32(len(t.batches)), int32(row)}}
	}
	b.dropHashes()
	t.pinned += b.size + int64(8*len(b.next)+8*len(b.stamps)+len(b.matched))
}

// lookUp sets each head to the newest row with that hash.
func (t *hashTable) lookUp(hashes []uint64, heads []link) {
	for row, hash := range hashes {
		if row%warmRows == 0 {
			t.warm(hashes[row:])
		}
		heads[row] = t.slot(hash).head
	}
}

// warmKeys does for the long keys of some rows what warm does for slots. Where
// a key is takes one miss to learn, and what it is another.
func (t *hashTable) warmKeys(heads []link) *[warmRows][]byte {
	heads = heads[:min(len(heads), warmRows)]
	for i, at := range heads {
		if t.longs[i] = nil; at.batch != 0 {
			t.longs[i] = t.batches[at.batch-1].key.Long(int(at.row))
		}
	}
	var sum byte
	for _, long := range t.longs[:len(heads)] {
		if len(long) > 0 {
			sum += long[0] + long[len(long)-1]
		}
	}
	t.warmth = uint64(sum)
	return &t.longs
}

// confirm clears the heads whose long key is not the probing row's.
func (t *hashTable) confirm(probe *keys.Column, heads []link) {
	for from := 0; from < len(heads); from += warmRows {
		longs := t.warmKeys(heads[from:])
		for i := range min(warmRows, len(heads)-from) {
			if !bytes.Equal(longs[i], probe.Long(from+i)) {
				heads[from+i] = link{}
			}
		}
	}
}

func (t *hashTable) discard() {
	releaseAll(t.batches)
	*t = hashTable{}
}
