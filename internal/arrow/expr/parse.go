package expr

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// A form is what a node of the syntax tree is. An operator's form is its usual spelling.
type form string

const (
	columnForm   form = "column"
	numberForm   form = "number"
	stringForm   form = "string"
	typedForm    form = "typed" // A type's name, and a string as its argument.
	intervalForm form = "INTERVAL"
	nullForm     form = "NULL"
	trueForm     form = "TRUE"
	falseForm    form = "FALSE"
	orForm       form = "OR"
	andForm      form = "AND"
	notForm      form = "NOT"
	isNullForm   form = "IS NULL"
	isTrueForm   form = "IS TRUE"
	isFalseForm  form = "IS FALSE"
	distinctForm form = "IS DISTINCT FROM"
	betweenForm  form = "BETWEEN"
	inForm       form = "IN"
	likeForm     form = "LIKE"
	ilikeForm    form = "ILIKE"
	negateForm   form = "negate"
	callForm     form = "call"
	caseForm     form = "CASE"
	castForm     form = "CAST"
	tryCastForm  form = "TRY_CAST"
	countForm    form = "count" // INTERVAL (x) UNIT
)

type syntax struct {
	form form
	// text is a name, or the content of a literal.
	text string
	args []*syntax
	// typ is what a cast gives.
	typ dataType
	// source is how the user wrote it, for messages.
	source string
}

var reserved = []string{"AND", "OR", "NOT", "IS", "IN", "BETWEEN", "LIKE", "ILIKE"}

// advice is for what people bring from other languages.
var advice = map[string]string{"&&": "write AND", "--": "comments are not supported"}

// A parser descends by precedence, which is PostgreSQL's. After its first error it
// sees only the end of the text, so that no rule needs to check for one.
type parser struct {
	text    string
	tokens  []token
	lastEnd int
	depth   int
	columns []string
	err     error
}

// Parse checks an expression's syntax.
func Parse(text string) (e *Expr, _ error) {
	if err := parse(text, func(p *parser) { e = p.whole() }); err != nil {
		return nil, err
	}
	return e, nil
}

// parse applies a rule, which must take all of the text.
func parse(text string, rule func(*parser)) error {
	switch {
	case len(text) > maxLength:
		return invalidf("the expression is longer than %d KiB; join with a table of the values instead", maxLength>>10)
	case !utf8.ValidString(text):
		return invalidf("the expression is not UTF-8")
	case strings.TrimSpace(text) == "":
		return invalidf("the expression is empty")
	}
	tokens, err := scan(text)
	if err != nil {
		return err
	}
	p := parser{text: text, tokens: tokens}
	if rule(&p); p.peek(0).kind != endToken {
		p.fail("expected an operator or the end; a name with spaces goes in double quotes")
	}
	return p.err
}

// whole takes the one expression that a text has.
func (p *parser) whole() *Expr {
	start, root := p.peek(0).start, p.expression()
	return &Expr{root: root, text: p.text[start:max(start, p.lastEnd)], columns: p.columns}
}

func (p *parser) peek(ahead int) token { return p.tokens[min(ahead, len(p.tokens)-1)] }

func (p *parser) next() token {
	t := p.peek(0)
	if t.kind != endToken {
		p.tokens, p.lastEnd = p.tokens[1:], t.end
	}
	return t
}

func (p *parser) fail(problem string) {
	t := p.peek(0)
	if better, ok := advice[t.text]; ok && t.kind == symbolToken {
		problem = better
	}
	p.failAt(t.start, problem)
}

func (p *parser) failAt(at int, problem string) {
	if p.err == nil {
		p.err = errorAt(p.text, at, problem)
	}
	p.tokens = p.tokens[len(p.tokens)-1:]
}

// accept takes a series of keywords or symbols, if all of them come next.
func (p *parser) accept(series ...string) bool {
	for i, want := range series {
		if t := p.peek(i); (t.kind != wordToken && t.kind != symbolToken) || !strings.EqualFold(t.text, want) {
			return false
		}
	}
	for range series {
		p.next()
	}
	return true
}

// acceptAny takes one of the choices and returns it, or else returns "".
func (p *parser) acceptAny(choices ...string) string {
	for _, choice := range choices {
		if p.accept(choice) {
			return choice
		}
	}
	return ""
}

func (p *parser) expect(want string) {
	if !p.accept(want) {
		p.fail(fmt.Sprintf("expected %q", want))
	}
}

// node returns a node whose source runs from start to the last token that was taken.
func (p *parser) node(start int, f form, args ...*syntax) *syntax {
	return &syntax{form: f, args: args, source: p.text[start:max(start, p.lastEnd)]}
}

func (p *parser) leaf(start int, f form, text string, args ...*syntax) *syntax {
	s := p.node(start, f, args...)
	s.text = text
	return s
}

func (p *parser) negatedIf(negated bool, s *syntax) *syntax {
	if negated {
		return &syntax{form: notForm, args: []*syntax{s}, source: s.source}
	}
	return s
}

// nested applies a rule that can lead back to its caller.
func (p *parser) nested(rule func() *syntax) *syntax {
	if p.depth++; p.depth > maxDepth {
		p.fail(fmt.Sprintf("the expression nests more than %d deep", maxDepth))
	}
	defer func() { p.depth-- }()
	return rule()
}

func (p *parser) expression() *syntax {
	return p.series(orForm, func() *syntax { return p.series(andForm, p.negation) })
}

func (p *parser) series(f form, operand func() *syntax) *syntax {
	start, args := p.peek(0).start, []*syntax{operand()}
	for p.accept(string(f)) {
		args = append(args, operand())
	}
	if len(args) == 1 {
		return args[0]
	}
	return p.node(start, f, args...)
}

func (p *parser) negation() *syntax {
	if start := p.peek(0).start; p.accept("NOT") {
		return p.node(start, notForm, p.nested(p.negation))
	}
	return p.test()
}

func (p *parser) test() *syntax {
	start, s := p.peek(0).start, p.comparison()
	for p.accept("IS") {
		negated := p.accept("NOT")
		if p.accept("DISTINCT", "FROM") {
			s = p.node(start, distinctForm, s, p.comparison())
		} else if word := p.acceptAny("NULL", "TRUE", "FALSE"); word != "" {
			s = p.node(start, form("IS "+word), s)
		} else {
			p.fail("expected NULL, TRUE, FALSE or DISTINCT FROM")
		}
		s = p.negatedIf(negated, s)
	}
	return s
}

var comparisons = []string{"=", "==", "<>", "!=", "<", "<=", ">", ">="}

func (p *parser) comparison() *syntax {
	start, s := p.peek(0).start, p.membership()
	if symbol := p.acceptAny(comparisons...); symbol != "" {
		s = p.node(start, form(symbol), s, p.membership())
		if t := p.peek(0); t.kind == symbolToken && slices.Contains(comparisons, t.text) {
			p.fail("comparisons cannot be chained; use AND, OR or BETWEEN")
		}
	}
	return s
}

func (p *parser) membership() *syntax {
	start, args := p.peek(0).start, []*syntax{p.operand()}
	negated := p.accept("NOT")
	f := form(p.acceptAny("BETWEEN", "IN", "LIKE", "ILIKE"))
	switch f {
	case betweenForm:
		args = append(args, p.operand())
		p.expect("AND")
		args = append(args, p.operand())
	case inForm:
		p.expect("(")
		for more := true; more; more = p.accept(",") {
			args = append(args, p.nested(p.expression))
		}
		p.expect(")")
	case likeForm, ilikeForm:
		if args = append(args, p.operand()); p.accept("ESCAPE") {
			args = append(args, p.operand())
		}
	default:
		if negated {
			p.fail("expected BETWEEN, IN, LIKE or ILIKE; for nulls, write IS NOT NULL")
		}
		return args[0]
	}
	return p.negatedIf(negated, p.node(start, f, args...))
}

func (p *parser) operand() *syntax { return p.chain(p.sum, "||", "&", "|", "<<", ">>") }

// bareDate would otherwise be a valid subtraction, and select the wrong rows.
var bareDate = regexp.MustCompile(`^\d{4}-\d\d-\d\d\b`)

func (p *parser) sum() *syntax {
	if t := p.peek(0); t.kind == numberToken && bareDate.MatchString(p.text[t.start:]) {
		p.fail("a date goes in single quotes")
	}
	return p.chain(p.product, "+", "-")
}

func (p *parser) product() *syntax { return p.chain(p.power, "*", "/", "//", "%") }

func (p *parser) power() *syntax { return p.chain(p.zoned, "^", "**") }

func (p *parser) zoned() *syntax {
	start, s := p.peek(0).start, p.signed()
	for p.accept("AT", "TIME", "ZONE") {
		s = p.callNode(start, "timezone", p.signed(), s)
	}
	return s
}

func (p *parser) chain(operand func() *syntax, symbols ...string) *syntax {
	start, s := p.peek(0).start, operand()
	for symbol := p.acceptAny(symbols...); symbol != ""; symbol = p.acceptAny(symbols...) {
		s = p.node(start, form(symbol), s, operand())
	}
	return s
}

func (p *parser) signed() *syntax {
	start := p.peek(0).start
	switch sign := p.acceptAny("+", "-"); {
	case sign == "":
		s := p.primary()
		for p.accept("::") {
			s = p.cast(start, castForm, s, p.typeName())
		}
		return s
	case p.peek(0).kind == numberToken && p.peek(1).text != "::": // The sign counts towards the literal's type.
		return p.leaf(start, numberForm, sign+p.next().text)
	case sign == "-":
		return p.node(start, negateForm, p.nested(p.signed))
	}
	return p.nested(p.signed)
}

func (p *parser) primary() *syntax {
	t := p.peek(0)
	if word := p.acceptAny("NULL", "TRUE", "FALSE"); word != "" {
		return p.node(t.start, form(word))
	} else if literal := p.typedLiteral(); literal != nil {
		return literal
	} else if p.accept("CASE") {
		return p.branches(t.start)
	} else if p.accept("(") {
		s := p.nested(p.expression)
		p.expect(")")
		return s
	}
	switch word := strings.ToUpper(t.text); {
	case t.kind == numberToken:
		return p.leaf(t.start, numberForm, p.next().text)
	case t.kind == stringToken:
		return p.leaf(t.start, stringForm, p.next().text)
	case t.kind == wordToken && slices.Contains(reserved, word):
		p.fail(word + " is not expected here; a column of that name goes in double quotes")
	case t.kind == wordToken && p.peek(1).kind == symbolToken && p.peek(1).text == "(":
		return p.call()
	case t.kind == wordToken || t.kind == quotedNameToken:
		return p.column()
	default:
		p.fail("expected a column or a value")
	}
	return p.node(t.start, nullForm)
}

// typedLiteral returns nil unless a value follows the type's name, since columns are often called time or date.
func (p *parser) typedLiteral() *syntax {
	first, second := p.peek(0), p.peek(1)
	name := strings.ToUpper(first.text)
	_, isType := literalTypes[name]
	switch {
	case first.kind != wordToken:
		return nil
	case name == "INTERVAL" && (second.kind == stringToken || second.kind == numberToken):
		p.next()
		text := p.next().text
		if _, isUnit := periodNamed(p.peek(0).text); isUnit && p.peek(0).kind == wordToken {
			text += " " + p.next().text
		}
		return p.leaf(first.start, intervalForm, text)
	case isType && second.kind == stringToken:
		p.next()
	case p.peek(4).kind == stringToken && p.accept("TIMESTAMP", "WITH", "TIME", "ZONE"):
		name = "TIMESTAMPTZ"
	default:
		return nil
	}
	return p.leaf(first.start, typedForm, name, p.primary())
}

func (p *parser) column() *syntax {
	first := p.next()
	parts := []string{first.text}
	for p.accept(".") {
		if t := p.peek(0); t.kind != wordToken && t.kind != quotedNameToken {
			p.fail("expected the name of a field")
		}
		parts = append(parts, p.next().text)
	}
	name := strings.Join(parts, ".")
	if !slices.Contains(p.columns, name) {
		p.columns = append(p.columns, name)
	}
	return p.leaf(first.start, columnForm, name)
}
