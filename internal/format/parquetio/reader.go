// Package parquetio reads and writes Parquet files.
//
// Arrow v15 supplies the metadata and the value encodings. The layer that
// pqarrow puts over them is replaced, because it panics on goroutines of its own,
// takes times without a zone for UTC, and lacks codecs and types in common use.
package parquetio

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/apache/arrow/go/v15/parquet/file"
	"github.com/apache/arrow/go/v15/parquet/metadata"
	"github.com/apache/arrow/go/v15/parquet/pqarrow"

	"github.com/braid-fabric/braid/internal/arrowipc"
	"github.com/braid-fabric/braid/internal/format/limit"
	"github.com/braid-fabric/braid/internal/suggest"
)

// Magic starts and ends a file.
const Magic = "PAR1"

const (
	arrowSchemaKey = "ARROW:schema"
	// A dictionary can make small pages into large batches, so the rows in a
	// batch start few, and grow as far as the batches so far allow.
	firstRows, growth, mostRows = 16, 8, 64 << 10
)

var (
	// ErrInvalid marks a file that is damaged or cut short.
	ErrInvalid = errors.New("invalid Parquet data")
	// ErrUnsupported marks valid data that cannot be read or written here.
	ErrUnsupported = errors.New("not supported in Parquet")
)

// Reader reads a file's rows in order, holding one page of each column.
type Reader struct {
	file     *io.SectionReader
	meta     *metadata.FileMetaData
	schema   *arrow.Schema
	columns  []*column
	inflater inflater
	scratch  sync.Pool

	batchBytes int64
	batchRows  int64
	group      int   // the next row group
	left       int64 // rows in the current one
	done       int64
}

// guard turns a panic, which is how Arrow meets damage, into an error.
func guard(err *error) {
	if cause := recover(); cause != nil {
		*err = errors.New(suggest.Printable(fmt.Sprint(cause)))
	}
}

func invalid(err error) error {
	if errors.Is(err, ErrInvalid) || errors.Is(err, ErrUnsupported) || errors.Is(err, limit.ErrExceeded) {
		return err
	}
	// The cause is not wrapped, lest an io.EOF in it pass for the end.
	return fmt.Errorf("%w: %s", ErrInvalid, suggest.Printable(err.Error()))
}

// NewReader reads a file's footer. Each batch takes about batchBytes.
func NewReader(source *io.SectionReader, batchBytes int) (*Reader, error) {
	r := &Reader{file: source, batchBytes: int64(batchBytes), batchRows: firstRows}
	r.scratch.New = func() any { return memory.NewResizableBuffer(bounded{memory.NewGoAllocator()}) }
	if err := r.open(); err != nil {
		return nil, invalid(err)
	}
	return r, nil
}

func (r *Reader) open() (err error) {
	defer guard(&err)
	if r.meta, err = readFooter(r.file); err != nil {
		return err
	}
	manifest, err := pqarrow.NewSchemaManifest(r.meta.Schema, nil, nil)
	if err != nil {
		return err
	}
	original := r.originalFields()
	fields := make([]arrow.Field, len(manifest.Fields))
	for i := range fields {
		var t arrow.DataType
		if len(original) == len(fields) {
			t = original[i].Type
		}
		c, err := r.plan(&manifest.Fields[i], t, 1)
		if err != nil {
			return fmt.Errorf("column %s: %w", suggest.Quote(manifest.Fields[i].Field.Name), err)
		}
		r.columns, fields[i] = append(r.columns, c), c.field
	}
	if len(fields) == 0 {
		return errors.New("it has no columns")
	}
	r.schema = arrow.NewSchema(fields, nil)
	return nil
}

// originalFields returns the Arrow schema that the writer left, if it is usable.
func (r *Reader) originalFields() []arrow.Field {
	text := r.meta.KeyValueMetadata().FindValue(arrowSchemaKey)
	if text == nil {
		return nil
	}
	message, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(*text, "="))
	if err != nil {
		return nil
	}
	stream, err := arrowipc.NewReader(bytes.NewReader(message))
	if err != nil {
		return nil
	}
	defer stream.Release()
	return stream.Schema().Fields()
}

// Schema returns the file's schema.
func (r *Reader) Schema() *arrow.Schema { return r.schema }

// Read returns the next batch, which the caller releases, or io.EOF.
func (r *Reader) Read() (arrow.Record, error) {
	fresh := r.left == 0
	for ; r.left == 0; r.group++ {
		if r.group == len(r.meta.RowGroups) {
			return nil, io.EOF
		}
		if r.left = r.meta.RowGroups[r.group].NumRows; r.left < 0 {
			return nil, fmt.Errorf("%w: row group %d has %d rows", ErrInvalid, r.group+1, r.left)
		}
	}
	rows := min(r.left, r.batchRows, r.safeRows())
	arrays := make([]arrow.Array, len(r.columns))
	for i, c := range r.columns {
		var err error
		if arrays[i], err = r.readColumn(c, rows, fresh); err != nil {
			return nil, fmt.Errorf("row group %d, column %s, from row %d: %w", r.group, suggest.Quote(c.field.Name), r.done+1, invalid(err))
		}
	}
	record := array.NewRecord(r.schema, arrays, rows)
	if err := arrowipc.Validate(record); err != nil {
		return nil, fmt.Errorf("row group %d, from row %d: %w", r.group, r.done+1, invalid(err))
	}
	r.left, r.done = r.left-rows, r.done+rows
	r.batchRows = max(1, min(r.batchRows*growth, mostRows, rows*r.batchBytes/max(1, arrowipc.Size(record))))
	return record, nil
}

// safeRows bounds a batch whose rows may be much larger than those before it,
// going by the row group's mean and by the longest value in any dictionary.
func (r *Reader) safeRows() int64 {
	const slack = 32
	group := r.meta.RowGroups[r.group-1]
	worst := max(group.TotalByteSize/group.NumRows, r.inflater.longest, 8*int64(len(group.Columns)), 1)
	return max(1, slack*r.batchBytes/worst)
}

func (r *Reader) readColumn(c *column, rows int64, fresh bool) (_ arrow.Array, err error) {
	defer guard(&err)
	err = c.eachLeaf(func(leaf *column) error {
		if fresh {
			if err := r.openChunk(leaf); err != nil {
				return err
			}
		}
		return leaf.load(rows)
	})
	if err != nil {
		return nil, err
	}
	data, err := c.assemble()
	if err != nil {
		return nil, err
	}
	if int64(data.Len()) != rows {
		return nil, errors.New("its levels do not match its rows")
	}
	return array.MakeFromData(data), nil
}

func (r *Reader) openChunk(leaf *column) error {
	chunk, err := r.meta.RowGroup(r.group - 1).ColumnChunk(leaf.index)
	if err != nil {
		return err
	}
	if err := leaf.pages.open(r.file, chunk); err != nil {
		return err
	}
	leaf.reader = file.NewRecordReader(leaf.pages.column, leaf.levels, arrow.BinaryTypes.Binary, bounded{memory.NewGoAllocator()}, &r.scratch)
	leaf.reader.SetPageReader(&leaf.pages)
	return nil
}
