package expr

import (
	"slices"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

var choiceFunctions = map[string]function{
	"coalesce": {1, many, choose(firstKnown{}), true},
	"ifnull":   {2, 2, choose(firstKnown{}), true},
	"least":    {1, many, choose(extreme{}), true},
	"greatest": {1, many, choose(extreme{greatest: true}), true},
	"if":       {3, 3, func(c call) (*term, error) { return bindCase(c.args, c.source) }, true},
	"nullif":   {2, 2, bindNullIf, true},
	"try":      {1, 1, func(c call) (*term, error) { return newTerm(attempt{}, c.args[0].typ, c.source, c.args...) }, false},
}

func choose(op operator) func(call) (*term, error) {
	return func(c call) (*term, error) {
		args, err := blend(c.args, c.source)
		if err != nil {
			return nil, err
		}
		return newTerm(op, args[0].typ, c.source, args...)
	}
}

// bindCase takes each condition with its result, and then the result of ELSE.
func bindCase(args []*term, source string) (*term, error) {
	args = slices.Clone(args)
	last := len(args) - 1
	results := []*term{args[last]} // DuckDB starts from the type of ELSE.
	for i := 1; i < last; i += 2 {
		results = append(results, args[i])
	}
	results, err := blend(results, source)
	if err != nil {
		return nil, err
	}
	args[last] = results[0]
	for i := 0; i < last; i += 2 {
		if args[i], err = condition(args[i]); err != nil {
			return nil, err
		}
		args[i+1] = results[1+i/2]
	}
	return newTerm(branches{}, args[last].typ, source, args...)
}

func bindNullIf(c call) (*term, error) {
	var l logic
	equal := l.bind("=", c.args)
	if l.err != nil {
		return nil, l.err
	}
	return bindCase([]*term{equal, nullConstant(dataType{}), c.args[0]}, c.source)
}

// blend converts terms to the type of a column that may have values of any of them.
func blend(terms []*term, source string) (_ []*term, err error) {
	var common dataType
	var decider *term
	for i, t := range terms {
		if isString(t) || isUntypedNull(t) {
			continue
		}
		typ, ok := t.declared(), t.typ.kind != opaqueKind
		switch {
		case !ok:
			return nil, invalidf("%s is %s", suggest.Quote(t.source), t.typ)
		case decider == nil:
			decider, common = t, typ
		case fitsIn(t, common):
		case i == 1 && fitsIn(decider, typ): // Only a literal that has met no other type still adapts.
			common = typ
		default:
			if common, ok = blendedType(common, typ); !ok {
				return nil, invalidf("%s mixes %s, which is %s, with %s, which is %s; convert one with CAST",
					suggest.Quote(source), suggest.Quote(decider.source), decider.typ, suggest.Quote(t.source), t.typ)
			}
		}
	}
	if decider == nil && slices.ContainsFunc(terms, isString) {
		common = textType
	}
	terms = slices.Clone(terms)
	for i, t := range terms {
		if isString(t) && decider != nil {
			if t, err = stringAs(t.operator.(constant).texts[0], common); err != nil {
				return nil, invalidf("%s is %s, but %w", suggest.Quote(decider.source), decider.typ, err)
			}
			t.source = terms[i].source
		}
		if terms[i], err = castTo(t, common); err != nil {
			return nil, err
		}
	}
	return terms, nil
}

// fitsIn reports whether a term is an integer literal that an integer type holds.
func fitsIn(t *term, typ dataType) bool {
	return t.adapts && t.typ.kind == integerKind && typ.kind == integerKind && typ.holds(t.operator.(constant).exact())
}

func blendedType(a, b dataType) (t dataType, ok bool) {
	if t, ok = commonType(a, b); !ok || a.kind == booleanKind || b.kind == booleanKind {
		return t, ok
	}
	switch t.kind {
	case integerKind:
		if a.unsigned {
			a, b = b, a
		}
		if t.bits, t.unsigned = max(a.bits, b.bits), a.unsigned; b.unsigned && !a.unsigned {
			t.bits = max(a.bits, 2*b.bits)
		}
	case decimalKind:
		whole := max(a.precision()-a.scale, b.precision()-b.scale)
		if a.kind == b.kind { // Of two decimals that need over 38 digits together, DuckDB keeps those before the point.
			t.scale = min(t.scale, maxDigits-whole)
		}
		t = decimalType(whole+t.scale, t.scale)
	default:
	}
	return t, true
}

// A guard is an operator that keeps the failures of some arguments from counting in some rows.
type guard interface {
	// exposed returns the arguments whose failure in any row is the term's.
	exposed(args []*term) []*term
}

// branches is the operator of CASE.
type branches struct{}

func (branches) exposed(args []*term) []*term { return args[:1] }

func (branches) evaluate(b *batch, t *term) vector {
	out, done := b.nulls(t.typ), b.flags.filled(b.rows, 0)
	defer b.settle(done, 1)()
	for args := t.args; slices.Contains(done, 0); args = args[2:] {
		if len(args) == 1 {
			out.overlay(b.evaluate(args[0]), b.inverted(done))
			break
		}
		taken := b.truth(args[0], 1)
		for i := range taken {
			taken[i] &^= done[i]
		}
		if slices.Contains(taken, 1) {
			unsettle := b.settle(taken, 0)
			out.overlay(b.evaluate(args[1]), taken)
			unsettle()
		}
		for i := range taken {
			done[i] |= taken[i]
		}
	}
	return out
}

// firstKnown is the operator of coalesce.
type firstKnown struct{}

func (firstKnown) exposed(args []*term) []*term { return args[:1] }

func (firstKnown) evaluate(b *batch, t *term) vector {
	out := b.nulls(t.typ)
	defer b.settle(out.null, 0)()
	for _, arg := range t.args {
		if out.overlay(b.evaluate(arg), out.null); !slices.Contains(out.null, 1) {
			break
		}
	}
	return out
}

// extreme is the operator of least and greatest, which pass over nulls.
type extreme struct{ greatest bool }

func (e extreme) evaluate(b *batch, t *term) vector {
	out := b.nulls(t.typ)
	for _, arg := range t.args {
		v := b.evaluate(arg)
		low, high := v, out
		if e.greatest {
			low, high = out, v
		}
		better := b.less(low, high).flags
		for i := range better {
			better[i] = (better[i] | out.null[i]) &^ flagOf(v.isNull(i))
		}
		out.overlay(v, better)
	}
	return out
}

// attempt is the operator of try, which gives null where its argument fails.
type attempt struct{}

func (attempt) exposed([]*term) []*term { return nil }

func (attempt) evaluate(b *batch, t *term) vector {
	return b.trap(func() vector { return b.evaluate(t.args[0]) })
}

// nulls returns a vector of nulls, which its maker may change until it hands it on.
func (b *batch) nulls(t dataType) vector { return b.evaluate(nullConstant(t)) }

// overlay copies the marked rows of another vector. The marks may be v's own nulls.
func (v vector) overlay(from vector, marks []flag) {
	copyMarked(v.flags, from.flags, marks)
	copyMarked(v.ints, from.ints, marks)
	copyMarked(v.wides, from.wides, marks)
	copyMarked(v.floats, from.floats, marks)
	copyMarked(v.texts, from.texts, marks)
	if from.null == nil {
		from.null = noFlags[:len(marks)]
	}
	copyMarked(v.null, from.null, marks)
}

func copyMarked[T any](to, from []T, marks []flag) {
	for i, value := range from {
		if marks[i] == 1 {
			to[i] = value
		}
	}
}
