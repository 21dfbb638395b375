package expr

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

type tokenKind uint8

const (
	endToken tokenKind = iota
	wordToken
	quotedNameToken
	stringToken
	numberToken
	symbolToken
)

type token struct {
	kind tokenKind
	// text has no quotes.
	text       string
	start, end int
}

// symbols has each longer symbol before those that it starts with.
var symbols = []string{"<=", ">=", "<>", "!=", "==", "//", "::", "||", "&&", "--", "**", "<<", ">>", "&", "|", "^", "<", ">", "=", "+", "-", "*", "/", "%", "(", ")", ",", "."}

var numberPattern = regexp.MustCompile(`^(\d+(_\d+)*(\.(\d+(_\d+)*)?)?|\.\d+)([eE][-+]?\d+)?`)

func isWordRune(r rune) bool {
	return r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r)
}

// scan splits text into tokens, of which the last is an endToken.
func scan(text string) ([]token, error) {
	var tokens []token
	for at := 0; ; {
		rest := strings.TrimLeftFunc(text[at:], unicode.IsSpace)
		if at = len(text) - len(rest); rest == "" {
			return append(tokens, token{start: at, end: at}), nil
		}
		t, size, problem := scanToken(rest)
		if problem != "" {
			return nil, errorAt(text, at, problem)
		}
		t.start, t.end = at, at+size
		tokens, at = append(tokens, t), t.end
	}
}

func scanToken(rest string) (_ token, size int, problem string) {
	word := func(s string) int { return len(s) - len(strings.TrimLeftFunc(s, isWordRune)) }
	if rest[0] == '\'' || rest[0] == '"' {
		return scanQuoted(rest)
	} else if number := numberPattern.FindString(rest); number != "" && word(rest[len(number):]) > 0 {
		return token{}, 0, "this is not a number; put text and times in single quotes, and such a name in double quotes"
	} else if number != "" {
		return token{kind: numberToken, text: strings.ReplaceAll(number, "_", "")}, len(number), ""
	} else if size := word(rest); size > 0 {
		return token{kind: wordToken, text: rest[:size]}, size, ""
	}
	for _, symbol := range symbols {
		if strings.HasPrefix(rest, symbol) {
			return token{kind: symbolToken, text: symbol}, len(symbol), ""
		}
	}
	return token{}, 0, "this character has no meaning here; put text and times in single quotes, and unusual names in double quotes"
}

// scanQuoted reads up to the closing quote. A doubled quote stands for one.
func scanQuoted(rest string) (_ token, size int, problem string) {
	quote, kind := rest[:1], stringToken
	if quote == `"` {
		kind = quotedNameToken
	}
	for size = 1; ; size++ {
		inside := strings.Index(rest[size:], quote)
		if inside < 0 {
			return token{}, 0, "this quote is never closed"
		}
		if size += inside + 1; !strings.HasPrefix(rest[size:], quote) {
			return token{kind: kind, text: strings.ReplaceAll(rest[1:size-1], quote+quote, quote)}, size, ""
		}
	}
}

func errorAt(text string, at int, problem string) error {
	if at == len(text) {
		return invalidf("at the end of %s: %s", suggest.Quote(text), problem)
	}
	return invalidf("at character %d, %s: %s", utf8.RuneCountInString(text[:at])+1, suggest.Quote(text[at:]), problem)
}
