package join

import (
	"bufio"
	"io"
	"iter"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// A spillFile is one partition of one side. Its storage is made at the first write.
// The notes of a block are each row's stamp, with whether it has matched in the
// lowest bit. A block of rows that have met no others has none.
type spillFile struct {
	join  *hashJoin
	side  *hashSide
	codec *blockCodec

	storage spillStorage
	size    int64
	closed  bool

	rows  int64
	cost  int64 // Estimates the size of a table of its rows.
	hash  uint64
	mixed bool // It has more than one hash, so splitting can shrink it.

	in      *bufio.Reader // Nil until the reading begins.
	current *batch
	done    int64 // The rows that have been read, before the current batch.
}

func (h *hashJoin) newSpillFile(s *hashSide) *spillFile {
	if s.codec == nil {
		s.codec = &blockCodec{feed: s.feed}
	}
	file := &spillFile{join: h, side: s, codec: s.codec.forFile()}
	h.files = append(h.files, file)
	return file
}

func (f *spillFile) check(err error) {
	if err != nil {
		f.join.broken = true
		f.join.stopReading(f.side.feed.spillError(err))
	}
}

func (f *spillFile) create() (err error) {
	if f.storage == nil {
		f.storage, err = f.join.createSpill(f.join.spillDirectory())
	}
	return err
}

// write touches only the file, so several files can be written at once.
func (f *spillFile) write(record arrow.Record, stamps []int64) error {
	if err := f.create(); err != nil {
		return err
	}
	size, err := f.codec.write(f.storage, record, arrow.Int64Traits.CastToBytes(stamps))
	f.size += size
	return err
}

// peek returns the next batch, which is valid until advance, or nil at the end.
func (f *spillFile) peek() *batch {
	if f.current == nil && f.done < f.rows && !f.join.broken && !f.join.aborted() {
		f.check(f.read())
	}
	return f.current
}

func (f *spillFile) advance() {
	f.done += int64(f.current.rows)
	f.current.release()
	f.current = nil
}

// batches reads the rest of the file. Each batch is valid until the next.
func (f *spillFile) batches() iter.Seq[*batch] {
	return func(yield func(*batch) bool) {
		for f.peek() != nil && yield(f.current) {
			f.advance()
		}
	}
}

func (f *spillFile) rewind() {
	if f.current != nil {
		f.current.release()
	}
	f.codec.forget()
	f.in, f.current, f.done = nil, nil, 0
}

func (f *spillFile) read() error {
	if f.in == nil {
		f.in = bufio.NewReader(io.NewSectionReader(f.storage, 0, f.size))
	}
	b, notes, err := f.codec.read(f.in)
	if err != nil {
		return err
	}
	defer notes.Release()
	f.current, b.stamp = b, unmet
	if f.join.track(f.side, b); notes.Len() == 0 {
		return nil
	}
	if notes.Len() != 8*b.rows {
		return errDamaged
	}
	b.stamps = keys.Make[int64](&b.scratch, b.rows)
	for row, stamp := range arrow.Int64Traits.CastFromBytes(notes.Bytes()) {
		if b.stamps[row] = stamp >> 1; b.matched != nil {
			b.matched[row] = matchState(stamp & 1)
		}
	}
	return nil
}

func (f *spillFile) close() {
	if f.closed {
		return
	}
	f.closed = true
	if f.rewind(); f.storage != nil {
		_ = f.storage.Close()
	}
}
