package delimited

import (
	"bytes"
	"encoding/binary"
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

// scanner splits text into rows and fields.
type scanner struct {
	delimiter, newline byte
	stop, pad          [256]bool
	quotes             Quotes
	// width is the count of fields in a row, once it is known.
	width int
}

func newScanner(delimiter, newline byte, quotes Quotes) *scanner {
	s := &scanner{delimiter: delimiter, newline: newline, quotes: quotes}
	s.stop[delimiter], s.stop['\n'], s.stop['\r'] = true, true, true
	// Spaces as delimiters are padding too, so that a run of them counts once.
	s.pad[' '], s.pad['\t'] = true, delimiter != '\t'
	if delimiter == ' ' {
		s.stop['\t'] = true
	}
	return s
}

// rowEnd is where a row ends.
type rowEnd struct {
	next  int   // where the next starts
	lines int64 // how many lines further on that is
	doubt doubt
}

// row appends the fields of the row that starts at data[at]. A row with a faulty quote ends with that quote's line.
func (s *scanner) row(data []byte, at int, fields []span) (_ []span, r rowEnd, err error) {
	first := len(fields)
	for {
		if fields, at = s.plainFields(data, at, fields); at < 0 {
			r.next, r.lines = -at, r.lines+1
			return fields, r, nil
		}
		for at < len(data) && s.pad[data[at]] {
			at++
		}
		var field span
		if at < len(data) && data[at] == '"' && s.quotes != NoQuotes {
			end, lines := s.plainQuoted(data, at), 0
			if end > 0 {
				field = span{start: uint32(at + 1), end: uint32(end - 1), quoting: quoted}
			} else if field, end, err = s.quoted(data, at); err == nil && field.quoting != bare {
				lines = bytes.Count(data[at:end], []byte{s.newline})
			}
			if err != nil || lines > 0 {
				var d doubt
				if d, err = s.judge(data, at, end, err); err != nil {
					r.next, r.lines = s.lineEnd(data, at), r.lines+1
					return fields, r, err
				}
				if r.doubt = max(r.doubt, d); d == strayQuote {
					field = span{}
				}
			}
			if field.quoting != bare {
				at, r.lines = end, r.lines+int64(lines)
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
			r.next = at
			return fields, r, nil
		}
		if b := data[at]; b == '\n' || b == '\r' {
			if at++; b == '\r' && at < len(data) && data[at] == '\n' {
				at, b = at+1, s.newline
			}
			if r.next = at; b == s.newline {
				r.lines++
			}
			return fields, r, nil
		}
		if at++; len(fields)-first > limit.Columns {
			r.next = len(data)
			return fields, r, limit.Errorf("a row has more than %d fields", limit.Columns)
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

// lineEnd returns where the line after the one with data[at] starts.
func (s *scanner) lineEnd(data []byte, at int) int {
	if n := bytes.IndexByte(data[at:], s.newline); n >= 0 {
		return at + n + 1
	}
	return len(data)
}

// lineStart returns where the line with data[at] starts.
func (s *scanner) lineStart(data []byte, at int) int {
	return bytes.LastIndexByte(data[:at], s.newline) + 1
}

// cut returns the length of the whole rows at the start of data. It hops from
// quote to quote, and agrees with row on which of them open a field.
func (s *scanner) cut(data []byte) (whole int) {
	if s.newline == '\n' { // The rest of that line end may be yet to come.
		data = bytes.TrimSuffix(data, []byte{'\r'})
	}
	for at, nextLine := 0, 0; at < len(data); {
		quote := len(data)
		switch {
		case s.quotes == NoQuotes:
		case at+1 < len(data) && data[at+1] == '"' && data[at] != '"': // as where every field is quoted
			quote = at + 1
		default:
			if i := bytes.IndexByte(data[at:], '"'); i >= 0 {
				quote = at + i
			}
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
		if end := s.plainQuoted(data, quote); end > 0 {
			at = end
			continue
		}
		if nextLine <= quote {
			nextLine = s.lineEnd(data, quote)
		}
		field, end, err := s.quoted(data, quote)
		if err == nil && (field.quoting == bare || end < nextLine) {
			at = max(at, end)
			continue
		}
		if !s.canJudge(data, quote, end, err) {
			return whole
		}
		if d, err := s.judge(data, quote, end, err); err != nil {
			at = nextLine - 1
		} else if d != strayQuote {
			at = end
		}
	}
	return whole
}

func (s *scanner) opensField(data []byte, at int) bool {
	for at--; at >= 0 && !s.stop[data[at]]; at-- {
		if !s.pad[data[at]] {
			return at+1 >= leastZeros && zeros(data[at+1-leastZeros:at+1]) > 0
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
