package stream

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrowipc"
	"github.com/braid-fabric/braid/internal/watermark"
	"github.com/braid-fabric/braid/transport/cc"
)

const (
	// A frame is frameTarget bytes, which lets the sink see smooth progress. On a
	// fast path it is frameTime's worth, so that fewer goroutines are woken.
	frameTarget  = 256 << 10
	frameTime    = 4 * time.Millisecond
	minFrame     = 16 << 10
	largestFrame = 4 << 20
	// columnShare keeps the metadata of a wide table a small part of each frame.
	columnShare = 512
	// queuedPerLane is how many full frames the writer runs ahead of each connection.
	queuedPerLane = 2
)

// framer is the state of the goroutine that writes.
type framer struct {
	schema  *arrow.Schema // of the batches that cross
	batches *arrowipc.Encoder
	rows    int64 // written so far, the skipped ones included
}

func newFramer(offered *arrow.Schema, w welcome) (f framer, err error) {
	f.schema = w.project(offered)
	f.batches, err = arrowipc.NewEncoder(f.schema)
	return f, err
}

func (f *framer) release() {
	if f.batches != nil {
		f.batches.Release()
	}
}

func (s *Sender) writeRecord(ctx context.Context, record arrow.Record) error {
	if bound, ok := watermark.Bound(record); ok {
		return s.writeMark(bound, s.framer.rows)
	}
	if err := arrowipc.Conforms(record, s.offer.Schema); err != nil {
		return err
	}
	first := s.framer.rows
	s.framer.rows += record.NumRows()
	skip := min(max(s.welcome.Rows-first, 0), record.NumRows())
	if skip == record.NumRows() {
		return nil
	}
	record = s.project(record)
	defer record.Release()
	for from, to := range arrowipc.Cut(record, s.frameLimit()) {
		if from = max(from, skip); from >= to {
			continue
		}
		messages, err := s.framer.batches.EncodeRows(record, from, to)
		if err != nil {
			return err
		}
		f := &frame{header: header{kind: kindBatch, rows: to - from}, record: record}
		for _, m := range messages {
			f.pieces, f.size = m.AppendTo(f.pieces), f.size+m.Size()
		}
		if f.size > maxFrame {
			return fmt.Errorf("row %d takes %d bytes with its dictionaries, and the limit is %d", first+from+1, f.size, maxFrame)
		}
		if err := s.enqueue(ctx, f); err != nil {
			return err
		}
	}
	return nil
}

// project returns the columns that the sink wants, so that no other is held.
func (s *Sender) project(record arrow.Record) arrow.Record {
	if len(s.welcome.Columns) == 0 {
		record.Retain()
		return record
	}
	columns := make([]arrow.Array, len(s.welcome.Columns))
	for i, column := range s.welcome.Columns {
		columns[i] = record.Column(column)
	}
	return array.NewRecord(s.framer.schema, columns, record.NumRows())
}

// frameLimit puts several frames in even a small window, so that they overlap.
func (s *Sender) frameLimit() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	share := s.status.window / int64(4*s.config.Connections)
	return max(min(s.fullFrame(), share), minFrame, int64(columnShare*s.framer.schema.NumFields()))
}

func (s *Sender) fullFrame() int64 {
	return min(max(int64(s.pace.rate.BytesIn(frameTime)), frameTarget), largestFrame)
}

// speedometer measures the rate at which the sink acknowledges.
type speedometer struct {
	rate  cc.Rate
	since time.Time
	bytes int64
}

func (m *speedometer) add(bytes int64) {
	const period = 50 * time.Millisecond
	m.bytes += bytes
	if elapsed := time.Since(m.since); elapsed >= period {
		*m = speedometer{rate: cc.RateOf(m.bytes, elapsed), since: time.Now()}
	}
}

func (s *Sender) writeMark(bound arrow.Record, read int64) error {
	if bound.NumRows() != 1 || read < 0 {
		return fmt.Errorf("a watermark needs one row and a place in the input, and has %d rows at %d", bound.NumRows(), read)
	}
	if s.framer.rows < s.welcome.Rows || read < s.welcome.Marked {
		return nil // the sink has heard more from an earlier run
	}
	payload, err := encodeMark(bound)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err == nil && !s.stats.Ended {
		s.mark = &frame{header: header{kind: kindMark, size: int64(len(payload)), value: read}, pieces: [][]byte{payload}}
		s.dispatch()
	}
	return s.err
}

func (s *Sender) writeEnd(ctx context.Context) error {
	if s.framer.rows < s.welcome.Rows {
		return fmt.Errorf("the input has changed: it has %d rows, and had %d or more before the restart", s.framer.rows, s.welcome.Rows)
	}
	return s.enqueue(ctx, &frame{header: header{kind: kindEnd, value: s.framer.rows}})
}

// enqueue gives a frame its place in the stream. A frame may start wherever there
// is any credit left, so one that is larger than the window passes too.
func (s *Sender) enqueue(ctx context.Context, f *frame) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.err == nil && ctx.Err() == nil && !s.hasRoom() {
		s.setBlocked(true)
		s.mu.Unlock()
		select {
		case <-s.room:
		case <-s.done:
		case <-ctx.Done():
		}
		s.mu.Lock()
	}
	s.setBlocked(false)
	switch {
	case s.err != nil:
		return s.err
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case s.stats.Ended:
		return errors.New("the stream has already ended")
	}
	s.place(f)
	s.dispatch()
	return nil
}

func (s *Sender) place(f *frame) {
	f.retain()
	f.offset, f.length = s.offset, f.size
	s.offset = f.end()
	s.unacked = append(s.unacked, f)
	s.unsent.push(f)
	s.stats.Rows, s.stats.Bytes, s.stats.Ended = s.stats.Rows+f.rows, s.stats.Bytes+f.cost(), f.kind == kindEnd
}

func (s *Sender) hasRoom() bool { return s.offset < s.status.limit && s.unsent.cost < s.runAhead() }

func (s *Sender) runAhead() int64 { return queuedPerLane * s.fullFrame() * int64(s.config.Connections) }

// setBlocked blames a wait on the sink if most of the window lies unread there.
func (s *Sender) setBlocked(blocked bool) {
	s.blocked = blocked
	unread := s.offset >= s.status.limit && s.offset-s.status.received < (s.status.window+1)/2
	s.creditWait.run(blocked && unread)
	s.pathWait.run(blocked && !unread)
}

// forget drops the first n frames that are kept.
func (s *Sender) forget(n int) {
	for _, f := range s.unacked[:n] {
		if s.unsent.first() == f {
			s.unsent.pop()
		}
		f.release()
	}
	clear(s.unacked[:n])
	s.unacked = s.unacked[n:]
}
