package delimited

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
)

// Quotes says what a quote at the start of a field means.
type Quotes uint8

const (
	// DetectQuotes takes it to open a quoted field, unless the lines that it would swallow are plainly rows.
	DetectQuotes Quotes = iota
	// StrictQuotes always does, as RFC 4180 has it.
	StrictQuotes
	// NoQuotes takes it as text.
	NoQuotes
)

// ParseQuotes parses the name of a way to read quotes.
func ParseQuotes(name string) (Quotes, error) {
	if q, ok := map[string]Quotes{"": DetectQuotes, "strict": StrictQuotes, "none": NoQuotes}[name]; ok {
		return q, nil
	}
	return 0, fmt.Errorf("%q is not strict or none", name)
}

const quoteAdvice = "; if quotes are only text in this file, pass `quotes none`"

var (
	errOpenQuote  = errors.New("a quote is opened and never closed" + quoteAdvice)
	errAfterQuote = errors.New(`text follows a closing quote, or a quote is never closed; a quote inside a quoted field is written twice ("")` + quoteAdvice)
	errRowsInside = errors.New("a quote is opened and never closed before the whole rows behind it; if they are part of the field, pass `quotes strict`" + quoteAdvice)
)

// enoughRows is how many whole rows behind an open quote show that it will not be closed.
const enoughRows = 16

// A doubt is what is odd about a row's quotes.
type doubt uint8

const (
	noDoubt doubt = iota
	// joinedLines is a quoted field whose lines would each be a row.
	joinedLines
	// strayQuote is a quote at the start of a field that is taken as text.
	strayQuote
)

// quoted reads the field that opens with the quote at data[open], and returns where it ends, or where it
// went wrong. The span is bare if the quote is only text, as in `"Hi" she said`.
func (s *scanner) quoted(data []byte, open int) (field span, end int, err error) {
	field = span{start: uint32(open + 1), quoting: quoted}
	for at := open + 1; ; {
		i := bytes.IndexByte(data[at:], '"')
		if i < 0 {
			return field, len(data), errOpenQuote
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
			return field, end, errAfterQuote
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

func (s *scanner) detectsStrays() bool { return s.quotes == DetectQuotes && s.width > 1 }

// canJudge reports whether judge would say the same if more text followed data.
func (s *scanner) canJudge(data []byte, open, end int, err error) bool {
	return bytes.IndexByte(data[end:], s.newline) >= 0 || (s.detectsStrays() && s.rowsBehind(data, open, end) == enoughRows) ||
		(err == nil && bytes.IndexByte(data[end:], '\r') >= 0)
}

// judge decides on a quoted field that went wrong or spans lines. Tab-separated text
// seldom has quoted fields, so there the quote is taken as text where elsewhere it is an error.
func (s *scanner) judge(data []byte, open, end int, err error) (doubt, error) {
	if !s.detectsStrays() {
		return noDoubt, err
	}
	if s.rowsBehind(data, open, end) == enoughRows {
		err = errRowsInside
	}
	if err != nil {
		if s.delimiter == '\t' && len(s.plainSplit(data[s.lineStart(data, open):s.lineEnd(data, open)])) == s.width {
			return strayQuote, nil
		}
		return noDoubt, err
	}
	lines, numbers := 0, make([]int, s.width)
	for at := s.lineStart(data, open); at < end; at, lines = s.lineEnd(data, at), lines+1 {
		cells := s.plainSplit(data[at:s.lineEnd(data, at)])
		if len(cells) != s.width {
			return noDoubt, nil
		}
		for i, v := range cells {
			if cell.KindOf(v) > cell.Word {
				numbers[i]++
			}
		}
	}
	for _, count := range numbers {
		if count == lines && s.delimiter == '\t' {
			return strayQuote, nil
		} else if count == lines {
			return joinedLines, nil
		}
	}
	if s.delimiter == '\t' || lines > 2 || s.width > 2 { // An address of two lines with one comma is common.
		return joinedLines, nil
	}
	return noDoubt, nil
}

// rowsBehind counts, up to enoughRows, the whole lines after that of data[open] and before end that have every field.
func (s *scanner) rowsBehind(data []byte, open, end int) (rows int) {
	for at := s.lineEnd(data, open); at < end && rows < enoughRows; {
		next := s.lineEnd(data[:end], at)
		if line := data[at:next]; data[next-1] == s.newline && len(s.plainSplit(line)) == s.width {
			rows++
		} else if len(bytes.TrimSpace(line)) > 0 {
			break
		}
		at = next
	}
	return rows
}

// plainSplit splits a line as if quotes were text.
func (s *scanner) plainSplit(line []byte) [][]byte {
	if s.delimiter == ' ' {
		return bytes.Fields(line)
	}
	return bytes.Split(line, []byte{s.delimiter})
}

// Stuck reports a quote that holds up the rows behind it.
func (t *Table) Stuck(data []byte) string {
	s := t.scanner
	open := bytes.IndexByte(data, '"')
	if open < 0 || s.cut(data) > 0 || (s.rowsBehind(data, open, len(data)) == 0 && bytes.Count(data, []byte{s.newline}) < enoughRows) {
		return ""
	}
	return "a quote is open, and the lines behind it wait for it to be closed" + quoteAdvice
}
