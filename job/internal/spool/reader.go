package spool

import (
	"bufio"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/job/internal/eventlog"
	"github.com/braid-fabric/braid/job/internal/state"
)

// An instrument's rows are spooled a few at a time. A backlog of them is joined
// into batches of up to this size, so that it goes at the speed of the link.
const (
	joinedBytes   = 256 << 10
	joinedRecords = 2048
)

// A reader gives a spool's events from a position on.
type reader struct {
	spool   *Spool
	info    connector.Info
	decoder *eventlog.Decoder
	from    int64
	ready   []connector.Event

	// segment is as much of the open file as records may read, and read how much they have.
	segment state.Segment
	read    int64
	file    disk.File
	buffer  *bufio.Reader
	records *eventlog.Scanner
}

// Read returns the events from a position on, which lies within the durable spool.
func (s *Spool) Read(info connector.Info, from int64) (connector.Reader, error) {
	decoder, err := eventlog.NewDecoder(s.schema)
	r := &reader{spool: s, info: info, decoder: decoder, from: from, buffer: bufio.NewReaderSize(nil, 64<<10)}
	r.records = eventlog.NewScanner(r.buffer)
	return r, err
}

func (r *reader) Info() connector.Info { return r.info }

func (r *reader) Next(ctx context.Context) (connector.Event, error) {
	for len(r.ready) == 0 {
		if ctx.Err() != nil {
			return connector.Event{}, context.Cause(ctx)
		}
		durable, changed := r.spool.Durable()
		more, err := r.find(durable)
		if more && err == nil {
			err = r.fill()
		}
		switch {
		case errors.Is(err, fs.ErrNotExist) && dropped(changed):
		case err != nil:
			return connector.Event{}, fault(state.SegmentName(r.spool.output, r.segment.Number), err)
		case more:
		case durable.Ended:
			return connector.Event{Kind: connector.End, Position: durable.Rows}, nil
		default:
			select {
			case <-changed:
			case <-ctx.Done():
			}
		}
	}
	event := r.ready[0]
	r.ready = r.ready[1:]
	return event, nil
}

// dropped reports whether a manifest was on its way while a segment was found to be missing. One
// that has only watermarks can be dropped before it is read.
func dropped(changed <-chan struct{}) bool {
	select {
	case <-changed:
		return true
	case <-time.After(time.Second):
		return false
	}
}

// find points the scanner at unread records, and reports whether there are any.
func (r *reader) find(durable state.Spool) (more bool, err error) {
	if r.read < r.segment.Size {
		return true, nil
	}
	for i, segment := range durable.Segments {
		switch {
		case i+1 < len(durable.Segments) && durable.Segments[i+1].First <= r.from && r.file == nil:
			continue
		case r.file == nil || segment.Number > r.segment.Number:
			r.closeFile()
			r.segment, r.read = segment, 0
			folder := r.spool.folder
			if r.file, err = folder.FS.Open(folder.Path(state.SegmentName(r.spool.output, segment.Number)), os.O_RDONLY, 0); err != nil {
				r.segment.Size = 0
				return false, err
			}
		case segment.Number < r.segment.Number || segment.Size == r.read:
			continue
		}
		r.segment = segment
		r.buffer.Reset(io.NewSectionReader(r.file, r.read, segment.Size-r.read))
		return true, nil
	}
	return false, nil
}

// fill makes one batch of the next records, and keeps the other events that follow its last row.
func (r *reader) fill() error {
	var batches []arrow.Record
	defer func() {
		for _, batch := range batches {
			batch.Release()
		}
	}()
	var position, size int64
	for n := 0; r.read < r.segment.Size && n < joinedRecords && size < joinedBytes; n++ {
		record, err := r.records.Next()
		if err != nil {
			return err
		}
		if r.read += int64(len(record.Bytes)); record.Before(r.from) {
			continue
		}
		event, err := r.decoder.Decode(record, r.from)
		if err != nil {
			return err
		}
		if event.Kind != connector.Batch {
			r.ready = append(r.ready, event)
			continue
		}
		r.dropReady()
		batches, position, size = append(batches, event.Record), event.Position, size+take.Size(event.Record)
	}
	if len(batches) == 0 {
		return nil
	}
	joined, err := join(r.spool.schema, batches)
	if err == nil {
		r.ready = append([]connector.Event{{Kind: connector.Batch, Record: joined, Position: position}}, r.ready...)
	}
	return err
}

func join(schema *arrow.Schema, batches []arrow.Record) (arrow.Record, error) {
	if len(batches) == 1 {
		batches[0].Retain()
		return batches[0], nil
	}
	var rows []take.Ref
	for i, batch := range batches {
		for row := range batch.NumRows() {
			rows = append(rows, take.Ref{Source: int32(i), Row: int32(row)})
		}
	}
	return take.NewGatherer(memory.DefaultAllocator, 0).Record(schema, batches, rows)
}

func (r *reader) dropReady() {
	for _, event := range r.ready {
		event.Release()
	}
	r.ready = nil
}

func (r *reader) closeFile() {
	if r.file != nil {
		_ = r.file.Close() // It was only read.
		r.file = nil
	}
}

func (r *reader) Close(error) error {
	r.dropReady()
	r.closeFile()
	return nil
}
