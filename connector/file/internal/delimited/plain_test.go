package delimited

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestPlainRowsAgreeWithRow(t *testing.T) {
	const intruders = ",;\t\n\r \"!\x00é"
	random, taken := rand.New(rand.NewPCG(1, 1)), 0
	for range 3000 {
		s, width := newScanner(",;\t"[random.IntN(3)], '\n', DetectQuotes), 1+random.IntN(5)
		var data []byte
		for range 30 {
			for range width {
				data = append(append(data, "a1 b2.c3"[:random.IntN(9)]...), s.delimiter)
				if n := len(data); n > 1 && data[n-2] == ' ' {
					data[n-2] = '_'
				}
			}
			data = append(data[:len(data)-1], []string{"\n", "\r\n"}[random.IntN(2)]...)
		}
		data[random.IntN(len(data))] = intruders[random.IntN(len(intruders))]
		got, end := s.plainRows(data, 0, width, new([256]bool), nil)
		var want []span
		at := 0
		for at < end {
			row, r, err := s.row(data, at, nil)
			next, lines := r.next, r.lines
			if err != nil || len(row) != width || lines != 1 {
				t.Fatalf("%q: took a row of %d fields and %d lines at %d; error %v", data, len(row), lines, at, err)
			}
			want, at = append(want, row...), next
		}
		if taken += len(got) / width; at != end || !slices.Equal(got, want) {
			t.Fatalf("%q: got %v up to %d, want %v up to %d", data, got, end, want, at)
		}
	}
	if taken < 30_000 {
		t.Errorf("the short cut took only %d rows", taken)
	}
}
