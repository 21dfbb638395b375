package expr

import (
	"slices"
	"strings"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A Definition is NAME = EXPR.
type Definition struct {
	Name  string
	Value *Expr
}

// ParseDefinition checks the syntax of NAME = EXPR.
func ParseDefinition(text string) (d Definition, _ error) {
	err := parse(text, func(p *parser) {
		d.Name = p.definedName("level = raw * gain")
		d.Value = p.whole()
	})
	return d, err
}

// An Aggregate is NAME = FUNCTION(EXPR).
type Aggregate struct {
	Name string
	// Function is count, sum, avg, min, max, stddev, first or last.
	Function string
	// Argument is nil for count(*).
	Argument *Expr
}

var (
	aggregates = []string{"count", "sum", "avg", "min", "max", "stddev", "first", "last"}
	// aggregateAliases are other names that DuckDB has for them.
	aggregateAliases = map[string]string{"mean": "avg", "stddev_samp": "stddev"}
)

// aggregateNamed returns "" if a word names no aggregate function.
func aggregateNamed(word string) string {
	if word = strings.ToLower(word); slices.Contains(aggregates, word) {
		return word
	}
	return aggregateAliases[word]
}

// ParseAggregate checks the syntax of NAME = FUNCTION(EXPR) or NAME = count(*).
func ParseAggregate(text string) (a Aggregate, _ error) {
	err := parse(text, func(p *parser) {
		a.Name = p.definedName("mean = avg(level)")
		if a.Function = aggregateNamed(p.peek(0).text); a.Function == "" || p.peek(0).kind != wordToken {
			p.fail("expected one of the functions " + strings.Join(aggregates, ", ") + "; to compute with their results, use `add`")
		}
		p.next()
		p.expect("(")
		if t := p.peek(0); t.kind == wordToken && strings.EqualFold(t.text, "DISTINCT") && p.peek(1).text != ")" {
			p.fail("DISTINCT is not supported; put the column in `by` instead")
		}
		if a.Function != "count" || !p.accept("*") {
			a.Argument = p.whole()
		}
		if p.expect(")"); p.peek(0).kind != endToken {
			p.fail("expected the end; to compute with the function's result, use `add`")
		}
	})
	return a, err
}

func (p *parser) definedName(example string) string {
	name, sign := p.peek(0), p.peek(1)
	if (name.kind != wordToken && name.kind != quotedNameToken) || name.text == "" || sign.kind != symbolToken || sign.text != "=" {
		p.fail("expected a name and an equals sign, as in " + suggest.Quote(example) + "; a name with spaces or dots goes in double quotes")
	}
	p.next()
	p.next()
	return name.text
}
