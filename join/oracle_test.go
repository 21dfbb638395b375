package join_test

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/join"
)

// The oracle joins small tables with nested loops, straight from the definitions.

// null stands for a null key or time, and sorts last.
const null = math.MaxInt

type row struct {
	id   int
	key  [2]int
	time int
}

func compareKeys(a, b row) int { return slices.Compare(a.key[:], b.key[:]) }

type rules struct {
	kind       join.Kind
	nullsEqual bool
	keyed      int // How many key columns count.
}

func (r rules) sameKey(a, b row) bool {
	return slices.Equal(a.key[:r.keyed], b.key[:r.keyed]) && (r.nullsEqual || !slices.Contains(a.key[:r.keyed], null))
}

// A result names the row of each input that an output row is made of, or nil.
type result []*row

func (r rules) pairs(left, right []row, matches func(l, r row) bool) (out []result) {
	used := make([]bool, len(right))
	for _, l := range left {
		found := false
		for i, candidate := range right {
			if r.sameKey(l, candidate) && matches(l, candidate) {
				if found, used[i] = true, true; r.kind < join.Semi {
					out = append(out, result{&l, &candidate})
				}
			}
		}
		switch {
		case r.kind == join.Semi && found, r.kind == join.Anti && !found:
			out = append(out, result{&l})
		case !found && (r.kind == join.Left || r.kind == join.Full):
			out = append(out, result{&l, nil})
		}
	}
	for i, rest := range right {
		if !used[i] && (r.kind == join.Right || r.kind == join.Full) {
			out = append(out, result{nil, &rest})
		}
	}
	return out
}

// many joins the inputs one after another, as SQL's USING does.
func (r rules) many(tables [][]row) (out []result) {
	for _, first := range tables[0] {
		out = append(out, result{&first})
	}
	for n, table := range tables[1:] {
		var next []result
		used := make([]bool, len(table))
		for _, so := range out {
			before := len(next)
			for i, candidate := range table {
				if r.sameKey(*so.first(), candidate) {
					next, used[i] = append(next, append(slices.Clone(so), &candidate)), true
				}
			}
			if len(next) == before && r.kind != join.Inner {
				next = append(next, append(slices.Clone(so), nil))
			}
		}
		for i, rest := range table {
			if !used[i] && r.kind == join.Full {
				next = append(next, append(make(result, n+1), &rest))
			}
		}
		out = next
	}
	return out
}

func (r result) first() *row { return r[slices.IndexFunc(r, func(p *row) bool { return p != nil })] }

// closest returns the id of the as-of match of l, or -1.
func (r rules) closest(l row, right []row, search join.Search, tolerance int, strict bool) int {
	var before, after *row
	for _, candidate := range right {
		if !r.sameKey(l, candidate) || l.time == null || candidate.time == null || max(l.time-candidate.time, candidate.time-l.time) > tolerance || strict && candidate.time == l.time {
			continue
		}
		if search != join.Forward && candidate.time <= l.time && (before == nil || candidate.time >= before.time) {
			before = &candidate
		}
		if search != join.Backward && candidate.time >= l.time && (after == nil || candidate.time < after.time) {
			after = &candidate
		}
	}
	if before != nil && after != nil && after.time-l.time < l.time-before.time {
		before = nil
	}
	if best := cmp.Or(before, after); best != nil {
		return best.id
	}
	return -1
}

func cell(value int) string {
	if value == null {
		return "-"
	}
	return fmt.Sprint(value)
}

// render writes results as a join's output has them.
func (r rules) render(results []result, keyText func(column, value int) string) (rows []string) {
	for _, parts := range results {
		var cells []string
		for i, p := range parts {
			own := []string{"-", "-", "-", "-", "-"}
			if p != nil {
				own = p.cells(keyText)
			}
			if i == 0 {
				copy(own, parts.first().cells(keyText)[:r.keyed])
				cells = own
			} else {
				cells = append(cells, own[r.keyed:]...)
			}
		}
		rows = append(rows, strings.Join(cells, ","))
	}
	return rows
}

func (p row) cells(keyText func(column, value int) string) []string {
	return []string{keyText(0, p.key[0]), keyText(1, p.key[1]), cell(p.time), cell(p.id), strings.Repeat("x", p.id%20) + cell(p.id)}
}
