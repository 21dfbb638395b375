package join

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/internal/text/option"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A layout says what a feed makes of its input's columns.
type layout struct {
	conversions []conversion  // They lead from the input's schema to that of the batches.
	schema      *arrow.Schema // Of the batches.
	// hidden is how many of the last columns are nested fields, which are there only to be keys or times.
	hidden     int
	keyColumns []int
	timeColumn int // The column that the clock reads, or -1.
	// respelled are the columns whose values are not the input's own, so that its watermarks do not compare with them.
	respelled []int
}

// A conversion returns a record that the caller releases.
type conversion func(f *feed, record arrow.Record) (arrow.Record, error)

// visible returns the columns that the input's rows have in a result.
func (l *layout) visible() *arrow.Schema {
	if l.hidden == 0 {
		return l.schema
	}
	return arrow.NewSchema(l.schema.Fields()[:l.schema.NumFields()-l.hidden], new(l.schema.Metadata()))
}

// reveal returns a record of the batches' schema without its hidden columns. The caller releases it.
func (l *layout) reveal(record arrow.Record) arrow.Record {
	if l.hidden == 0 {
		record.Retain()
		return record
	}
	return array.NewRecord(l.visible(), record.Columns()[:l.schema.NumFields()-l.hidden], record.NumRows())
}

func (l *layout) isHidden(column int) bool { return column >= l.schema.NumFields()-l.hidden }

// castTo widens the columns, and makes those that are lacking null.
func (l *layout) castTo(schema *arrow.Schema) {
	l.schema = schema
	l.conversions = append(l.conversions, func(f *feed, record arrow.Record) (arrow.Record, error) {
		return unify.Record(f.job.mem, record, schema)
	})
}

// derive replaces a column, or adds one after the last.
func (l *layout) derive(column int, field arrow.Field, values func(*feed, arrow.Record) (arrow.Array, error)) {
	end := min(column+1, l.schema.NumFields())
	schema := annotation.Reshaped(l.schema, slices.Replace(l.schema.Fields(), column, end, field))
	l.schema = schema
	l.conversions = append(l.conversions, func(f *feed, record arrow.Record) (arrow.Record, error) {
		derived, err := values(f, record)
		if err != nil {
			return nil, err
		}
		defer derived.Release()
		return array.NewRecord(schema, slices.Replace(slices.Clone(record.Columns()), column, end, derived), record.NumRows()), nil
	})
}

// reach returns the column that a name means. A nested field becomes a hidden column.
func (l *layout) reach(name string) (int, error) {
	path, err := fieldpath.Find(l.schema, name)
	if err != nil || !path.Nested() {
		return path.Column, err
	}
	l.hidden++
	l.derive(l.schema.NumFields(), path.Field, func(_ *feed, record arrow.Record) (arrow.Array, error) { return path.Array(record) })
	return l.schema.NumFields() - 1, nil
}

// spellUUIDs makes text of a column of UUIDs, if it meets another that has them as text.
func (l *layout) spellUUIDs(column int, other arrow.Field) {
	if field := l.schema.Field(column); keys.NeedsUUIDText(field, other) {
		l.respelled = append(l.respelled, column)
		l.derive(column, keys.UUIDTextField(field), func(f *feed, record arrow.Record) (arrow.Array, error) {
			return keys.UUIDText(f.job.mem, record.Column(column))
		})
	}
}

// lowerUUIDs lets a key of plain text match UUIDs in either case. SQL Server and Apple's systems write them in upper case.
func (l *layout) lowerUUIDs(column int, other arrow.Field) {
	field := l.schema.Field(column)
	if field.Type.ID() != arrow.STRING || keys.IsUUID(field) || !keys.IsUUID(other) || slices.Contains(l.respelled, column) {
		return
	}
	l.respelled = append(l.respelled, column)
	var warn sync.Once
	l.derive(column, field, func(f *feed, record arrow.Record) (arrow.Array, error) {
		text := record.Column(column).(*array.String)
		lowered, err := keys.LowerUUIDs(f.job.mem, text)
		if lowered == nil && err == nil {
			text.Retain()
			return text, nil
		}
		warn.Do(func() {
			f.job.log.Warn("the key " + suggest.Quote(field.Name) + " of " + f.name + " has UUIDs in upper case, which are put into lower case to match; " +
				"`partition` divides them as they are written, so with that most of their matches are missed")
		})
		return lowered, err
	})
}

// addSource adds a column with the input's name.
func (l *layout) addSource(name string) {
	l.derive(l.schema.NumFields(), arrow.Field{Name: name, Type: arrow.BinaryTypes.String}, func(f *feed, record arrow.Record) (arrow.Array, error) {
		names := array.NewStringBuilder(f.job.mem)
		defer names.Release()
		names.Reserve(int(record.NumRows()))
		names.ReserveData(int(record.NumRows()) * len(f.name))
		for range record.NumRows() {
			names.Append(f.name)
		}
		return names.NewArray(), nil
	})
}

// converted returns a record of the input in the schema of the batches. The caller releases it.
func (f *feed) converted(record arrow.Record) (arrow.Record, error) {
	record.Retain()
	for _, convert := range f.conversions {
		next, err := convert(f, record)
		if record.Release(); err != nil {
			return nil, fmt.Errorf("in the batch from row %d: %w", f.rows+1, err)
		}
		record = next
	}
	return record, nil
}

// convert makes a batch of the input's next record.
func (f *feed) convert(record arrow.Record) (*batch, error) {
	record, err := f.converted(record)
	if err != nil {
		return nil, err
	}
	defer record.Release()
	b, err := f.prepare(record, f.latest)
	if outside := (*keys.RangeError)(nil); errors.As(err, &outside) {
		column := f.timeColumn
		if outside.Field >= 0 && outside.Field < len(f.keyColumns) {
			column = f.keyColumns[outside.Field]
		}
		return nil, fmt.Errorf("row %d, column %s: %s: %w; give the column one type in every input, as with %s",
			f.rows+int64(outside.Row)+1, f.columnNames([]int{column}), describeValue(record.Column(column), outside.Row), err,
			option.Type(f.schema.Field(column).Name, "TYPE"))
	}
	return b, err
}
