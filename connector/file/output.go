package file

import (
	"bufio"
	"io"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/arrowfile"
	"github.com/braid-fabric/braid/connector/file/internal/parquetio"
	"github.com/braid-fabric/braid/connector/file/internal/render"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// encoder writes one format.
type encoder interface {
	Write(arrow.Record) error
	Close() error
}

// output is one file or stream that is being written.
type output struct {
	destination *destination
	buffer      *bufio.Writer
	packer      io.WriteCloser // nil without compression
	encoder     encoder
	rows        int64
	ended       bool
}

func openOutput(sink Sink, offer connector.Offer) (*output, error) {
	path := sink.Path
	if sink.rolls() { // Whatever has the plain name is none of its concern.
		path = numbered(path, 0)
	}
	d, err := openDestination(path, sink.Stdout)
	if err != nil {
		return nil, err
	}
	o := &output{destination: d, buffer: bufio.NewWriterSize(d, 16<<10)}
	if err = o.start(sink, offer); err == nil {
		err = o.flush()
	}
	if err != nil {
		d.abort()
		return nil, err
	}
	return o, nil
}

func (o *output) start(options Sink, offer connector.Offer) (err error) {
	schema := offer.Schema
	var sink io.Writer = o.buffer
	switch _, _, packing := splitName(options.Path); strings.ToLower(packing) {
	case ".gz":
		o.packer = gzip.NewWriter(sink)
		sink = o.packer
	case ".zst":
		if o.packer, err = zstd.NewWriter(sink, zstd.WithEncoderConcurrency(1)); err != nil {
			return err
		}
		sink = o.packer
	}
	dialect := render.Dialect{Delimiter: ',', Spreadsheet: options.SpreadsheetSafe, Terminal: o.destination.isTerminal()}
	if f := options.Format; dialect.Terminal && f != CSV && f != TSV && f != JSONLines {
		return usagef("%s is binary, and this is a terminal; write it to a file or a pipe", f)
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
		o.encoder, err = parquetio.NewWriter(sink, schema, options.parquet(offer))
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
	if !o.isDirect() {
		return nil
	}
	return o.buffer.Flush()
}

func (o *output) size() int64 { return o.destination.written + int64(o.buffer.Buffered()) }

func (o *output) isDirect() bool { return o.destination.final == "" }

// end closes the output, once, and makes it durable. If it is cut, it lacks the
// footer of its format, so that no reader can take it for whole.
func (o *output) end(cut bool) (err error) {
	if o.ended {
		return nil
	}
	o.ended = true
	if stream, ok := o.encoder.(*arrowipc.Writer); ok && cut {
		err = stream.BreakOff()
	} else if !cut {
		err = o.encoder.Close()
	}
	if err != nil {
		return err
	}
	if o.packer != nil {
		if err := o.packer.Close(); err != nil {
			return err
		}
	}
	if err := o.buffer.Flush(); err != nil {
		return err
	}
	return o.destination.prepare()
}

func (o *output) abort() {
	if o.isDirect() {
		_ = o.end(true) // The reader may be gone.
	}
	o.destination.abort()
}
