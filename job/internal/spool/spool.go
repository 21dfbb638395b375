// Package spool keeps the rows of a stream on disk until every sink has confirmed them.
//
// A spool is a series of segments, which are files of event records. Rows are appended to the
// last, and whole segments are dropped at the front. Readers see only what a checkpoint covers,
// so no sink can have a row that the source would lose in a crash.
package spool

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"os"
	"slices"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/job/internal/eventlog"
	"github.com/braid-fabric/braid/job/internal/state"
)

// A segment is a part of the spool's size within these bounds. So a small spool
// keeps few rows that are confirmed, and a large one has few files.
const (
	segmentsInSpool = 8
	leastSegment    = 256 << 10
	mostSegment     = 64 << 20
)

// A Spool has one writer, and any number of readers.
type Spool struct {
	folder *state.Folder
	output int
	schema *arrow.Schema
	limit  int64

	// These belong to the writer.
	encoder  *eventlog.Encoder
	file     disk.File
	unsynced bool

	mu               sync.Mutex
	written, durable state.Spool
	// changed is closed and replaced when durable changes.
	changed chan struct{}
}

// Verify checks every record of the spool of the output at a place.
func Verify(folder *state.Folder, output int, saved state.Spool) error {
	for _, segment := range saved.Segments {
		name := state.SegmentName(output, segment.Number)
		file, err := folder.FS.Open(folder.Path(name), os.O_RDONLY, 0)
		if err != nil {
			return state.Fault(name, err)
		}
		records := eventlog.NewScanner(bufio.NewReader(io.NewSectionReader(file, 0, segment.Size)))
		for left := segment.Size; left > 0 && err == nil; {
			var record eventlog.Record
			record, err = records.Next()
			left -= int64(len(record.Bytes))
		}
		if err = cmp.Or(err, file.Close()); err != nil {
			return fault(name, err)
		}
	}
	return nil
}

func fault(name string, err error) error {
	if errors.Is(err, eventlog.ErrChecksum) {
		return state.Damaged(name, err)
	}
	return state.Fault(name, err)
}

// Open goes on from a saved spool. A limit that is not 0 keeps the segments well below it.
func Open(folder *state.Folder, output int, schema *arrow.Schema, saved state.Spool, limit int64) (*Spool, error) {
	encoder, err := eventlog.NewEncoder(schema)
	s := &Spool{folder: folder, output: output, schema: schema, limit: limit, encoder: encoder, written: saved, durable: saved, changed: make(chan struct{})}
	s.written.Segments = slices.Clone(saved.Segments)
	return s, err
}

// Append adds an event, and returns the bytes that it took.
func (s *Spool) Append(event connector.Event) (int64, error) {
	written := s.Written()
	if event.Position = written.Rows; event.Kind == connector.Batch {
		event.Position += event.Record.NumRows()
	}
	if event.Kind == connector.End {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.written.Ended = true
		return 0, nil
	}
	record, err := s.encoder.Encode(event)
	if err != nil {
		return 0, err
	}
	last, err := s.tail(written)
	if err != nil {
		return 0, err
	}
	if _, err := s.file.WriteAt(record, last.Size); err != nil {
		return 0, err
	}
	s.unsynced = true
	s.mu.Lock()
	defer s.mu.Unlock()
	if last.Size == 0 {
		s.written.Segments = append(s.written.Segments, last)
	}
	s.written.Segments[len(s.written.Segments)-1].Size += int64(len(record))
	s.written.Rows = event.Position
	return int64(len(record)), nil
}

// tail opens the segment that the next record goes into.
func (s *Spool) tail(written state.Spool) (last state.Segment, err error) {
	size := min(max(Unconfirmed(written, -1)/segmentsInSpool, leastSegment), mostSegment)
	if s.limit > 0 {
		size = min(size, s.limit/segmentsInSpool)
	}
	if last.First = written.Rows; len(written.Segments) > 0 {
		last = written.Segments[len(written.Segments)-1]
	}
	if last.Size > size {
		if _, err := s.Sync(); err != nil {
			return last, err
		}
		s.Close()
		last = state.Segment{Number: last.Number + 1, First: written.Rows}
	}
	if s.file != nil {
		return last, nil
	}
	if s.file, err = s.folder.FS.Open(s.folder.Path(state.SegmentName(s.output, last.Number)), os.O_WRONLY|os.O_CREATE, 0o600); err != nil {
		return last, err
	}
	return last, s.file.Truncate(last.Size) // A crash may have left more.
}

// Sync makes the records durable, and returns the spool as a manifest should have it.
func (s *Spool) Sync() (state.Spool, error) {
	if s.unsynced {
		if err := s.file.Sync(); err != nil {
			return state.Spool{}, err
		}
		s.unsynced = false
	}
	return s.Written(), nil
}

// Close closes the writer's file.
func (s *Spool) Close() {
	if s.file != nil {
		_ = s.file.Close() // What counts has been synced.
		s.file = nil
	}
}

// Written returns the spool with the records that no checkpoint covers yet.
func (s *Spool) Written() state.Spool {
	s.mu.Lock()
	defer s.mu.Unlock()
	written := s.written
	written.Segments = slices.Clone(written.Segments)
	return written
}

// Durable returns the spool as the manifest has it, and a channel that is closed when that changes.
func (s *Spool) Durable() (state.Spool, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.durable, s.changed
}

// Unconfirmed returns the bytes of the segments that have rows after a position.
func Unconfirmed(spool state.Spool, position int64) (bytes int64) {
	end := spool.Rows
	for _, segment := range slices.Backward(spool.Segments) {
		if end <= position {
			break
		}
		bytes, end = bytes+segment.Size, segment.First
	}
	return bytes
}

// Trim drops from a manifest's spool the segments that end by a position, and any that an
// earlier manifest has dropped. The last stays for further rows, unless the spool has ended.
func (s *Spool) Trim(spool *state.Spool, position int64) {
	durable, _ := s.Durable()
	position = max(position, First(durable))
	for len(spool.Segments) > 1 && spool.Segments[1].First <= position {
		spool.Segments = spool.Segments[1:]
	}
	if spool.Ended && spool.Rows <= position {
		spool.Segments = nil
	}
}

// First returns the position from which a spool has all rows.
func First(spool state.Spool) int64 {
	if len(spool.Segments) == 0 {
		return spool.Rows
	}
	return spool.Segments[0].First
}

// Committed tells the spool what the manifest now has of it.
func (s *Spool) Committed(durable state.Spool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.durable = durable
	s.written.Segments = slices.DeleteFunc(s.written.Segments, func(segment state.Segment) bool {
		if len(durable.Segments) == 0 {
			return durable.Ended
		}
		return segment.Number < durable.Segments[0].Number
	})
	close(s.changed)
	s.changed = make(chan struct{})
}
