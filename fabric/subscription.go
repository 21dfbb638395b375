package fabric

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/join"
	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/transport/cc"
)

// A Subscription is a stream at its sink. As an [array.RecordReader] it gives the
// rows of all its sources under one schema: merged if it is [OrderedBy], with
// ties in the order of the sources' names, and otherwise as they arrive.
//
// If one source fails, all do. Next and Record are for one goroutine at a time;
// the other methods are safe from any. A record's memory is reused, so nothing
// that points into one, such as a string, may outlive the record.
type Subscription struct {
	fabric  *Fabric
	want    node.Want
	wish    session.Wish
	schema  *arrow.Schema
	arrived chan struct{}
	refs    atomic.Int64
	// metServer says that one of the sources that have come is a server.
	metServer atomic.Bool
	// ctx ends when the subscription has failed, or its Commit has returned.
	ctx    context.Context
	cancel context.CancelCauseFunc

	// united is made by the first Next, so that Readers can be used instead.
	united array.RecordReader

	mu      sync.Mutex
	sources []*source // by name
	over    bool      // committed or failed
	err     error     // why it failed
	cut     error     // why reading stopped after a commit
}

var _ array.RecordReader = (*Subscription)(nil)

// Name returns the stream's name.
func (s *Subscription) Name() string { return s.want.Stream }

// Schema returns the schema that holds the rows of all the sources.
func (s *Subscription) Schema() *arrow.Schema { return s.schema }

// Readers returns one reader for each source, by name, to be read instead of the
// subscription itself. Each has the subscription's schema, and the methods Name,
// Live and Quiet. They are valid for as long as the subscription, unless retained.
func (s *Subscription) Readers() []array.RecordReader {
	var readers []array.RecordReader
	for _, source := range s.admitted() {
		readers = append(readers, source.reader)
	}
	return readers
}

func (s *Subscription) admitted() []*source {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.sources)
}

// Next waits for the next record. When it returns false, Err says whether every
// source reached its end.
func (s *Subscription) Next() bool {
	if s.united == nil {
		united, err := s.unite(s.Readers())
		if err != nil {
			return s.stopped(s.named(err))
		}
		s.united = united
	}
	return s.united.Next() || s.stopped(s.united.Err())
}

func (s *Subscription) unite(readers []array.RecordReader) (array.RecordReader, error) {
	order := s.wish.Order
	switch {
	case len(readers) == 1:
		readers[0].Retain()
		return readers[0], nil
	case len(order) == 0:
		return join.Concat(readers)
	}
	by := join.On(order...)
	if path, err := fieldpath.Find(s.schema, order[0]); err == nil && len(order) == 1 {
		// A row without a time may stand anywhere, while other nulls come last.
		if id := path.Field.Type.ID(); id == arrow.TIMESTAMP || id == arrow.DATE32 || id == arrow.DATE64 {
			by = join.Time(order[0])
		}
	}
	return join.Merge(readers, by)
}

// stopped records why a reader has no more, and returns false.
func (s *Subscription) stopped(err error) bool {
	if err != nil {
		s.Abort(err)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.cut = err
	}
	return false
}

// Record returns the current record, which is valid until the next call of Next.
func (s *Subscription) Record() arrow.Record {
	if s.united == nil {
		return nil
	}
	return s.united.Record()
}

// Err returns why the subscription has failed, as it may even while nobody
// reads, or why reading was cut short.
func (s *Subscription) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.err, s.cut)
}

func (s *Subscription) failed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err != nil
}

// Live reports whether any source may go on for ever, as the operators of
// package join ask. That is assumed of a source unless it has a [Fingerprint],
// or its reader has a method Live that denies it.
func (s *Subscription) Live() bool { return slices.ContainsFunc(s.admitted(), (*source).live) }

// Quiet returns for how long no source has had anything to send, by their own
// word. A source that is held back or cut off is not quiet.
func (s *Subscription) Quiet() time.Duration {
	least := time.Duration(math.MaxInt64)
	for _, source := range s.admitted() {
		if stats := source.receiver.Stats(); !stats.Ended || stats.Backlog > 0 {
			least = min(least, source.reportedQuiet())
		}
	}
	if least == math.MaxInt64 {
		return 0
	}
	return least
}

// SetRate pins the rate of the named source, whatever [Config.Policy] says. Zero
// hands it back to the policy.
func (s *Subscription) SetRate(source string, rate cc.Rate) error {
	sources := s.admitted()
	at, ok := slices.BinarySearchFunc(sources, source, byName)
	if !ok {
		return s.named(fmt.Errorf("%w: it has no source %q, only %s", ErrConfig, source, list(s.names())))
	}
	sources[at].member.SetRate(rate)
	return nil
}

// Commit tells the sources that their rows are safe, so call it only once the
// output is. It may come before the end, if the result needs no more rows.
//
// It returns an error if the subscription has failed. Otherwise the job has
// succeeded, and Commit waits up to [Config.Timeout] for each source to hear so.
// One that cannot is logged, and itself reports a failure.
//
// Before that, it waits up to the same timeout for a source that is still looking
// for its other sinks, since they may need this node as their seed.
func (s *Subscription) Commit(ctx context.Context) error {
	sources := s.admitted()
	for _, source := range sources {
		source.check()
	}
	s.mu.Lock()
	again, err := s.over, s.err
	s.over = true
	s.mu.Unlock()
	if again {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.fabric.ctx, cancel)()
	var telling sync.WaitGroup
	for _, source := range sources {
		telling.Go(func() {
			if err := source.commit(ctx); err != nil {
				s.fabric.config.Logger.Warn("the output is complete, but a source may not know; do not send its rows again", zap.Error(err))
			}
			source.leave(Committed)
		})
	}
	telling.Wait()
	s.cancel(nil)
	return nil
}

// Abort fails the subscription and its sources, which are told the cause. It
// does not block, and does nothing after Commit.
func (s *Subscription) Abort(cause error) {
	cause = cmp.Or(cause, ErrAborted)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.over {
		return
	}
	s.over, s.err = true, cause
	for _, source := range s.sources {
		source.receiver.Abort(cause)
	}
	s.cancel(cause)
}

// Retain adds a reference.
func (s *Subscription) Retain() { s.refs.Add(1) }

// Release drops a reference. The last one aborts a subscription that is not committed.
func (s *Subscription) Release() {
	if s.refs.Add(-1) != 0 {
		return
	}
	s.Abort(errors.New("the sink stopped without committing"))
	if s.united != nil {
		s.united.Release()
	}
	for _, source := range s.admitted() {
		if source.reader != nil {
			source.reader.Release()
		}
		source.receiver.Release()
	}
}
