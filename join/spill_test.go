package join_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/braid-fabric/braid/join"
)

// Divided among 64 files, these rows would be written a few at a time, and be mostly headers.
func TestRowsOfManyColumnsSpillInLargeBlocks(t *testing.T) {
	inLab(t, func(l *lab) {
		const columns, rows = 200, 800
		var fields []any
		for c := range columns {
			fields = append(fields, fmt.Sprint("c", c), i64)
		}
		lines := make([]string, rows)
		for i := range lines {
			lines[i] = fmt.Sprint(i, strings.Repeat(",7", columns-1))
		}
		var disk join.FakeDisk
		side := func(name string) paced { return l.cutUp(name, schemaOf(fields...), lines, 100) }
		got, err := drain(join.Hash(side("l"), side("r"), l.options(join.On("c0"), join.Memory(2<<20), disk.Option())...))
		for i := range lines {
			lines[i] += strings.Repeat(",7", columns-1)
		}
		if err != nil || !sameSet(got, lines) {
			l.Fatalf("got %d rows, %v", len(got), err)
		}
		if written, cells := disk.Written.Load(), int64(2*8*columns*rows); written == 0 || written > cells*3/2 {
			l.Errorf("%d bytes were written for %d of cells", written, cells)
		}
	})
}

// A table of either side would take about 40 times the memory that tables may have.
func TestRowsFarPastTheMemoryAreSpilledOnce(t *testing.T) {
	inLab(t, func(l *lab) {
		const rows, common = 400_000, 1000
		keys := make([]string, 2*rows-common)
		for i := range keys {
			keys[i] = strconv.Itoa(i)
		}
		var disk join.FakeDisk
		left, right := l.cutUp("l", schemaOf("k", i64), keys[:rows], 4000), l.cutUp("r", schemaOf("k", i64), keys[rows-common:], 4000)
		got, err := drain(join.Hash(left, right, l.options(join.On("k"), join.Memory(1<<20), disk.Option())...))
		if err != nil || !sameSet(got, keys[rows-common:rows]) {
			l.Fatalf("got %d rows, %v", len(got), err)
		}
		if written, cells := disk.Written.Load(), int64(2*8*rows); written < cells/2 || written > cells*3/2 {
			l.Errorf("%d bytes were written for %d of cells", written, cells)
		}
	})
}
