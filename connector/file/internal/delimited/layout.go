package delimited

import (
	"slices"
	"strings"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A Layout is what the head of a file shows, and all that is needed to read its rows
// from any of them on. It is not changed once found. Its JSON form is part of a job's state.
type Layout struct {
	Delimiter byte     `json:"delimiter"`
	Newline   byte     `json:"newline"`
	Names     []string `json:"names"`
	// Unnamed lists the columns that the header gives no name.
	Unnamed []int `json:"unnamed,omitempty"`
	// Typed tells which columns start with numbers or times.
	Typed []bool `json:"typed"`

	// Header is the text of that line. A logger that restarts writes it again, with the Repeats around it.
	Header     string   `json:"header,omitempty"`
	HeaderLine int64    `json:"headerLine,omitempty"`
	Repeats    []string `json:"repeats,omitempty"`
	// Above counts the lines of a title or notes above the header.
	Above int `json:"above,omitempty"`
	// MaybeUnits counts the lines below the header, if those were all that had come and held only words.
	MaybeUnits int `json:"maybeUnits,omitempty"`

	Bare      bool `json:"bare,omitempty"`      // No row was seen that fits the header.
	Comments  bool `json:"comments,omitempty"`  // The file starts with comments.
	AllQuoted bool `json:"allQuoted,omitempty"` // The writer quotes everything, so "" is its null.
}

// Valid reports whether a layout that was stored can be used.
func (l *Layout) Valid() bool {
	return len(l.Names) > 0 && len(l.Typed) == len(l.Names) && l.Delimiter != 0 && (l.Newline == '\n' || l.Newline == '\r')
}

func (l *Layout) repeats(line string) bool { return l != nil && slices.Contains(l.Repeats, line) }

// isHeader reports whether a line names mostly these columns, in any order.
func (l *Layout) isHeader(candidate line) bool {
	if slices.Equal(candidate.cells, l.Names) {
		return true
	}
	names, known := make(map[string]bool, len(l.Names)), 0
	for _, name := range l.Names {
		names[strings.ToLower(name)] = true
	}
	for _, name := range candidate.cells {
		if name = strings.ToLower(strings.TrimLeft(name, "# ")); names[name] {
			known++
			delete(names, name)
		}
	}
	return candidate.typed == 0 && 2*known > max(len(l.Names)-len(l.Unnamed), candidate.filled)
}

// isRow reports whether a line fits the columns.
func (l *Layout) isRow(candidate line) bool {
	if len(candidate.cells) != len(l.Names) || candidate.comment {
		return false
	}
	for i, typed := range l.Typed {
		if typed && candidate.kinds[i] == cell.Word && candidate.hasValueIn(i) {
			return false
		}
	}
	return candidate.typed > 0 || !slices.Contains(l.Typed, true)
}

// likeness is how a file resembles the one before it.
type likeness uint8

const (
	unlike likeness = iota
	sameNames
	headless
)

// likePrevious reads the head as the file before it was read, and looks for that one's header or for its rows.
func (t *Table) likePrevious(head []byte, final bool) (dialect, likeness) {
	previous := t.options.Previous
	if previous == nil || (previous.Newline == '\r') == slices.Contains(head, '\n') {
		return dialect{}, unlike
	}
	// Less is left to find out than in a first file, and a folder may have thousands.
	const fewRows = 16
	rows := fewRows + int(min(previous.HeaderLine, sampleRows)) + len(previous.Repeats)
	d := sample(newScanner(previous.Delimiter, previous.Newline, t.options.Quotes), head, 0, 1, final, rows)
	if t.options.NoHeader {
		if t.options.Skip == nil && t.options.Continues && len(d.lines) > 0 && previous.isRow(d.lines[0]) && !previous.isHeader(d.lines[0]) {
			return d, headless
		}
		return dialect{}, unlike
	}
	typed, otherHeader := slices.Contains(previous.Typed, true), false
	for i, l := range d.lines[:min(len(d.lines), rows-fewRows/2)] {
		switch {
		case previous.isHeader(l):
			t.placeHeader(&d, head)
			d.header, d.doubtful = i, 0
			return d, sameNames
		case !previous.isRow(l) || (!typed && i < previous.Above):
			otherHeader = otherHeader || (!l.comment && l.typed == 0 && (l.filled > 1 || len(previous.Names) == 1))
		case otherHeader, !t.options.Continues && (!typed || i > 0 || t.options.Skip != nil || hasNumbersAsNames(l)):
			return dialect{}, unlike
		default:
			d.header = i
			return d, headless
		}
	}
	return dialect{}, unlike
}

// withoutHeader gives a file that starts with a row the columns of the one before it.
func (t *Table) withoutHeader(d dialect) (start int) {
	layout := *t.options.Previous
	layout.HeaderLine, layout.MaybeUnits = 0, 0
	t.useLayout(&layout)
	if !t.options.Continues {
		t.notef("it has no header, so its columns are taken to be those of the file before it; if line %d is the header, pass `skip %d`", d.lines[0].number, d.lines[0].number-1)
	} else if row := d.lines[d.header]; t.options.Previous.HeaderLine > 0 && !slices.Contains(layout.Typed, true) {
		// Among text, a header with other names looks like any row.
		t.notef("it lacks the header of the file before it, so line %d (%s) is taken for a row", row.number, suggest.Quote(row.cells[0]))
	}
	if d.header == 0 || layout.Above < d.header {
		return 0 // What stands above the first row may be the rest of one.
	}
	t.notef("what is above line %d (%s) is left out", d.lines[d.header].number, suggest.Quote(d.lines[0].cells[0]))
	return d.lines[d.header].start
}
