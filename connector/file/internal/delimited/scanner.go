package delimited

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
)

type quoting uint8

const (
	bare quoting = iota
	quoted
	doubled     // quoted, with "" inside
	backslashed // quoted, with \" inside, as Spark and R's write.table have it
)

// span is where a field's text lies, without its quotes and padding.
type span struct {
	start, end uint32
	quoting    quoting
}

// text returns the field's value, which may be appended to scratch.
func (f span) text(data []byte, scratch *[]byte) []byte {
	if f.quoting < doubled {
		return data[f.start:f.end]
	}
	return f.unescape(data[f.start:f.end], scratch)
}

func (f span) unescape(v []byte, scratch *[]byte) []byte {
	escape := byte('"')
	if f.quoting == backslashed {
		escape = '\\'
	}
	out, from := *scratch, len(*scratch)
	for i := 0; i < len(v); i++ {
		if v[i] == escape && i+1 < len(v) && (v[i+1] == '"' || v[i+1] == escape) {
			i++
		}
		out = append(out, v[i])
	}
	*scratch = out
	return out[from:]
}

var (
	errOpenQuote  = errors.New("a quote is opened and never closed")
	errAfterQuote = errors.New(`text follows a closing quote; a quote inside a quoted field is written twice ("")`)
)

// scanner splits text into rows and fields.
type scanner struct {
	delimiter, newline byte
	stop, pad          [256]bool
}

func newScanner(delimiter, newline byte) *scanner {
	s := &scanner{delimiter: delimiter, newline: newline}
	s.stop[delimiter], s.stop['\n'], s.stop['\r'] = true, true, true
	// Spaces as delimiters are padding too, so that a run of them counts once.
	s.pad[' '], s.pad['\t'] = true, delimiter != '\t'
	if delimiter == ' ' {
		s.stop['\t'] = true
	}
	return s
}

// row appends the fields of the row that starts at data[at], and returns where
// the next starts and how many lines that is further on.
func (s *scanner) row(data []byte, at int, fields []span) (_ []span, next int, lines int64, err error) {
	first := len(fields)
	for {
		if fields, at = s.plainFields(data, at, fields); at < 0 {
			return fields, -at, lines + 1, nil
		}
		for at < len(data) && s.pad[data[at]] {
			at++
		}
		var field span
		if at < len(data) && data[at] == '"' {
			var end int
			if field, end, err = s.quoted(data, at); err != nil {
				return fields, at, lines, err
			}
			if field.quoting != bare {
				lines += int64(bytes.Count(data[at:end], []byte{s.newline}))
				at = end
			}
		}
		if field.quoting == bare {
			start := at
			for at < len(data) && !s.stop[data[at]] {
				at++
			}
			end := at
			for end > start && s.pad[data[end-1]] {
				end--
			}
			field = span{start: uint32(start), end: uint32(end)}
		}
		if s.delimiter != ' ' || field.end > field.start || field.quoting != bare || len(fields) == first {
			fields = append(fields, field)
		}
		if at == len(data) {
			return fields, at, lines, nil
		}
		if b := data[at]; b == '\n' || b == '\r' {
			if at++; b == '\r' && at < len(data) && data[at] == '\n' {
				return fields, at + 1, lines + 1, nil
			} else if b == s.newline {
				lines++
			}
			return fields, at, lines, nil
		}
		if at++; len(fields)-first > limit.Columns {
			return fields, at, lines, limit.Errorf("a row has more than %d fields", limit.Columns)
		}
	}
}

// plainFields is a short cut for fields with no quotes or padding, which finds
// their ends eight bytes at a time. It returns where it gave up or, negated,
// where the next row starts.
func (s *scanner) plainFields(data []byte, start int, fields []span) ([]span, int) {
	if s.delimiter == ' ' || s.newline != '\n' {
		return fields, start
	}
	delimiters, most := ones*uint64(s.delimiter), len(fields)+limit.Columns
	for at := start; at+8 <= len(data) && len(fields) < most; at += 8 {
		for found := stopsIn(binary.LittleEndian.Uint64(data[at:]), delimiters); found != 0; found &= found - 1 {
			end := at + bits.TrailingZeros64(found)>>3
			b := data[end]
			if (b != s.delimiter && b != '\n') || (end > start && (data[start] <= '"' || data[end-1] == ' ')) {
				return fields, start
			}
			fields = append(fields, span{start: uint32(start), end: uint32(end)})
			if start = end + 1; b == '\n' {
				return fields, -start
			}
		}
	}
	return fields, start
}

// quoted reads the field that opens with the quote at data[open], and returns
// where it ends. The span is bare if the quote is only text, as in `"Hi" she said`.
func (s *scanner) quoted(data []byte, open int) (field span, end int, err error) {
	field = span{start: uint32(open + 1), quoting: quoted}
	for at := open + 1; ; {
		i := bytes.IndexByte(data[at:], '"')
		if i < 0 {
			return field, 0, errOpenQuote
		}
		at += i + 1
		if field.quoting == backslashed {
			if before := data[:at-1]; (len(before)-len(bytes.TrimRight(before, `\`)))%2 == 1 {
				continue
			}
		} else if at < len(data) && data[at] == '"' {
			field.quoting = doubled
			at++
			continue
		}
		field.end = uint32(at - 1)
		for end = at; end < len(data) && !s.stop[data[end]] && s.pad[data[end]]; {
			end++
		}
		switch {
		case end == len(data) || s.stop[data[end]]:
			return field, end, nil
		case field.quoting == quoted && data[at-2] == '\\':
			field.quoting = backslashed
			continue
		case field.quoting == backslashed || s.hasStop(data[open:at]):
			return field, 0, errAfterQuote
		}
		return span{}, 0, nil
	}
}

func (s *scanner) hasStop(v []byte) bool {
	for _, b := range v {
		if s.stop[b] {
			return true
		}
	}
	return false
}

// cut returns the length of the whole rows at the start of data. It hops from
// quote to quote, and agrees with row on which of them open a field.
func (s *scanner) cut(data []byte) (whole int) {
	for at := 0; at < len(data); {
		quote := len(data)
		if i := bytes.IndexByte(data[at:], '"'); i >= 0 {
			quote = at + i
		}
		for i := quote - 1; i >= at; i-- {
			if data[i] == '\n' || data[i] == '\r' {
				whole = i + 1
				break
			}
		}
		if at = quote + 1; quote == len(data) || !s.opensField(data, quote) {
			continue
		}
		switch field, end, err := s.quoted(data, quote); {
		case errors.Is(err, errOpenQuote):
			return whole
		case err == nil && field.quoting != bare:
			at = end
		case err != nil: // hand it all over, for row to report
			return len(data)
		}
	}
	return whole
}

func (s *scanner) opensField(data []byte, at int) bool {
	for at--; at >= 0 && !s.stop[data[at]]; at-- {
		if !s.pad[data[at]] {
			return false
		}
	}
	return true
}

// ParseDelimiter parses the name of a delimiter. No text gives 0, to detect it.
func ParseDelimiter(text string) (byte, error) {
	named := map[string]byte{"": 0, `\t`: '\t', "tab": '\t', "space": ' ', "comma": ',', "semicolon": ';', "pipe": '|'}
	if b, ok := named[text]; ok {
		return b, nil
	}
	if len(text) != 1 || text[0] >= 0x80 || text == `"` || text == "\n" || text == "\r" {
		return 0, fmt.Errorf("%q is not one ASCII character, tab or space", text)
	}
	return text[0], nil
}
