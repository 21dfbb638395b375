package parquetio

import (
	"bytes"
	"math/bits"
	"math/rand/v2"

	"github.com/parquet-go/bitpack/unsafecast"
	"github.com/zeebo/xxh3"
)

// mostEntries is where a dictionary is given up. At a quarter of a row group's
// rows it gains little, and its table would outgrow a core's cache.
const mostEntries = groupRows / 4

// hashed marks a key that stands for a value too long to be its own key.
const hashed = 0xFF << 56

// A dictionary numbers the distinct values of a chunk in the order in which they come.
type dictionary struct {
	entries values
	// keys has a word for each entry: its bytes and their count, or else their hash.
	keys []uint64
	// table is open addressed, and holds an entry's number plus one.
	table []uint16
	// seed keeps any input from being made to collide. The output does not depend on it.
	seed uint64
}

func (d *dictionary) reset(width int) {
	d.entries.reset(width)
	d.keys, d.seed = d.keys[:0], rand.Uint64()
	clear(resize(&d.table, max(len(d.table), 64)))
}

func (d *dictionary) size() int { return d.entries.plainSize() + 8*len(d.keys) + 2*len(d.table) }

func (d *dictionary) home(key uint64) int {
	high, low := bits.Mul64(key^d.seed, 0x9E3779B97F4A7C15)
	return int(high^low) & (len(d.table) - 1)
}

// keysOf returns each value's key, and whether equal keys may yet stand for different values.
func (d *dictionary) keysOf(v *values, scratch *[]uint64) (keys []uint64, ambiguous bool) {
	switch v.width {
	case 8:
		return unsafecast.Slice[uint64](v.data), false
	case 4:
		keys = resize(scratch, v.len())
		for i, value := range unsafecast.Slice[uint32](v.data) {
			keys[i] = uint64(value)
		}
		return keys, false
	}
	keys = resize(scratch, v.len())
	for i := range keys {
		start, n := i*v.width, v.width
		if n == 0 {
			start, n = int(v.offsets[i]), int(v.offsets[i+1]-v.offsets[i])
		}
		if n < 8 {
			keys[i] = wordAt(v.data, start)&(1<<(8*uint(n)&63)-1) | uint64(n)<<56
		} else {
			keys[i], ambiguous = xxh3.HashSeed(v.data[start:start+n], d.seed)|hashed, true
		}
	}
	return keys, ambiguous
}

// number sets the number of each value, and reports false if the dictionary fills up first.
func (d *dictionary) number(numbers []int32, v *values, scratch *[]uint64) bool {
	keys, ambiguous := d.keysOf(v, scratch)
	for i, key := range keys {
		for slot := d.home(key); ; slot = (slot + 1) & (len(d.table) - 1) {
			entry := int(d.table[slot]) - 1
			if entry < 0 {
				if entry = len(d.keys); entry == mostEntries {
					return false
				}
				d.add(slot, key, v.at(i))
			} else if d.keys[entry] != key || (ambiguous && key >= hashed && !bytes.Equal(d.entries.at(entry), v.at(i))) {
				continue
			}
			numbers[i] = int32(entry)
			break
		}
	}
	return true
}

// add keeps the table nearly empty, since each collision costs a mispredicted branch.
func (d *dictionary) add(slot int, key uint64, value []byte) {
	const sparseness, mostSlots = 16, 4 * mostEntries
	d.entries.add(value)
	d.keys = append(d.keys, key)
	if d.table[slot] = uint16(len(d.keys)); len(d.keys)*sparseness <= len(d.table) || len(d.table) >= mostSlots {
		return
	}
	clear(resize(&d.table, 2*len(d.table)))
	for entry, key := range d.keys {
		slot := d.home(key)
		for d.table[slot] != 0 {
			slot = (slot + 1) & (len(d.table) - 1)
		}
		d.table[slot] = uint16(entry + 1)
	}
}
