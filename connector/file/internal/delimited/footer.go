package delimited

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
)

// mostNotes is how many lines of notes may stand below a table.
const mostNotes = 200

// A role is what a line would be if no row followed it.
type role uint8

const (
	aRow role = iota
	aGap
	// aTotal sums up the rows, and fits the columns as they do.
	aTotal
	// aNote cannot be a row, not even one that was cut short.
	aNote
	// aStranger is a note if it stands behind a gap or another note.
	aStranger
)

var (
	summary = regexp.MustCompile(`^(?i:(grand |sub)?totals?|sum|summe|gesamt|totaal|totale|average|mean|minimum|maximum):?$`)
	letters = regexp.MustCompile(`\pL{3}`)
)

// roleOf judges one line, without regard to quotes that span lines.
func (t *Table) roleOf(raw []byte) role {
	raw = raw[zeros(raw):]
	fields, _, err := t.scanner.row(raw, 0, nil)
	if err != nil {
		fields = []span{{end: uint32(len(raw))}}
	}
	l := t.scanner.describe(raw, 0, fields)
	if l.filled == 0 {
		return aGap
	}
	typed, ragged := t.layout.Typed, len(l.cells) != len(t.layout.Names)
	first := slices.IndexFunc(l.kinds, func(k cell.Kind) bool { return k != cell.Blank })
	label := l.cells[first]
	switch {
	case l.kinds[first] != cell.Word || (!ragged && t.isHeaderAgain(raw)):
		return aRow
	case summary.MatchString(label) && l.typed > 0 && (ragged || typed[first]), ragged && label == "```":
		return aNote
	case summary.MatchString(label) && l.typed > 0:
		return aTotal
	case !typed[0] && ragged && l.filled == 1 && strings.Contains(label, ": "):
		return aNote
	case !typed[0] && ragged && l.typed == 0:
		return aStranger
	case !typed[0] || (first > 0 && !ragged) || !l.hasValueIn(first) || (isDigit(label[0]) && !letters.MatchString(label)):
		return aRow
	case l.filled == 1 && !isDigit(label[0]) && strings.ContainsAny(label, " :") && letters.MatchString(label):
		return aNote
	case ragged || l.typed == 0:
		return aStranger
	}
	return aRow
}

func isDigit(b byte) bool { return b-'0' <= 9 }

// tail is the end of some text, as it would be understood if no more followed.
type tail struct {
	notes int // where the notes below the table start
	total int // where a last row of totals starts
	gap   int // where the notes start that stand behind a gap
	other int // where the lines start that are not like rows
}

// tailOf finds what stands below the rows of data. A place that is not there is the end of data.
func (t *Table) tailOf(data []byte) tail {
	none := tail{len(data), len(data), len(data), len(data)}
	found := none
scan:
	for n := 0; found.other > 0 && n < mostNotes && len(t.layout.Names) > 1 && !t.layout.Bare; n++ {
		start := t.scanner.lineStart(data, found.other-1)
		line := bytes.TrimSuffix(bytes.TrimSuffix(data[start:found.other], []byte{'\n'}), []byte{'\r'})
		start += bytes.LastIndexByte(line, '\r') + 1 // It ends a row in any file.
		switch t.roleOf(data[start:found.other]) {
		case aRow:
			break scan
		case aTotal:
			if found.notes == found.other {
				found.total, found.other = start, start
			}
			break scan
		case aGap:
			found.notes, found.gap = start, start
		case aNote:
			found.notes = start
		case aStranger:
		}
		found.other = start
	}
	// The lines may be the end of a quoted field.
	if bytes.IndexByte(data[found.other:], '"') >= 0 && t.scanner.cut(data[:found.other]) != found.other {
		return none
	}
	return found
}

// Cut holds back what would be notes or totals if the text ended there, or a title if the header came again.
func (t *Table) Cut(data []byte, eager bool) int {
	whole := t.scanner.cut(data)
	switch tail := t.tailOf(data[:whole]); {
	case t.layout.Above > 0 && tail.total == whole:
		return tail.other
	case eager:
		return tail.gap
	default:
		return min(tail.notes, tail.total)
	}
}
