package columnar

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/zeebo/xxh3"
)

// index finds a dictionary's entries by a 64-bit key. It is a hash table with
// linear probing, which here is several times as fast as a map.
type index struct {
	slots []slot
	used  int
	// The multiplier is random, so that no input collides on every run.
	multiplier uint64
	shift      uint
}

type slot struct {
	key uint64
	// after is the entry plus one, so that zero means empty.
	after int64
}

// entry returns the slot's entry, which is negative if it is empty.
func (s *slot) entry() int64 { return s.after - 1 }

// prepare must be called before find.
func (x *index) prepare() {
	const firstBits = 6
	if x.slots == nil {
		*x = index{slots: make([]slot, 1<<firstBits), multiplier: rand.Uint64() | 1, shift: 64 - firstBits}
	}
}

// find returns the slot that has a key, or else the empty one where it belongs.
func (x *index) find(key uint64) *slot {
	const golden = 0x9E3779B97F4A7C15
	mixed := key * x.multiplier
	for at := (mixed ^ mixed>>32) * golden >> (x.shift & 63); ; at++ {
		if s := &x.slots[at&uint64(len(x.slots)-1)]; s.key == key || s.after == 0 {
			return s
		}
	}
}

// set fills the slot that find has just returned.
func (x *index) set(s *slot, key uint64, entry int) {
	*s = slot{key, int64(entry) + 1}
	// A table that fits the cache is kept emptier, which saves mispredicted branches.
	const cached = 1 << 15
	if x.used++; 2*x.used <= len(x.slots) && (4*x.used <= len(x.slots) || len(x.slots) >= cached) {
		return
	}
	old := x.slots
	x.slots, x.shift = make([]slot, 2*len(old)), x.shift-1
	for _, s := range old {
		if s.after != 0 {
			*x.find(s.key) = s
		}
	}
}

// maxShort is the longest string that is its own key, with its length in the top
// byte. Longer ones are hashed, and must be compared.
const maxShort = 7

// shortKey returns stringKey(data[:length]) if one load can make it.
func shortKey(data []byte, length int64) (key uint64, ok bool) {
	if length > maxShort || len(data) < 8 {
		return 0, false
	}
	return binary.LittleEndian.Uint64(data)&(1<<(8*uint(length)&63)-1) | uint64(length)<<56, true
}

func stringKey(value []byte) uint64 {
	if len(value) > maxShort {
		return xxh3.Hash(value) | 1<<63
	}
	word := [8]byte{7: byte(len(value))}
	copy(word[:], value)
	return binary.LittleEndian.Uint64(word[:])
}
