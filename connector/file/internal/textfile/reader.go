package textfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/delimited"
	"github.com/braid-fabric/braid/connector/file/internal/jsonl"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A Reader gives the batches of one file.
type Reader struct {
	u       *Understanding
	input   Input
	dialect dialect
	layout  string // dialect, encoded; empty until it is asked for
	table   table
	stream  *text.Stream
	syntax  text.Syntax
	clocks  clocks

	at    text.Position // after the batches that have been given
	built arrow.Record  // the next batch
	err   error
}

func (u *Understanding) newReader(in Input, d dialect, stream *text.Stream, syntax text.Syntax, c clocks) (*Reader, error) {
	r := &Reader{u: u, input: in, dialect: d, table: *u.tableFor(d), stream: stream, syntax: syntax, clocks: c, at: stream.Position()}
	if r.table.err != nil {
		return nil, r.table.err
	}
	switch syntax := syntax.(type) {
	case *delimited.Table:
		syntax.Use(r.table.plans, r.table.kept, r.table.built)
	case *jsonl.Table:
		syntax.Use(r.table.plans, r.table.built, &u.options.Rules)
	}
	return r, nil
}

// Schema returns the schema of the batches.
func (r *Reader) Schema() *arrow.Schema { return r.table.schema }

// Select keeps only the columns at some places, and reports whether it could. It must come before the
// first Read. JSON cannot, as every value of a row must be parsed to find the next.
func (r *Reader) Select(places []int) bool {
	syntax, ok := r.syntax.(*delimited.Table)
	if !ok || r.table.combiner != nil {
		return false
	}
	kept, fields := make([]int, len(places)), make([]arrow.Field, len(places))
	for i, place := range places {
		kept[i], fields[i] = r.table.kept[place], r.table.schema.Field(place)
	}
	r.table.kept, r.table.schema = kept, arrow.NewSchema(fields, nil)
	syntax.Use(r.table.plans, kept, r.table.schema)
	return true
}

// Place returns where the reading stands after the batches so far.
func (r *Reader) Place() Place {
	if r.layout == "" || r.dialect.Charset != r.at.Charset {
		r.dialect.Charset = r.at.Charset
		r.layout = string(encode(r.dialect))
	}
	place := Place{Offset: r.at.Offset, Line: r.at.Line, Layout: r.layout}
	if len(r.clocks) > 0 {
		place.Clocks = string(encode(r.clocks))
	}
	return place
}

// Read returns the next batch, which the caller releases, or io.EOF. The rows before a faulty one come before its error.
func (r *Reader) Read() (arrow.Record, error) {
	for r.built == nil {
		if r.err != nil {
			return nil, r.err
		}
		if r.err = r.stream.Step(r.build); r.err == io.EOF && !r.input.Followed { //nolint:errorlint // an error that wraps io.EOF is a failure
			r.err = cmp.Or(r.endClocks(), r.err)
		}
	}
	record := r.built
	r.built = nil
	return record, nil
}

func (r *Reader) build(block text.Block) text.Task {
	var rows text.Rows
	work := func() {
		combiner := r.table.combiner
		if rows = r.syntax.Build(block, combiner != nil || r.u.options.Rules.Zone != nil); combiner == nil {
			return
		}
		parts := rows.Record
		defer parts.Release()
		rows.Record = combiner.Apply(parts, func(row int, err error) {
			rows.Faults = append(rows.Faults, text.Fault{Place: rows.Places[row], Row: row, Built: true, Err: err})
		}, func(column int, folds []cell.Fold) {
			delete(rows.Folds, column)
			rows.AddFolds(column, folds)
		})
	}
	return text.Task{Work: work, Finish: func() error { return r.finish(&block, &rows) }}
}

// finish does what depends on the blocks before, and makes the block's good rows the next batch.
func (r *Reader) finish(block *text.Block, rows *text.Rows) error {
	defer rows.Record.Release()
	if r.input.Live || r.input.Followed { // A finite file's were told when it was learnt.
		r.u.notes.add(r.input.Name, rows.Notes...)
	}
	slices.SortStableFunc(rows.Faults, func(a, b text.Fault) int { return a.Start - b.Start })
	faults, count, end := rows.Faults, int(rows.Record.NumRows()), block.End()
	var failure error
	if i := slices.IndexFunc(faults, r.u.stops); i >= 0 {
		count, end, failure, faults = faults[i].Row, r.stream.Before(block, faults[i].Place), explain(faults[i]), faults[:i]
		if r.u.options.Stateful {
			failure = fmt.Errorf("%w (with `state`, a reading flag other than `bad-rows` and `fixed-columns` needs a new state folder)", failure)
		}
	}
	faults = slices.CompactFunc(faults, func(a, b text.Fault) bool { return a.Start == b.Start })
	if err := r.settleClocks(rows, count); err != nil {
		return err
	}
	if err := r.setAside(block, faults); err != nil {
		return err
	}
	record, err := without(rows.Record, count, faults)
	if err != nil {
		return err
	}
	r.built, r.at = record, end
	return failure
}

func (r *Reader) setAside(block *text.Block, faults []text.Fault) error {
	if len(faults) == 0 {
		return nil
	}
	bad := make([]BadRow, len(faults))
	for i, fault := range faults {
		bad[i] = BadRow{File: r.input.Name, Line: fault.Line, Reason: fault.Err.Error(), Text: block.Original(fault.Place)}
	}
	return r.u.options.BadRows(bad)
}

// without returns the first rows of a record, but for the stand-ins of faulty ones. It returns nil for no rows.
func without(record arrow.Record, count int, faults []text.Fault) (arrow.Record, error) {
	faults = slices.DeleteFunc(faults, func(f text.Fault) bool { return !f.Built || f.Row >= count })
	switch {
	case count == len(faults):
		return nil, nil
	case len(faults) == 0 && count == int(record.NumRows()):
		record.Retain()
		return record, nil
	}
	good := make([]int32, 0, count)
	for row := range count {
		if len(faults) > 0 && faults[0].Row == row {
			faults = faults[1:]
		} else {
			good = append(good, int32(row))
		}
	}
	return take.Rows(memory.DefaultAllocator, record, good)
}

// settleClocks tells the two passes through a repeated hour apart, in the first rows of each column of local times.
func (r *Reader) settleClocks(rows *text.Rows, count int) error {
	zone := r.u.options.Rules.Zone
	for place := 0; zone != nil && place < int(rows.Record.NumCols()); place++ {
		column, ok := rows.Record.Column(place).(*array.Timestamp)
		if !ok {
			continue
		}
		name := rows.Record.ColumnName(place)
		if r.clocks[name] == nil {
			if r.clocks == nil {
				r.clocks = clocks{}
			}
			r.clocks[name] = &cell.Clock{}
		}
		line, doubt := r.clocks[name].Settle(column, count, rows.Folds[place], zone, func(row int) int64 { return rows.Places[row].Line })
		if doubt != nil && !r.input.Followed {
			return located(line, name, doubt)
		} else if doubt != nil { // Those rows have gone out, and stopping would not bring them back.
			message := located(line, name, doubt).Error()
			r.u.notes.add(r.input.Name, text.Note{Kind: message, Text: message})
		}
	}
	return nil
}

func (r *Reader) endClocks() error {
	var doubts []error
	for _, name := range slices.Sorted(maps.Keys(r.clocks)) {
		if line, doubt := r.clocks[name].End(r.u.options.Rules.Zone); doubt != nil {
			doubts = append(doubts, located(line, name, doubt))
		}
	}
	return errors.Join(doubts...)
}

func located(line int64, column string, err error) error {
	return fmt.Errorf("line %d, column %s: %w", line, suggest.Quote(column), err)
}
