package parquetio

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestHybridRunsComeBackInAnyPortions(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for width := 1; width < 32; width++ {
		var want []int32
		for range 200 {
			want = append(want, slices.Repeat([]int32{int32(r.Uint32() >> (32 - width))}, 1+r.IntN(10)/9*r.IntN(70))...)
		}
		encoded := slices.Grow(appendHybrid(nil, want, width), padding)
		indices, levels := hybridReader{rest: encoded, width: width}, hybridReader{rest: encoded, width: width}
		for len(want) > 0 {
			n := min(len(want), r.IntN(300))
			got, narrow := make([]int32, n), make([]level, n)
			check(t, indices.readIndices(got))
			check(t, levels.readLevels(narrow))
			if !slices.Equal(got, want[:n]) || !slices.EqualFunc(narrow, got, func(l level, i int32) bool { return l == level(i) }) {
				t.Fatalf("%d bits: got %v and %v, want %v", width, got, narrow, want[:n])
			}
			want = want[n:]
		}
		if indices.readIndices(make([]int32, 8)) == nil {
			t.Errorf("%d bits: the runs gave values past their end", width)
		}
	}
}

func TestOldLevelsFillBytesFromTheTop(t *testing.T) {
	// The format's own example: 0 to 7 in three bits each.
	levels, rest, err := cutOldLevels([]byte{0b00000101, 0b00111001, 0b01110111, 9}, 3, 8)
	check(t, err)
	got := make([]level, 8)
	check(t, levels.readLevels(got))
	if !slices.Equal(got, []level{0, 1, 2, 3, 4, 5, 6, 7}) || len(rest) != 1 {
		t.Errorf("got %v, and then %v", got, rest)
	}
}
