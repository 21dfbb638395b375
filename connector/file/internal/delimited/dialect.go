package delimited

import (
	"bytes"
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
}

// dialect is a reading of the head of a file under one delimiter.
type dialect struct {
	*scanner
	lines  []line
	header int   // index in lines
	fault  error // that cut the sample short
}

func sample(s *scanner, head []byte, at int, number int64, final bool) dialect {
	d := dialect{scanner: s}
	if !final {
		head = head[:at+s.cut(head[at:])]
	}
	for gap := false; at < len(head) && len(d.lines) < sampleRows; {
		fields, next, count, err := s.row(head, at, nil)
		if err != nil {
			d.fault = fmt.Errorf("line %d: %w", number+count, err)
			break
		}
		l := line{start: at, end: next, number: number, allQuoted: true, afterGap: gap, comment: head[at] == '#'}
		for _, f := range fields {
			v := f.text(head, new([]byte))
			kind := cell.KindOf(v)
			l.cells, l.kinds = append(l.cells, strings.TrimSpace(string(v))), append(l.kinds, kind)
			l.allQuoted = l.allQuoted && f.quoting != bare
			if kind != cell.Blank {
				l.filled++
			}
			if kind > cell.Word {
				l.typed++
			}
		}
		if gap = l.filled == 0; !gap {
			d.lines = append(d.lines, l)
		}
		at, number = next, number+count
	}
	return d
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
	overData := func(i int) bool { return heads(i) && lines[i+1].typed > 0 }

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
				d.header = i
				return
			}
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
			case i == first && (l.kinds[0] == cell.Blank || (l.filled == filled && (l.filled > 1 || width == 1))):
				return
			case i > first && l.filled >= filled-1 && ((heads(i) && apart) || (fullest == 1 && l.filled > 2 && (heads(i) || l.afterGap))):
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
	candidates := []byte("\t;,|")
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
	var best dialect
	bestScore := -1
	for _, delimiter := range candidates {
		d := sample(newScanner(delimiter, newline), head, at, number, final)
		if t.options.Skip == nil && !t.options.NoHeader {
			d.findHeader()
		}
		for t.options.NoHeader && t.options.Skip == nil && d.header+1 < len(d.lines) && d.lines[d.header].comment && len(d.lines[d.header].cells) == 1 {
			d.header++
		}
		score := 0
		if len(d.lines) > 0 && len(d.lines[d.header].cells) > 1 {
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
