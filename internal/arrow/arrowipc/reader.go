package arrowipc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// errEnd is the end marker: a message of no length.
var errEnd = errors.New("end of stream")

// readMetadata returns io.EOF only between messages.
func readMetadata(r io.Reader) ([]byte, error) {
	var word [4]byte
	if _, err := io.ReadFull(r, word[:]); errors.Is(err, io.EOF) {
		return nil, io.EOF
	} else if err != nil {
		return nil, cutShort(err)
	}
	// Writers before Arrow 0.15 put no marker before the length.
	if binary.LittleEndian.Uint32(word[:]) == continuation {
		if _, err := io.ReadFull(r, word[:]); err != nil {
			return nil, cutShort(err)
		}
	}
	length := binary.LittleEndian.Uint32(word[:])
	if length == 0 {
		return nil, errEnd
	}
	if length > MaxMetadata {
		return nil, invalid("a message header declares %d bytes, and the limit is %d", length, MaxMetadata)
	}
	metadata := make([]byte, length)
	_, err := io.ReadFull(r, metadata)
	return metadata, cutShort(err)
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: it is cut short (%w)", ErrInvalid, io.ErrUnexpectedEOF)
	}
	return err
}

// ReadMessage reads one message into memory from the pool. At the end marker it
// returns io.EOF, and at an end without one, ErrNoEnd.
func ReadMessage(r io.Reader, pool *Pool) (metadata []byte, body *memory.Buffer, err error) {
	switch metadata, err = readMetadata(r); {
	case errors.Is(err, errEnd):
		return nil, nil, io.EOF
	case errors.Is(err, io.EOF):
		return nil, nil, ErrNoEnd
	case err != nil:
		return nil, nil, err
	}
	e, err := parseEnvelope(metadata)
	if err != nil {
		return nil, nil, err
	}
	body, err = pool.Read(r, e.bodyLength)
	return metadata, body, cutShort(err)
}

// Reader is an array.RecordReader over an IPC stream. It reads nothing ahead.
type Reader struct {
	next    func() ([]byte, *memory.Buffer, error)
	decoder *Decoder
	record  arrow.Record
	batches int
	ended   bool
	err     error
	refs    atomic.Int64
}

// NewReader reads the stream's schema.
func NewReader(source io.Reader) (*Reader, error) {
	metadata, err := readMetadata(source)
	if errors.Is(err, errEnd) || errors.Is(err, io.EOF) {
		return nil, invalid("the stream has no schema")
	} else if err != nil {
		return nil, err
	}
	pool := new(Pool)
	return NewMessageReader(metadata, func() ([]byte, *memory.Buffer, error) { return ReadMessage(source, pool) })
}

// NewMessageReader reads messages that something else has framed. Next returns
// each one's metadata and body, and io.EOF at the end.
func NewMessageReader(schema []byte, next func() ([]byte, *memory.Buffer, error)) (*Reader, error) {
	decoder, err := NewDecoder(schema)
	if err != nil {
		return nil, err
	}
	r := &Reader{next: next, decoder: decoder}
	r.refs.Store(1)
	return r, nil
}

func (r *Reader) Schema() *arrow.Schema { return r.decoder.Schema() }
func (r *Reader) Record() arrow.Record  { return r.record }
func (r *Reader) Retain()               { r.refs.Add(1) }

func (r *Reader) Next() bool {
	r.drop()
	r.batches++
	for r.record == nil && r.err == nil && !r.ended {
		metadata, body, err := r.next()
		if err == nil {
			r.record, err = r.decoder.Decode(metadata, body)
			body.Release()
		}
		if err == io.EOF { //nolint:errorlint // a failure that wraps EOF is no clean end
			r.ended = true
		} else if err != nil {
			r.err = fmt.Errorf("batch %d: %w", r.batches, err)
		}
	}
	return r.record != nil
}

func (r *Reader) Err() error { return r.err }

func (r *Reader) Release() {
	if r.refs.Add(-1) == 0 {
		r.drop()
		r.decoder.Release()
	}
}

func (r *Reader) drop() {
	if r.record != nil {
		r.record.Release()
		r.record = nil
	}
}
