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

// A destination takes the bytes of an output. It is a hidden file, or a direct.
type destination interface {
	io.Writer
	Sync() error
	// Finish syncs and closes, and Close only closes.
	Finish() error
	Close()
}

// output is one file or stream that is being written: encoder, packer, buffer, destination.
type output struct {
	encoder     encoder
	packer      packer
	buffer      *bufio.Writer
	destination destination
	rows        int64
	ended       bool
}

// newOutput starts a format. If it continues one, the header is there already and is left out.
func newOutput(sink Sink, offer connector.Offer, to destination, continues bool) (o *output, err error) {
	o = &output{destination: to, buffer: bufio.NewWriterSize(to, 16<<10)}
	o.packer = packer{to: o.buffer, muted: continues}
	switch _, _, packing := splitName(sink.Path); strings.ToLower(packing) {
	case ".gz":
		o.packer.compressor = gzip.NewWriter(o.buffer)
	case ".zst":
		if o.packer.compressor, err = zstd.NewWriter(o.buffer, zstd.WithEncoderConcurrency(1)); err != nil {
			return nil, err
		}
	}
	d, isDirect := to.(*direct)
	if o.encoder, err = newEncoder(sink, offer, &o.packer, isDirect && d.isTerminal()); err != nil {
		return nil, err
	}
	o.packer.muted = false
	o.packer.begun = !continues // Even an empty file needs one member.
	return o, o.passOn()
}

func newEncoder(sink Sink, offer connector.Offer, to io.Writer, isTerminal bool) (encoder, error) {
	if isTerminal && !sink.Format.isText() {
		return nil, usagef("%s is binary, and this is a terminal; write it to a file or a pipe", sink.Format)
	}
	dialect := render.Dialect{Delimiter: ',', Spreadsheet: sink.SpreadsheetSafe, Terminal: isTerminal}
	switch sink.Format {
	case JSONLines:
		return render.NewJSONLines(to, offer.Schema)
	case ArrowStream:
		return arrowipc.NewWriter(to, offer.Schema)
	case ArrowFile:
		return arrowfile.NewWriter(to, offer.Schema)
	case Parquet:
		return parquetio.NewWriter(to, offer.Schema, sink.parquet(offer))
	case TSV:
		dialect.Delimiter = '\t'
	}
	return render.NewDelimited(to, offer.Schema, dialect)
}

func (f Format) isText() bool    { return f == CSV || f == TSV || f == JSONLines }
func (f Format) hasFooter() bool { return f == Parquet || f == ArrowFile }

func (o *output) write(record arrow.Record) error {
	o.rows += record.NumRows()
	if err := o.encoder.Write(record); err != nil {
		return err
	}
	return o.passOn()
}

// passOn empties the buffer, if anyone can be reading.
func (o *output) passOn() error {
	if _, isDirect := o.destination.(*direct); !isDirect {
		return nil
	}
	return o.buffer.Flush()
}

// flush gives the destination all that the encoder has written.
func (o *output) flush() error {
	if err := o.packer.endMember(); err != nil {
		return err
	}
	return o.buffer.Flush()
}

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
	if err := o.flush(); err != nil {
		return err
	}
	return o.destination.Finish()
}

// A packer compresses, if it has a compressor. Its output is a series of gzip members or zstd
// frames, which readers take for one stream, and after any of which another process can go on.
type packer struct {
	to         io.Writer
	compressor interface {
		io.WriteCloser
		Reset(io.Writer)
	}
	muted, begun bool
}

func (p *packer) Write(data []byte) (int, error) {
	switch {
	case p.muted:
		return len(data), nil
	case p.compressor == nil:
		return p.to.Write(data)
	}
	p.begun = true
	return p.compressor.Write(data)
}

func (p *packer) endMember() error {
	if p.compressor == nil || !p.begun {
		return nil
	}
	p.begun = false
	defer p.compressor.Reset(p.to)
	return p.compressor.Close()
}
