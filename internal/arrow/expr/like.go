package expr

import (
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A pattern is the operator of LIKE and ILIKE.
type pattern struct {
	// pieces are the literal text between the wildcards.
	pieces []string
	// general must match too, if the pattern has an underscore.
	general *regexp.Regexp
	// prefix starts every text that matches.
	prefix     string
	ignoreCase bool
}

// bindLike takes the text, the pattern and maybe an escape character.
func bindLike(args []*term, ignoreCase bool) (*term, error) {
	for i, arg := range args {
		switch {
		case arg.typ.kind == nullKind:
			return nullConstant(booleanType), nil
		case arg.typ.kind != textKind:
			return nil, invalidf("LIKE needs text, and %s is %s", suggest.Quote(arg.source), arg.typ)
		case i > 0 && isVariable(arg):
			return nil, invalidf("LIKE needs a pattern in single quotes, not %s", suggest.Quote(arg.source))
		}
	}
	escape := ""
	if len(args) > 2 {
		if escape = args[2].operator.(constant).texts[0]; utf8.RuneCountInString(escape) > 1 {
			return nil, invalidf("ESCAPE takes one character, not %s", suggest.Quote(escape))
		}
	}
	p, err := compilePattern(args[1].operator.(constant).texts[0], escape, ignoreCase)
	if err != nil {
		return nil, err
	}
	return newTerm(p, booleanType, "", args[0])
}

func compilePattern(text, escape string, ignoreCase bool) (_ *pattern, err error) {
	const longest = 1000
	if len(text) > longest {
		return nil, invalidf("the pattern %s is longer than %d bytes", suggest.Quote(text), longest)
	}
	p := &pattern{ignoreCase: ignoreCase}
	piece, general := "", `(?s)^`
	escaped, hasUnderscore := false, false
	for _, r := range text {
		switch c := string(r); {
		case !escaped && c == escape:
			escaped = true
		case !escaped && c == "%":
			p.pieces, piece, general = append(p.pieces, piece), "", general+".*"
		case !escaped && c == "_":
			p.pieces, piece, general, hasUnderscore = append(p.pieces, piece), "", general+".", true
		default:
			if ignoreCase {
				c = strings.ToLower(c)
			}
			piece, general, escaped = piece+c, general+regexp.QuoteMeta(c), false
		}
	}
	if escaped {
		return nil, invalidf("the pattern %s ends with its escape character", suggest.Quote(text))
	}
	if p.pieces = append(p.pieces, piece); !ignoreCase {
		p.prefix = p.pieces[0]
	}
	if hasUnderscore {
		p.general, err = regexp.Compile(general + "$")
	}
	return p, err
}

func (p *pattern) hasPieces(text string) bool {
	last := len(p.pieces) - 1
	text, ok := strings.CutPrefix(text, p.pieces[0])
	if !ok || last == 0 {
		return ok && text == ""
	}
	text, ok = strings.CutSuffix(text, p.pieces[last])
	for i := 1; ok && i < last; i++ {
		_, text, ok = strings.Cut(text, p.pieces[i])
	}
	return ok
}

func (p *pattern) evaluate(b *batch, t *term) vector {
	v, out := b.evaluate(t.args[0]), b.flags.take(b.rows)
	for i, text := range v.texts {
		if p.ignoreCase {
			text = strings.ToLower(text)
		}
		// The pieces must be there in any case, and are much quicker to look for.
		out[i] = flagOf(p.hasPieces(text) && (p.general == nil || p.general.MatchString(text)))
	}
	return vector{null: v.null, flags: out}
}
