package columnar

// scheme is how a block of integers is turned into residuals.
type scheme uint8

const (
	direct      scheme = iota // the values themselves
	differences               // each value less the one before it
	indexed                   // codes into a dictionary that lasts from block to block
)

const (
	// few is the largest block that is written as one varint for each value, with
	// no header. A live row then costs little more than what has changed.
	few = 4
	// leastRun is the mean length from which runs of equal values are collapsed.
	leastRun = 6
)

// integers packs blocks of integers. The zero value is ready, and uses no dictionary.
type integers struct {
	last       int64
	dictionary *dictionary
	residuals  residuals
	runLengths residuals

	// The encoder's plan.
	scheme scheme
	review review
}

func (c *integers) lookup() *dictionary { return c.dictionary }

func (c *integers) encode(w *writer, values []int64) {
	if c.dictionary.related() && len(values) > 0 {
		c.dictionary.encodeNumbers(w, values)
		c.last = values[len(values)-1]
		return
	}
	if len(values) > few {
		runs := countRuns(values, len(values)/leastRun)
		if w.count(runs); runs > 0 {
			heads, lengths := w.numbers.push(runs), w.numbers.push(runs)
			defer w.numbers.pop()
			defer w.numbers.pop()
			collapseRuns(heads, lengths, values)
			c.runLengths.encode(w, lengths[:runs-1]) // the last run takes what is left
			values = heads
		}
	}
	if len(values) <= few {
		for _, v := range values {
			w.varint(v - c.last)
			c.last = v
		}
		return
	}
	start, canIndex := len(w.out), c.dictionary.usable(len(values))
	if c.review.due(w, len(values)) || c.scheme == indexed && !canIndex {
		c.scheme, _ = chooseScheme(w, values, c.dictionary)
	}
	w.byte(byte(c.scheme))
	switch c.scheme {
	case direct:
		c.residuals.encode(w, values)
	case differences:
		w.varint(values[0] - c.last)
		c.residuals.encode(w, subtract(w.numbers.push(len(values)-1), values))
		w.numbers.pop()
	case indexed:
		c.dictionary.encodeNumbers(w, values)
	}
	c.last = values[len(values)-1]
	c.review.record(len(values), len(w.out)-start)
}

func (c *integers) decode(r *reader, values []int64) {
	if c.dictionary.related() && len(values) > 0 {
		c.dictionary.decodeNumbers(r, values)
		c.last = values[len(values)-1]
		return
	}
	runs := 0
	if len(values) > few {
		runs = r.count(len(values))
	}
	if runs == 0 {
		c.decodeScheme(r, values)
		return
	}
	heads, lengths := r.numbers.push(runs), r.numbers.push(runs-1)
	defer r.numbers.pop()
	defer r.numbers.pop()
	c.runLengths.decode(r, lengths)
	c.decodeScheme(r, heads)
	for i, length := range lengths {
		if uint64(length) > uint64(len(values)) {
			fail("a run is longer than its block")
		}
		fill(values[:length], heads[i])
		values = values[length:]
	}
	fill(values, heads[runs-1])
}

func (c *integers) decodeScheme(r *reader, values []int64) {
	if len(values) <= few {
		for i := range values {
			c.last += r.varint()
			values[i] = c.last
		}
		return
	}
	switch s := scheme(r.byte()); {
	case s == direct:
		c.residuals.decode(r, values)
	case s == differences:
		values[0] = c.last + r.varint()
		c.residuals.decode(r, values[1:])
		accumulate(values)
	case s == indexed && c.dictionary != nil:
		c.dictionary.decodeNumbers(r, values)
	default:
		fail("scheme %d is not possible here", s)
	}
	c.last = values[len(values)-1]
}

// countRuns returns the number of runs of equal values, or zero if there are
// more than most.
func countRuns(values []int64, most int) int {
	const stride = 256 // between looks at the count, so that the inner loop has no branch
	runs, last := 1, values[0]
	for ; len(values) > 0 && runs <= most; values = values[min(stride, len(values)):] {
		for _, v := range values[:min(stride, len(values))] {
			changed := uint64(v ^ last)
			runs, last = runs+int((changed|-changed)>>63), v
		}
	}
	if runs > most {
		return 0
	}
	return runs
}

func collapseRuns(heads, lengths, values []int64) {
	for run := range heads {
		length := 1
		for length < len(values) && values[length] == values[0] {
			length++
		}
		heads[run], lengths[run], values = values[0], int64(length), values[length:]
	}
}

func fill[T int64 | byte](values []T, v T) {
	for i := range values {
		values[i] = v
	}
}
