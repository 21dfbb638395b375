package fabric

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/internal/net/grouprun"
	"github.com/braid-fabric/braid/stream"
)

// beginningPoll paces the wait for a first frame or report, which no event announces.
const beginningPoll = 5 * time.Millisecond

// A source is one source of a subscription, and the reader of its rows.
type source struct {
	subscription *Subscription
	receiver     *stream.Receiver
	latest       atomic.Pointer[report]

	// mu orders start and leave. The rest is set by start, and read freely after it.
	mu     sync.Mutex
	left   bool
	reader array.RecordReader
	link   *link
	member *grouprun.Member
}

// enrol makes the source a member of the node's group.
func (s *source) enrol(terms stream.Terms) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	f, name := s.subscription.fabric, s.subscription.Name()
	if s.left {
		return s.subscription.Err()
	}
	s.link = &link{
		stream: name, peer: s.Name(), incoming: true, end: s.receiver, began: time.Now(),
		control: s.hear, report: s.report,
		grant: func() groupcc.Grant { return s.member.Grant() },
	}
	// limit is the farthest that the source has been allowed to send.
	var limit int64
	s.member = f.group.Add(grouprun.Inbound{
		Source: groupcc.SourceConfig{
			Name: s.Name(), Weight: cmp.Or(f.config.Weights[s.Name()], f.config.Weights[name]),
			// A policy that was asked for applies to all.
			Ordered: len(terms.Order) > 0 || f.config.Policy != nil,
		},
		Observe: func() groupcc.Observation {
			stats, o := s.receiver.Stats(), grouprun.ObserveIncoming(s.link.open()...)
			o.Drained, o.Backlog, o.Ended = stats.Drained, stats.Backlog, stats.Ended
			limit = max(limit, stats.Drained+stats.Window)
			o.Promised = limit - stats.Drained
			return o
		},
		Send:      s.link.send,
		SetCredit: s.receiver.SetWindow,
	})
	f.board.add(s.link)
	return nil
}

// start lets an enrolled source send.
func (s *source) start(terms stream.Terms) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.left {
		return s.subscription.Err()
	}
	if err := s.member.Begin(func(credit int64) error { return s.receiver.Start(terms, credit) }); err != nil {
		return err
	}
	s.reader = unify.Reader(s.receiver, s.subscription.schema)
	return nil
}

// watch fails the subscription as soon as this source fails, even if the
// operator is waiting for another.
func (s *source) watch() {
	<-s.receiver.Done()
	if s.check(); s.subscription.failed() {
		s.leave(Failed)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.member != nil {
		s.member.Remove()
	}
}

// check fails the subscription if the source has failed.
func (s *source) check() {
	if err := s.receiver.Err(); err != nil {
		s.subscription.Abort(err)
	}
}

// awaitBeginning returns once the source has found all its sinks, or will not.
// It sends neither a report nor a frame before it has.
func (s *source) awaitBeginning(ctx context.Context) {
	expiry := s.subscription.fabric.config.expiry()
	for s.latest.Load() == nil && s.receiver.Stats().WireBytes == 0 {
		select {
		case <-time.After(beginningPoll):
		case <-s.receiver.Done():
			return
		case <-expiry:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (s *source) leave(state LinkState) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.left && s.link != nil {
		s.subscription.fabric.board.finish(s.link, state)
	}
	s.left = true
}

func (s *source) hear(body []byte) {
	if r, ok := parseReport(body); ok {
		s.latest.Store(&r)
	}
}

func (s *source) report() report { return *cmp.Or(s.latest.Load(), &report{}) }

func (s *source) Name() string { return s.receiver.Name() }
func (s *source) Live() bool   { return s.receiver.Offer().Fingerprint == "" }

func (s *source) Quiet() time.Duration {
	stats, r := s.receiver.Stats(), s.report()
	if stats.Backlog > 0 || stats.Rows != r.rows {
		return 0
	}
	return r.quiet
}

func (s *source) Schema() *arrow.Schema { return s.subscription.schema }
func (s *source) Record() arrow.Record  { return s.reader.Record() }
func (s *source) Retain()               { s.reader.Retain() }
func (s *source) Release()              { s.reader.Release() }
func (s *source) Next() bool            { return s.reader.Next() || s.subscription.stopped(s.reader.Err()) }
func (s *source) Err() error            { return s.subscription.Err() }
