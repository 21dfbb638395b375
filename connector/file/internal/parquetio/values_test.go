package parquetio

import (
	"errors"
	"math"
	"slices"
	"testing"
)

func TestAnIndexOutsideItsDictionaryIsFoundAnywhere(t *testing.T) {
	for _, width := range []int{1, 4, 8, 12} {
		from := &values{width: width, data: make([]byte, 3*width)}
		for place := range 11 {
			for index, want := range map[int32]error{0: nil, 2: nil, 3: errIndex, -1: errIndex, math.MinInt32: errIndex, math.MaxInt32: errIndex} {
				indices := slices.Repeat([]int32{2}, 11)
				indices[place] = index
				if err := (&values{width: width}).gather(from, indices); !errors.Is(err, want) {
					t.Errorf("width %d, indices %v: got %v", width, indices, err)
				}
			}
		}
	}
}
