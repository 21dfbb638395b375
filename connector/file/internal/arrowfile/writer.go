package arrowfile

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// Writer writes a file from front to back, so a pipe will do as its sink.
type Writer struct {
	sink    arrowipc.Gatherer
	schema  *arrow.Schema
	encoder *arrowipc.Encoder
	footer  footer
	offset  int64
	// indexed counts the batches that WriteIndex has written.
	indexed int
}

// NewWriter writes the start of a file. Dictionaries are written as their values,
// since a file cannot replace one and a stream of batches may at any time.
func NewWriter(sink io.Writer, schema *arrow.Schema) (*Writer, error) {
	metadata := schema.Metadata()
	schema = arrow.NewSchema(decodedFields(schema.Fields()), &metadata)
	encoder, err := arrowipc.NewEncoder(schema)
	if err != nil {
		return nil, err
	}
	start := Magic + "\x00\x00"
	message := arrowipc.Message{Metadata: encoder.Schema()}
	w := &Writer{arrowipc.Gatherer{Sink: sink}, schema, encoder, footer{schema: message.Metadata}, int64(len(start)) + message.Size(), 0}
	return w, w.sink.Write(message.AppendTo([][]byte{[]byte(start)}))
}

// Write writes a batch.
func (w *Writer) Write(record arrow.Record) error {
	record, err := decodedRecord(record, w.schema)
	if err != nil {
		return err
	}
	defer record.Release()
	messages, err := w.encoder.Encode(record)
	if err != nil {
		return err
	}
	m := messages[0]
	w.footer.batches = append(w.footer.batches, block{w.offset, m.Size() - m.BodyLength, m.BodyLength})
	w.offset += m.Size()
	return w.sink.Write(m.AppendTo(nil))
}

// WriteIndex writes what the footer will say of the batches that were written since the last call.
func (w *Writer) WriteIndex(index io.Writer) error {
	var entries []byte
	for _, k := range w.footer.batches[w.indexed:] {
		for _, n := range []int64{k.offset, k.metadata, k.body} {
			entries = binary.LittleEndian.AppendUint64(entries, uint64(n))
		}
	}
	w.indexed = len(w.footer.batches)
	_, err := index.Write(entries)
	return err
}

// ReadIndex takes all that another Writer gave to WriteIndex, and goes on after that one's last batch.
func (w *Writer) ReadIndex(index io.Reader) error {
	for entries := bufio.NewReader(index); ; {
		var k [3]int64
		if err := binary.Read(entries, binary.LittleEndian, k[:]); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		w.footer.batches = append(w.footer.batches, block{k[0], k[1], k[2]})
		w.offset, w.indexed = k[0]+k[1]+k[2], len(w.footer.batches)
	}
}

// Close writes the footer. It does not close the sink.
func (w *Writer) Close() error {
	const endOfStream = "\xff\xff\xff\xff\x00\x00\x00\x00"
	w.encoder.Release()
	footer := w.footer.encode()
	tail := append(binary.LittleEndian.AppendUint32(nil, uint32(len(footer))), Magic...)
	return w.sink.Write([][]byte{[]byte(endOfStream), footer, tail})
}
