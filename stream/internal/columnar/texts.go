package columnar

// texts packs blocks of strings. A block is their lengths, and their bytes end to
// end. Strings that repeat go through a dictionary, so that only new ones are
// spelled out.
type texts struct {
	dictionary *dictionary
	lengths    integers
	bytes      byteCoder

	// The encoder's plan.
	indexed bool
	review  review
}

func (c *texts) encode(w *writer, lengths []int64, data []byte) {
	if len(lengths) == 0 {
		return
	}
	start, canIndex := len(w.out), c.dictionary.usable(len(lengths))
	if c.review.due(w, len(lengths)) || !canIndex {
		c.indexed = canIndex && (c.dictionary.recurring || worthIndexing(w, lengths, data, c.dictionary))
	}
	n := len(lengths)
	indexed := c.indexed || c.dictionary.related()
	if w.flag(indexed); indexed {
		newLengths := w.numbers.push(n)
		defer w.numbers.pop()
		lengths, data = c.dictionary.encodeStrings(w, newLengths, lengths, data)
	}
	c.lengths.encode(w, lengths)
	c.bytes.encode(w, data)
	c.review.record(n, len(w.out)-start)
}

// decode fills lengths, puts the strings at the start of data, and returns the
// bytes that they take.
func (c *texts) decode(r *reader, lengths []int64, data []byte) int {
	if len(lengths) == 0 {
		return 0
	}
	d, indexed := c.dictionary, r.flag()
	if indexed && d == nil || !indexed && d.related() {
		fail("its use of a dictionary is not possible here")
	}
	if !indexed {
		return c.decodeSpelled(r, lengths, data)
	}
	entries := lengths // each is read before its length takes its place
	newLengths := r.numbers.push(d.decodeEntries(r, entries))
	defer r.numbers.pop()
	d.addStrings(newLengths, data[:c.decodeSpelled(r, newLengths, data)])
	return d.expandStrings(entries, data)
}

func (c *texts) decodeSpelled(r *reader, lengths []int64, data []byte) (size int) {
	c.lengths.decode(r, lengths)
	for _, length := range lengths {
		if uint64(length) > uint64(len(data)-size) {
			fail("its strings are longer than it declares")
		}
		size += int(length)
	}
	c.bytes.decode(r, data[:size])
	return size
}
