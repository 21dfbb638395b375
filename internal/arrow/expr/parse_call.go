package expr

import (
	"fmt"
	"strconv"
	"strings"
)

// callNode checks the function's name and the number of its arguments.
func (p *parser) callNode(start int, name string, args ...*syntax) *syntax {
	if problem := checkCall(name, len(args)); problem != "" {
		p.failAt(start, problem)
	}
	return p.leaf(start, callForm, name, args...)
}

// call takes a word and the brackets after it.
func (p *parser) call() *syntax {
	first := p.next()
	name, start := strings.ToLower(first.text), first.start
	p.expect("(")
	switch name {
	case "cast", "try_cast":
		value := p.nested(p.expression)
		p.expect("AS")
		t := p.typeName()
		p.expect(")")
		return p.cast(start, form(strings.ToUpper(name)), value, t)
	case "extract":
		part := p.leaf(p.peek(0).start, stringForm, p.next().text)
		p.expect("FROM")
		value := p.nested(p.expression)
		p.expect(")")
		return p.callNode(start, "date_part", part, value)
	case "interval":
		count := p.nested(p.expression)
		p.expect(")")
		if _, isUnit := periodNamed(p.peek(0).text); !isUnit {
			p.fail("expected a unit, as in INTERVAL (delay) MINUTES")
		}
		return p.leaf(start, countForm, p.next().text, count)
	}
	if _, known := functions[name]; !known { // Its arguments may be anything, such as * or °C.
		return p.callNode(start, name)
	}
	var args []*syntax
	if !p.accept(")") {
		for more := true; more; more = p.accept(",") {
			args = append(args, p.nested(p.expression))
		}
		p.expect(")")
	}
	return p.callNode(start, name, args...)
}

func (p *parser) cast(start int, f form, value *syntax, to dataType) *syntax {
	s := p.node(start, f, value)
	s.typ = to
	return s
}

func (p *parser) typeName() dataType {
	switch {
	case p.accept("TIMESTAMP", "WITH", "TIME", "ZONE"):
		return instantType
	case p.accept("DOUBLE", "PRECISION"):
		return doubleType
	}
	t, ok := namedTypes[strings.ToUpper(p.peek(0).text)]
	if !ok {
		p.fail("expected a type, such as BIGINT, DOUBLE, DECIMAL(12, 2), VARCHAR, BOOLEAN, DATE or TIMESTAMP")
	}
	if p.next(); t.kind != decimalKind || !p.accept("(") {
		return t
	}
	digits, scale := p.count(1, maxDigits), 0
	if p.accept(",") {
		scale = p.count(0, digits)
	}
	p.expect(")")
	return decimalType(digits, scale)
}

func (p *parser) count(least, most int) int {
	n, err := strconv.Atoi(p.peek(0).text)
	if err != nil || n < least || n > most {
		p.fail(fmt.Sprintf("expected a number of digits from %d to %d", least, most))
	}
	p.next()
	return n
}

// branches takes what follows CASE. Its node has each condition with its result, and then the result of ELSE.
// WHEN, THEN, ELSE and END are not reserved, since columns are often called end.
func (p *parser) branches(start int) *syntax {
	var subject *syntax
	if !p.accept("WHEN") {
		subject = p.nested(p.expression)
		p.expect("WHEN")
	}
	var args []*syntax
	for more := true; more; more = p.accept("WHEN") {
		test := p.nested(p.expression)
		if subject != nil {
			test = p.node(start, "=", subject, test)
		}
		p.expect("THEN")
		args = append(args, test, p.nested(p.expression))
	}
	otherwise := p.node(start, nullForm)
	if p.accept("ELSE") {
		otherwise = p.nested(p.expression)
	}
	p.expect("END")
	return p.node(start, caseForm, append(args, otherwise)...)
}
