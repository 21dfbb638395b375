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
	// The next row group will probably need as large a table as the last.
	clear(resize(&d.table, max(len(d.table), 64)))
}

func (d *dictionary) size() int { return d.entries.plainSize() + 8*len(d.keys) + 2*len(d.table) }

// home is the first slot to try for a key, in a table of a power of two.
func home(key, seed uint64, slots int) int {
	high, low := bits.Mul64(key^seed, 0x9E3779B97F4A7C15)
	return int(high^low) & (slots - 1)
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
	for i := 0; i < len(keys); i++ {
		if i += d.findKeys(numbers[i:], keys[i:]); i < len(keys) && !d.numberOne(&numbers[i], keys[i], v.at(i)) {
			return false
		}
	}
	// Two values with one hash are so rare that they are left to this second look.
	for i := 0; ambiguous && i < len(keys); i++ {
		if keys[i] >= hashed && string(d.entries.at(int(numbers[i]))) != string(v.at(i)) && !d.numberOne(&numbers[i], keys[i], v.at(i)) {
			return false
		}
	}
	return true
}

// findKeys numbers values by their keys alone, and returns how many come before the first new one.
func (d *dictionary) findKeys(numbers []int32, keys []uint64) int {
	table, known, seed := d.table, d.keys, d.seed
	numbers = numbers[:len(keys)]
	for i, key := range keys {
		for slot := home(key, seed, len(table)); ; slot = (slot + 1) & (len(table) - 1) {
			entry := int(table[slot]) - 1
			if uint(entry) >= uint(len(known)) {
				return i
			} else if known[entry] == key {
				numbers[i] = int32(entry)
				break
			}
		}
	}
	return len(keys)
}

func (d *dictionary) numberOne(number *int32, key uint64, value []byte) bool {
	slot := home(key, d.seed, len(d.table))
	for ; d.table[slot] != 0; slot = (slot + 1) & (len(d.table) - 1) {
		if entry := int(d.table[slot]) - 1; d.keys[entry] == key && bytes.Equal(d.entries.at(entry), value) {
			*number = int32(entry)
			return true
		}
	}
	if *number = int32(len(d.keys)); len(d.keys) == mostEntries {
		return false
	}
	d.add(slot, key, value)
	return true
}

// add keeps a small table nearly empty, since each collision costs a mispredicted
// branch. A large one may fill by half, since memory limits the row groups of a wide table.
func (d *dictionary) add(slot int, key uint64, value []byte) {
	const smallSlots = 4 << 10
	d.entries.add(value)
	d.keys = append(d.keys, key)
	if d.table[slot] = uint16(len(d.keys)); len(d.table) >= max(2*len(d.keys), min(16*len(d.keys), smallSlots)) {
		return
	}
	clear(resize(&d.table, 2*len(d.table)))
	for entry, key := range d.keys {
		slot := home(key, d.seed, len(d.table))
		for d.table[slot] != 0 {
			slot = (slot + 1) & (len(d.table) - 1)
		}
		d.table[slot] = uint16(entry + 1)
	}
}
