package stream

// A Sender runs two goroutines for each lane, which is a connection and its
// successors: one dials and writes, the other reads the sink's answers.
//
//	Write ─► unsent ─► the lane with least in flight ─► kept until acknowledged
//	            ▲──────────── if that lane breaks ────────────┘
//
// One mutex guards the Sender and its lanes. No I/O happens under it.

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/net/feature"
	"github.com/braid-fabric/braid/transport/cc"
)

// Sender is the source's end of a stream. Write, Watermark and Finish are for
// one goroutine at a time; the other methods are safe from any.
type Sender struct {
	config Config
	dial   func(context.Context) (net.Conn, error)
	offer  Offer
	hello  hello

	lanesCtx  context.Context
	stopLanes context.CancelFunc
	running   sync.WaitGroup
	leaving   sync.Once
	wireBytes atomic.Int64
	room      bell
	welcomed  chan struct{}
	done      chan struct{}

	writing sync.Mutex // guards framer
	framer  framer

	mu       sync.Mutex
	welcome  welcome
	lanes    []*sendLane
	unacked  []*frame   // by offset
	unsent   frameQueue // those of unacked that no lane has
	notes    notes
	corked   bool  // more of one step follows, so a little data need not wake a lane yet
	inFlight int64 // see feature.Step
	offset   int64 // of the next frame
	status   status
	rate     cc.Rate // the cap
	pace     speedometer
	link     linkMeter
	packing  bool  // the latest batch was packed
	ahead    int64 // how many bytes of packed frames may wait for a lane
	outage   alarm
	lastErr  error // why the last connection failed
	err      error
	lastWord []byte
	onCommit func() error
	stats    Stats

	blocked                         bool
	inputWait, creditWait, pathWait stopwatch
	toldWaits                       time.Time
	toldWaitsAt                     int64 // the offset of the frame that they went with
}

// Dial offers a stream and returns once the sink has accepted it. It calls dial
// for every connection, now and after each break, and tries again until there
// has been none for Config.Timeout. The context covers only this call.
//
// The caller must end the Sender with Finish or Abort.
func Dial(ctx context.Context, dial func(context.Context) (net.Conn, error), offer Offer, config Config) (*Sender, error) {
	s, err := newSender(dial, offer, config.withDefaults().forPeer(offer.Features))
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	s.watchOutage()
	s.mu.Unlock()
	s.running.Go(func() { s.keepLane(0) })
	select {
	case <-s.welcomed:
	case <-s.done:
	case <-ctx.Done():
	}
	if !isClosed(s.welcomed) {
		err = s.fail(context.Cause(ctx))
	} else if s.framer, err = newFramer(offer, s.welcome, s.config); err == nil {
		for lane := 1; lane < s.config.Connections; lane++ {
			s.running.Go(func() { s.keepLane(lane) })
		}
		_ = s.awaitInput(true)
		return s, nil
	}
	s.Abort(err)
	return nil, err
}

func newSender(dial func(context.Context) (net.Conn, error), offer Offer, config Config) (*Sender, error) {
	switch {
	case config.Connections < 1 || config.Connections > maxConnections:
		return nil, fmt.Errorf("a stream has from 1 to %d connections, not %d", maxConnections, config.Connections)
	case config.Compression > Columnar:
		return nil, fmt.Errorf("unknown %s", config.Compression)
	case offer.Schema == nil:
		return nil, errors.New("the offer has no schema")
	}
	encoder, err := arrowipc.NewEncoder(offer.Schema)
	if err != nil {
		return nil, err
	}
	s := &Sender{
		config: config, dial: dial, offer: offer,
		hello: hello{
			Target: offer.Target, Stream: offer.Stream, Source: offer.Source, Fingerprint: offer.Fingerprint,
			Run: rand.Text(), Features: config.wanted(offer.Features), schema: encoder.Schema(),
		},
		room: newBell(), welcomed: make(chan struct{}), done: make(chan struct{}),
	}
	if err := s.hello.check(); err != nil {
		return nil, err
	}
	s.lanesCtx, s.stopLanes = context.WithCancel(context.Background())
	return s, nil
}

// Terms returns what the sink asked for.
func (s *Sender) Terms() Terms {
	w := s.welcome
	terms := Terms{Order: w.Order, Keys: w.Keys, Partition: w.Partition, Partitions: w.Partitions, Features: w.Features.Set}
	for _, column := range w.Columns {
		terms.Columns = append(terms.Columns, s.offer.Schema.Field(column).Name)
	}
	return terms
}

// Write sends a record of the offered schema, waiting for credit. Unless it packs
// the record, it retains it, without copying it, until the sink has it. The record
// may lack the columns that the sink's terms leave out.
//
// A restarted source writes its rows from the first, and those that the sink
// already has are skipped. Any error but ErrCommitted has failed the stream.
func (s *Sender) Write(ctx context.Context, record arrow.Record) error {
	return s.produce(func() error { return s.writeRecord(ctx, record) })
}

// Watermark tells the sink that no later row sorts before bound, a record of one
// row. Read is how many rows of its input the source has read, sent here or not;
// it keeps a restarted source from taking the stream back in time.
//
// It never waits. While there is no credit, the latest watermark is kept for later.
func (s *Sender) Watermark(bound arrow.Record, read int64) error {
	return s.produce(func() error { return s.writeMark(bound, read) })
}

// Send is Write and Watermark, and the notes of features, in one call. The parts of a
// small step share a packet. Only package fabric calls it.
func (s *Sender) Send(ctx context.Context, step feature.Step) error {
	return s.produce(func() error { return s.writeStep(ctx, step) })
}

// Finish sends the end mark and closes the Sender. It returns nil only if the
// sink has committed, and waits for that as long as the sink is connected.
func (s *Sender) Finish(ctx context.Context) error {
	if s.produce(func() error { return s.writeEnd(ctx) }) == nil {
		select {
		case <-s.done:
		case <-ctx.Done():
		}
	}
	s.Abort(context.Cause(ctx))
	if err := s.Err(); !errors.Is(err, ErrCommitted) {
		return err
	}
	return nil
}

func (s *Sender) produce(write func() error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.awaitInput(false); err != nil {
		return err
	}
	defer func() { _ = s.awaitInput(true) }()
	if err := write(); err != nil {
		return s.fail(err)
	}
	return nil
}

// awaitInput times the spells between writes, and returns Err.
func (s *Sender) awaitInput(waiting bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inputWait.run(waiting && s.err == nil && !s.stats.Ended)
	return s.err
}

// Abort fails the stream, unless it is already over, and closes the Sender. It
// takes up to two seconds to let the sink know. It may be called more than once.
func (s *Sender) Abort(cause error) {
	_ = s.fail(cause)
	s.leaving.Do(s.leave)
}

// fail ends the stream for a reason of the source's, and returns how it ended.
func (s *Sender) fail(cause error) error {
	if cause == nil {
		cause = ErrAborted
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// A relay's cause may come from another stream, and must not read as success.
	if errors.Is(cause, ErrCommitted) {
		cause = fmt.Errorf("%w: %s", ErrAborted, cause.Error())
	}
	s.end(cause, s.farewell(cause))
	return s.err
}

// farewell returns the last word of a source that gives up.
func (s *Sender) farewell(cause error) []byte {
	if s.durable() && errors.Is(cause, ErrGone) {
		return appendFrame(nil, kindLeave, 0, nil)
	}
	return appendReason(nil, kindFail, cause)
}

// end records the outcome, of which only the first counts.
func (s *Sender) end(err error, lastWord []byte) {
	if s.err != nil {
		return
	}
	s.err, s.lastWord = err, lastWord
	close(s.done)
	s.inputWait.run(false)
	s.outage.stop()
	s.forget(len(s.unacked))
	s.setBlocked(false)
	s.wakeLanes()
	if len(s.lanes) == 0 {
		s.stopLanes()
	}
}

func (s *Sender) wakeLanes() {
	for _, lane := range s.lanes {
		lane.work.ring()
	}
}

// leave waits for the sink to hang up, which shows that it has the last word.
func (s *Sender) leave() {
	s.answerCommit()
	// That word may be queued behind much data. A new connection overtakes it.
	const overtakeAfter = 300 * time.Millisecond
	if pause(s.lanesCtx, overtakeAfter) {
		if isClosed(s.welcomed) {
			s.running.Go(func() { _ = s.runLane(maxConnections) })
		}
		pause(s.lanesCtx, parting-overtakeAfter)
	}
	s.stopLanes()
	s.running.Wait()
	s.writing.Lock()
	defer s.writing.Unlock()
	s.framer.release()
}

// Done is closed when the sink has committed or the stream has failed.
func (s *Sender) Done() <-chan struct{} { return s.done }

// Err is nil until Done is closed, and then ErrCommitted or the failure.
func (s *Sender) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// SetRateLimit caps all connections together, if they have a method of this
// name. Zero lifts the cap.
func (s *Sender) SetRateLimit(rate cc.Rate) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rate = rate
	s.shareRate()
}

// Conns returns the open connections, for their statistics and control messages.
func (s *Sender) Conns() []net.Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	conns := make([]net.Conn, len(s.lanes))
	for i, lane := range s.lanes {
		conns[i] = lane.conn
	}
	return conns
}

// Stats returns a snapshot.
func (s *Sender) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.stats
	stats.WireBytes = s.wireBytes.Load()
	stats.Backlog, stats.Window, stats.Connections = s.offset-s.status.received, s.status.window, len(s.lanes)
	stats.InputWait, stats.CreditWait, stats.PathWait = s.inputWait.read(), s.creditWait.read(), s.pathWait.read()
	if errors.Is(s.err, ErrCommitted) {
		stats.Backlog = 0
	}
	return stats
}
