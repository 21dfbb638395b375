package jsonl

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// ErrSyntax marks text that is not JSON.
var ErrSyntax = errors.New("invalid JSON")

// kind is a set of JSON types.
type kind uint8

const (
	kindNull kind = 1 << iota
	kindBool
	kindNumber
	kindString
	kindArray
	kindObject
)

// token is a value. Those inside an array follow it, as do the keys and values
// of an object, by turns.
type token struct {
	kind       kind
	escaped    bool
	start, end int32 // of its text, with quotes or brackets
	next       int32 // the token after all that it holds
}

// parser reads one row at a time into tokens. The standard decoder is several
// times slower, and refuses the NaN that Python writes.
type parser struct {
	// fixedColumns says that keys without a column are left out, and newKeys has the first few of those.
	fixedColumns bool
	newKeys      []string

	data    []byte
	at      int
	line    int64
	tokens  []token
	scratch []byte
	cells   int // that have been built from data
}

func (p *parser) skipSpace() {
	for ; p.at < len(p.data); p.at++ {
		switch p.data[p.at] {
		case '\n':
			p.line++
		case ' ', '\t', '\r':
		default:
			return
		}
	}
}

// nextRow moves to the start of the next row, if there is one. In an array of rows,
// brackets and commas lie between them. A power cut may leave zero bytes there.
func (p *parser) nextRow(inArray bool) bool {
	for p.skipSpace(); p.at < len(p.data); p.skipSpace() {
		if b := p.data[p.at]; b == '{' {
			break
		} else if b == ',' || b == 0 || (inArray && (b == '[' || b == ']')) {
			p.at++
		} else if n := comment(p.data[p.at:]); n > 0 {
			p.at += n
		} else if bytes.HasPrefix(p.data[p.at:], []byte(text.Mark)) {
			p.at += len(text.Mark)
		} else {
			break
		}
	}
	return p.at < len(p.data)
}

// row parses an object.
func (p *parser) row() error {
	if p.tokens = p.tokens[:0]; p.data[p.at] != '{' {
		return p.expected("a row, which starts with {")
	}
	return p.value(0)
}

// recover moves past a faulty row: to a zero byte, or to the next line that is not a part of it.
// Such a part is indented further than the row was, or closes it.
func (p *parser) recover(start int, line int64) {
	indent := func(at int) int { return len(p.data[at:]) - len(bytes.TrimLeft(p.data[at:], " \t")) }
	own := indent(bytes.LastIndexByte(p.data[:start], '\n') + 1)
	for p.at, p.line = start, line; ; {
		n := bytes.IndexAny(p.data[p.at:], "\n\x00")
		if n < 0 {
			p.at = len(p.data)
			return
		}
		if p.at += n; p.data[p.at] == 0 {
			return
		}
		p.at++
		p.line++
		if next := indent(p.at); next <= own {
			if bytes.HasPrefix(p.data[p.at+next:], []byte{'}'}) {
				p.at += next + 1
			}
			return
		}
	}
}

// comment returns the length of the comment that data starts with, if any.
func comment(data []byte) int {
	if data[0] != '#' && !bytes.HasPrefix(data, []byte("//")) {
		return 0
	}
	line, _, _ := bytes.Cut(data, []byte{'\n'})
	return len(line)
}

func (p *parser) expected(what string) error {
	rest, _, _ := bytes.Cut(p.data[p.at:min(len(p.data), p.at+20)], []byte{'\n'})
	if len(rest) == 0 || rest[0] == 0 {
		return fmt.Errorf("%w: the row is cut short", ErrSyntax)
	}
	return fmt.Errorf("%w: expected %s, and found %s", ErrSyntax, what, suggest.Quote(string(rest)))
}

func (p *parser) take(b byte) bool {
	if p.at < len(p.data) && p.data[p.at] <= ' ' {
		p.skipSpace()
	}
	if p.at < len(p.data) && p.data[p.at] == b {
		p.at++
		return true
	}
	return false
}

func (p *parser) value(depth int) (err error) {
	if p.at < len(p.data) && p.data[p.at] <= ' ' {
		p.skipSpace()
	}
	if p.at == len(p.data) {
		return p.expected("a value")
	}
	index, start := len(p.tokens), p.at
	p.tokens = append(p.tokens, token{})
	k, escaped := kindString, false
	switch p.at++; p.data[start] {
	case '"':
		escaped, err = p.text()
	case '{':
		k, err = kindObject, p.members(depth, '}')
	case '[':
		k, err = kindArray, p.members(depth, ']')
	default:
		p.at = start
		k, err = p.word()
	}
	t := &p.tokens[index]
	t.kind, t.escaped, t.start, t.end, t.next = k, escaped, int32(start), int32(p.at), int32(len(p.tokens))
	return err
}

func (p *parser) members(depth int, end byte) error {
	if depth >= limit.Depth {
		return limit.Errorf("values are nested more than %d deep", limit.Depth)
	}
	for !p.take(end) {
		if end == '}' {
			if p.at == len(p.data) || p.data[p.at] != '"' {
				return p.expected("a key in quotes")
			}
			if err := p.value(depth); err != nil {
				return err
			}
			if !p.take(':') {
				return p.expected("a colon")
			}
		}
		if err := p.value(depth + 1); err != nil {
			return err
		}
		if !p.take(',') && (p.at == len(p.data) || p.data[p.at] != end) {
			return p.expected("a comma or " + string(end))
		}
	}
	return nil
}

// text passes over a string whose opening quote is taken.
func (p *parser) text() (escaped bool, err error) {
	for p.at = skipPlain(p.data, p.at); p.at < len(p.data) && p.data[p.at] != '\n'; p.at = skipPlain(p.data, p.at+1) {
		switch p.data[p.at] {
		case '"':
			p.at++
			return escaped, nil
		case 0:
			return escaped, p.expected("a closing quote")
		case '\\':
			escaped = true
			rest := p.data[p.at+1:]
			if _, ok := codeUnit(p.data[p.at:]); !ok && (len(rest) == 0 || bytes.IndexByte([]byte(`"\/bfnrt`), rest[0]) < 0) {
				return true, p.expected("an escape")
			}
			p.at++
		}
	}
	return escaped, p.expected("a closing quote")
}

// skipPlain passes over bytes that need no thought in a string, eight at a time. It may stop early.
func skipPlain(data []byte, at int) int {
	const ones = 0x0101010101010101
	for ; at+8 <= len(data); at += 8 {
		word := binary.LittleEndian.Uint64(data[at:])
		// Subtracting sets the top bit of the first byte that is a control character, a quote or a backslash.
		if found := ((word - ones*' ') | (word ^ ones*'"' - ones) | (word ^ ones*'\\' - ones)) &^ word & (ones * 0x80); found != 0 {
			return at + bits.TrailingZeros64(found)>>3
		}
	}
	return at
}

// codeUnit reads \uXXXX.
func codeUnit(v []byte) (rune, bool) {
	if len(v) < 6 || v[0] != '\\' || v[1] != 'u' {
		return 0, false
	}
	unit, err := strconv.ParseUint(string(v[2:6]), 16, 16)
	return rune(unit), err == nil
}

func (p *parser) word() (kind, error) {
	end := p.at
	for end < len(p.data) && p.data[end] > ' ' && p.data[end] != ',' && p.data[end] != '}' && p.data[end] != ']' {
		end++
	}
	k := kindNumber
	switch v := p.data[p.at:end]; string(v) {
	case "null":
		k = kindNull
	case "true", "false":
		k = kindBool
	case "NaN", "Infinity", "-Infinity":
	default:
		if !isNumber(v) {
			return k, p.expected("a value")
		}
	}
	p.at = end
	return k, nil
}

func isNumber(v []byte) bool {
	i := 0
	take := func(a, b byte) bool {
		if i < len(v) && (v[i] == a || v[i] == b) {
			i++
			return true
		}
		return false
	}
	digits := func() bool {
		start := i
		for i < len(v) && v[i]-'0' <= 9 {
			i++
		}
		return i > start
	}
	take('-', '-')
	if !digits() || (take('.', '.') && !digits()) {
		return false
	}
	if take('e', 'E') {
		take('+', '-')
		return digits() && i == len(v)
	}
	return i == len(v)
}

// content returns a string's value, or else the token's text. It is valid until
// the next call.
func (p *parser) content(t token) []byte {
	if t.kind != kindString {
		return p.data[t.start:t.end]
	}
	v := p.data[t.start+1 : t.end-1]
	if !t.escaped {
		return v
	}
	out := p.scratch[:0]
	for len(v) > 0 {
		r, isUnit := codeUnit(v)
		switch {
		case isUnit:
			v = v[6:]
			if low, ok := codeUnit(v); ok && utf16.DecodeRune(r, low) != utf8.RuneError {
				r, v = utf16.DecodeRune(r, low), v[6:]
			}
			out = utf8.AppendRune(out, r)
		case v[0] == '\\':
			out, v = append(out, "\"\\/\b\f\n\r\t"[bytes.IndexByte([]byte(`"\/bfnrt`), v[1])]), v[2:]
		default:
			out, v = append(out, v[0]), v[1:]
		}
	}
	p.scratch = out
	return out
}
