package arrowipc

import (
	"io"

	"github.com/apache/arrow/go/v15/arrow"
)

// Writer writes an IPC stream. It holds nothing back between calls.
type Writer struct {
	sink    Gatherer
	encoder *Encoder
	pieces  [][]byte
}

// NewWriter writes the schema.
func NewWriter(sink io.Writer, schema *arrow.Schema) (*Writer, error) {
	encoder, err := NewEncoder(schema)
	if err != nil {
		return nil, err
	}
	w := &Writer{sink: Gatherer{Sink: sink}, encoder: encoder}
	return w, w.sink.Write(Message{Metadata: encoder.Schema()}.AppendTo(nil))
}

// Write writes a record, after those of its dictionaries that have changed.
func (w *Writer) Write(record arrow.Record) error {
	messages, err := w.encoder.Encode(record)
	if err != nil {
		return err
	}
	w.pieces = w.pieces[:0]
	for _, m := range messages {
		w.pieces = m.AppendTo(w.pieces)
	}
	defer clear(w.pieces)
	return w.sink.Write(w.pieces)
}

// Close writes the end marker. It does not close the sink.
func (w *Writer) Close() error {
	w.encoder.Release()
	return w.sink.Write([][]byte{appendPrefix(nil, 0)})
}

// A piece is copied if that is cheaper than a call of its own.
const (
	gatherBelow = 16 << 10
	gatherLimit = 128 << 10
)

// Gatherer writes lists of pieces, joining the small ones.
type Gatherer struct {
	Sink  io.Writer
	small []byte
}

// vectored is a sink that takes many pieces in one call, as the transport does.
type vectored interface {
	WriteBuffers(pieces ...[]byte) (int64, error)
}

// Write writes all the pieces before it returns.
func (g *Gatherer) Write(pieces [][]byte) error {
	if sink, ok := g.Sink.(vectored); ok {
		_, err := sink.WriteBuffers(pieces...)
		return err
	}
	for _, piece := range pieces {
		if len(piece) >= gatherBelow || len(g.small) >= gatherLimit {
			if err := g.flush(); err != nil {
				return err
			}
		}
		if len(piece) < gatherBelow {
			g.small = append(g.small, piece...)
		} else if _, err := g.Sink.Write(piece); err != nil {
			return err
		}
	}
	return g.flush()
}

func (g *Gatherer) flush() (err error) {
	if len(g.small) > 0 {
		_, err = g.Sink.Write(g.small)
		g.small = g.small[:0]
	}
	return err
}
