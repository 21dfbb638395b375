package columnar

// predictor guesses each of a column's dictionary entries from the same row's entry
// in another column, its key: the guess is what came with that key the last time.
// Only the places and entries of the wrong guesses are sent.
type predictor struct {
	// keys has one for each value of this frame that is still to come.
	keys []uint16
	// guesses holds an entry plus one, or zero for none. Keys that are equal modulo
	// its length share a guess.
	guesses []uint32
	gaps    integers
}

const (
	maxGuesses = 1 << 16
	guessCost  = 4 // bytes
)

// expect takes the keys for a frame, the largest of which may be most.
func (p *predictor) expect(keys []uint16, most int) {
	size := max(len(p.guesses), 1)
	for size <= most && size < maxGuesses {
		size *= 2
	}
	p.keys, p.guesses = keys, append(p.guesses, make([]uint32, size-len(p.guesses))...)
}

func (p *predictor) take(n int) (keys []uint16, guesses []uint32, mask uint16) {
	keys, p.keys = p.keys[:n], p.keys[n:]
	return keys, p.guesses, uint16(len(p.guesses) - 1)
}

// encode writes where the guesses fail, and returns those entries in place of all.
func (p *predictor) encode(w *writer, entries []int64) (missed []int64) {
	keys, guesses, mask := p.take(len(entries))
	gaps, last := w.numbers.push(len(entries))[:0], -1
	defer w.numbers.pop()
	missed = entries[:0]
	for i, entry := range entries {
		if guess := &guesses[keys[i]&mask]; *guess != uint32(entry+1) {
			*guess = uint32(entry + 1)
			gaps, missed, last = append(gaps, int64(i-last-1)), append(missed, entry), i
		}
	}
	w.count(len(gaps))
	p.gaps.encode(w, gaps)
	return missed
}

// decode fills entries. It calls readMissed for those that encode returned.
func (p *predictor) decode(r *reader, entries []int64, readMissed func(missed []int64)) {
	n := r.count(len(entries))
	gaps, missed := r.numbers.push(n), r.numbers.push(n)
	defer r.numbers.pop()
	defer r.numbers.pop()
	p.gaps.decode(r, gaps)
	readMissed(missed)

	keys, guesses, mask := p.take(len(entries))
	follow := func(entries []int64, keys []uint16) {
		for i, key := range keys {
			if entries[i] = int64(guesses[key&mask]) - 1; entries[i] < 0 {
				fail("it relies on a guess that cannot be made")
			}
		}
	}
	for i, gap := range gaps {
		if uint64(gap) >= uint64(len(keys)) {
			fail("a wrong guess lies outside its block")
		}
		follow(entries, keys[:gap])
		entries[gap], guesses[keys[gap]&mask] = missed[i], uint32(missed[i]+1)
		entries, keys = entries[gap+1:], keys[gap+1:]
	}
	follow(entries, keys)
}
