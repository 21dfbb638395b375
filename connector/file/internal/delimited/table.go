// Package delimited reads CSV, TSV and their kin. It finds the delimiter and the
// header from the head of the text, and leaves types to package cell.
package delimited

import (
	"bytes"
	"fmt"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/text/option"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Options are the user's overrides, and what is known of a file beforehand.
type Options struct {
	Delimiter       byte // 0 to detect it
	Quotes          Quotes
	Skip            *int // lines above the header; nil to detect them
	SkipAfterHeader *int // lines below it
	NoHeader        bool
	Names           []string // only with NoHeader
	Rules           *cell.Rules

	// Previous is the layout of the input's file before this one, if any.
	Previous *Layout
	// Continues says that this file takes over from that one, as a rotated log does.
	Continues bool
	Live      bool
	Buffers   *Buffers
}

// Buffers is memory that the files of an input take turns to use. The zero value is ready.
type Buffers struct {
	grids   sync.Pool
	columns arrowipc.Pool
}

// Table is the text.Syntax of one delimited file.
type Table struct {
	options Options
	layout  *Layout
	scanner *scanner
	odd     [256]bool
	notes   []text.Note

	guesses []cell.Guess
	remarks remarks

	plans  []cell.Plan // one for each field
	kept   []int       // the fields that are built
	schema *arrow.Schema
}

// New returns the syntax of a file. Its layout is nil if Start is to find it.
func New(options Options, layout *Layout) *Table {
	t := &Table{options: options}
	if layout != nil {
		t.useLayout(layout)
	}
	return t
}

func (t *Table) useLayout(l *Layout) {
	t.layout, t.scanner = l, newScanner(l.Delimiter, l.Newline, t.options.Quotes)
	t.scanner.width = len(l.Names)
	t.odd = t.oddStarts()
}

// Layout returns what Start found, and what the user should know of that.
func (t *Table) Layout() (*Layout, []text.Note) { return t.layout, t.notes }

func (t *Table) Newline() byte  { return t.layout.Newline }
func (t *Table) End(byte) error { return nil }

// cellRun is how many cells of a column go to package cell at once.
const cellRun = 256

// cells returns the values of a column from one row to another, or the first
// cellRun of them. They last until the next call.
func (t *Table) cells(g *grid, data []byte, column, from, to int) [][]byte {
	width, quotes := len(t.layout.Names), bare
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
			cells[i], g.literal[i] = f.text(data, &g.scratch), !t.layout.AllQuoted
		}
	}
	return cells
}

// recycle keeps a grid for another block, without the text that it points to.
func (t *Table) recycle(g *grid) {
	clear(g.cells[:])
	t.options.Buffers.grids.Put(g)
}

// Surveyed returns what the blocks said about each column's type, and about the lines that are not plain rows.
func (t *Table) Surveyed() ([]cell.Guess, []text.Note) {
	if t.guesses == nil {
		forced := t.options.Rules.TypesFor(t.layout.Names)
		t.guesses = make([]cell.Guess, len(forced))
		for i, name := range t.layout.Names {
			t.guesses[i] = cell.NewGuess(t.options.Rules, name, forced[i])
		}
	}
	return t.guesses, t.remarks.notes()
}

// Survey returns the task of taking in a block. It passes the rows that cannot be read to faulty.
func (t *Table) Survey(block text.Block, faulty func([]text.Fault) error) text.Task {
	all, _ := t.Surveyed()
	guesses, settled := make([]cell.Guess, len(all)), make([]bool, len(all))
	for column := range all {
		guesses[column], settled[column] = all[column].Blank(), all[column].Settled()
	}
	var (
		found  remarks
		faults []text.Fault
	)
	work := func() {
		g := t.split(&block)
		defer t.recycle(g)
		found, faults = g.remarks, g.faults
		rows := len(g.lines)
		if g.total {
			rows--
		}
		for column := range guesses {
			guess := &guesses[column]
			for row := 0; row < rows && !settled[column] && !guess.Settled(); row += cellRun {
				guess.ObserveAll(t.cells(g, block.Data, column, row, rows), g.lines[row:])
			}
			if g.total {
				guess.ObserveTotal(t.cells(g, block.Data, column, rows, rows+1)[0], g.lines[rows])
			}
		}
	}
	return text.Task{Work: work, Finish: func() error {
		for column := range all {
			all[column].Merge(&guesses[column])
		}
		t.remarks.merge(&found)
		return faulty(faults)
	}}
}

// Use gives each field's plan, and says which fields make the schema. The others are not converted.
func (t *Table) Use(plans []cell.Plan, kept []int, schema *arrow.Schema) {
	t.plans, t.kept, t.schema, t.guesses = plans, kept, schema, nil
}

// Build returns a block's rows.
func (t *Table) Build(block text.Block, placed bool) text.Rows {
	g := t.split(&block)
	defer t.recycle(g)
	rows := text.Rows{Faults: g.faults, Notes: g.remarks.notes()}
	columns := make([]arrow.Array, len(t.kept))
	for i, column := range t.kept {
		builder := t.buildColumn(g, block.Data, column, &rows)
		rows.AddFolds(i, builder.Folds)
		data := builder.Finish()
		columns[i] = array.MakeFromData(data)
		data.Release()
	}
	rows.Record = array.NewRecord(t.schema, columns, int64(len(g.lines)))
	for _, column := range columns {
		column.Release()
	}
	for _, column := range t.layout.Unnamed {
		t.checkEmpty(g, block.Data, column, &rows)
	}
	for row := 0; placed && row < len(g.lines); row++ {
		rows.Places = append(rows.Places, t.place(g, block.Data, row))
	}
	if width := len(t.layout.Names); t.layout.MaybeUnits > 0 && len(g.lines) > 0 && g.lines[0] <= t.layout.HeaderLine+int64(t.layout.MaybeUnits)+mostUnitRows &&
		2*t.scanner.describe(block.Data, len(block.Data), g.fields[len(g.fields)-width:]).typed >= width {
		rows.Notes = append(rows.Notes, unitsNote(t.layout.MaybeUnits))
	}
	return rows
}

// buildColumn reads a column, with a null for each cell that it adds to the faults.
func (t *Table) buildColumn(g *grid, data []byte, column int, rows *text.Rows) *cell.Builder {
	plan, width, count, size := &t.plans[column], len(t.layout.Names), len(g.lines), 0
	if plan.Type.ID() == arrow.STRING {
		for i := column; i < len(g.fields); i += width {
			size += int(g.fields[i].end - g.fields[i].start)
		}
	}
	builder := cell.NewBuilderFrom(t.options.Buffers.columns.Get, plan, count, size)
	builder.DeferFolds = true
	for row := 0; row < count; {
		good, err := builder.AppendAll(t.cells(g, data, column, row, count), g.literal[:])
		if row += good; err != nil {
			rows.Faults = append(rows.Faults, text.Fault{Place: t.place(g, data, row), Row: row, Built: true, Err: err})
			builder.AppendNull()
			row++
		}
	}
	return builder
}

// checkEmpty finds the values in a column that is left out.
func (t *Table) checkEmpty(g *grid, data []byte, column int, rows *text.Rows) {
	name := t.layout.Names[column]
	for row := 0; row < len(g.lines) && t.plans[column].Type == nil; row++ {
		if f := g.fields[row*len(t.layout.Names)+column]; len(bytes.TrimSpace(data[f.start:f.end])) > 0 {
			err := fmt.Errorf("column %s: it has no name and was empty at first, so it was left out; pass %s", suggest.Quote(name), option.Type(name, "text"))
			rows.Faults = append(rows.Faults, text.Fault{Place: t.place(g, data, row), Row: row, Built: true, Err: err})
		}
	}
}
