package columnar

import (
	"math"
	"math/bits"
)

// form is how the floats of a block are turned into integers.
type form uint8

const (
	// asBits takes their bits, which suits a signal that moves in small steps.
	asBits form = iota
	// signLast moves the sign below the other bits, which suits noise around zero.
	signLast
	// decimal, plus a number of places, takes the digits of the nearest decimal
	// fraction, and as a correction how many floats lie between that and the value.
	// So it is exact for any value, and cheap for those that came from decimal text.
	decimal

	maxPlaces = 18
	lastForm  = decimal + maxPlaces
)

// floats packs blocks of floats, which are given as their bits.
type floats struct {
	single              bool // they have 32 bits
	values, corrections *integers

	// The encoder's plan.
	form   form
	review review
}

func (c *floats) lookup() *dictionary { return c.values.dictionary }

func (c *floats) encode(w *writer, values []int64) {
	if len(values) == 0 {
		return
	}
	start := len(w.out)
	if c.review.due(w, len(values)) || len(values) <= few {
		if chosen := c.chooseForm(w, values); chosen != c.form {
			c.form, c.values.review = chosen, review{}
		}
	}
	w.byte(byte(c.form))
	converted, corrections := w.numbers.push(len(values)), w.numbers.push(len(values))
	defer w.numbers.pop()
	defer w.numbers.pop()
	c.values.encode(w, c.convert(c.form, converted, corrections, values))
	if c.form >= decimal {
		c.corrections.encode(w, corrections)
	}
	c.review.record(len(values), len(w.out)-start)
}

// convert returns the values in a form, for which it may use converted. It fills
// corrections if the form has any.
func (c *floats) convert(f form, converted, corrections, values []int64) []int64 {
	converted, corrections = converted[:len(values)], corrections[:len(values)]
	switch f {
	case asBits:
		return values
	case signLast:
		for i, v := range values {
			converted[i] = c.rotate(v, 1)
		}
	default:
		scale := math.Pow10(int(f - decimal))
		for i, v := range values {
			var digits int64 // stays zero for a NaN, and where digits would be lost
			if scaled := math.RoundToEven(c.value(v) * scale); math.Abs(scaled) < 1<<53 {
				digits = int64(scaled)
			}
			converted[i], corrections[i] = digits, v-c.fraction(digits, scale)
		}
	}
	return converted
}

func (c *floats) decode(r *reader, values []int64) {
	if len(values) == 0 {
		return
	}
	f := form(r.count(int(lastForm)))
	c.values.decode(r, values)
	switch f {
	case asBits:
	case signLast:
		for i, v := range values {
			values[i] = c.rotate(v, -1)
		}
	default:
		corrections := r.numbers.push(len(values))
		defer r.numbers.pop()
		c.corrections.decode(r, corrections)
		scale := math.Pow10(int(f - decimal))
		for i, digits := range values {
			values[i] = c.fraction(digits, scale) + corrections[i]
		}
	}
}

func (c *floats) value(v int64) float64 {
	if c.single {
		return float64(math.Float32frombits(uint32(v)))
	}
	return math.Float64frombits(uint64(v))
}

// fraction returns the bits of digits ÷ scale. IEEE 754 rounds a division in only
// one way, so both ends get the same bits on any processor.
func (c *floats) fraction(digits int64, scale float64) int64 {
	quotient := float64(digits) / scale
	if c.single {
		return int64(math.Float32bits(float32(quotient)))
	}
	return int64(math.Float64bits(quotient))
}

func (c *floats) rotate(v int64, left int) int64 {
	if c.single {
		return int64(bits.RotateLeft32(uint32(v), left))
	}
	return int64(bits.RotateLeft64(uint64(v), left))
}

// chooseForm returns the form in which a sample of the values packs best.
func (c *floats) chooseForm(w *writer, values []int64) form {
	sample := takeSample(w.numbers.push(sampleSize), values)
	converted, corrections := w.numbers.push(len(sample)), w.numbers.push(len(sample))
	defer w.numbers.pop()
	defer w.numbers.pop()
	defer w.numbers.pop()
	places, short := c.chooseDecimal(converted, corrections, sample)
	if len(values) < minBinned { // too few to estimate anything from
		if short {
			return places
		}
		return signLast
	}
	best, least := asBits, math.Inf(1)
	for _, f := range []form{asBits, signLast, places} {
		_, cost := chooseScheme(w, c.convert(f, converted, corrections, sample), c.values.dictionary)
		if f >= decimal {
			_, correcting := chooseScheme(w, corrections, c.corrections.dictionary)
			cost += correcting
		}
		if cost < least-leastGain {
			best, least = f, cost
		}
	}
	return best
}

// chooseDecimal returns the decimal form whose digits and corrections have the
// fewest bits, and whether those are clearly fewer than the floats have.
func (c *floats) chooseDecimal(converted, corrections, sample []int64) (best form, short bool) {
	const (
		tried = 64
		// Needing any correction costs about this many bits beside its own.
		correctionCost = 4
	)
	var spread [tried]int64
	n := min(tried, len(sample))
	for i := range n {
		spread[i] = sample[i*len(sample)/n]
	}
	least := math.MaxInt
	for f := decimal; f <= lastForm; f++ {
		cost, exact := 0, true
		for i, digits := range c.convert(f, converted, corrections, spread[:n]) {
			if cost += magnitude(digits); corrections[i] != 0 {
				cost, exact = cost+magnitude(corrections[i])+correctionCost, false
			}
		}
		// Single rows keep the places of those before them, so that differences stay small.
		if exact && f < c.form && n <= few && c.form-f <= 2 {
			continue
		}
		if cost < least {
			best, least = f, cost
		}
		if exact {
			break
		}
	}
	most := 40
	if c.single {
		most = 20
	}
	return best, least <= most*n
}

func magnitude(v int64) int { return bits.Len64(uint64(v ^ v>>63)) }
