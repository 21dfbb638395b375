package tee

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// A spill is a queue of events in a temporary file, which no other process ever reads.
// Each is a header and then, if it has a record, an Arrow stream of that alone.
type spill struct {
	file     *os.File
	writer   *bufio.Writer
	reader   *bufio.Reader
	unread   int
	unlinked bool
}

type header struct {
	Kind           connector.Kind
	Cut, HasRecord bool
	Position       int64
}

func cannotSpill(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot keep on disk the rows that one use of a table has yet to read; see `spill-dir`: %w", err)
}

func newSpill(dir string) (*spill, error) {
	file, err := os.CreateTemp(dir, "braid-branch-*")
	if err != nil {
		return nil, cannotSpill(err)
	}
	// Windows refuses to remove a file while it is open.
	s := &spill{file: file, writer: bufio.NewWriter(file), unlinked: os.Remove(file.Name()) == nil}
	s.reader = bufio.NewReader(&growing{file: file})
	return s, nil
}

// growing reads a file that is still being written, so its end is no error unless there is nothing at all to read.
type growing struct {
	file *os.File
	at   int64
}

func (g *growing) Read(p []byte) (int, error) {
	n, err := g.file.ReadAt(p, g.at)
	if g.at += int64(n); n > 0 && errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

func (s *spill) empty() bool { return s.unread == 0 }

func (s *spill) write(event connector.Event) error {
	err := binary.Write(s.writer, binary.LittleEndian, header{event.Kind, event.Cut, event.Record != nil, event.Position})
	if err == nil && event.Record != nil {
		var stream *arrowipc.Writer
		if stream, err = arrowipc.NewWriter(s.writer, event.Record.Schema()); err == nil {
			err = cmp.Or(stream.Write(event.Record), stream.Close())
		}
	}
	if err = cmp.Or(err, s.writer.Flush()); err == nil {
		s.unread++
	}
	return cannotSpill(err)
}

func (s *spill) read(schema *arrow.Schema) (connector.Event, error) {
	s.unread--
	var h header
	err := binary.Read(s.reader, binary.LittleEndian, &h)
	event := connector.Event{Kind: h.Kind, Cut: h.Cut, Position: h.Position}
	if err != nil || !h.HasRecord {
		return event, cannotSpill(err)
	}
	stream, err := arrowipc.NewReader(s.reader)
	if err != nil {
		return event, cannotSpill(err)
	}
	defer stream.Release()
	if h.Kind != connector.Batch {
		schema = stream.Schema()
	}
	for stream.Next() {
		event.Record = array.NewRecord(schema, stream.Record().Columns(), stream.Record().NumRows())
	}
	return event, cannotSpill(stream.Err())
}

func (s *spill) remove() {
	if _ = s.file.Close(); !s.unlinked {
		_ = os.Remove(s.file.Name())
	}
}
