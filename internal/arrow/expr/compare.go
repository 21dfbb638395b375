package expr

import (
	"cmp"
	"math"
	"slices"
)

// The arguments of a comparison have one type. As in DuckDB, NaN equals itself and is above all other numbers.
type (
	equality struct{}
	ordering struct{} // The first argument is less than the second.
)

func (equality) evaluate(b *batch, t *term) vector {
	return b.equal(b.evaluate(t.args[0]), b.evaluate(t.args[1]))
}

func (ordering) evaluate(b *batch, t *term) vector {
	return b.less(b.evaluate(t.args[0]), b.evaluate(t.args[1]))
}

// In these two functions only the loop of the vectors' type has any rows.

func (b *batch) equal(x, y vector) vector {
	out := b.flags.take(b.rows)
	markEqual(out, x.flags, y.flags)
	markEqual(out, x.ints, y.ints)
	markEqual(out, x.wides, y.wides)
	markEqual(out, x.texts, y.texts)
	for i, f := range x.floats {
		out[i] = flagOf(f == y.floats[i]) | flagOf(math.IsNaN(f))&flagOf(math.IsNaN(y.floats[i]))
	}
	return vector{null: b.eitherNull(x, y), flags: out}
}

func (b *batch) less(x, y vector) vector {
	out := b.flags.take(b.rows)
	markLess(out, x.flags, y.flags)
	markLess(out, x.ints, y.ints)
	markLess(out, x.texts, y.texts)
	for i, w := range x.wides {
		out[i] = flagOf(w.Less(y.wides[i]))
	}
	for i, f := range x.floats {
		out[i] = flagOf(f < y.floats[i]) | flagOf(math.IsNaN(y.floats[i]))&^flagOf(math.IsNaN(f))
	}
	return vector{null: b.eitherNull(x, y), flags: out}
}

func markEqual[T comparable](out []flag, x, y []T) {
	out, y = out[:len(x)], y[:len(x)]
	for i := range x {
		out[i] = flagOf(x[i] == y[i])
	}
}

func markLess[T cmp.Ordered](out []flag, x, y []T) {
	out, y = out[:len(x)], y[:len(x)]
	for i := range x {
		out[i] = flagOf(x[i] < y[i])
	}
}

// A membership tests for a value among sorted constants, none of which is null.
type membership struct{ vector }

func (m *membership) add(c constant) {
	m.flags, m.ints, m.wides = append(m.flags, c.flags...), append(m.ints, c.ints...), append(m.wides, c.wides...)
	m.floats, m.texts = append(m.floats, c.floats...), append(m.texts, c.texts...)
}

func (m *membership) sort() {
	slices.Sort(m.flags)
	slices.Sort(m.ints)
	slices.SortFunc(m.wides, int128.Cmp)
	slices.SortFunc(m.floats, compareFloats)
	slices.Sort(m.texts)
}

// compareFloats puts NaN last, where cmp.Compare puts it first.
func compareFloats(a, b float64) int { return cmp.Compare(-b, -a) }

func (m membership) evaluate(b *batch, t *term) vector {
	v, out := b.evaluate(t.args[0]), b.flags.take(b.rows)
	markMembers(out, v.flags, m.flags)
	markMembers(out, v.ints, m.ints)
	markMembers(out, v.texts, m.texts)
	markWithin(out, v.wides, v.wides, m.wides, int128.Cmp)
	markWithin(out, v.floats, v.floats, m.floats, compareFloats)
	return vector{null: v.null, flags: out}
}

// within reports for each row whether a member lies between least and most.
func (m membership) within(b *batch, least, most vector) vector {
	out := b.flags.take(b.rows)
	markWithin(out, least.flags, most.flags, m.flags, cmp.Compare)
	markWithin(out, least.ints, most.ints, m.ints, cmp.Compare)
	markWithin(out, least.texts, most.texts, m.texts, cmp.Compare)
	markWithin(out, least.wides, most.wides, m.wides, int128.Cmp)
	markWithin(out, least.floats, most.floats, m.floats, compareFloats)
	return vector{null: b.eitherNull(least, most), flags: out}
}

func markMembers[T cmp.Ordered](out []flag, values, sorted []T) {
	const few = 8 // So many tests of equality take less time than a search.
	for i, value := range values {
		if len(sorted) <= few {
			out[i] = flagOf(slices.Contains(sorted, value))
		} else {
			_, found := slices.BinarySearch(sorted, value)
			out[i] = flagOf(found)
		}
	}
}

func markWithin[T any](out []flag, least, most, sorted []T, compare func(a, b T) int) {
	for i := range least {
		at, _ := slices.BinarySearchFunc(sorted, least[i], compare)
		out[i] = flagOf(at < len(sorted) && compare(sorted[at], most[i]) <= 0)
	}
}
