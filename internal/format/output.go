package format

import (
	"bufio"
	"io"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/braid-fabric/braid/internal/arrowipc"
	"github.com/braid-fabric/braid/internal/format/arrowfile"
	"github.com/braid-fabric/braid/internal/format/parquetio"
	"github.com/braid-fabric/braid/internal/format/render"
)

// encoder writes one format.
type encoder interface {
	Write(arrow.Record) error
	Close() error
}

// output is one file or stream that is being written.
type output struct {
	path        string
	destination *destination
	buffer      *bufio.Writer
	packer      io.WriteCloser // nil without compression
	encoder     encoder
	rows        int64
}

func openOutput(path string, schema *arrow.Schema, options WriteOptions) (*output, error) {
	d, err := openDestination(path, options.Stdout)
	if err != nil {
		return nil, err
	}
	o := &output{path: path, destination: d, buffer: bufio.NewWriterSize(d, 16<<10)}
	if err = o.start(schema, options); err == nil {
		err = o.flush()
	}
	if err != nil {
		d.abort()
		return nil, err
	}
	return o, nil
}

func (o *output) start(schema *arrow.Schema, options WriteOptions) (err error) {
	var sink io.Writer = o.buffer
	switch _, _, packing := splitName(o.path); strings.ToLower(packing) {
	case ".gz":
		o.packer = gzip.NewWriter(sink)
		sink = o.packer
	case ".zst":
		if o.packer, err = zstd.NewWriter(sink, zstd.WithEncoderConcurrency(1)); err != nil {
			return err
		}
		sink = o.packer
	}
	dialect := render.Dialect{Delimiter: ',', Spreadsheet: options.SafeCSV, Terminal: o.destination.isTerminal()}
	if f := options.Format; dialect.Terminal && f != CSV && f != TSV && f != JSONLines {
		return usagef("%s is binary, and this is a terminal; pass -o FILE or use a pipe", f)
	}
	switch options.Format {
	case TSV:
		dialect.Delimiter = '\t'
		fallthrough
	default:
		o.encoder, err = render.NewDelimited(sink, schema, dialect)
	case JSONLines:
		o.encoder, err = render.NewJSONLines(sink, schema)
	case ArrowStream:
		o.encoder, err = arrowipc.NewWriter(sink, schema)
	case ArrowFile:
		o.encoder, err = arrowfile.NewWriter(sink, schema)
	case Parquet:
		o.encoder, err = parquetio.NewWriter(sink, schema, options.parquet())
	}
	return err
}

func (o *output) write(record arrow.Record) error {
	o.rows += record.NumRows()
	if err := o.encoder.Write(record); err != nil {
		return err
	}
	return o.flush()
}

// flush passes on what is buffered, if anyone can be reading it.
func (o *output) flush() error {
	if o.destination.final != "" {
		return nil
	}
	return o.buffer.Flush()
}

func (o *output) size() int64 { return o.destination.written + int64(o.buffer.Buffered()) }

func (o *output) commit() error {
	err := o.encoder.Close()
	if err == nil && o.packer != nil {
		err = o.packer.Close()
	}
	if err == nil {
		err = o.buffer.Flush()
	}
	if err == nil {
		err = o.destination.commit()
	}
	if err != nil {
		o.destination.abort()
	}
	return err
}
