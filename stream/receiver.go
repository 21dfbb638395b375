package stream

// A Receiver runs two goroutines for each connection: one reads frames as fast
// as they come, the other writes statuses and the verdict. Only credit holds the
// source back, so a reader that stalls blocks no connection and trips no timeout.
//
//	lanes ─► inbox (put in order) ─► Next (unpacked, or decoded in place; credit returned)
//
// One mutex guards the Receiver and its lanes. No I/O happens under it.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/stream/internal/columnar"
)

// Receiver is the sink's end of a stream, and an array.RecordReader. Next and
// Record are for one goroutine at a time; the other methods are safe from any.
//
// Records lie in pooled memory. Nothing that aliases one, such as a string from
// an array's Value method, may be used after the record's last Release.
type Receiver struct {
	config Config
	offer  Offer
	pool   *columnar.Memory
	refs   atomic.Int64

	readable bell
	done     chan struct{} // the verdict is in
	settled  chan struct{} // the source has it, or never will

	reading sync.Mutex // guards decoder
	decoder frameDecoder

	mu       sync.Mutex
	run      string   // of the source
	offered  features // by that run
	welcome  *welcome // nil before Start
	budget   int64    // for the codec's dictionaries, whichever run asks
	schema   *arrow.Schema
	lanes    []*receiveLane
	latest   *receiveLane // carried the last frame, and so carries credit
	changed  *sync.Cond   // a lane has gone, or answered a ping
	ping     int64
	pong     int64
	inbox    inbox
	window   int64
	limit    int64
	reported status
	timer    arrivalTimer
	flush    alarm
	outage   alarm
	absent   error // why the source left for good, after its last row
	verdict  []byte
	err      error // the failure; nil after a commit
	readErr  error // what cut reading short
	unheard  error // why the source did not get the verdict
	stats    Stats
	waited   stopwatch
}

func newReceiver(h hello, schema *arrow.Schema, config Config, pool *columnar.Memory) *Receiver {
	r := &Receiver{
		config: config.forPeer(h.Features.Set), pool: pool, run: h.Run, offered: h.Features, schema: schema,
		offer: Offer{
			Target: h.Target, Stream: h.Stream, Source: h.Source, Fingerprint: h.Fingerprint, Schema: schema, Features: h.Features.Set,
		},
		readable: newBell(), done: make(chan struct{}), settled: make(chan struct{}),
	}
	r.changed = sync.NewCond(&r.mu)
	r.refs.Store(1)
	return r
}

// Offer returns what the source said of itself.
func (r *Receiver) Offer() Offer { return r.offer }

// Name returns the source's name.
func (r *Receiver) Name() string { return r.offer.Source }

// Start accepts the stream on these terms, with a first window in bytes. If the
// terms do not fit the offer, it refuses the stream and says why.
func (r *Receiver) Start(terms Terms, window int64) error {
	w, decoder, err := r.agree(terms)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.welcome != nil {
		return errors.New("the stream has already been started")
	}
	if err = cmp.Or(err, within(terms.Features, r.offered.Set)); err != nil {
		r.fail(r.named(err))
	}
	if r.err != nil {
		return r.err
	}
	r.budget = min(budgetFor(window), mostBudget(r.offered.Set))
	w.Features = r.offered.accept(terms.Features, r.budget)
	if from := terms.Features.Durable; from != nil {
		w.Rows, r.inbox.Rows, r.decoder.barrier = from.Rows, from.Rows, from.Input
	}
	// Next looks at the decoders only once a frame has come.
	r.decoder.batches, r.decoder.unpacker = decoder, columnar.NewDecoder(decoder.Schema(), r.budget, r.pool)
	r.welcome, r.schema = &w, decoder.Schema()
	r.setWindow(window)
	r.wakeLanes()
	return nil
}

func (r *Receiver) agree(terms Terms) (w welcome, decoder *arrowipc.Decoder, err error) {
	w = welcome{Order: terms.Order, Keys: terms.Keys, Partition: terms.Partition, Partitions: terms.Partitions}
	for _, name := range terms.Columns {
		column, err := suggest.Column(r.offer.Schema, name)
		if err != nil {
			return w, nil, err
		}
		w.Columns = append(w.Columns, column)
	}
	if err := w.check(r.offer); err != nil {
		return w, nil, err
	}
	// The source numbers its dictionaries by encoding the same schema.
	metadata, err := arrowipc.EncodeSchema(w.project(r.offer.Schema))
	if err != nil {
		return w, nil, err
	}
	decoder, err = newPlainDecoder(metadata)
	return w, decoder, err
}

func (r *Receiver) named(err error) error {
	return fmt.Errorf("source %s of stream %s: %w", r.offer.Source, r.offer.Stream, err)
}

// SetWindow sets how many bytes may be on their way or waiting to be read. One
// frame may go beyond it. Credit already given is not taken back.
func (r *Receiver) SetWindow(bytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.welcome != nil {
		r.setWindow(bytes)
	}
}

func (r *Receiver) setWindow(bytes int64) {
	r.window = min(max(bytes, 1), maxOffset/2)
	r.report()
}

// Commit tells the source that the job has succeeded and its rows are safe. It
// may come before the end, when no more rows are needed.
//
// It waits until the source has heard, through an outage if need be. If that
// fails the commit stands, but the source reports a failure.
func (r *Receiver) Commit(ctx context.Context) error {
	r.mu.Lock()
	if r.welcome == nil {
		r.fail(r.named(errors.New("committed before it was started")))
	}
	r.conclude(nil, appendFrame(nil, kindCommit, 0, nil))
	err := r.err
	r.mu.Unlock()
	if err != nil {
		return err
	}
	select {
	case <-r.settled:
	case <-ctx.Done():
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.settle(context.Cause(ctx)); r.unheard != nil {
		return r.named(fmt.Errorf("it may not have heard of the commit: %w", r.unheard))
	}
	return nil
}

// Abort refuses the stream or, after Start, fails it. The source is told the
// cause. It does not block, and does nothing once the stream is over.
func (r *Receiver) Abort(cause error) {
	if cause == nil {
		cause = ErrAborted
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fail(cause)
}

func (r *Receiver) fail(cause error) {
	k := kindAbort
	if r.welcome == nil && errors.Is(cause, ErrGone) || r.durable() && (errors.Is(cause, ErrGone) || errors.Is(cause, errClosing)) {
		k = kindGone
	} else if r.welcome == nil {
		k = kindRefuse
	}
	r.conclude(cause, appendReason(nil, k, cause))
}

// conclude records the verdict, of which only the first counts.
func (r *Receiver) conclude(err error, verdict []byte) {
	if r.verdict != nil {
		return
	}
	r.err, r.verdict = err, verdict
	close(r.done)
	r.inbox.discard()
	r.wakeLanes()
	r.changed.Broadcast()
	if r.absent != nil {
		r.settle(r.absent)
	}
}

// settle ends the wait for the source to hear the verdict.
func (r *Receiver) settle(unheard error) {
	if isClosed(r.settled) {
		return
	}
	r.unheard = unheard
	close(r.settled)
	r.outage.stop()
	r.flush.stop()
	for len(r.lanes) > 0 {
		r.detach(r.lanes[0])
	}
}

// Done is closed when the stream has been committed or has failed.
func (r *Receiver) Done() <-chan struct{} { return r.done }

// Conns returns the open connections, for their statistics and control messages.
func (r *Receiver) Conns() []net.Conn {
	r.mu.Lock()
	defer r.mu.Unlock()
	conns := make([]net.Conn, len(r.lanes))
	for i, lane := range r.lanes {
		conns[i] = lane.conn
	}
	return conns
}

func (r *Receiver) backlog() int64 { return r.inbox.Offset - r.stats.Drained }

// Stats returns a snapshot.
func (r *Receiver) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	stats := r.stats
	stats.Rows, stats.Bytes, stats.Ended = r.inbox.Rows, r.inbox.bytes, r.inbox.ended
	stats.Window, stats.Connections, stats.Waited = r.window, len(r.lanes), r.waited.read()
	if r.verdict == nil {
		stats.Backlog = r.backlog()
	}
	return stats
}
