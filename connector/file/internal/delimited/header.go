package delimited

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Start finds the delimiter and the header.
func (t *Table) Start(head []byte, final bool) (int, error) {
	d, err := t.detect(head, final)
	if err != nil {
		return 0, err
	}
	rows := d.agreement()
	if !t.options.NoHeader {
		rows--
	}
	switch {
	case len(d.lines) == 0 && d.fault != nil:
		return 0, d.fault
	case !final && d.fault == nil && len(d.lines) < 8 && rows < 1,
		!final && len(d.lines) > 0 && len(d.lines) < sampleRows && d.lines[len(d.lines)-1].comment && len(d.lines[d.header].cells) == 1:
		return 0, text.ErrMore
	case len(d.lines) == 0:
		return 0, text.ErrEmpty
	}
	header, data := d.lines[d.header], d.lines[d.header+1:]
	if strings.ContainsFunc(strings.Join(header.cells, ""), func(r rune) bool { return r < '\a' }) {
		return 0, errors.New("it is not text, Parquet or Arrow; if it is text in an unusual encoding, pass `encoding`")
	}
	if strings.HasPrefix(header.cells[0], `{"`) && t.options.Delimiter == 0 {
		return 0, fmt.Errorf("line %d is JSON, but what is above it is not; remove that", header.number)
	}
	t.scanner, t.notes = d.scanner, nil
	start := header.end
	if t.options.Skip == nil && !t.options.NoHeader && len(data) > 1 && isUnits(data[0], data[1:]) {
		t.notes = append(t.notes, fmt.Sprintf("line %d gives units, and is left out; `skip %d` keeps it as a row", data[0].number, header.number-1))
		start, data = data[0].end, data[1:]
	}
	t.comments = d.header > 0 && d.lines[0].comment
	t.header, t.typed = nil, len(data) > 0 && data[0].typed > 0
	t.allQuoted = header.allQuoted && slices.ContainsFunc(data, func(l line) bool { return l.typed > 0 }) &&
		!slices.ContainsFunc(data, func(l line) bool { return !l.allQuoted })
	if i := slices.IndexFunc(d.lines[:d.header], func(l line) bool { return !l.comment }); i >= 0 {
		t.notes = append(t.notes, fmt.Sprintf("the header is taken from line %d, and what is above it (%s) is left out; `skip N` says where the header is",
			header.number, suggest.Quote(d.lines[i].cells[0])))
	}
	if t.options.NoHeader {
		t.name(make([]string, len(header.cells)))
		return header.start, nil
	}
	if err := t.checkHeader(header, data); err != nil {
		return 0, err
	}
	t.header = bytes.Clone(bytes.TrimRight(head[header.start:header.end], "\r\n"))
	t.name(headerNames(header, data))
	return start, nil
}

var unit = regexp.MustCompile(`^(\(.+\)|\[.+\]|[%°µμ$€£].{0,5}|deg ?[CF]?|[kmunhMG]?(m|g|s|V|A|W|Pa|Hz|bar|l|L|J|N)[23²³]?(/[a-z]{1,3}[23²³]?)?|[CKFh]|min|sec|pcs|ppm|rpm|dB|UTC|USD|EUR)$`)

// isUnits reports whether l names the units of the numbers in the rows below it.
func isUnits(l line, below []line) bool {
	found := false
	for i, text := range l.cells {
		if text == "" || text == "-" {
			continue
		}
		notNumeric := func(row line) bool { return i >= len(row.kinds) || (row.kinds[i] == cell.Word && row.cells[i] != "NA") }
		if !unit.MatchString(text) || slices.ContainsFunc(below, notNumeric) {
			return false
		}
		found = found || below[0].kinds[i] > cell.Word
	}
	return found && len(l.cells) > 1
}

// checkHeader keeps a first row of data from being lost as a header.
func (t *Table) checkHeader(header line, data []line) error {
	if t.options.Skip != nil || len(data) == 0 {
		return nil
	}
	if len(header.cells) == 1 && t.options.Delimiter == 0 && data[0].typed == 0 {
		if names, words := strings.Fields(header.cells[0]), strings.Fields(data[0].cells[0]); len(names) > 1 && len(names) == len(words) {
			t.notes = append(t.notes, "it is read as one column; if spaces separate its columns, pass `delimiter space`")
		}
	}
	if header.typed == 0 || len(data[0].kinds) != len(header.kinds) {
		return nil
	}
	counting := len(header.cells) > 1 // pandas names columns 0, 1, 2...
	for i, kind := range header.kinds {
		below := data[0].kinds[i]
		if kind != cell.Blank && below != cell.Blank && ((kind == cell.Word) != (below == cell.Word) || (kind == cell.Time) != (below == cell.Time)) {
			return nil
		}
		counting = counting && (header.cells[i] == strconv.Itoa(i) || header.kinds[0] == cell.Blank)
	}
	years := !slices.ContainsFunc(header.cells[1:], func(name string) bool {
		year, err := strconv.Atoi(name)
		return cell.KindOf([]byte(name)) > cell.Word && (err != nil || year < 1800 || year > 2200)
	})
	if counting || (years && header.kinds[0] == cell.Word) {
		return nil
	}
	return fmt.Errorf("line %d is %w: it looks like data, not like column names; pass `no-header`, or `skip %d` if it is the header",
		header.number, cell.ErrAmbiguous, header.number-1)
}

// headerNames returns a name, perhaps empty, for each field of a row.
func headerNames(header line, data []line) []string {
	names := slices.Clone(header.cells)
	if name, ok := strings.CutPrefix(names[0], "# "); ok && header.comment && !strings.HasPrefix(name, "of ") {
		names[0] = name
	}
	if len(data) == 0 {
		return names
	}
	// A delimiter may trail the header alone, or every row alone.
	named, width := len(trimEmpty(names)), len(data[0].cells)
	if width < named || (width > len(names) && slices.ContainsFunc(data, func(l line) bool { return len(trimEmpty(l.cells)) > named })) {
		return names
	}
	return append(names[:min(width, len(names))], make([]string, max(0, width-len(names)))...)
}
