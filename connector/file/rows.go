package file

import (
	"context"
	"io"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/arrowfile"
	"github.com/braid-fabric/braid/connector/file/internal/listing"
	"github.com/braid-fabric/braid/connector/file/internal/parquetio"
	"github.com/braid-fabric/braid/internal/arrow/unify"
)

// batches is a file in some format.
type batches interface {
	Schema() *arrow.Schema
	// Read returns the next batch, which the caller releases, or io.EOF.
	Read() (arrow.Record, error)
}

// A selector is a file that saves work if it need not give all of its columns.
type selector interface {
	// Select starts the file again with only the columns at some places, and reports whether it could.
	Select(places []int) bool
}

func selectFrom(file batches, places []int) bool {
	s, ok := file.(selector)
	return ok && s.Select(places)
}

func isEnd(err error) bool { return err == io.EOF } //nolint:errorlint // an error that wraps io.EOF is a failure

// A budget is the memory for reading one file.
type budget struct {
	memory int64
	// batchBytes is about the size of a batch.
	batchBytes int
}

// A typedFile is in a format that has its own types, to which the settings are applied.
type typedFile struct {
	batches
	cutter *cutter
	// skips says that it leaves out row groups.
	skips bool
}

func (t *table) typed(raw batches, b budget) (*typedFile, error) {
	f := &typedFile{cutter: &cutter{batches: raw, limit: 8 * int64(b.batchBytes)}}
	var err error
	f.batches, err = retype(f.cutter, &t.text)
	return f, err
}

// openIndexed opens a Parquet or an Arrow file.
func (t *table) openIndexed(ctx context.Context, format Format, whole *io.SectionReader, b budget) (*typedFile, error) {
	var raw batches
	var err error
	if format == Parquet {
		dictionaries := t.Dictionaries && len(t.Types) == 0 && !t.Follow
		raw, err = parquetio.NewReader(ctx, whole, parquetio.ReadOptions{BatchBytes: 2 * int64(b.batchBytes), AheadBytes: b.memory, Dictionaries: dictionaries})
	} else {
		open := func() (batches, error) { return arrowfile.NewReader(whole) }
		if raw, err = open(); err == nil {
			raw, err = withIndex(raw, open, nil)
		}
	}
	if err != nil {
		return nil, err
	}
	return t.typed(raw, b)
}

// skipping returns the file without the row groups that the filter rules out.
func (t *table) skipping(f *typedFile, b budget) (*typedFile, error) {
	parquet, ok := f.cutter.batches.(*parquetio.Reader)
	if !ok || t.filter == nil {
		return f, nil
	}
	stored, given, zoned := parquet.Schema(), f.Schema(), t.text.Rules.Zone != nil
	parquet.Skip(func(groups int, bounds func([]string) connector.Bounds) []bool {
		return t.filter(groups, func(path []string) connector.Bounds {
			// The statistics are of the values as they are stored.
			from, to := placeOf(stored, path[0]), placeOf(given, path[0])
			if from < 0 || to < 0 || !arrow.TypeEqual(stored.Field(from).Type, given.Field(to).Type) || (zoned && len(path) > 1) {
				return connector.Bounds{}
			}
			return bounds(append([]string{stored.Field(from).Name}, path[1:]...))
		})
	})
	f, err := t.typed(parquet, b) // Skip has started the file again.
	f.skips = true
	return f, err
}

// position counts the file's rows up to the end of the last batch, or is 0 if none were skipped.
func (f *typedFile) position() int64 {
	if f == nil || !f.skips {
		return 0
	}
	position := f.cutter.batches.(*parquetio.Reader).Position()
	if large := f.cutter.large; large != nil {
		position -= large.NumRows() - f.cutter.done
	}
	return position
}

// rows gives the batches of one file under the table's schema.
type rows struct {
	source    batches
	schema    *arrow.Schema
	converter *unify.Converter

	// folders are the wanted columns that come from the file's keys, and widened is a batch's schema with them.
	folders []arrow.Field
	keys    []listing.Key
	widened *arrow.Schema
}

// rows has a file read only the columns that are wanted.
func (t *table) rows(source batches, keys []listing.Key) *rows {
	r := &rows{source: source, schema: t.schema, converter: unify.NewConverter(t.schema), keys: keys}
	var places []int
	for _, field := range t.folders {
		if !t.schema.HasField(field.Name) {
			continue
		} else if place := standInPlace(source.Schema(), keys, field.Name); place >= 0 {
			places = append(places, place)
		} else {
			r.folders = append(r.folders, field)
		}
	}
	if t.whole != nil {
		places = append(present(source.Schema(), t.withoutFolders(t.schema)), places...)
		if len(places) == 0 {
			places = []int{0} // The rows must still be counted.
		}
		selectFrom(source, places)
	}
	return r
}

// read returns a batch that has rows, which the caller releases, or the source's error.
func (r *rows) read() (arrow.Record, error) {
	record, err := r.source.Read()
	for err == nil && record.NumRows() == 0 {
		record.Release()
		record, err = r.source.Read()
	}
	if err != nil || record.Schema() == r.schema {
		return record, err
	}
	defer record.Release()
	if len(r.folders) == 0 {
		return r.converter.Convert(record)
	}
	// The folders come first, as JSON has a column of nulls for what only other files hold.
	if r.widened == nil {
		r.widened = arrow.NewSchema(slices.Concat(r.folders, record.Schema().Fields()), nil)
	}
	var columns []arrow.Array
	for _, field := range r.folders {
		column, err := repeatedFolderColumn(field, r.keys, record.NumRows())
		if err != nil {
			return nil, err
		}
		defer column.Release()
		columns = append(columns, column)
	}
	wide := array.NewRecord(r.widened, append(columns, record.Columns()...), record.NumRows())
	defer wide.Release()
	return r.converter.Convert(wide)
}
