package stream

// With the feature durable/1 a stream is a session between two processes whose jobs
// keep their own positions. Losing it loses no row, so either end gives it up early,
// with ErrGone, and the source starts another where the sink then says.

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/braid-fabric/braid/internal/net/feature"
)

// sessionTimeout is how long a durable stream lasts without a connection.
const sessionTimeout = 5 * time.Second

// forPeer returns the settings for a source that offers these features.
func (c Config) forPeer(offered feature.Set) Config {
	if offered.Durable != nil {
		c.Timeout = sessionTimeout
	}
	return c
}

// goneError is an error that also matches ErrGone, without saying so in its text.
type goneError struct{ error }

func (e goneError) Unwrap() []error { return []error{e.error, ErrGone} }

func checkDurable(terms *feature.Durable) error {
	switch {
	case terms == nil:
	case terms.Job == "" || len(terms.Job) > maxName:
		return fmt.Errorf("a job's ID has from 1 to %d bytes", maxName)
	case min(terms.Input, terms.Rows) < 0 || max(terms.Input, terms.Rows) > maxOffset:
		return errors.New("the position is out of range")
	}
	return nil
}

func (s *Sender) durable() bool   { return s.offer.Features.Durable != nil }
func (r *Receiver) durable() bool { return r.offer.Features.Durable != nil }

// Confirm tells a durable source that a checkpoint covers so many rows of its input.
// The source finds the number in its Stats. Confirm does not block.
func (r *Receiver) Confirm(input int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.durable() && input > r.stats.Confirmed {
		r.stats.Confirmed = input
		r.wakeLanes()
	}
}

// OnCommit sets what a durable source does before it tells the sink that its commit
// was heard. Finish or Abort calls it. Without it, or if it fails, the sink is not told so.
func (s *Sender) OnCommit(record func() error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.onCommit = record
}

// answerCommit gives a durable stream its last word, which a commit leaves open.
func (s *Sender) answerCommit() {
	s.mu.Lock()
	open, record := s.lastWord == nil, s.onCommit
	s.mu.Unlock()
	if !open {
		return
	}
	word := appendFrame(nil, kindLeave, 0, nil)
	if record != nil && record() == nil {
		word = appendFrame(nil, kindHeard, 0, nil)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastWord = word
	s.wakeLanes()
}

// yield ends a durable stream in favour of a new run under its name, unless that is a
// second source. A later process of the same job need not wait for the earlier to fall silent.
func (r *Receiver) yield(ctx context.Context, h hello) error {
	present, next := r.offer.Features.Durable, h.Features.Durable
	later := next != nil && next.Job == present.Job && next.Epoch > present.Epoch
	if !later && r.probe(ctx, h.Run) && r.err == nil {
		return errSameName(h)
	}
	cause := goneError{r.named(errors.New("it has been restarted"))}
	r.fail(cause)
	r.settle(cause)
	return errStale
}
