package cell

import (
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// Whatever follows a cell in memory, the short cuts take just the simple numerals, at their values.
func TestSimpleNumerals(t *testing.T) {
	const others = "..--0 /:e\x00\x8a\xba\xff"
	shape, random := regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d*)?$`), rand.New(rand.NewPCG(1, 1))
	for range 100_000 {
		text := make([]byte, 24)
		for i := range text {
			if text[i] = byte('0' + random.IntN(10)); random.IntN(6) == 0 {
				text[i] = others[random.IntN(len(others))]
			}
		}
		n := random.IntN(18)
		v := text[: n : n+random.IntN(2)*(len(text)-n)]
		whole, fraction, marked := strings.Cut(string(v), ".")
		want, _ := strconv.ParseInt(whole+fraction, 10, 64)
		wantOK, wantScale := shape.Match(v) && n <= floatDigits && (want != 0 || v[0] != '-'), -1
		if marked {
			wantScale = len(fraction)
		}
		high, low, scale, ok := simple(v)
		if got := eightDigits(high)*1e8 + eightDigits(low); ok != wantOK || ok && (got != max(want, -want) || scale != wantScale) {
			t.Fatalf("%q is read as %d at scale %d, %t", v, got, scale, ok)
		}
		if word, ok := shortWhole(v); ok && (!wantOK || marked || eightDigits(word) != want) {
			t.Fatalf("%q is read as %d", v, eightDigits(word))
		}
	}
}
