package expr

import (
	"cmp"
	"slices"
)

// logic builds conditions from few operators: =, <, IN, IS NULL, NOT, AND and OR.
// It keeps its first error, after which its terms mean nothing.
type logic struct{ err error }

func (l *logic) bind(f form, args []*term) *term {
	switch f {
	case andForm:
		return l.and(args...)
	case orForm:
		return l.or(args...)
	case notForm:
		return l.not(args[0])
	case isNullForm:
		return l.isNull(args[0])
	case isTrueForm:
		return l.isTrue(args[0])
	case isFalseForm:
		return l.isTrue(l.not(args[0]))
	}
	if args, l.err = unify(args...); l.err != nil {
		return nil
	}
	x, y := args[0], args[1]
	switch f {
	case "=", "==":
		return l.make(equality{}, x, y)
	case "<>", "!=":
		return l.not(l.make(equality{}, x, y))
	case "<":
		return l.make(ordering{}, x, y)
	case ">":
		return l.make(ordering{}, y, x)
	case "<=":
		return l.atMost(x, y)
	case ">=":
		return l.atMost(y, x)
	case betweenForm:
		return l.and(l.atMost(y, x), l.atMost(x, args[2]))
	case distinctForm:
		return l.not(l.or(l.isTrue(l.make(equality{}, x, y)), l.and(l.isNull(x), l.isNull(y))))
	}
	return l.in(x, args[1:])
}

func (l *logic) keep(t *term, err error) *term {
	if l.err = cmp.Or(l.err, err); l.err != nil {
		return nullConstant(booleanType)
	}
	return t
}

func (l *logic) make(op operator, args ...*term) *term {
	return l.keep(newTerm(op, booleanType, "", args...))
}

func (l *logic) connect(op operator, args ...*term) *term {
	args = slices.Clone(args)
	for i, arg := range args {
		args[i] = l.keep(condition(arg))
	}
	return l.make(op, args...)
}

func (l *logic) and(args ...*term) *term { return l.connect(junction{decisive: 0}, args...) }
func (l *logic) or(args ...*term) *term  { return l.connect(junction{decisive: 1}, args...) }
func (l *logic) not(x *term) *term       { return l.connect(negation{}, x) }
func (l *logic) isNull(x *term) *term    { return l.make(nullTest{}, x) }
func (l *logic) isTrue(x *term) *term    { return l.and(x, l.not(l.isNull(x))) }

// atMost relies on the order being total, with NaN above all other numbers.
func (l *logic) atMost(x, y *term) *term { return l.not(l.make(ordering{}, y, x)) }

// in looks the constants up in a set, and compares with each of the other choices.
func (l *logic) in(x *term, choices []*term) *term {
	var set membership
	var tests []*term
	for _, choice := range choices {
		if c, ok := choice.operator.(constant); ok && !c.isNull(0) {
			set.add(c)
		} else {
			tests = append(tests, l.make(equality{}, x, choice))
		}
	}
	if len(tests) < len(choices) {
		set.sort()
		tests = append(tests, l.make(set, x))
	}
	return l.or(tests...)
}

// A junction is AND, whose decisive value is false, or OR.
type junction struct{ decisive flag }

func (j junction) evaluate(b *batch, t *term) vector {
	out := vector{flags: b.flags.filled(b.rows, j.decisive^1), null: b.flags.filled(b.rows, 0)}
	defer b.settle(out.flags, j.decisive)()
	for _, arg := range t.args {
		v := b.evaluate(arg)
		null := v.null
		if null == nil {
			null = noFlags[:b.rows]
		}
		for i, f := range v.flags {
			decided := (out.flags[i] ^ j.decisive ^ 1) | (f^j.decisive^1)&^null[i]
			out.flags[i], out.null[i] = decided^j.decisive^1, (out.null[i]|null[i])&^decided
		}
		if !slices.Contains(out.flags, j.decisive^1) {
			break
		}
	}
	return out
}

var noFlags [window]flag

type negation struct{}

func (negation) evaluate(b *batch, t *term) vector {
	v := b.evaluate(t.args[0])
	return vector{null: v.null, flags: b.inverted(v.flags)}
}

func (b *batch) inverted(flags []flag) []flag {
	out := b.flags.take(b.rows)
	for i, f := range flags {
		out[i] = f ^ 1
	}
	return out
}

type nullTest struct{}

func (nullTest) evaluate(b *batch, t *term) vector {
	if v := b.evaluate(t.args[0]); v.null != nil {
		return vector{flags: v.null}
	}
	return vector{flags: noFlags[:b.rows]}
}
