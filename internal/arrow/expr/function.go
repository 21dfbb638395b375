package expr

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A function is the rule that binds calls of one name.
type function struct {
	// least and most bound the number of arguments.
	least, most int
	bind        func(call) (*term, error)
	// takesNulls is set unless any null argument makes the result null.
	takesNulls bool
}

const many = math.MaxInt

// functions has every function by its name in lower case. A source may be older than its
// sink, so a name never changes its meaning: the source gives the same rows, or refuses.
var functions = func() map[string]function {
	all := map[string]function{}
	for _, group := range []map[string]function{choiceFunctions, numberFunctions, textFunctions, timeFunctions()} {
		maps.Copy(all, group)
	}
	return all
}()

// checkCall returns what is wrong with a call of so many arguments, or "".
func checkCall(name string, args int) string {
	f, ok := functions[name]
	switch {
	case !ok && aggregateNamed(name) != "":
		return name + " summarises many rows, which only `agg` does; for the values of one row there are least and greatest"
	case !ok:
		problem := "there is no function " + suggest.Quote(name)
		if near := suggest.Nearest(name, slices.Sorted(maps.Keys(functions))); len(near) > 0 {
			problem += " (did you mean " + strings.Join(near, " or ") + "?)"
		}
		return problem + "; a name with brackets goes in double quotes"
	case f.least <= args && args <= f.most:
		return ""
	case f.most == many:
		return name + " needs an argument"
	case f.least < f.most:
		return fmt.Sprintf("%s takes %d or %d arguments, not %d", name, f.least, f.most, args)
	case f.least == 1:
		return fmt.Sprintf("%s takes one argument, not %d", name, args)
	}
	return fmt.Sprintf("%s takes %d arguments, not %d", name, f.least, args)
}

// A call is a use of a function, with its arguments bound.
type call struct {
	name, source string
	args         []*term
}

func (c call) bind() (*term, error) {
	f := functions[c.name]
	if !f.takesNulls && slices.ContainsFunc(c.args, isUntypedNull) {
		return nullConstant(dataType{}), nil
	}
	return f.bind(c)
}

func isUntypedNull(t *term) bool { return t.typ.kind == nullKind }

// with returns the same call on other arguments.
func (c call) with(args ...*term) call { return call{c.name, c.source, args} }

// needs returns the error for an argument that is not what the function wants.
func (c call) needs(want string, arg *term) error {
	hint := ""
	switch {
	case isString(arg):
		hint = "; name the type before a string, as in DATE '2024-06-01'"
	case arg.typ.kind == textKind || want == textType.String():
		hint = "; convert it with CAST"
	}
	return invalidf("%s needs %s, and %s is %s%s", c.name, want, suggest.Quote(arg.source), arg.typ, hint)
}

// word returns an argument that must be text in quotes.
func (c call) word(i int, example string) (string, error) {
	if value, ok := c.args[i].operator.(constant); ok && c.args[i].typ.kind == textKind && !value.isNull(0) {
		return value.texts[0], nil
	}
	return "", invalidf("%s needs text in single quotes, such as '%s', and not %s", c.name, example, suggest.Quote(c.args[i].source))
}

// apply returns a term that runs a kernel on the arguments, once they have the types of the parameters.
func (c call) apply(result dataType, k kernel, parameters ...dataType) (_ *term, err error) {
	args := slices.Clone(c.args)
	for i, arg := range args {
		switch want := parameters[i]; {
		case want.kind == floatKind && !arg.typ.isNumber():
			return nil, c.needs("a number", arg)
		case want.kind == integerKind && arg.typ.kind != integerKind:
			return nil, c.needs("an integer", arg)
		case want.kind == textKind && arg.typ.kind != textKind:
			return nil, c.needs(textType.String(), arg)
		}
		if args[i], err = castTo(arg, parameters[i]); err != nil {
			return nil, err
		}
	}
	return newTerm(k, result, c.source, args...)
}

// A kernel is an operator whose result is null wherever an argument is. It is given an
// output that has those nulls and room for the values. It also sees the arbitrary values of nulls.
type kernel func(b *batch, t *term, args []vector, out vector)

func (k kernel) evaluate(b *batch, t *term) vector {
	args := make([]vector, len(t.args))
	for i, arg := range t.args {
		args[i] = b.evaluate(arg)
	}
	return k.run(b, t, args...)
}

func (k kernel) run(b *batch, t *term, args ...vector) vector {
	out := b.blank(t.typ)
	for _, arg := range args {
		out.null = b.eitherNull(out, arg)
	}
	k(b, t, args, out)
	return out
}

// A rising kernel has one argument, and never reverses the order of two values. So bounds pass through it.
type rising struct{ kernel }

// exactKernel applies a function to each value of an exact type, and fails the rows whose results do not fit.
func exactKernel(f func(int128) (int128, bool)) kernel {
	return func(b *batch, t *term, args []vector, out vector) {
		values := b.widened(args[0])
		b.fillExact(t, out, func(row int) (int128, bool) { return f(values[row]) })
	}
}

// fillExact computes each row of a term of an exact type, and fails those that do not fit.
func (b *batch) fillExact(t *term, out vector, f func(row int) (int128, bool)) {
	least, most := t.typ.limits()
	problem := overflows(t.typ)
	for i := range b.rows {
		value, ok := f(i)
		if !ok || value.Less(least) || most.Less(value) {
			b.fail(out, i, t.source, problem)
		}
		out.setExact(i, value)
	}
}
