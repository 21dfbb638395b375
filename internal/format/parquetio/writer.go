package parquetio

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/parquet"
	"github.com/apache/arrow/go/v15/parquet/compress"
	"github.com/apache/arrow/go/v15/parquet/file"
	"github.com/apache/arrow/go/v15/parquet/metadata"
	"github.com/apache/arrow/go/v15/parquet/schema"

	"github.com/braid-fabric/braid/internal/arrowipc"
	"github.com/braid-fabric/braid/internal/suggest"
	"github.com/braid-fabric/braid/internal/take"
)

const (
	// GroupBytes is the usual size of a row group, before it is encoded. A
	// group is held in memory until it is whole.
	GroupBytes = 32 << 20
	groupRows  = 1 << 20
	// A column whose dictionary grows past this has too many values to gain by it.
	dictionaryBytes = 256 << 10
)

// Writer writes a file from front to back, so a pipe will do as its sink.
type Writer struct {
	sink        *stickyWriter
	file        *file.Writer
	columns     []*shredder
	leaves      []*shredder
	group       file.BufferedRowGroupWriter
	groupBytes  int64
	bytes, rows int64 // in the open group
}

// stickyWriter keeps the first error, which Arrow may drop or turn into a panic.
type stickyWriter struct {
	sink io.Writer
	err  error
}

func (s *stickyWriter) Write(p []byte) (int, error) {
	if s.err == nil {
		_, s.err = s.sink.Write(p)
	}
	return len(p), nil
}

func (s *stickyWriter) report(err *error) {
	if s.err != nil {
		*err = s.err
	}
}

// NewWriter starts a file whose row groups hold about groupBytes each.
func NewWriter(sink io.Writer, from *arrow.Schema, groupBytes int64) (w *Writer, err error) {
	w = &Writer{sink: &stickyWriter{sink: sink}, groupBytes: groupBytes}
	defer w.sink.report(&err)
	defer guard(&err)
	var nodes schema.FieldList
	fields := from.Fields()
	for i, field := range fields {
		if len(from.FieldIndices(field.Name)) > 1 {
			return nil, fmt.Errorf("%w: two columns named %s; write CSV or Arrow", ErrUnsupported, suggest.Quote(field.Name))
		}
		s, err := newShredder(field.Name, field.Type, false)
		if err != nil {
			return nil, fmt.Errorf("column %s: %w", suggest.Quote(field.Name), err)
		}
		w.columns, w.leaves, nodes = append(w.columns, s), s.leaves(w.leaves), append(nodes, s.node)
		fields[i] = arrow.Field{Name: field.Name, Type: s.stored, Nullable: true}
	}
	root, err := schema.NewGroupNode("schema", parquet.Repetitions.Required, nodes, -1)
	if err != nil {
		return nil, err
	}
	// Arrow readers find zones and durations here, which Parquet cannot express.
	var message bytes.Buffer
	if _, err := arrowipc.NewWriter(&message, arrow.NewSchema(fields, nil)); err != nil {
		return nil, err
	}
	var pairs metadata.KeyValueMetadata
	if err := pairs.Append(arrowSchemaKey, base64.StdEncoding.EncodeToString(message.Bytes())); err != nil {
		return nil, err
	}
	w.file = file.NewParquetWriter(w.sink, root, file.WithWriterProps(properties(root)), file.WithWriteMetadata(pairs))
	return w, nil
}

func properties(root *schema.GroupNode) *parquet.WriterProperties {
	options := []parquet.WriterProperty{
		parquet.WithCompression(compress.Codecs.Snappy),
		parquet.WithDictionaryPageSizeLimit(dictionaryBytes),
	}
	columns := schema.NewSchema(root)
	for i := range columns.NumColumns() {
		// A wrong bound makes readers skip rows, so keep only the plain cases.
		switch c := columns.Column(i); c.PhysicalType() {
		case parquet.Types.FixedLenByteArray, parquet.Types.Float, parquet.Types.Double:
			options = append(options, parquet.WithStatsFor(c.Path(), false))
		case parquet.Types.Int32, parquet.Types.Int64:
			options = append(options, parquet.WithStatsFor(c.Path(), c.SortOrder() == schema.SortSIGNED))
		}
	}
	return parquet.NewWriterProperties(options...)
}

// Write adds a batch to the open row group, and writes the group if it is full.
func (w *Writer) Write(record arrow.Record) (err error) {
	defer w.sink.report(&err)
	defer guard(&err)
	for i, s := range w.columns {
		visit, err := s.bind(record.Column(i), 0)
		if err != nil {
			return fmt.Errorf("column %s: %w", suggest.Quote(record.ColumnName(i)), err)
		}
		for row := range int(record.NumRows()) {
			visit(row, 0, 0)
		}
	}
	if w.group == nil {
		w.group = w.file.AppendBufferedRowGroup()
	}
	for i, leaf := range w.leaves {
		chunk, err := w.group.Column(i)
		if err == nil {
			err = leaf.write(chunk, leaf)
		}
		if leaf.values = nil; err != nil {
			return err
		}
	}
	if w.bytes, w.rows = w.bytes+take.Size(record), w.rows+record.NumRows(); w.bytes >= w.groupBytes || w.rows >= groupRows {
		return w.closeGroup()
	}
	return nil
}

func (w *Writer) closeGroup() error {
	group := w.group
	if w.group, w.bytes, w.rows = nil, 0, 0; group == nil {
		return nil
	}
	return group.Close()
}

// Close writes the footer. It does not close the sink.
func (w *Writer) Close() (err error) {
	defer w.sink.report(&err)
	defer guard(&err)
	if err := w.closeGroup(); err != nil {
		return err
	}
	return w.file.Close()
}
