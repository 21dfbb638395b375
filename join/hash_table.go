package join

import (
	"bytes"
	"math/bits"
	"runtime"
	"slices"
	"sync"

	"github.com/braid-fabric/braid/internal/hugepage"
	"github.com/braid-fabric/braid/internal/keys"
	"github.com/braid-fabric/braid/internal/take"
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
	chained bool // Some hash has several rows.
	nulls   bool // Some key in it has a null.
	longs   [stride][]byte
}

type hashSlot struct {
	hash uint64
	head link
}

// slotCost is what a row adds to a table that was reserved for it.
const slotCost = 27

func (t *hashTable) bytes() int64 { return t.pinned + 16*int64(len(t.slots)) }

func home(hash uint64, slots []hashSlot) int {
	at, _ := bits.Mul64(hash, uint64(len(slots)))
	return int(at)
}

// slot returns the slot of a hash, or the empty one where it belongs.
func (t *hashTable) slot(hash uint64) *hashSlot {
	at := home(hash, t.slots)
	for t.slots[at].hash != hash && t.slots[at].head.batch != 0 {
		if at++; at == len(t.slots) {
			at = 0
		}
	}
	return &t.slots[at]
}

// grown returns how many slots keep the table under two thirds full with more
// rows, or 0 if it has enough.
func (t *hashTable) grown(rows int) int {
	if (t.used+rows)*3 <= len(t.slots)*2 {
		return 0
	}
	return max((t.used+rows)*5/3+1, 2*len(t.slots))
}

// costOf returns what inserting b takes, while the old slots are still there.
func (t *hashTable) costOf(b *batch) int64 { return b.size + 16*int64(t.grown(b.rows)) }

func (t *hashTable) reserve(rows int) {
	old, n := t.slots, t.grown(rows)
	if n == 0 {
		return
	}
	t.slots = newSlots(n)
	for _, s := range old {
		if s.head.batch != 0 {
			*t.slot(s.hash) = s
		}
	}
}

// newSlots has all cores share the page faults of a large table, which
// otherwise take longer than filling it.
func newSlots(n int) []hashSlot {
	const slotsPerPage, least = 4096 / 16, 1 << 18
	slots := make([]hashSlot, n)
	if n < 2*least {
		return slots
	}
	hugepage.Prefer(slots)
	var touching sync.WaitGroup
	for part := range slices.Chunk(slots, max(n/runtime.GOMAXPROCS(0)+1, least)) {
		touching.Go(func() {
			for i := 0; i < len(part); i += slotsPerPage {
				part[i] = hashSlot{}
			}
		})
	}
	touching.Wait()
	return slots
}

const stride = take.Stride

// warm brings the slots of the first hashes into the cache, all at once.
func (t *hashTable) warm(hashes []uint64) {
	var places [stride]*uint64
	var unused [stride]uint64
	hashes = hashes[:min(len(hashes), stride)]
	for i, hash := range hashes {
		places[i] = &t.slots[home(hash, t.slots)].hash
	}
	take.Load(unused[:len(hashes)], &places)
}

func (t *hashTable) insert(b *batch) {
	b.retain()
	t.batches = append(t.batches, b)
	t.reserve(b.rows)
	t.nulls = t.nulls || b.key.Null != nil && b.dead == nil
	for row, hash := range b.hashes {
		if row%stride == 0 {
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

// lookUp sets each head to the newest row with that hash. It tries the home
// slots of many hashes, then the next slots of those that must go on, and so
// forth, with no branch on what it reads, so that the cache misses overlap.
func (t *hashTable) lookUp(hashes []uint64, heads []link) {
	var (
		open   [stride]int32
		places [stride]*hashSlot
		found  [stride]hashSlot
	)
	slots := t.slots
	for from := 0; from < len(hashes); from += stride {
		rows := open[:min(stride, len(hashes)-from)]
		for i := range rows {
			rows[i] = int32(from + i)
		}
		for step := 0; len(rows) > 0; step++ {
			for i, row := range rows {
				at := home(hashes[row], slots) + step
				if at >= len(slots) {
					at -= len(slots)
				}
				places[i%stride] = &slots[at]
			}
			take.Load(found[:len(rows)], &places)
			n := 0
			for i, row := range rows {
				s := &found[i%stride]
				heads[row], open[n%stride] = s.head, row
				n += count(s.hash != hashes[row]) & count(s.head.batch != 0)
			}
			rows = open[:n]
		}
	}
}

// warmKeys fetches the long keys of the first heads into t.longs.
func (t *hashTable) warmKeys(heads []link) {
	var columns [stride]*keys.Column
	var rows [stride]int32
	n := 0
	for _, at := range heads[:min(len(heads), stride)] {
		if at.batch != 0 {
			columns[n], rows[n] = t.batches[at.batch-1].key, at.row
			n++
		}
	}
	keys.Fetch(t.longs[:n], columns[:n], rows[:n])
}

// confirm clears the heads whose long key is not the probing row's.
func (t *hashTable) confirm(probe *keys.Column, heads []link) {
	for from := 0; from < len(heads); from += stride {
		t.warmKeys(heads[from:])
		longs := t.longs[:]
		for row := from; row < min(from+stride, len(heads)); row++ {
			if heads[row].batch == 0 {
				continue
			}
			if !bytes.Equal(longs[0], probe.Long(row)) {
				heads[row] = link{}
			}
			longs = longs[1:]
		}
	}
}

func (t *hashTable) discard() {
	releaseAll(t.batches)
	*t = hashTable{}
}
