// Package delimited reads CSV, TSV and their kin. It finds the delimiter and the
// header from the head of the text, and leaves types to package cell.
package delimited

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// ErrRagged marks a row with more or fewer fields than the header.
var ErrRagged = errors.New("ragged row")

// Options are the user's overrides.
type Options struct {
	Delimiter byte // 0 to detect it
	Skip      *int // lines above the header; nil to detect them
	NoHeader  bool
	Rules     *cell.Rules
	Note      func(string) // hears what the user should know
}

// Table is the text.Syntax of one delimited input.
type Table struct {
	options Options
	scanner *scanner
	header  []byte
	notes   []string

	typed     bool // the first row has numbers or times
	comments  bool // the file starts with comments
	allQuoted bool // the writer quotes everything, so "" is its null

	names   []string
	unnamed []bool
	forced  []arrow.DataType
	guesses []cell.Guess
	skipped skipped

	plans  []cell.Plan
	kept   []int // the fields that are columns
	empty  []int // The columns that are left out, and must stay empty.
	schema *arrow.Schema
	grids  sync.Pool
	pool   arrowipc.Pool
}

// New returns the syntax for one input.
func New(options Options) *Table { return &Table{options: options} }

func (t *Table) Newline() byte       { return t.scanner.newline }
func (t *Table) Cut(data []byte) int { return t.scanner.cut(data) }
func (t *Table) End(byte) error      { return nil }

func (t *Table) name(names []string) {
	t.names, t.unnamed = names, make([]bool, len(names))
	for i, name := range names {
		if name == "" {
			t.names[i], t.unnamed[i] = "column"+strconv.Itoa(i+1), !t.options.NoHeader
		}
	}
	t.forced = t.options.Rules.TypesFor(t.names)
	t.guesses = t.newGuesses()
}

func (t *Table) newGuesses() []cell.Guess {
	guesses := make([]cell.Guess, len(t.names))
	for i := range guesses {
		guesses[i] = cell.NewGuess(t.options.Rules, t.forced[i])
	}
	return guesses
}

// skipped counts lines that were left out and that might have been rows.
type skipped struct{ blank, empty, headers, comments int64 }

// grid holds the fields of a block's rows, row after row.
type grid struct {
	fields  []span
	lines   []int64
	skipped skipped

	cells   [cellRun][]byte
	literal [cellRun]bool
	scratch []byte
}

// cellRun is how many cells of a column go to package cell at once.
const cellRun = 256

// cells returns the values of a column from one row to another, or the first
// cellRun of them. They last until the next call.
func (t *Table) cells(g *grid, data []byte, column, from, to int) [][]byte {
	width, quotes := len(t.names), bare
	fields, cells := g.fields[from*width+column:], g.cells[:min(to-from, cellRun)]
	g.scratch = g.scratch[:0]
	for i := range cells {
		f := &fields[i*width]
		cells[i] = data[f.start:f.end]
		quotes |= f.quoting
	}
	clear(g.literal[:len(cells)])
	for i := 0; quotes != bare && i < len(cells); i++ {
		if f := &fields[i*width]; f.quoting != bare {
			cells[i], g.literal[i] = f.text(data, &g.scratch), !t.allQuoted
		}
	}
	return cells
}

// recycle keeps a grid for another block, without the text that it points to.
func (t *Table) recycle(g *grid) {
	clear(g.cells[:])
	t.grids.Put(g)
}

// oddStarts marks the first bytes of lines that may be left out although they
// have every field: those that start with an empty one, or as the header does.
func (t *Table) oddStarts() *[256]bool {
	odd := t.scanner.stop
	if t.typed && len(t.header) > 0 {
		odd[t.header[0]], odd[bom[0]] = true, true
	}
	return &odd
}

// split returns the block's rows, as far as the first faulty one.
func (t *Table) split(block text.Block) (*grid, error) {
	g, ok := t.grids.Get().(*grid)
	if !ok {
		g = new(grid)
	}
	g.fields, g.lines, g.skipped = g.fields[:0], g.lines[:0], skipped{}
	data, line, width := block.Data, block.Line, len(t.names)
	// Once the short cut has got nowhere, it rests for some rows.
	const rest = 16
	odd, resting := t.oddStarts(), 0
	for at := 0; at < len(data); resting-- {
		if resting <= 0 {
			from := at
			if g.fields, at = t.scanner.plainRows(data, at, width, odd, g.fields); at == from {
				resting = rest
			}
			for range len(g.fields)/width - len(g.lines) {
				g.lines = append(g.lines, line)
				line++
			}
		}
		fields, next, count, err := t.scanner.row(data, at, g.fields)
		if err != nil {
			return g, fmt.Errorf("line %d: %w", line+count, err)
		}
		if row := fields[len(g.fields):]; !t.skips(row, data[at:next], &g.skipped) {
			if len(row) != width {
				return g, t.ragged(line, len(row))
			}
			g.fields, g.lines = fields, append(g.lines, line)
		}
		at, line = next, line+count
	}
	return g, nil
}

// skips reports whether a line is not a row.
func (t *Table) skips(row []span, raw []byte, count *skipped) bool {
	if !slices.ContainsFunc(row, func(f span) bool { return f.end > f.start || (f.quoting != bare && !t.allQuoted) }) {
		if len(row) > 1 {
			count.empty++
		} else if len(t.names) == 1 && row[0].quoting == bare && raw[0] == t.scanner.newline {
			count.blank++
		}
		return len(row) > 1 || row[0].quoting == bare
	}
	if raw[0] == '#' && len(row) != len(t.names) && (t.comments || bytes.HasPrefix(raw, []byte("# "))) {
		count.comments++
		return true
	}
	// Loggers that restart, and files joined by cat, repeat the header.
	if t.typed && len(t.header) > 0 && (raw[0] == t.header[0] || raw[0] == bom[0]) && len(raw) <= len(t.header)+len(bom+"\r\n") &&
		bytes.Equal(bytes.TrimPrefix(bytes.TrimRight(raw, "\r\n"), []byte(bom)), t.header) {
		count.headers++
		return true
	}
	return false
}

const bom = "\ufeff"

func (t *Table) ragged(line int64, fields int) error {
	return fmt.Errorf("line %d: %w: it has %d fields, and the header has %d; mend the row, or if the file is misread pass `delimiter` (now %s) or `skip`",
		line, ErrRagged, fields, len(t.names), strconv.QuoteRune(rune(t.scanner.delimiter)))
}

// Survey gathers what a block says about each column's type.
func (t *Table) Survey(block text.Block) text.Task {
	settled := make([]bool, len(t.guesses))
	for column := range settled {
		settled[column] = t.guesses[column].Settled()
	}
	var (
		guesses []cell.Guess
		count   skipped
		err     error
	)
	work := func() {
		var g *grid
		g, err = t.split(block)
		defer t.recycle(g)
		guesses, count = t.newGuesses(), g.skipped
		for column := range guesses {
			for row := 0; row < len(g.lines) && !settled[column] && !guesses[column].Settled(); row += cellRun {
				guesses[column].ObserveAll(t.cells(g, block.Data, column, row, len(g.lines)), g.lines[row:])
			}
		}
	}
	return text.Task{Work: work, Finish: func() error {
		for column := range t.guesses {
			t.guesses[column].Merge(&guesses[column])
		}
		t.skipped = skipped{t.skipped.blank + count.blank, t.skipped.empty + count.empty, t.skipped.headers + count.headers, t.skipped.comments + count.comments}
		return err
	}}
}

// Resolve settles each column's type.
func (t *Table) Resolve(partial bool) (*arrow.Schema, error) {
	context := cell.Context{Delimiter: t.scanner.delimiter, Partial: partial}
	for i := range t.guesses {
		context.Learn(&t.guesses[i])
	}
	t.plans = make([]cell.Plan, len(t.names))
	for i := range t.guesses {
		// What a trailing delimiter or a spreadsheet's margin leaves is no column.
		if t.unnamed[i] && t.forced[i] == nil && t.guesses[i].Empty() {
			t.empty = append(t.empty, i)
			continue
		}
		var err error
		if t.plans[i], err = t.guesses[i].Resolve(t.names[i], context); err != nil {
			return nil, err
		}
		t.kept, t.notes = append(t.kept, i), append(t.notes, t.plans[i].Note)
	}
	for _, left := range []struct {
		count int64
		what  string
	}{
		{t.skipped.blank, `are blank (the only column's null is written "")`},
		{t.skipped.empty, "hold only delimiters"},
		{t.skipped.headers, "repeat the header"},
		{t.skipped.comments, "are # comments among the rows"},
	} {
		if left.count > 0 {
			t.notes = append(t.notes, fmt.Sprintf("lines that %s are left out: %d", left.what, left.count))
		}
	}
	for _, note := range t.notes {
		if note != "" {
			t.options.Note(note)
		}
	}
	t.guesses = nil
	return t.makeSchema(), nil
}

// KeepText reads a column as text after all.
func (t *Table) KeepText(column int) *arrow.Schema {
	t.plans[t.kept[column]].Type = arrow.BinaryTypes.String
	return t.makeSchema()
}

// Select leaves the cells of other columns as the text that they are.
func (t *Table) Select(places []int) *arrow.Schema {
	kept := make([]int, len(places))
	for i, place := range places {
		kept[i] = t.kept[place]
	}
	t.kept = kept
	return t.makeSchema()
}

func (t *Table) makeSchema() *arrow.Schema {
	fields := make([]arrow.Field, len(t.kept))
	for i, column := range t.kept {
		fields[i] = arrow.Field{Name: t.names[column], Type: t.plans[column].Type, Nullable: true}
	}
	t.schema = arrow.NewSchema(fields, nil)
	return t.schema
}

// Build returns a block's rows.
func (t *Table) Build(block text.Block) (arrow.Record, error) {
	g, fault := t.split(block)
	defer t.recycle(g)
	rows := len(g.lines)
	columns := make([]arrow.Array, 0, len(t.kept))
	for _, column := range slices.Concat(t.kept, t.empty) {
		data, good, err := t.buildColumn(g, block.Data, column, rows)
		if err != nil {
			rows, fault = good, fmt.Errorf("line %d, %w", g.lines[good], err)
		}
		if data != nil {
			columns = append(columns, array.MakeFromData(data))
			data.Release()
		}
	}
	for i, column := range columns {
		if column.Len() > rows {
			columns[i] = array.NewSlice(column, 0, int64(rows))
			column.Release()
		}
	}
	record := array.NewRecord(t.schema, columns, int64(rows))
	for _, column := range columns {
		column.Release()
	}
	return record, fault
}

// buildColumn returns a column as far as its first faulty row, and that row.
func (t *Table) buildColumn(g *grid, data []byte, column, rows int) (arrow.ArrayData, int, error) {
	plan, width, size := &t.plans[column], len(t.names), 0
	if plan.Type == nil || plan.Type.ID() == arrow.STRING {
		for row := range rows {
			f := g.fields[row*width+column]
			if size += int(f.end - f.start); plan.Type == nil && len(bytes.TrimSpace(data[f.start:f.end])) > 0 {
				return nil, row, fmt.Errorf("column %s: it has no name and was empty at first, so it was left out; pass %s",
					suggest.Quote(t.names[column]), cell.TypeSetting(t.names[column], "text"))
			}
		}
	}
	if plan.Type == nil {
		return nil, rows, nil
	}
	builder := cell.NewBuilderFrom(t.pool.Get, plan, rows, size)
	for row := 0; row < rows; row += cellRun {
		if good, err := builder.AppendAll(t.cells(g, data, column, row, rows), g.literal[:]); err != nil {
			return builder.Finish(), row + good, err
		}
	}
	return builder.Finish(), rows, nil
}
