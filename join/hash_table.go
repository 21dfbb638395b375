package join

import "math/bits"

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
	chained bool // Some hash has several rows.
	long    bool // Equal hashes do not prove equal keys.
	warmth  uint64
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
	t.long = t.long || !b.key.Short()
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
	b.hashes = nil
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

func (t *hashTable) discard() {
	releaseAll(t.batches)
	*t = hashTable{}
}
