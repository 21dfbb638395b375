package join

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"os"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

const spillBuffer = 16 << 10

// A spillStorage is written once and then read. It is gone when closed.
type spillStorage interface {
	io.WriteCloser
	io.ReaderAt
}

type temporaryFile struct {
	*os.File
	named bool
}

// createSpillFile unlinks the file at once where the system allows, so that not
// even a killed process leaves it behind.
func createSpillFile(dir string) (spillStorage, error) {
	file, err := os.CreateTemp(dir, "braid-spill-*")
	if err != nil {
		return nil, err
	}
	return temporaryFile{file, os.Remove(file.Name()) != nil}, nil
}

func (f temporaryFile) Close() error {
	err := f.File.Close()
	if f.named {
		err = errors.Join(err, os.Remove(f.Name()))
	}
	return err
}

func (j *job) spillDirectory() string { return cmp.Or(j.spillDir, os.TempDir()) }

func (f *feed) spillError(err error) error {
	return fmt.Errorf("%w the rows of %s that pass `memory` to %s: %w; make room there, choose another place with `spill-dir`, or raise `memory`",
		ErrSpill, f.name, f.job.spillDirectory(), err)
}

// readSchema and readRecord read an Arrow stream into the job's pool, which an arrowipc.Reader would not share.
func (j *job) readSchema(in io.Reader) (*arrowipc.Decoder, error) {
	metadata, body, err := arrowipc.ReadMessage(in, &j.pool)
	if err != nil {
		return nil, err
	}
	body.Release()
	return arrowipc.NewDecoder(metadata)
}

func (j *job) readRecord(in io.Reader, decoder *arrowipc.Decoder) (arrow.Record, error) {
	for {
		metadata, body, err := arrowipc.ReadMessage(in, &j.pool)
		if err != nil {
			return nil, err
		}
		record, err := decoder.Decode(metadata, body)
		if body.Release(); record != nil || err != nil { // Otherwise it was a dictionary.
			return record, err
		}
	}
}

// A spillFile is one partition of one side, as an Arrow stream that only this
// job reads. Its storage is made at the first write.
type spillFile struct {
	join   *hashJoin
	side   *hashSide
	schema *arrow.Schema

	storage spillStorage
	buffer  *bufio.Writer
	writer  *arrowipc.Writer
	closed  bool

	rows  int64
	cost  int64 // Estimates the size of a table of its rows.
	hash  uint64
	mixed bool // It has more than one hash, so splitting can shrink it.

	in      *bufio.Reader // Nil until the reading begins.
	decoder *arrowipc.Decoder
	current *batch
	done    int64 // The rows that have been read, before the current batch.
}

func (f *spillFile) note(hash uint64, size int64) {
	f.mixed = f.mixed || f.rows > 0 && hash != f.hash
	f.hash, f.rows, f.cost = hash, f.rows+1, f.cost+size+slotCost+9
}

func (f *spillFile) check(err error) bool {
	if err != nil {
		f.join.broken = true
		f.join.stopReading(f.side.feed.spillError(err))
	}
	return err == nil
}

func (f *spillFile) write(record arrow.Record) {
	if f.join.broken {
		return
	}
	if f.storage == nil {
		storage, err := f.join.createSpill(f.join.spillDirectory())
		if !f.check(err) {
			return
		}
		f.storage, f.buffer = storage, bufio.NewWriterSize(storage, spillBuffer)
		if f.writer, err = arrowipc.NewWriter(f.buffer, f.schema); !f.check(err) {
			return
		}
	}
	f.check(f.writer.Write(record))
}

// seal ends the writing.
func (f *spillFile) seal() {
	if f.writer != nil {
		_ = f.check(f.writer.Close()) && f.check(f.buffer.Flush())
		f.writer, f.buffer = nil, nil
	}
}

// peek returns the next batch, which is valid until advance, or nil at the end.
func (f *spillFile) peek() *batch {
	for f.current == nil && f.done < f.rows && !f.join.broken && !f.join.aborted() {
		var err error
		if f.in == nil {
			err = f.open()
		} else {
			f.current, err = f.read()
		}
		f.check(err)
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
	if f.decoder != nil {
		f.decoder.Release()
	}
	f.in, f.decoder, f.current, f.done = nil, nil, nil, 0
}

func (f *spillFile) open() (err error) {
	f.in = bufio.NewReaderSize(io.NewSectionReader(f.storage, 0, math.MaxInt64), spillBuffer)
	f.decoder, err = f.join.readSchema(f.in)
	return err
}

func (f *spillFile) read() (*batch, error) {
	record, err := f.join.readRecord(f.in, f.decoder)
	if err != nil {
		return nil, err
	}
	defer record.Release()
	return f.unstamp(record)
}

func (f *spillFile) unstamp(record arrow.Record) (*batch, error) {
	last := int(record.NumCols()) - 1
	rows := array.NewRecord(arrow.NewSchema(record.Schema().Fields()[:last], nil), record.Columns()[:last], record.NumRows())
	defer rows.Release()
	b, err := f.side.feed.prepare(rows, 0)
	if err != nil {
		return nil, err
	}
	f.join.track(f.side, b)
	b.stamps = keys.Make[int64](&b.scratch, b.rows)
	for row, stamp := range take.Buffer[int64](record.Column(last).Data(), 1)[:b.rows] {
		if b.stamps[row] = stamp >> 1; b.matched != nil {
			b.matched[row] = matchState(stamp & 1)
		}
	}
	return b, nil
}

func (f *spillFile) close() {
	if f.closed {
		return
	}
	f.closed = true
	f.rewind()
	if f.writer != nil {
		_ = f.writer.Close() // It holds on to dictionaries; its output no longer matters.
	}
	if f.storage != nil {
		_ = f.storage.Close()
	}
}
