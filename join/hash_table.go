package join

import (
	"bytes"
	"math/bits"
	"runtime"
	"slices"
	"sync"

	"github.com/braid-fabric/braid/internal/arrow/hugepage"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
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
}

type hashSlot struct {
	hash uint64
	head link
}

// slotCost is what a row adds to a table that was reserved for it.
const slotCost = 27

func (t *hashTable) bytes() int64 { return t.pinned + 16*int64(len(t.slots)) }

// A bucket is the slots of one cache line. A search starts at the first of them.
type bucket [bucketSlots]hashSlot

const bucketSlots = 4

func home(hash uint64, slots []hashSlot) int {
	at, _ := bits.Mul64(hash, uint64(len(slots)))
	return int(at) &^ (bucketSlots - 1)
}

// find returns the first slot with the hash, or else the last, which is empty
// unless the bucket is full. It has no branch to mispredict.
func (b *bucket) find(hash uint64) *hashSlot {
	past0 := count(b[0].hash != hash)
	past1 := count(b[1].hash != hash) & past0
	past2 := count(b[2].hash != hash) & past1
	return &b[(past0+past1+past2)&(bucketSlots-1)]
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
	return max(((t.used+rows)*5/3+bucketSlots)&^(bucketSlots-1), 2*len(t.slots))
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

// probeRows is how many rows one goroutine looks up at a time.
const probeRows = 2048

// lookUp sets each of up to probeRows heads to the newest row with that hash. It
// tries all home buckets, then the next buckets of those that must go on, and so
// forth, with no branch on what it reads, so that the cache misses overlap.
func (t *hashTable) lookUp(hashes []uint64, heads []link) {
	var (
		open    [probeRows]int32
		buckets [stride]*bucket
		places  [stride]*uint64
		unused  [stride]uint64
	)
	slots, rows := t.slots, open[:len(hashes)]
	for i := range rows {
		rows[i] = int32(i)
	}
	for step := 0; len(rows) > 0; step += bucketSlots {
		var n uint
		for from := 0; from < len(rows); from += stride {
			some := rows[from:min(from+stride, len(rows))]
			for i, row := range some {
				at := home(hashes[row], slots) + step
				if at >= len(slots) {
					at -= len(slots)
				}
				b := (*bucket)(slots[at:])
				buckets[i%stride], places[i%stride] = b, &b[0].hash
			}
			take.Load(unused[:len(some)], &places)
			for i, row := range some {
				hash := hashes[row]
				s := buckets[i%stride].find(hash)
				heads[row], open[n%probeRows] = s.head, row
				n += uint(count(s.hash != hash) & count(s.head.batch != 0))
			}
		}
		rows = open[:n]
	}
}

// warmKeys fetches the long keys of the first heads into longs.
func (t *hashTable) warmKeys(heads []link, longs *[stride][]byte) {
	var columns [stride]*keys.Column
	var rows [stride]int32
	n := 0
	for _, at := range heads[:min(len(heads), stride)] {
		if at.batch != 0 {
			columns[n], rows[n] = t.batches[at.batch-1].key, at.row
			n++
		}
	}
	keys.Fetch(longs[:n], columns[:n], rows[:n])
}

// confirm clears the heads whose long key is not the probing row's, from row first on.
func (t *hashTable) confirm(probe *keys.Column, heads []link, first int) {
	var fetched [stride][]byte
	for from := first; from < len(heads); from += stride {
		t.warmKeys(heads[from:], &fetched)
		longs := fetched[:]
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
