package delimited

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/braid-fabric/braid/internal/format/cell"
	"github.com/braid-fabric/braid/internal/format/text"
	"github.com/braid-fabric/braid/internal/suggest"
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
	var scratch []byte
	for gap := false; at < len(head) && len(d.lines) < sampleRows; {
		fields, next, count, err := s.row(head, at, nil)
		if err != nil {
			d.fault = fmt.Errorf("line %d: %w", number+count, err)
			break
		}
		l := line{start: at, end: next, number: number, allQuoted: true, afterGap: gap, comment: head[at] == '#'}
		for _, f := range fields {
			v := f.text(head, &scratch)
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
			return dialect{}, fmt.Errorf("it ends at line %d, before --skip %d does", number, *t.options.Skip)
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
		return 0, errors.New("it is empty: there is no header to name the columns")
	}
	header, data := d.lines[d.header], d.lines[d.header+1:]
	if strings.ContainsFunc(strings.Join(header.cells, ""), func(r rune) bool { return r < '\a' }) {
		return 0, errors.New("it is not text, Parquet or Arrow; if it is text in an unusual encoding, pass --encoding")
	}
	t.scanner, t.notes = d.scanner, nil
	t.comments = d.header > 0 && d.lines[0].comment
	t.header, t.typed = nil, len(data) > 0 && data[0].typed > 0
	t.allQuoted = header.allQuoted && slices.ContainsFunc(data, func(l line) bool { return l.typed > 0 }) &&
		!slices.ContainsFunc(data, func(l line) bool { return !l.allQuoted })
	if i := slices.IndexFunc(d.lines[:d.header], func(l line) bool { return !l.comment }); i >= 0 {
		t.notes = append(t.notes, fmt.Sprintf("the header is taken from line %d, and what is above it (%s) is left out; --skip N says where the header is",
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
	return header.end, nil
}

// checkHeader keeps a first row of data from being lost as a header.
func (t *Table) checkHeader(header line, data []line) error {
	if t.options.Skip != nil || len(data) == 0 {
		return nil
	}
	if len(header.cells) == 1 && t.options.Delimiter == 0 && data[0].typed == 0 {
		if names, words := strings.Fields(header.cells[0]), strings.Fields(data[0].cells[0]); len(names) > 1 && len(names) == len(words) {
			t.notes = append(t.notes, "it is read as one column; if spaces separate its columns, pass --delimiter space")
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
	return fmt.Errorf("line %d is %w: it looks like data, not like column names; pass --no-header, or --skip %d if it is the header",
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
