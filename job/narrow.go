package job

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// A narrowing does for a connector what a stream's sources do for their sink. It keeps
// the rows that meet a condition and belong to a partition, and only some columns.
type narrowing struct {
	where     *expr.Expr // It is nil if all rows will do.
	partition Partition
	// order names the columns by which the rows are ordered, if a stage needs that.
	order []string
	// absent are columns that are named but only other inputs of a union have. They are null here.
	absent []arrow.Field

	// from is the schema of the reader and the absent columns, to which the rest is bound, and schema that of the result.
	from, schema *arrow.Schema
	filter       *expr.Filter
	// chosen says that the columns were named, even if they are all that the reader has.
	chosen bool
	// columns is nil if the result has the reader's own.
	columns []fieldpath.Path
}

// bind fits the narrowing to a reader's schema. It keeps the chosen columns, or all if none
// is, and those that are needed.
func (n *narrowing) bind(from *arrow.Schema, chosen, needed []string) error {
	if from.NumFields() == 0 { // An empty file has no columns to find, and no rows.
		*n = narrowing{from: from, schema: from}
		return nil
	}
	if len(n.absent) > 0 {
		from = annotation.Reshaped(from, append(from.Fields(), n.absent...))
	}
	n.chosen = len(chosen) > 0
	var columns []fieldpath.Path
	for i, name := range slices.Concat(chosen, needed) {
		path, err := fieldpath.Find(from, name)
		if err != nil {
			return err
		}
		// A needed field can be reached inside a struct that is chosen.
		isThere := func(p fieldpath.Path) bool {
			return p.Column == path.Column && (slices.Equal(p.Names, path.Names) || i >= len(chosen) && !p.Nested())
		}
		if len(chosen) > 0 && !slices.ContainsFunc(columns, isThere) {
			columns = append(columns, path)
		}
	}
	if n.partition.Count > 1 {
		if err := keys.CheckPartition(from, n.partition.On); err != nil {
			return err
		}
	}
	return n.keep(from, columns)
}

// keep binds the condition to a schema, and makes some paths of that the result's columns.
func (n *narrowing) keep(from *arrow.Schema, columns []fieldpath.Path) (err error) {
	whole, fields := len(columns) == from.NumFields(), make([]arrow.Field, len(columns))
	for i, path := range columns {
		whole, fields[i] = whole && path.Column == i && !path.Nested(), path.Field
	}
	if n.from, n.schema, n.columns = from, from, nil; !whole && len(columns) > 0 {
		n.schema, n.columns = annotation.Reshaped(from, fields), columns
	}
	if n.where == nil {
		return nil
	}
	if n.filter, err = n.where.Filter(from); err != nil {
		return fmt.Errorf("`where`: %w", err)
	}
	return nil
}

// reads returns the places of the reader's columns that the narrowing looks at, those of the result first.
func (n *narrowing) reads() ([]int, error) {
	names := n.order
	if n.where != nil {
		names = slices.Concat(names, n.where.Columns())
	}
	if n.partition.Count > 1 {
		names = slices.Concat(names, n.partition.On)
	}
	others, err := fieldpath.Columns(n.from, names)
	var places []int
	seen := make([]bool, n.from.NumFields())
	add := func(place int) {
		if !seen[place] {
			seen[place], places = true, append(places, place)
		}
	}
	for _, path := range n.columns {
		add(path.Column)
	}
	for _, place := range others {
		add(place)
	}
	return places, err
}

func (n *narrowing) dropsRows() bool { return n.where != nil || n.partition.Count > 1 }

// A narrowed reader gives what a narrowing keeps of an input, or of one of its parts.
type narrowed struct {
	connector.Reader
	*narrowing
	// live says that rows which are left out give watermarks. A finite input needs none, as it never falls silent.
	live bool
	// read counts the reader's rows, and mark is a watermark that is yet to be given.
	read int64
	mark arrow.Record
	// err is a failure of Select, for Next to report.
	err error
}

func (n *narrowed) Info() connector.Info {
	info := n.Reader.Info()
	info.Schema, info.Select, info.KeepText = n.schema, n.selectColumns, nil
	if n.where != nil || len(n.absent) > 0 {
		info.Skip = nil // A reader takes only one filter, and only of its own columns.
	}
	if parts := info.Parts; parts != nil {
		info.Parts = func() []connector.Part { return n.narrowParts(parts()) }
	}
	return info
}

func (n *narrowed) narrowParts(parts []connector.Part) []connector.Part {
	parts = slices.Clone(parts)
	for i, part := range parts {
		parts[i].Open = func(ctx context.Context, memory int64) (connector.Reader, error) {
			reader, err := part.Open(ctx, memory)
			if err != nil {
				return nil, err
			}
			return &narrowed{Reader: reader, narrowing: n.narrowing}, nil
		}
	}
	return parts
}

func (n *narrowed) selectColumns(places []int) {
	columns := make([]fieldpath.Path, len(places))
	for i, place := range places {
		if columns[i] = (fieldpath.Path{Column: place, Field: n.schema.Field(place)}); n.columns != nil {
			columns[i] = n.columns[place]
		}
	}
	if n.err = n.keep(n.from, columns); n.err == nil {
		n.err = n.readLess()
	}
}

// readLess has the reader leave out the columns that nothing looks at, if it can.
func (n *narrowed) readLess() error {
	choose := n.Reader.Info().Select
	if choose == nil || len(n.absent) > 0 {
		return nil
	}
	if n.columns == nil {
		if n.chosen && n.live { // The reader then knows that the columns which come later are not wanted.
			all := make([]int, n.from.NumFields())
			for i := range all {
				all[i] = i
			}
			choose(all)
		}
		return nil
	}
	places, err := n.reads()
	if err != nil {
		return err
	}
	choose(places)
	columns := slices.Clone(n.columns)
	for i := range columns {
		columns[i].Column = slices.Index(places, columns[i].Column)
	}
	return n.keep(n.Reader.Info().Schema, columns)
}

// Next gives an event for each of the reader's, so a batch that loses all its rows still brings its bookmark.
func (n *narrowed) Next(ctx context.Context) (connector.Event, error) {
	if n.err != nil {
		return connector.Event{}, n.err
	}
	if mark := n.mark; mark != nil {
		n.mark = nil
		return connector.Event{Kind: connector.Watermark, Record: mark, Position: n.read}, nil
	}
	event, err := n.Reader.Next(ctx)
	if err != nil || event.Kind != connector.Batch {
		return event, err
	}
	record := n.padded(event.Record)
	defer record.Release()
	// What follows reads buffers by the declared types, and any package may have written the reader.
	if err := arrowipc.Conforms(record, n.from); err != nil {
		return connector.Event{}, err
	}
	n.read = max(n.read+record.NumRows(), event.Position)
	event.Position = n.read
	if event.Record, err = n.narrow(record); err != nil {
		return connector.Event{}, err
	}
	return event, nil
}

// padded takes a record over, and returns it with the absent columns.
func (n *narrowing) padded(record arrow.Record) arrow.Record {
	if len(n.absent) == 0 {
		return record
	}
	defer record.Release()
	columns := slices.Clone(record.Columns())
	for _, field := range n.absent {
		nulls := array.MakeArrayOfNull(memory.DefaultAllocator, field.Type, int(record.NumRows()))
		defer nulls.Release()
		columns = append(columns, nulls)
	}
	return array.NewRecord(arrow.NewSchema(append(record.Schema().Fields(), n.absent...), new(n.from.Metadata())), columns, record.NumRows())
}

func (n *narrowed) narrow(record arrow.Record) (kept arrow.Record, err error) {
	if kept = record; n.columns == nil {
		kept.Retain()
	} else if kept, err = fieldpath.Project(n.schema, n.columns, record); err != nil {
		return nil, err
	}
	if !n.dropsRows() || record.NumRows() == 0 {
		return kept, nil
	}
	rows, last, err := n.choose(record)
	if err == nil && int64(len(rows)) == record.NumRows() {
		return kept, nil
	}
	defer kept.Release()
	if err == nil && n.live && len(n.order) > 0 && last >= 0 && (len(rows) == 0 || rows[len(rows)-1] < last) {
		n.mark, err = n.boundAt(record, last)
	}
	if err != nil {
		return nil, err
	}
	return take.Rows(memory.DefaultAllocator, kept, rows)
}

// choose returns the rows to keep, and the last row that shows how far the input has come, or -1.
func (n *narrowed) choose(record arrow.Record) (rows []int32, last int32, err error) {
	last = int32(record.NumRows()) - 1
	if n.filter == nil {
		rows = make([]int32, record.NumRows())
		for row := range rows {
			rows[row] = int32(row)
		}
	} else if rows, err = n.filter.Rows(record); err != nil {
		if fault, ok := errors.AsType[*expr.RowError](err); ok {
			err = fmt.Errorf("row %d: %w", n.read-record.NumRows()+int64(fault.Row)+1, err)
		}
		return nil, 0, fmt.Errorf("`where`: %w", err)
	} else if n.filtersOrder() {
		if last = -1; len(rows) > 0 {
			last = rows[len(rows)-1]
		}
	}
	if n.partition.Count <= 1 {
		return rows, last, nil
	}
	shares := make([]int32, record.NumRows())
	if err := keys.Partition(record, n.partition.On, n.partition.Count, shares); err != nil {
		return nil, 0, err
	}
	return slices.DeleteFunc(rows, func(row int32) bool { return int(shares[row]) != n.partition.Index }), last, nil
}

// filtersOrder reports whether the condition looks at the ordering columns. The rows that it
// rejects may then be the very ones with wrong times, which must not move the input's time.
func (n *narrowing) filtersOrder() bool {
	filtered, _ := fieldpath.Columns(n.from, n.where.Columns()) // Both were found by bind.
	ordered, _ := fieldpath.Columns(n.from, n.order)
	return slices.ContainsFunc(ordered, func(place int) bool { return slices.Contains(filtered, place) })
}

// boundAt returns the ordering columns of a row, or nil if it has a null there and so bounds nothing.
func (n *narrowing) boundAt(record arrow.Record, row int32) (arrow.Record, error) {
	paths, fields := make([]fieldpath.Path, len(n.order)), make([]arrow.Field, len(n.order))
	for i, name := range n.order {
		path, err := fieldpath.Find(n.from, name)
		if err != nil {
			return nil, err
		}
		paths[i], fields[i] = path, path.Field
	}
	one := record.NewSlice(int64(row), int64(row)+1)
	defer one.Release()
	bound, err := fieldpath.Project(arrow.NewSchema(fields, nil), paths, one)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(bound.Columns(), func(column arrow.Array) bool { return column.IsNull(0) }) {
		bound.Release()
		return nil, nil
	}
	return bound, nil
}

func (n *narrowed) Close(failure error) error {
	if n.mark != nil {
		n.mark.Release()
		n.mark = nil
	}
	return n.Reader.Close(failure)
}
