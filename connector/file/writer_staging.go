package file

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/apache/arrow/go/v15/arrow"
	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/parquetio"
	"github.com/braid-fabric/braid/connector/file/internal/partial"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// An indexer is an encoder whose footer lists what it has written.
type indexer interface {
	WriteIndex(io.Writer) error
	ReadIndex(io.Reader) error
}

// A staging keeps in the job's state what the encoder of a hidden file has only in memory: the index for its
// footer, and the rows of an open Parquet row group. Those go to a segment, one Arrow stream for each checkpoint.
//
// Staging rows is for slow jobs, whose row groups would be tiny if each checkpoint ended one.
// When many rows have come since the last checkpoint, the next ends the row group, and no row is written twice.
type staging struct {
	indexer indexer           // Nil if the format has no footer.
	parquet *parquetio.Writer // Nil for other formats.
	schema  *arrow.Schema
	// memory is the limit of a segment, and an eighth of it that of recent.
	memory int64

	// recent has the rows since the last checkpoint, unless they were too many.
	recent       bytes.Buffer
	recentWriter *arrowipc.Writer
	recentRows   int64
	tooMany      bool

	index, segment *partial.File
	segmentRows    int64
	state          stagingState
	verifying      errgroup.Group
}

func newStaging(e encoder, offer connector.Offer) *staging {
	s := &staging{schema: offer.Schema, memory: writerMemory(offer)}
	s.indexer, _ = e.(indexer)
	s.parquet, _ = e.(*parquetio.Writer)
	return s
}

// add takes the rows that the encoder has been given. It copies them, as a slice could hold on to a far larger batch.
func (s *staging) add(record arrow.Record) (err error) {
	if s == nil || s.parquet == nil || s.tooMany {
		return nil
	}
	if s.tooMany = int64(s.recent.Len())+arrowipc.Size(record) > s.memory/8; s.tooMany {
		return nil
	}
	if s.recentWriter == nil {
		if s.recentWriter, err = arrowipc.NewWriter(&s.recent, s.schema); err != nil {
			return err
		}
	}
	s.recentRows += record.NumRows()
	return s.recentWriter.Write(record)
}

func (s *staging) save(files *stagedFiles, serial partial.Serial) (_ stagingState, err error) {
	if s.parquet != nil {
		if err := s.saveRows(files, serial); err != nil {
			return s.state, err
		}
	}
	var entries bytes.Buffer
	if s.indexer != nil {
		if err := s.indexer.WriteIndex(&entries); err != nil {
			return s.state, err
		}
	}
	if entries.Len() > 0 {
		s.state.Index, err = files.append(&s.index, indexName(serial), entries.Bytes())
	}
	return s.state, err
}

func (s *staging) saveRows(files *stagedFiles, serial partial.Serial) error {
	if s.recentWriter != nil {
		if err := s.recentWriter.Close(); err != nil {
			return err
		}
	}
	recent, rows := s.recent.Bytes(), s.recentRows
	held, err := s.parquet.Settle(s.tooMany || s.state.Rows.Size+int64(len(recent)) > s.memory)
	if err != nil {
		return err
	}
	s.recent.Reset()
	s.recentWriter, s.recentRows, s.tooMany = nil, 0, false
	if held <= rows { // The file has all the rows of the segment.
		s.segment.Close()
		s.segment, s.segmentRows, s.state.Rows, s.state.Skip = nil, 0, partial.Prefix{}, 0
	}
	if held == 0 {
		return nil
	} else if s.segment == nil {
		s.state.Segment++
	}
	s.segmentRows += rows
	s.state.Skip = s.segmentRows - held
	s.state.Rows, err = files.append(&s.segment, segmentName(serial, s.state.Segment), recent)
	return err
}

// verifyAtOnce is the size up to which a restart reads a hidden file before it goes on. Only tests change it.
var verifyAtOnce int64 = 256 << 20

// verify checks a hidden file that has been reopened. A large one would hold
// up the restart, so it is checked meanwhile, and damaged is told of any damage.
func (s *staging) verify(file *partial.File, damaged func(error)) error {
	saved := file.Written()
	if saved.Size <= verifyAtOnce {
		return file.Verify(saved)
	}
	s.verifying.Go(func() error {
		err := file.Verify(saved)
		if _, ok := errors.AsType[*partial.DamageError](err); ok {
			go damaged(err) // It may abort the writer, which waits for this goroutine.
		}
		return err
	})
	return nil
}

// verified waits for the result of verify.
func (s *staging) verified() error {
	if s == nil {
		return nil
	}
	return s.verifying.Wait()
}

// reopen opens and checks the files of a saved state, and changes nothing.
func (s *staging) reopen(files *stagedFiles, serial partial.Serial, state stagingState) (err error) {
	s.state = state
	if s.index, err = files.reopen(indexName(serial), state.Index); err != nil {
		return err
	}
	s.segment, err = files.reopen(segmentName(serial, state.Segment), state.Rows)
	return err
}

// replay gives a new encoder what the last one had in memory.
func (s *staging) replay() error {
	if s.index != nil {
		if err := errors.Join(s.index.Trim(), s.indexer.ReadIndex(s.index.Read(s.state.Index))); err != nil {
			return err
		}
	}
	if s.segment == nil {
		return nil
	}
	for streams := bufio.NewReaderSize(s.segment.Read(s.state.Rows), 64<<10); ; {
		if _, err := streams.Peek(1); errors.Is(err, io.EOF) {
			return s.segment.Trim()
		} else if err != nil {
			return err
		}
		if err := s.replayStream(streams); err != nil {
			return err
		}
	}
}

func (s *staging) replayStream(stream io.Reader) error {
	records, err := arrowipc.NewReader(stream)
	if err != nil {
		return err
	}
	defer records.Release()
	for records.Next() {
		n := records.Record().NumRows()
		part := records.Record().NewSlice(min(n, max(0, s.state.Skip-s.segmentRows)), n)
		s.segmentRows += n
		err := s.parquet.Write(part)
		if part.Release(); err != nil {
			return err
		}
	}
	return records.Err()
}

func (s *staging) close() {
	if s != nil {
		_ = s.verified() // It ends as soon as the hidden file is closed.
		s.index.Close()
		s.segment.Close()
	}
}
