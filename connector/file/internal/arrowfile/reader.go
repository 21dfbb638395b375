package arrowfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

const (
	tailBytes = 4 + len(Magic)
	maxFooter = 256 << 20 // lists ten million batches
)

// Reader reads the batches of a file in order. Each is copied once, from the
// page cache into recycled memory.
type Reader struct {
	file    *io.SectionReader
	decoder *arrowipc.Decoder
	pool    arrowipc.Pool
	footer  footer
	next    int
}

// NewReader reads a file's footer.
func NewReader(file *io.SectionReader) (*Reader, error) {
	var tail [tailBytes]byte
	end := file.Size() - int64(tailBytes)
	if _, err := file.ReadAt(tail[:], max(end, 0)); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	length := int64(binary.LittleEndian.Uint32(tail[:]))
	if string(tail[4:]) != Magic || length > min(end, maxFooter) {
		return nil, fmt.Errorf("%w: the file is truncated: it ends at byte %d with no footer", arrowipc.ErrInvalid, file.Size())
	}
	data := make([]byte, length)
	if _, err := file.ReadAt(data, end-length); err != nil {
		return nil, err
	}
	f, err := parseFooter(data)
	if err != nil {
		return nil, err
	}
	decoder, err := arrowipc.NewDecoder(f.schema)
	if err != nil {
		return nil, err
	}
	return &Reader{file: file, decoder: decoder, footer: f}, nil
}

// Schema returns the file's schema.
func (r *Reader) Schema() *arrow.Schema { return r.decoder.Schema() }

// Read returns the next batch, which the caller releases, or io.EOF.
func (r *Reader) Read() (arrow.Record, error) {
	if r.next == len(r.footer.batches) {
		return nil, io.EOF
	}
	for ; len(r.footer.dictionaries) > 0; r.footer.dictionaries = r.footer.dictionaries[1:] {
		if _, err := r.decode(r.footer.dictionaries[0], false); err != nil {
			return nil, fmt.Errorf("the dictionary at byte %d: %w", r.footer.dictionaries[0].offset, err)
		}
	}
	b := r.footer.batches[r.next]
	r.next++
	record, err := r.decode(b, true)
	if err != nil {
		return nil, fmt.Errorf("batch %d, at byte %d: %w", r.next, b.offset, err)
	}
	return record, nil
}

var errMisplaced = fmt.Errorf("%w: the footer points to no such message", arrowipc.ErrInvalid)

func (r *Reader) decode(b block, batch bool) (arrow.Record, error) {
	room := r.file.Size() - b.offset
	if b.offset < 0 || b.body < 0 || b.body > room || b.metadata > room-b.body {
		return nil, errMisplaced
	}
	metadata, body, err := arrowipc.ReadMessage(io.NewSectionReader(r.file, b.offset, room), &r.pool)
	if errors.Is(err, io.EOF) {
		return nil, errMisplaced
	} else if err != nil {
		return nil, err
	}
	defer body.Release()
	record, err := r.decoder.Decode(metadata, body)
	if err == nil && (record != nil) != batch {
		return nil, errMisplaced
	}
	return record, err
}
