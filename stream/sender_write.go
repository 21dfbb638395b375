package stream

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/watermark"
	"github.com/braid-fabric/braid/internal/net/feature"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/stream/internal/columnar"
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
	// When it packs, it runs ahead by a second of the link's time, up to a limit. That
	// work then gets done while the path gathers speed, and a busy host leaves no gaps.
	packedAheadTime, packedAhead = time.Second, 4 << 20
)

func (s *Sender) writeStep(ctx context.Context, step feature.Step) (err error) {
	s.mu.Lock()
	s.corked, s.inFlight = step.Bound != nil || step.Barrier > 0, step.InFlight
	s.mu.Unlock()
	if step.Rows != nil {
		err = s.writeRecord(ctx, step.Rows)
	}
	if step.Bound != nil && err == nil {
		err = s.writeMark(step.Bound, step.BoundAt)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// While rows are skipped, the sink is ahead of any note.
	if err == nil && s.framer.rows >= s.welcome.Rows && !s.stats.Ended {
		if s.durable() {
			s.notes.barrier = max(s.notes.barrier, step.Barrier)
		}
		s.notes.idle = step.Idle && s.welcome.Features.Idle != nil
	}
	s.corked = false
	s.dispatch()
	return err
}

func (s *Sender) writeRecord(ctx context.Context, record arrow.Record) error {
	if bound, ok := watermark.Bound(record); ok {
		return s.writeMark(bound, s.framer.rows)
	}
	record, err := s.project(record)
	if err != nil {
		return err
	}
	defer record.Release()
	first := s.framer.rows
	s.framer.rows += record.NumRows()
	skip := min(max(s.welcome.Rows-first, 0), record.NumRows())
	if skip == record.NumRows() {
		return nil
	}
	// A large record is taken in parts, so that the size of its frames can change.
	const partRows = 1 << 18
	for start := skip; start < record.NumRows(); start += partRows {
		for from, to := range arrowipc.CutRows(record, start, min(start+partRows, record.NumRows()), s.frameLimit()) {
			if err := s.writeRows(ctx, record, first, from, to); err != nil {
				return err
			}
		}
	}
	return nil
}

// writeRows sends one frame of a record, which starts at the stream's row first.
func (s *Sender) writeRows(ctx context.Context, record arrow.Record, first, from, to int64) error {
	s.mu.Lock()
	price, compress := s.price(), s.plainCodec()
	s.ahead = int64(min(columnar.Price(packedAheadTime)/price, packedAhead))
	s.mu.Unlock()
	f, err := s.framer.frame(record, from, to, price)
	if err != nil {
		return err
	}
	defer f.release()
	if f.size > maxFrame {
		return fmt.Errorf("row %d takes %d bytes with its dictionaries, and the limit is %d", first+from+1, f.size, maxFrame)
	}
	if f.codec == codecNone {
		f.compress = compress
	}
	return s.enqueue(ctx, f)
}

// price returns what it is worth to save a byte of the next frame.
func (s *Sender) price() columnar.Price {
	if s.framer.packer == nil {
		return 0
	}
	var link linkState
	if len(s.lanes) > 0 {
		lane := s.lanes[0]
		lane.local = lane.local || isLocal(lane.conn)
		link.local = lane.local
	}
	if unread := s.status.received - (s.status.limit - s.status.window); !backlogged(unread, s.status.window) {
		link.queued, link.limit = s.unsent.cost > 0, s.rate
	}
	return s.link.price(time.Now(), link)
}

// plainCodec returns how a batch that is not packed should be compressed.
func (s *Sender) plainCodec() codec {
	// Below this rate zstd is several times as fast as the link.
	const slowLink = 400 * cc.Mbps
	switch s.config.Compression {
	case LZ4:
		return codecLZ4
	case Zstd:
		return codecZstd
	case Auto:
		// A sink that cannot unpack does not time the link either, so a queue must tell.
		if s.framer.packer == nil && s.unsent.cost > 0 && s.pace.rate < slowLink {
			return codecZstd
		}
	}
	return codecNone
}

// project returns the columns that the sink wants, so that no other is held.
func (s *Sender) project(record arrow.Record) (arrow.Record, error) {
	wanted, schema := s.welcome.Columns, s.framer.schema
	whole := len(wanted) == 0 || int(record.NumCols()) >= s.offer.Schema.NumFields()
	if whole {
		if err := arrowipc.Conforms(record, s.offer.Schema); err != nil {
			return nil, err
		}
	}
	if len(wanted) == 0 {
		record.Retain()
		return record, nil
	}
	columns := make([]arrow.Array, len(wanted))
	for i, place := range wanted {
		if field := schema.Field(i); !whole {
			places := record.Schema().FieldIndices(field.Name)
			if len(places) != 1 || !arrow.TypeEqual(record.Column(places[0]).DataType(), field.Type) {
				return nil, fmt.Errorf("a batch lacks the column %s of type %s, which the sink wants", suggest.Quote(field.Name), field.Type)
			}
			place = places[0]
		}
		columns[i] = record.Column(place)
	}
	return array.NewRecord(schema, columns, record.NumRows()), nil
}

// frameLimit returns the size of a frame's rows. It puts several frames in even a
// small window, so that they overlap, and so that unpacking one takes little more.
func (s *Sender) frameLimit() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	full, share := s.fullFrame(), s.status.window/int64(4*s.config.Connections)
	if s.packing {
		full = int64(min(float64(full)*s.framer.packing.ratio(), largestFrame))
	}
	return max(min(full, share), minFrame, int64(columnShare*s.framer.schema.NumFields()))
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
	mark, err := s.framer.mark(bound, read)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err == nil && !s.stats.Ended {
		s.notes.mark = mark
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
	s.setBlocked(false)
	s.dispatch()
	return nil
}

func (s *Sender) place(f *frame) {
	f.retain()
	f.offset = s.offset
	s.offset = f.end()
	s.unacked = append(s.unacked, f)
	s.unsent.push(f)
	s.stats.Rows, s.stats.Bytes, s.stats.Ended = s.stats.Rows+f.rows, s.stats.Bytes+f.plainCost(), f.kind == kindEnd
	if f.kind == kindBatch {
		s.packing = f.codec == codecColumnar
	}
}

func (s *Sender) hasRoom() bool {
	return s.offset < s.status.limit && s.unsent.cost < s.runAhead() && (s.inFlight == 0 || s.offset-s.status.received < s.inFlight)
}

func (s *Sender) runAhead() int64 {
	ahead := queuedPerLane * s.fullFrame() * int64(s.config.Connections)
	if s.packing {
		return max(ahead, s.ahead)
	}
	return ahead
}

// setBlocked blames a wait on the sink if most of the window lies unread there.
// After the end, the source waits for the path until all has arrived.
func (s *Sender) setBlocked(blocked bool) {
	s.blocked = blocked
	unread := s.offset >= s.status.limit && s.offset-s.status.received < (s.status.window+1)/2
	s.creditWait.run(blocked && unread)
	s.pathWait.run(blocked && !unread || s.stats.Ended && len(s.unacked) > 0)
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
