package keys

import (
	"bytes"
	"math/bits"

	"github.com/braid-fabric/braid/internal/arrow/hugepage"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// A Table numbers distinct keys from 0, in order of first sight. It copies the
// keys. The zero Table is empty and ready to use.
type Table struct {
	slots []slot // Open addressing, at most half full.
	shift uint
	count int32
	most  int32 // The count at which it grows.
	null  int32 // One more than the number of the null key of a single field.
	ends  []int
	long  []byte
}

const sparseSlots = 1 << 14

type slot struct {
	hash uint64
	id   int32 // One more than the key's number; 0 in an empty slot.
}

// Len returns the number of distinct keys.
func (t *Table) Len() int { return int(t.count) }

// Size returns the bytes that the table takes.
func (t *Table) Size() int64 { return int64(16*len(t.slots) + 8*cap(t.ends) + cap(t.long)) }

// Number returns the number of each key of c, whose Hashes are given.
func (t *Table) Number(c *Column, hashes []uint64, scratch *Scratch) []int32 {
	ids := Make[int32](scratch, len(hashes))
	for i, hash := range hashes {
		if i%take.Stride == 0 && len(t.slots) >= sparseSlots {
			t.fetch(hashes[i:min(i+take.Stride, len(hashes))])
		}
		if c.Null != nil && c.Null[i] && !c.composite {
			if t.null == 0 {
				t.null = t.add(c, i)
			}
			ids[i] = t.null - 1
			continue
		}
		if t.count >= t.most {
			t.grow()
		}
		at := hash >> t.shift
		s := &t.slots[at]
		for s.id != 0 && (s.hash != hash || c.ends != nil && !bytes.Equal(t.long[t.ends[s.id-1]:t.ends[s.id]], c.Long(i))) {
			at = (at + 1) & uint64(len(t.slots)-1)
			s = &t.slots[at]
		}
		if s.id == 0 {
			*s = slot{hash, t.add(c, i)}
		}
		ids[i] = s.id - 1
	}
	return ids
}

// fetch brings the first slot of each hash into the cache, so that the misses overlap.
func (t *Table) fetch(hashes []uint64) {
	var places [take.Stride]*uint64
	var unused [take.Stride]uint64
	for i, hash := range hashes {
		places[i] = &t.slots[hash>>t.shift].hash
	}
	take.Load(unused[:len(hashes)], &places)
}

// Find returns the number of key i of c, whose hash is given, or -1 if it has none.
func (t *Table) Find(c *Column, i int, hash uint64) int32 {
	if c.IsNull(i) && !c.composite {
		return t.null - 1
	}
	if len(t.slots) == 0 {
		return -1
	}
	for at := hash >> t.shift; ; at = (at + 1) & uint64(len(t.slots)-1) {
		if s := t.slots[at]; s.id == 0 || s.hash == hash && (c.ends == nil || bytes.Equal(t.long[t.ends[s.id-1]:t.ends[s.id]], c.Long(i))) {
			return s.id - 1
		}
	}
}

func (t *Table) add(c *Column, i int) int32 {
	if c.ends != nil {
		if t.ends == nil {
			t.ends = []int{0}
		}
		t.long = append(t.long, c.Long(i)...)
		t.ends = append(t.ends, len(t.long))
	}
	t.count++
	return t.count
}

func (t *Table) grow() {
	old := t.slots
	t.slots = make([]slot, max(2*len(old), 16))
	hugepage.Prefer(t.slots)
	// While that is cheap it stays sparse, since each collision is a mispredicted branch.
	t.most = int32(len(t.slots) / 2)
	if len(t.slots) < sparseSlots {
		t.most /= 4
	}
	t.shift = uint(bits.LeadingZeros64(uint64(len(t.slots) - 1)))
	for _, s := range old {
		if s.id != 0 {
			at := s.hash >> t.shift
			for t.slots[at].id != 0 {
				at = (at + 1) & uint64(len(t.slots)-1)
			}
			t.slots[at] = s
		}
	}
}
