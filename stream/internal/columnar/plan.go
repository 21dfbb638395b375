package columnar

import (
	"math"
	"math/bits"
	"slices"
)

// review says when a stage should make its plan again: now and then, and as soon
// as the blocks or the link are no longer like those that it was made for.
type review struct {
	blocksLeft int32
	values     int32
	price      float32
	// cost is the bytes for each value in the cheapest block since then.
	cost float32
}

// due reports whether to plan for a block of n values, and assumes that it is done.
func (v *review) due(w *writer, n int) bool {
	const blocksPerPlan, change = 32, 4
	price := float32(w.price)
	if v.blocksLeft--; v.blocksLeft > 0 && n <= change*int(v.values) && price <= change*v.price && v.price <= change*price {
		return false
	}
	*v = review{blocksLeft: blocksPerPlan, values: int32(n), price: price, cost: math.MaxFloat32}
	return true
}

// record notes how many bytes a block of n values has taken.
func (v *review) record(n, bytes int) {
	const tolerance, header = 1.5, 64
	if float32(bytes-header) > tolerance*v.cost*float32(n) {
		v.blocksLeft = 0
	}
	v.cost = min(v.cost, float32(bytes)/float32(n))
}

// A sample is stretches of neighbouring values, from all over a block.
const (
	sampleSize    = 2048
	sampleStretch = 64
)

// takeSample returns the values if they are few, and otherwise fills sample.
func takeSample(sample, values []int64) []int64 {
	if len(values) <= sampleSize {
		return values
	}
	for at := 0; at < sampleSize; at += sampleStretch {
		copy(sample[at:at+sampleStretch], values[at*len(values)/sampleSize:])
	}
	return sample
}

// leastGain is the bits for each value that a slower way of packing must save.
const leastGain = 0.1

// chooseScheme returns the scheme that packs a sample best, and its bits for each value.
func chooseScheme(w *writer, values []int64, d *dictionary) (best scheme, cost float64) {
	sample := takeSample(w.numbers.push(sampleSize), values)
	steps := w.numbers.push(len(sample))[:0]
	defer w.numbers.pop()
	defer w.numbers.pop()
	for i := range sample {
		if i%sampleStretch > 0 {
			steps = append(steps, sample[i]-sample[i-1])
		}
	}
	directCost := residualBits(w, sample)
	best, cost = direct, directCost
	if stepCost := residualBits(w, steps); stepCost < cost-leastGain {
		best, cost = differences, stepCost
	}
	// Ranks are learnt with some error, and looking values up takes time.
	const indexingCost = 0.4
	if d.usable(0) && cost > indexingCost {
		v := measureVariety(w, sample)
		if indexedCost := v.bits + indexingCost + v.newShare()*directCost; indexedCost < cost && v.fits(d, 0) {
			best, cost = indexed, indexedCost
		}
	}
	return best, cost
}

// residualBits estimates the bits for each value if these are packed as residuals.
func residualBits(w *writer, values []int64) float64 {
	offsets := w.numbers.push(len(values))
	defer w.numbers.pop()
	_, _, span := normalize(offsets, values)
	width := bits.Len64(span)
	if width == 0 || len(values) < minBinned {
		return float64(width)
	}
	// The low bytes of wide values are a stream of their own.
	var symbols, lowBytes histogram
	if width > maxWidth {
		for i, v := range offsets {
			lowBytes[byte(v)]++
			offsets[i] = int64(uint64(v) >> 8)
		}
		span >>= 8
	}
	b, plainBits := chooseBins(offsets, int64(span)), uint(0)
	for _, offset := range offsets {
		bin, plain := b.locate(offset)
		symbols[byte(bin)]++
		plainBits += plain
	}
	n := float64(len(values))
	return min(float64(width), float64(plainBits)/n+symbols.entropy(n)+lowBytes.entropy(n))
}

type histogram [maxSymbols]int32

// entropy estimates the bits for each of n symbols. A sample understates them,
// which the Miller–Madow term corrects.
func (h *histogram) entropy(n float64) (entropy float64) {
	for _, count := range h {
		if p := float64(count) / n; count > 0 {
			entropy += -p*math.Log2(p) + (1-p)/(2*n*math.Ln2)
		}
	}
	return entropy
}

// variety is what a sample tells of the distinct values in its column.
type variety struct {
	distinct float64
	// bits is the entropy of a value, once all of them are known.
	bits float64
}

// measureVariety judges the values that a sample has missed by how many it holds
// only once or twice, as the estimators of Chao and of Good and Turing do.
func measureVariety(w *writer, sample []int64) (v variety) {
	sorted := w.numbers.push(len(sample))
	defer w.numbers.pop()
	copy(sorted, sample)
	slices.Sort(sorted)
	n := float64(len(sorted))
	var once, twice float64
	for len(sorted) > 0 {
		count := 1
		for count < len(sorted) && sorted[count] == sorted[0] {
			count++
		}
		sorted, v.distinct = sorted[count:], v.distinct+1
		switch count {
		case 1:
			once++
		case 2:
			twice++
		default:
			v.bits += float64(count) / n * math.Log2(n/(float64(count)-1))
		}
	}
	v.distinct += once * (once - 1) / (2 * (twice + 1))
	// Unless a few values have come twice, the column may have any number of them.
	const leastPairs = 3
	if twice < leastPairs && once > n/2 {
		v.bits = math.Inf(1)
	}
	v.bits += (once + 2*twice) / n * math.Log2(n*max(once/(2*twice+1), 0.5))
	return v
}

// newShare is the part of the values that will be new, over a stream of modest length.
func (v variety) newShare() float64 {
	const horizon = 1 << 19
	return min(v.distinct/horizon, 1)
}

// fits reports whether the values would leave half of the budget to other columns.
func (v variety) fits(d *dictionary, meanLength float64) bool {
	return v.distinct*(entryCost+meanLength) <= float64(d.budget)/2
}

// worthIndexing reports whether a block's strings should go through a dictionary.
// A small block gets the benefit of the doubt, since a new string costs little more
// that way, and a dictionary that fills up without use is barred.
func worthIndexing(w *writer, lengths []int64, data []byte, d *dictionary) bool {
	keys := w.numbers.push(sampleSize)[:0]
	defer w.numbers.pop()
	meanLength := float64(len(data)) / float64(len(lengths))
	for i, length := range lengths {
		if i*sampleSize >= len(keys)*len(lengths) {
			keys = append(keys, int64(stringKey(data[:length])))
		}
		data = data[length:]
	}
	return measureVariety(w, keys).fits(d, meanLength)
}
