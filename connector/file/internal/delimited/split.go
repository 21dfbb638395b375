package delimited

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/braid-fabric/braid/connector/file/internal/text"
)

var (
	// ErrRagged marks a row with more or fewer fields than the header.
	ErrRagged = errors.New("ragged row")
	// ErrNewHeader marks a header among the rows that orders the columns anew. The rows behind it cannot be read.
	ErrNewHeader = errors.New("the header comes again with its columns in another order; put what follows into a file of its own")

	errCutShort = errors.New("the row is cut short by zero bytes, as a power cut leaves them")
)

// leastZeros is how many zero bytes in a row are a gap in the file rather than a part of its text.
const leastZeros = 2

// zeros returns the length of the gap that data starts with.
func zeros(data []byte) int {
	if len(data) < leastZeros || data[0] != 0 {
		return 0
	}
	if n := len(data) - len(bytes.TrimLeft(data, "\x00")); n >= leastZeros {
		return n
	}
	return 0
}

// grid holds the fields of a block's rows, row after row.
type grid struct {
	fields  []span
	lines   []int64
	faults  []text.Fault
	remarks remarks
	// total says that the last row is one of totals.
	total bool

	cells   [cellRun][]byte
	literal [cellRun]bool
	scratch []byte
}

// newGrid has room for a block like this one, since growing to that would allocate five times as much.
func (t *Table) newGrid(data []byte) *grid {
	const most = 1 << 21 // Quoted fields may hold any number of lines.
	fields := min((bytes.Count(data, []byte{t.layout.Newline})+1)*len(t.layout.Names), len(data), most)
	return &grid{fields: make([]span, 0, fields+fields/16+stretch)}
}

// oddStarts marks the first bytes of lines that may be left out although they
// have every field: those that start with an empty one, or as a header may.
func (t *Table) oddStarts() [256]bool {
	odd := t.scanner.stop
	for _, line := range append([]string{t.layout.Header, text.Mark}, t.layout.Repeats...) {
		if line != "" {
			odd[line[0]] = true
		}
	}
	for _, name := range t.layout.Names {
		if name != "" && t.layout.Header != "" && (t.options.Live || t.layout.Typed[0]) && !isDigit(name[0]) {
			odd[name[0]] = true
		}
	}
	return odd
}

// split returns the block's rows, and those that are faulty.
func (t *Table) split(block *text.Block) *grid {
	g, ok := t.options.Buffers.grids.Get().(*grid)
	if !ok {
		g = t.newGrid(block.Data)
	}
	g.fields, g.lines, g.faults, g.remarks, g.total = g.fields[:0], g.lines[:0], nil, remarks{}, false
	data, line, width := block.Data, block.Line, len(t.layout.Names)
	var notes []byte
	if block.Last {
		tail := t.tailOf(data)
		if g.total = tail.total < len(data); len(bytes.Trim(data[tail.notes:], " \t\r\n\x00\""+string(rune(t.layout.Delimiter)))) > 0 {
			data, notes = data[:tail.notes], data[tail.notes:]
		}
	}
	// Once the short cut has got nowhere, it rests for some rows.
	const rest = 16
	resting, hasZeros := 0, bytes.IndexByte(data, 0) >= 0
	for at := 0; at < len(data); resting-- {
		if resting <= 0 && !block.Flawed() {
			from := at
			if g.fields, at = t.scanner.plainRows(data, at, width, &t.odd, g.fields); at == from && !t.odd[data[at]] {
				resting = rest
			}
			for range len(g.fields)/width - len(g.lines) {
				g.lines = append(g.lines, line)
				line++
			}
		}
		within := data
		if hasZeros {
			within, at = t.passZeros(g, data, at, line)
		}
		if at < len(within) {
			end := t.addRow(g, block, within, at, line)
			at, line = end.next, line+end.lines
		}
	}
	if g.total = g.total && len(g.lines) > 0; g.total {
		g.remarks.add(totals, g.lines[len(g.lines)-1], 1)
	}
	for note := range bytes.SplitSeq(notes, []byte{t.layout.Newline}) {
		if len(bytes.TrimSpace(note)) > 0 {
			g.remarks.add(footNotes, line, 1)
		}
		line++
	}
	return g
}

// passZeros deals with a run of zero bytes in the line at data[at], and returns the text within which to read on, and where.
// Zeros that only pad a field are text. Elsewhere the logger went on behind them, and a row that they follow is not whole.
func (t *Table) passZeros(g *grid, data []byte, at int, line int64) (within []byte, next int) {
	end := len(data)
	if n := bytes.IndexAny(data[at:], "\r\n"); n >= 0 {
		end = at + n
	}
	i := bytes.Index(data[at:end], make([]byte, leastZeros))
	if i < 0 {
		return data, at
	}
	from := at + i
	to := from + zeros(data[from:])
	switch {
	case from == at:
		g.remarks.add(zeroBytes, line, 1)
		return data[:to], to
	case to == len(data) || data[to] == '\n' || data[to] == '\r':
		return data[:from], at
	}
	if fields, _, err := t.scanner.row(data, at, nil); err == nil && len(fields) == len(t.layout.Names) &&
		(t.scanner.stop[data[to]] || slices.ContainsFunc(fields, func(f span) bool { return f.quoting != bare && int(f.start) <= from && to <= int(f.end) })) {
		return data, at
	}
	g.faults = append(g.faults, text.Fault{Place: text.Place{Line: line, Start: at, End: from}, Row: len(g.lines), Err: errCutShort})
	return data[:from], from
}

// addRow takes in the row at data[at], whatever it turns out to be.
func (t *Table) addRow(g *grid, block *text.Block, data []byte, at int, line int64) rowEnd {
	fields, end, err := t.scanner.row(data, at, g.fields)
	row, raw, place := fields[len(g.fields):], data[at:end.next], text.Place{Line: line, Start: at, End: end.next}
	if err == nil && t.skips(g, data, row, raw, line) {
		return end
	}
	switch flaw := block.Flaw(place); {
	case flaw != nil:
		err = flaw
	case err != nil:
	case len(row) != len(t.layout.Names):
		err = fmt.Errorf("%w: it has %d fields, and the header has %d; mend the row, or if the file is misread pass `delimiter` (now %s) or `skip`",
			ErrRagged, len(row), len(t.layout.Names), strconv.QuoteRune(rune(t.layout.Delimiter)))
	case t.odd[raw[0]] && t.isReordered(data, row):
		err = ErrNewHeader
	}
	if err != nil {
		g.faults = append(g.faults, text.Fault{Place: place, Row: len(g.lines), Err: err})
		return end
	}
	switch end.doubt {
	case joinedLines:
		g.remarks.add(joined, line, 1)
	case strayQuote:
		g.remarks.add(strays, line, 1)
	case noDoubt:
	}
	g.fields, g.lines = fields, append(g.lines, line)
	return end
}

// skips reports whether a line is not a row.
func (t *Table) skips(g *grid, data []byte, row []span, raw []byte, line int64) bool {
	l := t.layout
	if !slices.ContainsFunc(row, func(f span) bool { return f.end > f.start || (f.quoting != bare && !l.AllQuoted) }) {
		if len(row) > 1 {
			g.remarks.add(onlyDelimiters, line, 1)
		} else if len(l.Names) == 1 && row[0].quoting == bare && raw[0] == l.Newline {
			g.remarks.add(blanks, line, 1)
		}
		return len(row) > 1 || row[0].quoting == bare
	}
	// Loggers that restart, and files joined by cat, repeat the header and its title.
	if t.odd[raw[0]] && t.isHeaderAgain(raw) {
		g.remarks.add(headers, line, 1)
		for n := 0; n < l.Above && len(g.faults) > 0; n++ {
			last := g.faults[len(g.faults)-1]
			if last.Row < len(g.lines) || errors.Is(last.Err, errCutShort) || t.roleOf(data[last.Start:last.End]) < aNote {
				break
			}
			g.faults = g.faults[:len(g.faults)-1]
		}
		return true
	}
	if raw[0] == '#' && (len(row) != len(l.Names) || (l.Typed[0] && l.Comments)) && (l.Comments || bytes.HasPrefix(raw, []byte("# "))) {
		g.remarks.add(comments, line, 1)
		return true
	}
	return false
}

// isHeaderAgain reports whether a line is the header, or one of those that came with it. A single column of text may hold its own name.
func (t *Table) isHeaderAgain(raw []byte) bool {
	l := t.layout
	line := bytes.TrimPrefix(bytes.TrimRight(raw, "\r\n"), []byte(text.Mark))
	return (len(l.Names) > 1 || l.Typed[0]) && len(line) > 0 &&
		(string(line) == l.Header || slices.ContainsFunc(l.Repeats, func(again string) bool { return string(line) == again }))
}

// isReordered reports whether a row holds all the names, and not in their order.
func (t *Table) isReordered(data []byte, row []span) bool {
	names := t.layout.Names
	first := data[row[0].start:row[0].end]
	if len(names) < 2 || t.layout.Header == "" || !slices.ContainsFunc(names, func(name string) bool { return name == string(first) }) {
		return false
	}
	cells := t.scanner.describe(data, len(data), row).cells
	return !slices.Equal(cells, names) && slices.Equal(slices.Sorted(slices.Values(cells)), slices.Sorted(slices.Values(names)))
}

// place returns where a row of the grid lies.
func (t *Table) place(g *grid, data []byte, row int) text.Place {
	width := len(t.layout.Names)
	start, end := int(g.fields[row*width].start), int(g.fields[(row+1)*width-1].end)
	for start > 0 && !strings.ContainsRune("\n\r\x00", rune(data[start-1])) {
		start--
	}
	for end < len(data) && data[end] != '\n' && data[end] != '\r' {
		end++
	}
	return text.Place{Line: g.lines[row], Start: start, End: end}
}
