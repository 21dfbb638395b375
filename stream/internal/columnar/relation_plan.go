package columnar

import (
	"cmp"
	"math"
	"slices"

	"github.com/braid-fabric/braid/internal/arrowipc"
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

// candidate is a sample of a column, with its values numbered from zero.
type candidate struct {
	variety
	column  int
	entries []uint16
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
		loss := max(key.bits-alone[key.column], 0)
		for _, dependent := range candidates {
			saved := min(alone[dependent.column], dependent.bits) - dependent.bitsAfter(key) - loss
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
		for row := range keys {
			if !bitmap(parts[i].Validity).valid(row) {
				keys[row] = math.MinInt64
			}
		}
		c := candidate{variety: measureVariety(w, keys), column: i}
		if c.distinct < 2 || c.distinct > maxGuesses {
			continue
		}
		numbers := map[int64]uint16{}
		for _, key := range keys {
			if _, known := numbers[key]; !known {
				numbers[key] = uint16(len(numbers))
			}
			c.entries = append(c.entries, numbers[key])
		}
		candidates = append(candidates, c)
	}
	return candidates
}

// bitsAfter estimates the bits for each value of c if it is guessed from key.
func (c candidate) bitsAfter(key candidate) float64 {
	var guesses [relationSample]uint16
	var tried, wrong float64
	for row, k := range key.entries {
		if guess := guesses[k]; guess != 0 {
			if tried++; guess != c.entries[row]+1 {
				wrong++
			}
		}
		guesses[k] = c.entries[row] + 1
	}
	// The added ones keep a few lucky guesses from counting as certainty.
	miss := 1 - (1-(wrong+1)/(tried+2))*(1-key.newShare())
	return miss*c.bits - miss*math.Log2(miss) - (1-miss)*math.Log2(1-miss)
}
