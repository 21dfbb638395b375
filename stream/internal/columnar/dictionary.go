package columnar

import (
	"bytes"
	"slices"
)

// dictionary remembers the numbers or strings that a column has had. A value is
// sent once, when it becomes an entry, and from then on as that entry's rank.
type dictionary struct {
	budget int64 // for all the dictionaries of the stream
	// numbers holds each entry, or for strings where it ends in text.
	numbers []int64
	text    []byte
	ranking ranking
	// codes packs the ranks, and added the numbers that are new.
	codes, added integers

	// With a role, every value of the column goes through the dictionary. One that
	// leads notes each entry plus one, modulo maxGuesses.
	role      role
	noted     []uint16
	predictor predictor

	// Only the encoder uses the rest.
	index index
	// recurring is set for the values of an Arrow dictionary. They never repeat in
	// a block, but the next dictionary is likely to have many of them again.
	recurring bool
	// looked counts the values since the dictionary was empty, and barred those
	// that must pass before it is used again.
	looked, barred int
}

// entryCost is the memory that a decoder needs for an entry, apart from its text.
const entryCost = 24

func (d *dictionary) size() int64 {
	return int64(entryCost*len(d.numbers) + len(d.text) + guessCost*len(d.predictor.guesses))
}

// related reports whether d, which may be nil, has a role.
func (d *dictionary) related() bool { return d != nil && d.role != unrelated }

func (d *dictionary) clear() {
	d.numbers, d.text, d.ranking, d.index, d.looked = nil, nil, ranking{}, index{}, 0
	d.predictor.guesses = nil
}

// evict empties the dictionary. If most values were new, it rests for a while.
func (d *dictionary) evict() {
	const rest = 16
	if d.looked < 2*len(d.numbers) {
		d.barred = rest * d.looked
	}
	d.clear()
}

// usable reports whether the next n values may go through d, which may be nil.
func (d *dictionary) usable(n int) bool {
	if d == nil {
		return false
	}
	d.barred = max(d.barred-n, 0)
	return d.barred == 0
}

func (d *dictionary) encodeEntries(w *writer, entries []int64) {
	d.looked += len(entries)
	if d.note(entries); d.role == following {
		entries = d.predictor.encode(w, entries)
	}
	d.ranking.toCodes(entries, len(d.numbers))
	d.codes.encode(w, entries)
}

// decodeEntries fills entries, and returns how many new ones the caller must add.
func (d *dictionary) decodeEntries(r *reader, entries []int64) (added int) {
	read := func(entries []int64) {
		d.codes.decode(r, entries)
		added = d.ranking.toEntries(entries)
	}
	if d.role == following {
		d.predictor.decode(r, entries, read)
	} else {
		read(entries)
	}
	d.note(entries)
	return added
}

func (d *dictionary) note(entries []int64) {
	if d.role != leading {
		return
	}
	known := len(d.noted)
	d.noted = slices.Grow(d.noted, len(entries)+1)[:known+len(entries)]
	keys := d.noted[known:]
	for i, entry := range entries {
		keys[i] = uint16(entry + 1)
	}
}

func (d *dictionary) encodeNumbers(w *writer, values []int64) {
	entries, known := w.numbers.push(len(values)), len(d.numbers)
	defer w.numbers.pop()
	d.index.prepare()
	for i, v := range values {
		slot := d.index.find(uint64(v))
		if entries[i] = slot.entry(); entries[i] < 0 {
			entries[i] = int64(len(d.numbers))
			d.index.set(slot, uint64(v), len(d.numbers))
			d.numbers = append(d.numbers, v)
		}
	}
	d.encodeEntries(w, entries)
	d.added.encode(w, d.numbers[known:])
}

func (d *dictionary) decodeNumbers(r *reader, values []int64) {
	known, added := len(d.numbers), d.decodeEntries(r, values)
	d.numbers = slices.Grow(d.numbers, added)[:known+added]
	d.added.decode(r, d.numbers[known:])
	numbers := d.numbers
	for i, entry := range values {
		values[i] = numbers[entry]
	}
}

// encodeStrings writes the codes of a block, and returns its new strings. Their
// lengths are put in spare.
func (d *dictionary) encodeStrings(w *writer, spare, lengths []int64, data []byte) (newLengths []int64, newData []byte) {
	entries, known := w.numbers.push(len(lengths)), len(d.text)
	defer w.numbers.pop()
	d.index.prepare()
	newLengths = spare[:0]
	for i, length := range lengths {
		value := data[:length]
		key, whole := shortKey(data, length)
		if !whole {
			key = stringKey(value)
		}
		slot := d.index.find(key)
		entry := slot.entry()
		// Of two strings with one hash, the later takes the slot.
		if entry < 0 || length > maxShort && !bytes.Equal(d.stringAt(entry), value) {
			entry = int64(len(d.numbers))
			d.index.set(slot, key, len(d.numbers))
			d.text = append(d.text, value...)
			d.numbers, newLengths = append(d.numbers, int64(len(d.text))), append(newLengths, length)
		}
		entries[i], data = entry, data[length:]
	}
	d.encodeEntries(w, entries)
	return newLengths, d.text[known:]
}

func (d *dictionary) stringAt(entry int64) []byte {
	var start int64
	if entry > 0 {
		start = d.numbers[entry-1]
	}
	return d.text[start:d.numbers[entry]]
}

func (d *dictionary) addStrings(lengths []int64, data []byte) {
	end := int64(len(d.text))
	for _, length := range lengths {
		end += length
		d.numbers = append(d.numbers, end)
	}
	d.text = append(slices.Grow(d.text, len(data)+slack), data...)
}

// expandStrings copies the entries' strings into data, replaces each entry by its
// length, and returns the bytes copied.
func (d *dictionary) expandStrings(entries []int64, data []byte) (size int) {
	for i, entry := range entries {
		value := d.stringAt(entry)
		switch room := data[size:]; {
		case len(value) <= slack && len(room) >= slack: // one move is quicker than a call of copy
			*(*[slack]byte)(room) = [slack]byte(value[:slack])
		case copy(room, value) < len(value):
			fail("its strings are longer than it declares")
		}
		entries[i], size = int64(len(value)), size+len(value)
	}
	return size
}
