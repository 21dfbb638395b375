package parquetio

import (
	"bytes"
	"cmp"
	"math"
	"unicode/utf8"

	"github.com/parquet-go/bitpack/unsafecast"
	"github.com/parquet-go/parquet-go/encoding/thrift"
)

// boundBytes is the length to which a long bound is truncated.
const boundBytes = 64

// An order finds the bounds of some values, of which there is at least one.
// Readers skip row groups by them, so it gives both bounds or neither.
type order func(v *values) statistics

func exactly(least, greatest []byte) statistics {
	return statistics{Min: thrift.New(string(least)), Max: thrift.New(string(greatest)), MinExact: thrift.New(true), MaxExact: thrift.New(true)}
}

func numberBounds[T integer | float32 | float64](least, greatest T) statistics {
	return exactly(unsafecast.Slice[byte]([]T{least}), unsafecast.Slice[byte]([]T{greatest}))
}

func byNumber[T integer](v *values) statistics {
	numbers := unsafecast.Slice[T](v.data)
	least, greatest := numbers[0], numbers[0]
	for _, n := range numbers {
		least, greatest = min(least, n), max(greatest, n)
	}
	return numberBounds(least, greatest)
}

// byFloat gives no bounds if there is a NaN, which some readers take to be above all numbers.
func byFloat[T float32 | float64](v *values) statistics {
	numbers := unsafecast.Slice[T](v.data)
	least, greatest := numbers[0], numbers[0]
	for _, n := range numbers {
		switch {
		case n >= least && n <= greatest:
		case n < least:
			least = n
		case n > greatest:
			greatest = n
		default:
			return statistics{}
		}
	}
	// The format wants a bound of zero to cover both of its signs.
	if least == 0 {
		least = T(math.Copysign(0, -1))
	}
	if greatest == 0 {
		greatest = 0
	}
	return numberBounds(least, greatest)
}

func extremes(v *values, compare func(a, b []byte) int) (least, greatest []byte) {
	least, greatest = v.at(0), v.at(0)
	for i := range v.len() {
		if value := v.at(i); compare(value, greatest) > 0 {
			greatest = value
		} else if compare(value, least) < 0 {
			least = value
		}
	}
	return least, greatest
}

func byDecimal(v *values) statistics {
	return exactly(extremes(v, func(a, b []byte) int { return cmp.Or(cmp.Compare(int8(a[0]), int8(b[0])), bytes.Compare(a, b)) }))
}

func byBytes(v *values) statistics {
	least, greatest := extremes(v, bytes.Compare)
	if v.width > boundBytes { // A bound must be a value of the type.
		return statistics{}
	}
	return truncated(least, greatest, func(value []byte) []byte { return value[:boundBytes] }, nextBytes)
}

func byText(v *values) statistics {
	least, greatest := extremes(v, bytes.Compare)
	if !utf8.Valid(least) || !utf8.Valid(greatest) {
		return statistics{}
	}
	return truncated(least, greatest, func(text []byte) []byte {
		end := boundBytes
		for !utf8.RuneStart(text[end]) {
			end--
		}
		return text[:end]
	}, nextText)
}

// truncated shortens long bounds. A prefix is a lower bound, and next makes an upper one of it, or gives nil.
func truncated(least, greatest []byte, prefix, next func([]byte) []byte) statistics {
	leastExact, greatestExact := len(least) <= boundBytes, len(greatest) <= boundBytes
	if !leastExact {
		least = prefix(least)
	}
	if !greatestExact {
		if greatest = next(prefix(greatest)); greatest == nil {
			return statistics{}
		}
	}
	s := exactly(least, greatest)
	s.MinExact.V, s.MaxExact.V = leastExact, greatestExact
	return s
}

func nextBytes(prefix []byte) []byte {
	for end := len(prefix) - 1; end >= 0; end-- {
		if prefix[end] < math.MaxUint8 {
			return append(prefix[:end:end], prefix[end]+1)
		}
	}
	return nil
}

func nextText(prefix []byte) []byte {
	for len(prefix) > 0 {
		last, size := utf8.DecodeLastRune(prefix)
		end := len(prefix) - size
		if prefix = prefix[:end:end]; utf8.ValidRune(last + 1) {
			return utf8.AppendRune(prefix, last+1)
		}
	}
	return nil
}
