// Package eventlog stores events as records that can each be checked and decoded by itself.
//
// A record is a header and a body, which is compressed with S2. The body of a batch is its
// dictionaries and rows as Arrow IPC messages. That of a watermark starts with its own schema.
//
//	bytes 0-3    the length of the body
//	4-7          the CRC-32C of the rest of the header, and of the body
//	8            the kind
//	9-16         the position after the event
package eventlog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/klauspost/compress/s2"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

const headerSize = 17

// ErrChecksum marks a record that is not as it was written.
var ErrChecksum = errors.New("the checksum of a record is wrong")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// An Encoder makes the records of one series.
type Encoder struct {
	rows   *arrowipc.Encoder
	plain  bytes.Buffer
	record []byte
}

// NewEncoder returns an encoder for batches of a schema.
func NewEncoder(schema *arrow.Schema) (*Encoder, error) {
	rows, err := arrowipc.NewEncoder(schema)
	return &Encoder{rows: rows}, err
}

// Encode returns an event's record, which is valid until the next call.
func (e *Encoder) Encode(event connector.Event) ([]byte, error) {
	e.plain.Reset()
	if err := e.body(event); err != nil {
		return nil, err
	}
	limit := s2.MaxEncodedLen(e.plain.Len())
	if limit < 0 {
		return nil, fmt.Errorf("a batch of %d bytes is too large to store", e.plain.Len())
	}
	if cap(e.record) < headerSize+limit {
		e.record = make([]byte, headerSize+limit)
	}
	body := s2.Encode(e.record[headerSize:headerSize+limit], e.plain.Bytes())
	record := e.record[:headerSize+len(body)]
	binary.LittleEndian.PutUint32(record, uint32(len(body)))
	record[8] = byte(event.Kind)
	binary.LittleEndian.PutUint64(record[9:], uint64(event.Position))
	binary.LittleEndian.PutUint32(record[4:], crc32.Checksum(record[8:], castagnoli))
	return record, nil
}

func (e *Encoder) body(event connector.Event) error {
	switch event.Kind {
	case connector.Batch:
		defer e.rows.Release() // The next record then has its own dictionaries.
		messages, err := e.rows.Encode(event.Record)
		for _, message := range messages {
			for _, piece := range message.AppendTo(nil) {
				e.plain.Write(piece)
			}
		}
		return err
	case connector.Watermark:
		stream, err := arrowipc.NewWriter(&e.plain, event.Record.Schema())
		if err != nil {
			return err
		}
		return errors.Join(stream.Write(event.Record), stream.Close())
	}
	return nil
}

// A Record is one that has been read and checked. It is valid until the next is read.
type Record struct {
	Kind     connector.Kind
	Position int64
	// Bytes is all of it, as it was written.
	Bytes []byte
}

// A Scanner reads records without decoding them.
type Scanner struct {
	source io.Reader
	buffer bytes.Buffer
}

// NewScanner returns a scanner that reads no further than each record.
func NewScanner(source io.Reader) *Scanner { return &Scanner{source: source} }

// Next returns io.EOF after the last record.
func (s *Scanner) Next() (Record, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(s.source, header[:]); err != nil {
		return Record{}, err
	}
	s.buffer.Reset()
	s.buffer.Write(header[:])
	// The buffer grows with what is really there, since the length is not checked yet.
	if _, err := io.CopyN(&s.buffer, s.source, int64(binary.LittleEndian.Uint32(header[:]))); errors.Is(err, io.EOF) {
		return Record{}, io.ErrUnexpectedEOF
	} else if err != nil {
		return Record{}, err
	}
	record := s.buffer.Bytes()
	if crc32.Checksum(record[8:], castagnoli) != binary.LittleEndian.Uint32(record[4:]) {
		return Record{}, ErrChecksum
	}
	return Record{connector.Kind(record[8]), int64(binary.LittleEndian.Uint64(record[9:])), record}, nil
}

// A Decoder turns the records of one series into events.
type Decoder struct {
	schema *arrow.Schema
	rows   *arrowipc.Decoder
	pool   arrowipc.Pool
}

// NewDecoder returns a decoder for batches of a schema.
func NewDecoder(schema *arrow.Schema) (*Decoder, error) {
	metadata, err := arrowipc.EncodeSchema(schema)
	if err != nil {
		return nil, err
	}
	rows, err := arrowipc.NewDecoder(metadata)
	return &Decoder{schema: schema, rows: rows}, err
}

// Decode returns the event of a record, less any rows before the position from. The caller releases it.
func (d *Decoder) Decode(record Record, from int64) (connector.Event, error) {
	event := connector.Event{Kind: record.Kind, Position: record.Position}
	size, err := s2.DecodedLen(record.Bytes[headerSize:])
	if err != nil || size == 0 {
		return event, err
	}
	plain := d.pool.Get(size)
	defer plain.Release()
	if _, err := s2.Decode(plain.Bytes(), record.Bytes[headerSize:]); err != nil {
		return event, err
	}
	if record.Kind == connector.Watermark {
		event.Record, err = decodeBound(plain.Bytes())
		return event, err
	}
	defer d.rows.Release()
	var rows arrow.Record
	for at := 0; rows == nil; {
		if rows, at, err = d.rows.Next(plain, at); err != nil {
			return event, err
		}
	}
	defer rows.Release()
	whole := array.NewRecord(d.schema, rows.Columns(), rows.NumRows())
	defer whole.Release()
	event.Record = whole.NewSlice(max(0, from-(record.Position-whole.NumRows())), whole.NumRows())
	return event, nil
}

func decodeBound(body []byte) (arrow.Record, error) {
	stream, err := arrowipc.NewReader(bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	defer stream.Release()
	if !stream.Next() {
		return nil, errors.Join(arrowipc.ErrInvalid, stream.Err())
	}
	stream.Record().Retain()
	return stream.Record(), nil
}

// Before reports whether a reader that goes on from a position has had all of a record.
// A watermark at that very position is given again, which does no harm.
func (r Record) Before(position int64) bool {
	return r.Position < position || (r.Position == position && r.Kind == connector.Batch)
}
