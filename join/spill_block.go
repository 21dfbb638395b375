package join

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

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
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w the rows of %s that pass `memory` to %s: %w; make room there, choose another place with `spill-dir`, or raise `memory`",
		ErrSpill, f.name, f.job.spillDirectory(), err)
}

// A blockCodec writes the rows of a feed as blocks, and reads them back. A block is
// the length of its notes, the notes, and the Arrow IPC messages of one record.
// Snapshots hold blocks as they are, so a change here is one of their version.
//
// Several goroutines may write at once, and one may read.
type blockCodec struct {
	feed    *feed
	mu      sync.Mutex
	encoder *arrowipc.Encoder
	decoder *arrowipc.Decoder
}

// forFile returns a codec for one more file. Only dictionaries make a block depend
// on those before it, and without them one codec serves, which matters if there are many columns.
func (c *blockCodec) forFile() *blockCodec {
	if hasDictionary(c.feed.schema.Fields()) {
		return &blockCodec{feed: c.feed}
	}
	return c
}

func hasDictionary(fields []arrow.Field) bool {
	return slices.ContainsFunc(fields, func(field arrow.Field) bool {
		t := take.Storage(field.Type)
		nested, ok := t.(arrow.NestedType)
		return t.ID() == arrow.DICTIONARY || ok && hasDictionary(nested.Fields())
	})
}

func (c *blockCodec) encode(record arrow.Record) (_ []arrowipc.Message, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.encoder == nil {
		if c.encoder, err = arrowipc.NewEncoder(c.feed.schema); err != nil {
			return nil, err
		}
	}
	return c.encoder.Encode(record)
}

// write appends a block in one call, and returns its size.
func (c *blockCodec) write(to io.Writer, record arrow.Record, notes []byte) (int64, error) {
	messages, err := c.encode(record)
	if err != nil {
		return 0, err
	}
	pieces, size := [][]byte{binary.LittleEndian.AppendUint64(nil, uint64(len(notes))), notes}, int64(8+len(notes))
	for _, m := range messages {
		pieces, size = m.AppendTo(pieces), size+m.Size()
	}
	room := c.feed.job.pool.Get(int(min(size, gatherSize)))
	defer room.Release()
	return size, writePieces(to, pieces, room.Bytes())
}

// gatherSize is the most that is copied to save calls of the system, and a quarter of it the largest piece.
const gatherSize = 256 << 10

func writePieces(to io.Writer, pieces [][]byte, room []byte) error {
	n := 0
	for _, piece := range pieces {
		direct := len(piece) >= gatherSize/4
		if n > 0 && (direct || n+len(piece) > len(room)) {
			if _, err := to.Write(room[:n]); err != nil {
				return err
			}
			n = 0
		}
		if !direct {
			n += copy(room[n:], piece)
		} else if _, err := to.Write(piece); err != nil {
			return err
		}
	}
	if n == 0 {
		return nil
	}
	_, err := to.Write(room[:n])
	return err
}

// read returns the next block. The caller releases its notes and its batch.
func (c *blockCodec) read(from io.Reader) (_ *batch, notes *memory.Buffer, err error) {
	var length [8]byte
	if _, err := io.ReadFull(from, length[:]); err != nil {
		return nil, nil, err
	}
	if notes, err = c.feed.job.pool.Read(from, int64(binary.LittleEndian.Uint32(length[:]))); err != nil {
		return nil, nil, err
	}
	record, err := c.readRecord(from)
	if err != nil {
		return nil, nil, err
	}
	defer record.Release()
	b, err := c.feed.prepare(record, 0)
	return b, notes, err
}

func (c *blockCodec) readRecord(from io.Reader) (arrow.Record, error) {
	if c.decoder == nil {
		schema, err := arrowipc.EncodeSchema(c.feed.schema)
		if err == nil {
			c.decoder, err = arrowipc.NewDecoder(schema)
		}
		if err != nil {
			return nil, err
		}
	}
	for {
		metadata, body, err := arrowipc.ReadMessage(from, &c.feed.job.pool)
		if err != nil {
			return nil, err
		}
		record, err := c.decoder.Decode(metadata, body)
		if body.Release(); record != nil || err != nil { // Otherwise it was a dictionary.
			return record, err
		}
	}
}

// forget lets go of the dictionaries. The next block that is written has its own.
func (c *blockCodec) forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.encoder != nil {
		c.encoder.Release()
	}
	if c.decoder != nil {
		c.decoder.Release()
	}
}
