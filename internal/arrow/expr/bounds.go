package expr

// A condition is judged on bounds by asking two things of each part: could it be true
// for a row there, and could it be false? NOT swaps the answers. Wherever a term cannot
// tell, both are yes, so a part is ruled out only if none of its rows can match.

import (
	"math"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
)

// Bounds is connector.Bounds, which describes it. This package lies below that one.
type Bounds struct {
	Min, Max                   arrow.Array
	NoNulls, OnlyNulls, NoNaNs []bool
	Value                      arrow.Array
}

// MayMatch is a connector.Filter.
func (f *Filter) MayMatch(parts int, boundsOf func(path []string) Bounds) []bool {
	j := judge{batch: newBatch(len(f.columns)), columns: make([]columnBounds, len(f.columns))}
	defer j.release()
	var floats []int
	for slot, c := range f.columns {
		known := boundsOf(slices.Clone(c.path.Names))
		j.sources[slot] = j.openBound(known.Value, c, parts)
		j.columns[slot] = columnBounds{Bounds: known, least: j.openBound(known.Min, c, parts), most: j.openBound(known.Max, c, parts)}
		if c.typ.kind == floatKind && j.columns[slot].least.data != nil && len(floats) < maxNaNCases {
			floats = append(floats, slot)
		}
	}
	may := make([]bool, parts)
	for j.advance(parts) {
		for nans := range 1 << len(floats) {
			for i, slot := range floats {
				j.columns[slot].rows = []rowsJudged{numbersOnly, nansOnly}[nans>>i&1]
			}
			for i, possible := range j.outcomes(f.root)[1] {
				may[j.start+i] = flagOf(may[j.start+i])|possible == 1
			}
		}
		if j.err != nil { // The rows are then read, so that one of them can be blamed.
			return slices.Repeat([]bool{true}, parts)
		}
	}
	return may
}

// Bounds leave NaN out, and it is above every number, so x >= 1 can be true in any part.
// Still x BETWEEN 1 AND 2 cannot. To see that, the rows in which a column is NaN are
// judged apart from the others, for this many columns.
const maxNaNCases = 3

type rowsJudged uint8

const (
	allRows rowsJudged = iota
	numbersOnly
	nansOnly
)

type columnBounds struct {
	Bounds
	least, most source
	rows        rowsJudged
}

// A judge evaluates terms on a batch with a row for each part. Its sources are the columns that have one value in each part.
type judge struct {
	*batch
	columns []columnBounds
}

// openBound returns a source without data if the array says nothing of the column.
func (j *judge) openBound(values arrow.Array, c boundColumn, parts int) source {
	unknown := source{to: c.typ}
	if values == nil || values.Len() != parts {
		return unknown
	}
	s, err := j.open(values, c)
	if err != nil || (s.from.kind != nullKind && !widens(s.from, s.to)) {
		return unknown
	}
	return s
}

// widens reports whether a column of one type can have been made from the other, with no value changed.
func widens(from, to dataType) bool {
	if _, ok := commonType(from, to); !ok || from.zoned != to.zoned {
		return from.kind == opaqueKind && to.kind == opaqueKind
	}
	switch {
	case from.kind == floatKind:
		return to.kind == floatKind && from.bits <= to.bits
	case to.kind == floatKind:
		return from.kind == integerKind
	case from.isExact():
		return to.isExact() && from.kind <= to.kind && from.scale <= to.scale && (to.isWide() || !from.isWide())
	}
	return from.kind == to.kind
}

// outcomes marks the parts in which a condition may be false, and then those in which it may be true.
type outcomes [2][]flag

func (j *judge) outcomes(t *term) outcomes {
	if j.isKnown(t) {
		return outcomes{j.truth(t, 0), j.truth(t, 1)}
	}
	switch op := t.operator.(type) {
	case negation:
		o := j.outcomes(t.args[0])
		return outcomes{o[1], o[0]}
	case junction:
		var o outcomes
		d := op.decisive
		o[d], o[d^1] = j.flags.filled(j.rows, 0), j.flags.filled(j.rows, 1)
		for _, arg := range t.args {
			inner := j.outcomes(arg)
			for i := range j.rows {
				o[d][i] |= inner[d][i]
				o[d^1][i] &= inner[d^1][i]
			}
		}
		return o
	case column:
		x := j.span(t)
		return j.unless(x.least, j.inverse(x.most), x)
	case nullTest:
		x := j.span(t.args[0])
		return j.unless(vector{flags: x.onlyNulls}, vector{flags: x.noNulls})
	case ordering:
		x, y := j.span(t.args[0]), j.span(t.args[1])
		return j.unless(j.less(x.most, y.least), j.inverse(j.less(x.least, y.most)), x, y)
	case equality:
		x, y := j.span(t.args[0]), j.span(t.args[1])
		always := j.both(j.equal(x.least, y.most), j.equal(x.most, y.least))
		return j.unless(always, j.either(j.less(x.most, y.least), j.less(y.most, x.least)), x, y)
	case membership:
		x := j.span(t.args[0])
		within := op.within(j.batch, x.least, x.most)
		return j.unless(j.both(within, j.equal(x.least, x.most)), j.inverse(within), x)
	case *pattern:
		x, prefix := j.span(t.args[0]), vector{texts: j.texts.filled(j.rows, op.prefix)}
		beyond := vector{null: x.least.null, flags: mapped(&j.flags, x.least.texts, func(least string) flag {
			return flagOf(least > op.prefix && !strings.HasPrefix(least, op.prefix))
		})}
		return j.unless(j.never(), j.either(j.less(x.most, prefix), beyond), x)
	}
	return j.unless(j.never(), j.never())
}

// isKnown reports whether each column of a term has one value in each part.
func (j *judge) isKnown(t *term) bool {
	if c, ok := t.operator.(column); ok {
		return j.sources[c.slot].data != nil
	}
	return !slices.ContainsFunc(t.args, func(arg *term) bool { return !j.isKnown(arg) })
}

// unless allows both outcomes, but for the parts where a condition is surely always or never true. One whose argument is all nulls has neither.
func (j *judge) unless(always, never vector, args ...span) outcomes {
	o := outcomes{j.flags.take(j.rows), j.flags.take(j.rows)}
	for i := range j.rows {
		o[0][i], o[1][i] = sure(always, i)^1, sure(never, i)^1
		for _, arg := range args {
			o[0][i] &^= arg.onlyNulls[i]
			o[1][i] &^= arg.onlyNulls[i]
		}
	}
	return o
}

// sure takes a null, which comes from an unknown bound, as no.
func sure(v vector, row int) flag { return v.flags[row] &^ flagOf(v.isNull(row)) }

func (j *judge) never() vector { return vector{flags: noFlags[:j.rows]} }

func (j *judge) inverse(v vector) vector {
	return vector{null: v.null, flags: j.inverted(v.flags)}
}

func (j *judge) both(x, y vector) vector {
	out := j.flags.take(j.rows)
	for i := range out {
		out[i] = sure(x, i) & sure(y, i)
	}
	return vector{flags: out}
}

func (j *judge) either(x, y vector) vector {
	out := j.flags.take(j.rows)
	for i := range out {
		out[i] = sure(x, i) | sure(y, i)
	}
	return vector{flags: out}
}

// A span is what is known of a term's values in each part. A null bound is unknown.
type span struct {
	least, most        vector
	noNulls, onlyNulls []flag
}

// distrust forgets bounds that cannot be right: the wrong way round, or NaN, as old writers left them.
func (s *span) distrust(j *judge) {
	wrong := j.both(j.less(s.most, s.least), j.inverse(j.never())).flags
	for i := range s.least.floats {
		wrong[i] |= flagOf(math.IsNaN(s.least.floats[i]) || math.IsNaN(s.most.floats[i]))
	}
	s.least.null, s.most.null = j.eitherNull(s.least, vector{null: wrong}), j.eitherNull(s.most, vector{null: wrong})
}

func (j *judge) span(t *term) span {
	none := noFlags[:j.rows]
	if j.isKnown(t) {
		v := j.evaluate(t)
		null := nullTest{}.evaluate(j.batch, &term{args: []*term{t}})
		return span{v, v, j.inverse(null).flags, null.flags}
	}
	switch op := t.operator.(type) {
	case column:
		return j.columnSpan(&j.columns[op.slot])
	case conversion:
		s, from := j.span(t.args[0]), t.args[0].typ
		s.least, s.most = j.convert(s.least, from, t.typ, t.source), j.convert(s.most, from, t.typ, t.source)
		return s
	case rising:
		s := j.span(t.args[0])
		s.least, s.most = op.run(j.batch, t, s.least), op.run(j.batch, t, s.most)
		return s
	}
	unknown := j.nulls(t.typ)
	return span{unknown, unknown, none, none}
}

func (j *judge) columnSpan(c *columnBounds) span {
	marks := func(known []bool) []flag {
		if len(known) < j.start+j.rows {
			return noFlags[:j.rows]
		}
		return mapped(&j.flags, known[j.start:][:j.rows], flagOf)
	}
	s := span{j.read(c.least), j.read(c.most), marks(c.NoNulls), marks(c.OnlyNulls)}
	s.distrust(j)
	if c.least.to.kind != floatKind || c.rows == numbersOnly {
		return s
	}
	nan, noNaNs := vector{floats: j.floats.filled(j.rows, math.NaN())}, vector{flags: marks(c.NoNaNs)}
	if c.rows == nansOnly {
		return span{nan, nan, s.noNulls, j.either(noNaNs, vector{flags: s.onlyNulls}).flags}
	}
	s.most.null = j.eitherNull(s.most, vector{null: j.inverse(noNaNs).flags})
	return s
}
