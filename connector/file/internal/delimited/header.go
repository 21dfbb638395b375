package delimited

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Start finds the delimiter and the header.
func (t *Table) Start(head []byte, final bool) (int, error) {
	t.notes = nil
	d, as := t.likePrevious(head, final)
	if as == headless {
		return t.withoutHeader(d), nil
	}
	if as == unlike {
		var err error
		if d, err = t.detect(head, final); err != nil {
			return 0, err
		}
	}
	if err := t.checkEnough(&d, final); err != nil {
		return 0, err
	}
	header := d.lines[d.header]
	switch all := strings.Join(header.cells, " "); {
	case strings.ContainsFunc(all, func(r rune) bool { return r < '\a' }):
		return 0, errors.New("it is not text, Parquet or Arrow; if it is text in an unusual encoding, pass `encoding`")
	case !utf8.ValidString(all) && !t.options.NoHeader:
		return 0, fmt.Errorf("line %d: %w: it is not UTF-8, and does not look like Windows-1252; name the encoding, as in `encoding windows-1251` or shift_jis", header.number, text.ErrEncoding)
	case strings.HasPrefix(all, `{"`) && t.options.Delimiter == 0:
		return 0, fmt.Errorf("line %d is JSON, but what is above it is not; remove that", header.number)
	}
	t.layout = &Layout{Delimiter: d.delimiter, Newline: d.newline, Comments: d.lines[0].comment && (d.header > 0 || d.delimiter == ' ')}
	t.noteAbove(&d, head)
	if t.options.NoHeader {
		return t.startWithoutNames(&d, head)
	}
	start, data, err := t.belowHeader(&d, head, final)
	if err == nil && as == unlike {
		err = t.checkHeader(header, data)
	}
	if err != nil {
		return 0, err
	}
	t.layout.Header, t.layout.HeaderLine = lineText(head, header), header.number
	t.adopt(headerNames(header, data, d.delimiter == ' ' || start > header.end), header, data)
	return start, nil
}

func lineText(head []byte, l line) string {
	return strings.TrimRight(string(head[l.start:l.end]), "\r\n")
}

func (t *Table) notef(format string, args ...any) {
	t.notes = append(t.notes, text.Notef(format, args...))
}

// checkEnough reports why the sample does not show a header.
func (t *Table) checkEnough(d *dialect, final bool) error {
	switch {
	case len(d.lines) == 0 && d.fault != nil:
		return d.fault
	case len(d.lines) == 0 && final:
		return text.ErrEmpty
	case len(d.lines) == 0:
		return text.ErrMore
	}
	header, last, rows := d.lines[d.header], d.lines[len(d.lines)-1], d.agreement()
	if !t.options.NoHeader {
		rows--
	}
	previous := t.options.Previous
	onlyTitle := previous != nil && len(previous.Names) > 1 && len(header.cells) == 1 && len(d.lines) <= previous.Above
	switch {
	case final && onlyTitle:
		return text.ErrEmpty
	case final:
	case onlyTitle, d.fault == nil && len(d.lines) < 8 && rows < 1,
		len(d.lines) < sampleRows && last.comment && (len(header.cells) == 1 || (header.comment && last.typed == 0)):
		return text.ErrMore
	}
	return nil
}

// noteAbove accounts for the lines above the header.
func (t *Table) noteAbove(d *dialect, head []byte) {
	header, above := d.lines[d.header], d.lines[:d.header]
	if i := slices.IndexFunc(above, func(l line) bool { return !l.comment }); i >= 0 {
		t.layout.Above = len(above)
		t.notef("the header is taken from line %d, and what is above it (%s) is left out; `skip N` says where the header is", header.number, suggest.Quote(above[i].cells[0]))
	} else if t.options.Skip != nil {
		t.layout.Above = *t.options.Skip
	} else if d.doubtful > 0 && len(above) > 0 && header.typed == 0 {
		t.notef("the header is taken from line %d; if the names are in the comment on line %d, pass `skip %d`", header.number, d.doubtful, d.doubtful-1)
	}
	for _, l := range above {
		if len(l.cells) == len(header.cells) {
			t.layout.Repeats = append(t.layout.Repeats, lineText(head, l))
		}
	}
}

// belowHeader passes over rows of units and the like, and returns where the others start.
func (t *Table) belowHeader(d *dialect, head []byte, final bool) (start int, data []line, err error) {
	header, data := d.lines[d.header], d.lines[d.header+1:]
	start = header.end
	leaveOut := func() {
		t.layout.Repeats = append(t.layout.Repeats, lineText(head, data[0]))
		start, data = max(start, data[0].end), data[1:]
	}
	for range d.below {
		if start = d.lineEnd(head, start); start == len(head) {
			break
		}
	}
	for len(data) > 0 && data[0].start < start {
		leaveOut()
	}
	detects := t.options.Skip == nil && t.options.SkipAfterHeader == nil && d.below == 0
	if !final && len(head) < 1<<20 && ((d.below > 0 && len(data) == 0) ||
		(detects && len(data) > 0 && len(data) <= mostUnitRows && !slices.ContainsFunc(data, func(l line) bool { return !looksLikeUnits(l) }))) {
		return 0, nil, text.ErrMore
	}
	for n := 0; detects && n < mostUnitRows && len(data) > 0; n++ {
		below := data[1:]
		for len(below) > 1 && looksLikeUnits(below[0]) {
			below = below[1:]
		}
		commented := header.comment && data[0].comment && data[0].typed == 0 && len(data[0].cells) == len(header.cells) && len(below) > 0 && below[0].typed > 0
		if !commented && !isUnits(data[0], below) && !t.options.Previous.repeats(lineText(head, data[0])) {
			break
		}
		t.notef("line %d gives units, and is left out; `skip-after-header 0` keeps it as a row", data[0].number)
		leaveOut()
	}
	// Units that are not known as such would make text of every column.
	if t.options.SkipAfterHeader == nil && len(data) > 0 && data[0].typed == 0 && data[0].filled > 1 {
		words := max(1, slices.IndexFunc(data, func(l line) bool { return l.typed > 0 }))
		if len(data) <= mostUnitRows && !final && data[len(data)-1].typed == 0 {
			t.layout.MaybeUnits = int(data[len(data)-1].number - header.number)
		} else if words <= mostUnitRows && data[0].hasValueIn(len(data[0].cells)-1) && wordsOverNumbers(data[0], data[words:]) > 1 {
			t.notes = append(t.notes, unitsNote(int(data[words-1].number-header.number)))
		}
	}
	return start, data, nil
}

func unitsNote(lines int) text.Note {
	return text.Notef("columns of numbers are read as text, since words stand right below the header; if those give units, pass `skip-after-header %d`", lines)
}

// startWithoutNames is the rest of Start for a file that the user says has no header.
func (t *Table) startWithoutNames(d *dialect, head []byte) (int, error) {
	first, data := d.lines[d.header], d.lines[d.header:]
	names, start := slices.Clone(t.options.Names), first.start
	if names == nil {
		names = make([]string, len(first.cells))
	} else if !slices.ContainsFunc(data, func(l line) bool { return len(l.cells) >= len(names) && len(trimEmpty(l.cells)) <= len(names) }) {
		return 0, fmt.Errorf("line %d has %d fields, and `names` gives %d names; give one for each, or if the file is misread pass `delimiter` or `skip`",
			first.number, len(first.cells), len(names))
	} else if len(first.cells) > len(names) && len(trimEmpty(first.cells)) <= len(names) {
		names = append(names, make([]string, len(first.cells)-len(names))...)
	}
	previous := t.options.Previous
	switch {
	case slices.EqualFunc(first.cells, names, strings.EqualFold):
		t.notef("line %d repeats `names`, and is left out", first.number)
		t.layout.Header, start, data = lineText(head, first), first.end, data[1:]
	case overTyped(first, typedColumns(data[1:], len(names))), previous != nil && overTyped(first, previous.Typed):
		t.notef("line %d looks like a header, and is read as a row; if it is one, leave out `no-header` and `names`, or give `names` those very names", first.number)
	}
	t.adopt(names, first, data)
	return start, nil
}

// overTyped reports whether a line has a word in each column of numbers or times, and there is such a column.
func overTyped(l line, typed []bool) bool {
	for i, is := range typed {
		if is && (i >= len(l.cells) || l.kinds[i] != cell.Word || !l.hasValueIn(i)) {
			return false
		}
	}
	return slices.Contains(typed, true)
}

// adopt completes the layout, and gives each column a name of its own.
func (t *Table) adopt(names []string, header line, data []line) {
	l := t.layout
	taken := make(map[string]bool, len(names))
	for _, name := range names {
		taken[name] = true
	}
	numbers := make(map[string]int, len(names)) // the last that was given to each name
	for i, given := range names {
		name := cmp.Or(given, "column"+strconv.Itoa(i+1))
		if given == "" && (!t.options.NoHeader || t.options.Names != nil) {
			l.Unnamed = append(l.Unnamed, i)
		}
		unique := name
		for taken[unique] && (given == "" || numbers[name] > 0) {
			numbers[name] = max(numbers[name], 1) + 1
			unique = name + "_" + strconv.Itoa(numbers[name])
		}
		if given == "" && unique != name {
			delete(numbers, name) // The column that has this name by right may be yet to come.
		} else if numbers[name] = max(numbers[name], 1); unique != name {
			t.notef("several columns are named %s, so the later ones are numbered, as in %s", suggest.Quote(name), suggest.Quote(unique))
		}
		names[i], taken[unique] = unique, true
	}
	l.Bare = !slices.ContainsFunc(data, func(row line) bool { return len(row.cells) == len(names) })
	l.Names, l.Typed = names, typedColumns(data, len(names))
	for i, forced := range t.options.Rules.TypesFor(names) {
		l.Typed[i] = l.Typed[i] && (forced == nil || forced.ID() != arrow.STRING)
	}
	l.AllQuoted = header.allQuoted && slices.ContainsFunc(data, func(l line) bool { return l.typed > 0 }) &&
		!slices.ContainsFunc(data, func(l line) bool { return !l.allQuoted })
	if previous := t.options.Previous; previous != nil && slices.Equal(previous.Names, names) {
		if l.Names = previous.Names; len(data) == 0 { // Thousands of files may share them.
			l.Typed, l.AllQuoted = previous.Typed, previous.AllQuoted
		}
	}
	t.useLayout(l)
}

// checkHeader keeps a first row of data from being lost as a header.
func (t *Table) checkHeader(header line, data []line) error {
	if t.options.Skip != nil || len(data) == 0 {
		return nil
	}
	if len(header.cells) == 1 && t.options.Delimiter == 0 && data[0].typed == 0 {
		if names, words := strings.Fields(header.cells[0]), strings.Fields(data[0].cells[0]); len(names) > 1 && len(names) == len(words) {
			t.notef("it is read as one column; if spaces separate its columns, pass `delimiter space`")
		}
	}
	if header.typed == 0 || len(data[0].kinds) != len(header.kinds) || hasNumbersAsNames(header) {
		return nil
	}
	for i, kind := range header.kinds {
		below := data[0].kinds[i]
		if kind != cell.Blank && below != cell.Blank && ((kind == cell.Word) != (below == cell.Word) || (kind == cell.Time) != (below == cell.Time)) {
			return nil
		}
	}
	return fmt.Errorf("line %d is %w: it looks like data, not like column names; pass `no-header` or `names`, or `skip %d` if it is the header",
		header.number, cell.ErrAmbiguous, header.number-1)
}

// hasNumbersAsNames knows the headers that count, as pandas' do, and those that are years.
func hasNumbersAsNames(header line) bool {
	counting := len(header.cells) > 1
	for i, name := range header.cells {
		counting = counting && (name == strconv.Itoa(i) || header.kinds[0] == cell.Blank)
	}
	return counting || (header.kinds[0] == cell.Word && !slices.ContainsFunc(header.cells[1:], func(name string) bool {
		year, err := strconv.Atoi(name)
		return cell.KindOf([]byte(name)) > cell.Word && (err != nil || year < 1800 || year > 2200)
	}))
}

// headerNames returns a name, perhaps empty, for each field of a row. In a logger's table, a # before the first is no part of it.
func headerNames(header line, data []line, logger bool) []string {
	names := slices.Clone(header.cells)
	if name, ok := strings.CutPrefix(names[0], "# "); ok && header.comment && !strings.HasPrefix(name, "of ") {
		names[0] = name
	} else if header.comment && logger && len(names[0]) > 1 {
		names[0] = strings.TrimPrefix(names[0], "#")
	}
	if len(data) == 0 {
		return names
	}
	// A delimiter may trail the header alone, or every row alone.
	named, width := len(trimEmpty(names)), len(data[0].cells)
	if usual, _ := commonest(data); width != len(names) && usual == len(names) {
		return names
	}
	if width < named || (width > len(names) && slices.ContainsFunc(data, func(l line) bool { return len(trimEmpty(l.cells)) > named })) {
		return names
	}
	return append(names[:min(width, len(names))], make([]string, max(0, width-len(names)))...)
}
