package delimited

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/text"
)

// sampleRows is how many rows show the dialect; the header lies in their first half.
const sampleRows = 200

// line is a row of the sample that is not blank.
type line struct {
	cells      []string
	kinds      []cell.Kind
	start, end int
	number     int64
	filled     int // cells that are not empty
	typed      int // cells that are numbers or times
	allQuoted  bool
	comment    bool
	afterGap   bool
	padded     bool // with a blank behind a delimiter
}

// hasValueIn reports whether a cell is neither empty nor a word for no value.
func (l *line) hasValueIn(column int) bool {
	return l.kinds[column] != cell.Blank && !(&cell.Rules{}).IsPlaceholder([]byte(l.cells[column]))
}

// isTitleOf reports whether l is a phrase, and next a list of names rather than a phrase with a comma in it.
func (l *line) isTitleOf(next line) bool {
	return len(l.cells) == 1 && strings.Contains(l.cells[0], " ") && next.filled > 1 && !next.padded
}

// typedColumns tells which columns hold mostly numbers or times, in the lines that have them all.
func typedColumns(lines []line, width int) []bool {
	typed, lead := make([]bool, width), make([]int, width)
	for _, l := range lines {
		for i := 0; i < width && len(l.cells) == width && !l.comment; i++ {
			if l.kinds[i] > cell.Word {
				typed[i] = true
				lead[i]++
			} else if l.hasValueIn(i) {
				lead[i]--
			}
		}
	}
	for i := range typed {
		typed[i] = typed[i] && lead[i] >= 0
	}
	return typed
}

// dialect is a reading of the head of a file under one delimiter.
type dialect struct {
	*scanner
	lines  []line
	header int   // index in lines
	fault  error // of the first line that could not be read
	// below is how many lines are known to stand between the header and the rows.
	below int
	// doubtful is the line of a comment that may be the header instead.
	doubtful int64
}

func sample(s *scanner, head []byte, at int, number int64, final bool, rows int) dialect {
	d := dialect{scanner: s, lines: make([]line, 0, min(rows, len(head)/8))}
	if !final {
		head = head[:at+s.cut(head[at:])]
	}
	var fields []span
	for gap := false; at < len(head) && len(d.lines) < rows; {
		at += zeros(head[at:])
		var end rowEnd
		var err error
		if fields, end, err = s.row(head, at, fields[:0]); err != nil {
			if d.fault = cmp.Or(d.fault, fmt.Errorf("line %d: %w", number+end.lines-1, err)); len(d.lines) == 0 {
				break
			}
		} else if l := s.describe(head, at, fields); l.filled > 0 {
			l.end, l.number, l.afterGap, gap = end.next, number, gap, false
			d.lines = append(d.lines, l)
		} else {
			gap = true
		}
		at, number = end.next, number+end.lines
	}
	return d
}

// describe returns the line whose fields these are.
func (s *scanner) describe(data []byte, at int, fields []span) line {
	l := line{start: at, allQuoted: true, comment: at < len(data) && data[at] == '#'}
	if l.comment && s.delimiter == ' ' && len(fields) > 2 && fields[0].end == fields[0].start+1 {
		fields = fields[1:] // In "# x y", as NumPy writes its header, the mark is no name.
	}
	l.cells, l.kinds = make([]string, len(fields)), make([]cell.Kind, len(fields))
	var scratch []byte
	for i, f := range fields {
		v := f.text(data, &scratch)
		l.cells[i], l.kinds[i] = string(bytes.TrimSpace(v)), cell.KindOf(v)
		l.allQuoted = l.allQuoted && f.quoting != bare
		l.padded = l.padded || (i > 0 && data[f.start-1] == ' ')
		if l.kinds[i] != cell.Blank {
			l.filled++
		}
		if l.kinds[i] > cell.Word {
			l.typed++
		}
	}
	return l
}

// commonest returns the usual count of fields in a row, and the most that are
// filled in such a row.
func commonest(lines []line) (width, filled int) {
	counts := map[int]int{}
	for _, l := range lines {
		if n := len(l.cells); !l.comment {
			if counts[n]++; counts[n] > counts[width] || (counts[n] == counts[width] && n > width) {
				width = n
			}
		}
	}
	for _, l := range lines {
		if len(l.cells) == width && !l.comment {
			filled = max(filled, l.filled)
		}
	}
	return width, filled
}

// findHeader passes over comments, titles and notes. It moves on from the first
// line only for a line that is plainly a better header.
func (d *dialect) findHeader() {
	lines := d.lines
	width, filled := commonest(lines)
	heads := func(i int) bool { return lines[i].typed == 0 && i+1 < len(lines) }
	overData := func(i int) bool {
		next := i + 1 + d.below
		for d.below == 0 && next < len(lines) && next <= i+mostUnitRows && len(lines[next].cells) == len(lines[i].cells) && looksLikeUnits(lines[next]) {
			next++
		}
		return heads(i) && next < len(lines) && lines[next].typed > 0
	}

	first := slices.IndexFunc(lines, func(l line) bool { return !l.comment })
	if first < 0 {
		return
	}
	d.header = first
	if first > 0 && !overData(first) && !lines[first].afterGap {
		// "#id,name" is a header, and so is "# x,y" over numbers.
		l := lines[first-1]
		tight := !strings.HasPrefix(l.cells[0], "# ") || l.cells[0] == "#"
		for i := range first {
			if above := lines[i]; len(above.cells) == width && above.filled >= filled-1 && (above.typed == 0 || i == first-1) &&
				((tight && (i == 0 || i == first-1)) || (i == first-1 && lines[first].typed > 0)) {
				if d.header = i; i > 0 && len(lines[i-1].cells) == width && looksLikeUnits(above) {
					d.header--
				}
				return
			}
		}
		if len(l.cells) == width && width > 1 {
			d.doubtful = l.number
		}
	}
	fullest := 0
	for i := first; i < min(len(lines), sampleRows/2); i++ {
		l := lines[i]
		if l.comment {
			continue
		}
		fits := len(l.cells) == width || (l.filled == filled && len(l.cells) >= filled)
		if fits && l.filled > fullest && i+1 < len(lines) && (l.kinds[0] <= cell.Word || i == first) {
			switch apart := l.afterGap || overData(i); {
			case i == first && d.delimiter == ' ' && lines[i+1].afterGap && overData(i+1):
				continue // A title has as many words as it likes.
			case i == first && (l.kinds[0] == cell.Blank || (l.filled == filled && (l.filled > 1 || width == 1))):
				return
			case i > first && l.filled >= filled-1 && ((heads(i) && apart) || (fullest == 1 && (l.filled > 2 || lines[i-1].isTitleOf(l)) && (heads(i) || l.afterGap))):
				// "Author,Ann," may stand over a header that is fuller still.
				if d.header = i; l.filled == filled || overData(i) {
					return
				}
			}
		}
		if fullest = max(fullest, l.filled); fullest >= filled || (i > first && l.kinds[0] > cell.Word && l.filled > 1) {
			return
		}
	}
}

// agreement counts the rows that are as wide as the header, the header included.
func (d *dialect) agreement() (count int) {
	if len(d.lines) == 0 {
		return 0
	}
	header := d.lines[d.header]
	for _, l := range d.lines[d.header:] {
		if len(l.cells) == len(header.cells) || len(trimEmpty(l.cells)) == len(trimEmpty(header.cells)) {
			count++
		}
	}
	return count
}

func trimEmpty(cells []string) []string {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// detect picks the delimiter under which most rows agree with the header.
func (t *Table) detect(head []byte, final bool) (dialect, error) {
	newline := byte('\n')
	if bytes.IndexByte(head, '\n') < 0 && bytes.IndexByte(bytes.TrimSuffix(head, []byte{'\r'}), '\r') >= 0 {
		newline = '\r'
	}
	at, number := 0, int64(1)
	candidates := []byte("\t;,| ")
	if first, _, _ := bytes.Cut(head, []byte{newline}); bytes.HasPrefix(first, []byte("sep=")) && len(bytes.TrimSuffix(first, []byte{'\r'})) == 5 && first[4] != '"' {
		candidates = first[4:5] // Excel's own mark
		if t.options.Skip == nil {
			at, number = min(len(first)+1, len(head)), 2
		}
	}
	if t.options.Delimiter != 0 {
		candidates = []byte{t.options.Delimiter}
	}
	for ; t.options.Skip != nil && number <= int64(*t.options.Skip); number++ {
		i := bytes.IndexByte(head[at:], newline)
		if i < 0 && !final {
			return dialect{}, text.ErrMore
		} else if i < 0 {
			return dialect{}, fmt.Errorf("it ends at line %d, before `skip %d` does", number, *t.options.Skip)
		}
		at += i + 1
	}
	best, bestScore := dialect{}, -1
	for _, delimiter := range candidates {
		guessing := len(candidates) > 1
		if guessing && delimiter != ',' && bytes.IndexByte(head[at:], delimiter) < 0 {
			continue
		}
		if guessing && delimiter == ' ' && !best.mayBeColumns(bestScore) {
			continue
		}
		d := sample(newScanner(delimiter, newline, t.options.Quotes), head, at, number, final, sampleRows)
		t.placeHeader(&d, head)
		score := 0
		if len(d.lines) > 0 && len(d.lines[d.header].cells) > 1 && (!guessing || delimiter != ' ' || d.isColumns()) {
			score = 2 * d.agreement()
		} else if delimiter == ',' {
			score = 1
		}
		if score > bestScore {
			best, bestScore = d, score
		}
	}
	return best, nil
}

// placeHeader finds the header, or without one the first row.
func (t *Table) placeHeader(d *dialect, head []byte) {
	// Campbell Scientific's loggers write the station, the names, the units and the processing.
	campbell := bytes.HasPrefix(head, []byte(`"TOA5"`)) || bytes.HasPrefix(head, []byte("TOA5"+string(rune(d.delimiter))))
	if t.options.SkipAfterHeader != nil {
		d.below = *t.options.SkipAfterHeader
	}
	switch {
	case t.options.NoHeader:
		for t.options.Skip == nil && d.header+1 < len(d.lines) && d.lines[d.header].comment && (len(d.lines[d.header].cells) == 1 || d.delimiter == ' ') {
			d.header++
		}
	case t.options.Skip != nil:
	case campbell && len(d.lines) > 1:
		d.header = 1
	default:
		d.findHeader()
	}
	if campbell && t.options.SkipAfterHeader == nil && len(d.lines) > 0 && d.lines[d.header].number == 2 {
		d.below = 2
	}
}

// mayBeColumns reports whether blanks are worth a try, given the best reading with another delimiter.
func (d *dialect) mayBeColumns(score int) bool {
	if len(d.lines) == 0 {
		return false
	}
	last := d.lines[len(d.lines)-1]
	return score <= len(d.lines) && (len(last.cells) > 1 || last.typed == 0)
}

// isColumns reports whether the lines, split at blanks, are plainly a table of readings and not prose.
func (d *dialect) isColumns() bool {
	width := len(d.lines[d.header].cells)
	typed := 0
	for _, is := range typedColumns(d.lines[(d.header+len(d.lines))/2:], width) {
		if is {
			typed++
		}
	}
	rows := len(d.lines) - d.header
	return typed >= 2 && 2*typed >= width && d.agreement() >= min(rows, max(2, rows*3/4))
}
