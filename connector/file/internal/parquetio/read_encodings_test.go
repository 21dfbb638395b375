package parquetio

import (
	"testing"

	"github.com/parquet-go/parquet-go/format"
)

// A block holds 8 values in one group. The prefixes are 0 2 0 and the suffixes 4 2 1 long.
const threeWords = "\x08\x01\x03\x00" + "\x03\x03\x04\x00\x00" + "\x08\x01\x03\x08" + "\x03\x01\x02" + "axis" + "le" + "b"

func words(data []byte) ([]byte, error) {
	return toPlain(nil, append(make([]byte, 0, len(data)+padding), data...), format.DeltaByteArray, 0, 1000)
}

func TestDeltaStrings(t *testing.T) {
	got, err := words([]byte(threeWords))
	if want := "\x04\x00\x00\x00axis\x04\x00\x00\x00axle\x01\x00\x00\x00b"; string(got) != want || err != nil {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
	for n := 1; n < len(threeWords); n++ {
		if _, err := words([]byte(threeWords[:n])); err == nil {
			t.Errorf("the first %d bytes passed for a page", n)
		}
	}
}

func FuzzDeltas(f *testing.F) {
	f.Add([]byte(threeWords))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, _ := words(data); len(got) > 1000*(4+len(data)) {
			t.Fatalf("%d bytes grew to %d", len(data), len(got))
		}
	})
}
