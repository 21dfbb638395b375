package columnar

import (
	"cmp"
	"math"
	"slices"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// relationPlan is the encoder's search for relations. Every so often it packs a
// frame without any, to see what each column costs alone, and then tries all pairs
// of columns on a sample of the next.
type relationPlan struct {
	relations  []relation
	framesLeft int
	// alone is each column's bits for a row, if the last frame had no relations.
	alone []float64
}

const (
	relationSample = 4096 // rows
	// Below this price, that of 400 Mb/s, the search takes more time than it saves.
	relationPrice Price = 20
)

// choose returns the relations for a frame whose columns can be packed apart.
func (p *relationPlan) choose(w *writer, t *tree, parts []arrowipc.Part) []relation {
	const framesPerPlan = 64
	if w.price < relationPrice || len(parts) < 2 || parts[0].Len < relationSample/2 {
		return nil
	}
	if p.framesLeft--; p.framesLeft < 0 {
		if p.relations = nil; p.alone != nil {
			p.relations, p.framesLeft = findRelations(w, t, parts, p.alone), framesPerPlan
		}
	}
	usable := func(column int) bool { return t.columns[column].keyed().dictionary().usable(0) }
	p.relations = slices.DeleteFunc(slices.Clone(p.relations), func(r relation) bool { return !usable(r.dependent) || !usable(r.key) })
	return p.relations
}

// record notes what the columns of a frame took.
func (p *relationPlan) record(packed [][]byte, rows int, related bool) {
	p.alone = nil
	if !related && p.framesLeft <= 0 && rows >= relationSample/2 {
		for _, column := range packed {
			p.alone = append(p.alone, 8*float64(len(column))/float64(rows))
		}
	}
}

// candidate is a sample of a column.
type candidate struct {
	column int
	// entries numbers each row's value from one, with zero for a null.
	entries []uint16
	// variety is that of the values, and present the part of the rows that have one.
	variety
	present float64
}

func findRelations(w *writer, t *tree, parts []arrowipc.Part, alone []float64) (relations []relation) {
	type gain struct {
		relation
		bits float64
	}
	const leastBits = 0.5
	var gains []gain
	candidates := sampleCandidates(w, t, parts)
	for _, key := range candidates {
		// Going through a dictionary may cost the key more than its own plan does.
		loss := max(key.present*key.bits-alone[key.column], 0)
		for _, dependent := range candidates {
			saved := min(alone[dependent.column], dependent.present*dependent.bits) - dependent.present*dependent.bitsAfter(key) - loss
			if saved > leastBits {
				gains = append(gains, gain{relation{dependent.column, key.column}, saved})
			}
		}
	}
	slices.SortStableFunc(gains, func(a, b gain) int { return cmp.Compare(b.bits, a.bits) })
	for _, g := range gains {
		if g.compatible(relations) {
			relations = append(relations, g.relation)
		}
	}
	return relations
}

// sampleCandidates returns the first columns whose values repeat.
func sampleCandidates(w *writer, t *tree, parts []arrowipc.Part) (candidates []candidate) {
	keys := w.numbers.push(min(parts[0].Len, relationSample))
	defer w.numbers.pop()
	for i, column := range t.columns {
		l := column.keyed()
		if l == nil || !l.dictionary().usable(0) || len(candidates) == maxRelations {
			continue
		}
		l.identify(parts[i], keys)
		if c := newCandidate(w, i, keys, parts[i].Validity); c.distinct >= 2 && c.distinct <= maxGuesses {
			candidates = append(candidates, c)
		}
	}
	return candidates
}

func newCandidate(w *writer, column int, keys []int64, validity bitmap) candidate {
	c := candidate{column: column, entries: make([]uint16, len(keys))}
	numbers := map[int64]uint16{}
	for row, key := range keys {
		if validity.valid(row) {
			if numbers[key] == 0 {
				numbers[key] = uint16(len(numbers) + 1)
			}
			c.entries[row] = numbers[key]
		}
	}
	if values := gather(keys, keys, validity); len(values) > 0 {
		c.variety, c.present = measureVariety(w, values), float64(len(values))/float64(len(keys))
	}
	return c
}

// bitsAfter estimates the bits for each value of c if it is guessed from key.
func (c candidate) bitsAfter(key candidate) float64 {
	var guesses [relationSample + 1]uint16
	var tried, wrong float64
	for row, entry := range c.entries {
		if entry == 0 {
			continue
		}
		guess := &guesses[key.entries[row]]
		if *guess != 0 {
			tried++
		}
		if *guess != 0 && *guess != entry {
			wrong++
		}
		*guess = entry
	}
	// The added ones keep a few lucky guesses from counting as certainty.
	miss := 1 - (1-(wrong+1)/(tried+2))*(1-key.newShare())
	return miss*c.bits - miss*math.Log2(miss) - (1-miss)*math.Log2(1-miss)
}
