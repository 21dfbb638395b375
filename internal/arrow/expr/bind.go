package expr

import (
	"cmp"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A binder turns syntax into terms.
type binder struct {
	schema  *arrow.Schema
	columns []boundColumn
	slots   map[string]int // By the names on a column's path.
	// bound keeps the subject of a CASE from being bound again for each WHEN.
	bound map[*syntax]*term
}

func (b *binder) bind(s *syntax) (*term, error) {
	if t, ok := b.bound[s]; ok {
		return t, nil
	}
	args := make([]*term, len(s.args))
	for i, arg := range s.args {
		var err error
		if args[i], err = b.bind(arg); err != nil {
			if i > 0 && arg.form == columnForm && args[i-1].typ.kind == textKind {
				err = invalidf("%w (text goes in single quotes)", err)
			}
			return nil, err
		}
	}
	t, err := b.bindForm(s, args)
	if err != nil {
		return nil, err
	}
	t.source, b.bound[s] = s.source, t
	return t, nil
}

func (b *binder) bindForm(s *syntax, args []*term) (*term, error) {
	switch s.form {
	case columnForm:
		return b.column(s.text)
	case numberForm:
		return numberLiteral(s.text)
	case stringForm:
		literal := newConstant(textType, vector{texts: []string{s.text}})
		literal.adapts = true
		return literal, nil
	case typedForm:
		return stringAs(s.args[0].text, literalTypes[s.text])
	case intervalForm:
		return intervalLiteral(s.text)
	case nullForm:
		return nullConstant(dataType{}), nil
	case trueForm, falseForm:
		return booleanConstant(flagOf(s.form == trueForm)), nil
	case likeForm, ilikeForm:
		return bindLike(args, s.form == ilikeForm)
	case negateForm:
		return bindNegation(args[0], s.source)
	case callForm:
		return call{s.text, s.source, args}.bind()
	case "^", "**":
		return call{"pow", s.source, args}.bind()
	case "||":
		return bindConcatenation(call{"||", s.source, args}, false)
	case caseForm:
		return bindCase(args, s.source)
	case castForm, tryCastForm:
		return bindCast(args[0], s.typ, s.source, s.form == tryCastForm)
	case countForm:
		return bindCount(call{"INTERVAL", s.source, args}, s.text)
	case "+", "-", "*", "/", "//", "%", "&", "|", "<<", ">>":
		return bindArithmetic(s.form, args[0], args[1], s.source)
	}
	var l logic
	t := l.bind(s.form, args)
	return t, l.err
}

func (b *binder) column(name string) (*term, error) {
	path, err := fieldpath.Find(b.schema, name)
	if err != nil {
		return nil, invalidError{err}
	}
	key := strings.Join(path.Names, "\x00")
	slot, ok := b.slots[key]
	if !ok {
		slot, b.slots[key] = len(b.columns), len(b.columns)
		b.columns = append(b.columns, boundColumn{path, typeOf(path.Field)})
	}
	return &term{operator: column{slot}, typ: b.columns[slot].typ, size: 1, readsRows: true}, nil
}

// newTerm returns a constant if the arguments use no column, unless that fails.
func newTerm(op operator, t dataType, source string, args ...*term) (*term, error) {
	made := &term{operator: op, typ: t, args: args, size: 1, source: source}
	for _, arg := range args {
		made.size, made.readsRows = made.size+arg.size, made.readsRows || arg.readsRows
	}
	if made.size > maxTerms {
		return nil, invalidf("the expression has more than %d terms; IN takes a long list of values as one", maxTerms)
	}
	if g, ok := op.(guard); ok {
		args = g.exposed(args)
	}
	for _, arg := range args {
		made.failure = cmp.Or(made.failure, arg.failure)
	}
	if made.readsRows || made.failure != "" {
		return made, nil
	}
	return fold(made), nil
}

func isVariable(t *term) bool {
	_, isConstant := t.operator.(constant)
	return !isConstant
}

// condition returns a term as a boolean.
func condition(t *term) (*term, error) {
	if t.typ.kind != booleanKind && t.typ.kind != nullKind {
		return nil, invalidf("%s is %s, not a condition; compare it with something", suggest.Quote(t.source), t.typ)
	}
	return convertTo(t, booleanType)
}
