package keys

// People write 0.1, and a float holds a binary fraction near it. The functions here
// take a float for the short decimal that it stands for, so that 0.1 + 0.2 is 0.3
// and a bound falls where it was meant to. Other floats are used as they are.

import "math"

const (
	// maxPlaces is the greatest power of ten that a float64 holds exactly.
	maxPlaces = 22
	// exactBits bounds the digits of a decimal, so that scaling a float gives them without error.
	exactBits = 51
)

// placesWithin returns how many decimal places a number can have if its digits are to stay below 2^bits.
func placesWithin(bits int, x float64) int {
	const log10Of2 = 1233.0 / 4096
	exponent := int(math.Float64bits(x)>>52&0x7ff) - 1022
	if exponent > bits {
		return -1
	}
	places := min(int(float64(bits-exponent)*log10Of2), maxPlaces)
	if places < maxPlaces && math.Abs(x)*math.Pow10(places+1) < float64(uint64(1)<<bits) {
		places++
	}
	return places
}

// digits returns x × scale, and whether x stands for a decimal for which that is whole.
func digits(x, scale float64) (float64, bool) {
	whole := math.RoundToEven(x * scale)
	return whole, whole/scale == x
}

func decimalSum(a, b float64) float64 {
	if places := placesWithin(exactBits, max(math.Abs(a), math.Abs(b))); places > 0 {
		scale := math.Pow10(places)
		if x, ok := digits(a, scale); ok {
			if y, ok := digits(b, scale); ok {
				return (x + y) / scale
			}
		}
	}
	return a + b
}

// floatWindow returns the number of the window that holds x. Window n begins at the float nearest to n × size.
func (s Step) floatWindow(x float64) float64 {
	ratio := x / s.size
	n := math.RoundToEven(ratio)
	switch edge := n * float64(s.num); {
	case s.den == 0 || math.Abs(edge) >= 1<<53:
		return math.Floor(ratio)
	case x < edge/float64(s.den):
		return n - 1
	}
	return n
}

// asWritten returns the decimal from which a float32 was rounded, such as 0.1 for
// 0.10000000149. Whole numbers and short binary fractions are what was written already.
func asWritten(x float64) float64 {
	const tenDigits, float32Digits = 33, 20 // In bits.
	if float64(float32(x)) != x || x == math.Trunc(x) {
		return x
	}
	places := placesWithin(tenDigits, x)
	if _, short := digits(x, math.Pow10(places)); short {
		return x
	}
	for try := max(placesWithin(float32Digits, x), 0); try <= places; try++ {
		scale := math.Pow10(try)
		if decimal := math.RoundToEven(x*scale) / scale; float64(float32(decimal)) == x {
			return decimal
		}
	}
	return x
}
