package fabric

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/braid-fabric/braid/stream"
)

const (
	// answerGrace is how long a source that has its sinks waits for an answer
	// from a further one, which is most likely the ghost of an earlier job.
	answerGrace = 300 * time.Millisecond
	// reviewEvery paces the decisions that depend on time alone.
	reviewEvery = 100 * time.Millisecond
)

// A search finds a publication's sinks. Gossip may remember sinks that have gone,
// so it offers the stream to every candidate at once and goes by their answers.
type search struct {
	*publication
	// seen has the ID of every want that was tried, and open those still in the running.
	seen    map[string]bool
	open    []*candidate
	answers chan answer
	pending int
	// lost is why the last candidate that never answered was given up.
	lost error
}

type answer struct {
	from   *candidate
	sender *stream.Sender
	err    error
}

// findSinks returns the sinks once all have accepted, each job's partitions together.
func (p *publication) findSinks(ctx context.Context) ([]*candidate, error) {
	s := &search{publication: p, seen: map[string]bool{}, answers: make(chan answer)}
	err := s.run(ctx)
	for _, c := range s.open {
		if c.sender == nil {
			c.cancel(cmp.Or(err, errors.New("it feeds other sinks; raise its `sinks` to feed this one too")))
		}
	}
	sinks := s.where(accepted)
	var parting sync.WaitGroup
	for ; s.pending > 0; s.pending-- {
		if a := <-s.answers; a.sender != nil {
			parting.Go(func() { a.sender.Abort(cmp.Or(err, ErrSurplus)) })
		}
	}
	if err != nil {
		for _, c := range sinks {
			parting.Go(func() { c.sender.Abort(err) })
		}
	}
	parting.Wait()
	return slices.Concat(groupByJob(sinks)...), err
}

func (s *search) run(ctx context.Context) error {
	n := s.fabric.node
	describe, done := s.fabric.board.wait(s.offer.Stream, false)
	defer done()
	stopSeeking := n.Seek()
	defer func() { stopSeeking() }()
	review := time.NewTicker(reviewEvery)
	defer review.Stop()
	expiry, expired, seeking := s.fabric.config.expiry(), false, true
	for {
		known, changed := s.fabric.candidates(s.offer.Stream)
		s.approach(ctx, known)
		if found, err := s.judge(); found || err != nil {
			return err
		}
		// Sinks that have answered and wait for their other sources keep their own time.
		if census(s.where(answering)).whole >= s.jobs() {
			expiry, expired = s.fabric.config.expiry(), false
		}
		lacking := census(s.where(hopeful)).whole < s.jobs()
		if lacking && (expired || s.fabric.hopeless(s.offer.Stream) != nil) {
			return s.giveUp()
		}
		if lacking != seeking {
			if stopSeeking(); lacking {
				stopSeeking = n.Seek()
			}
			seeking = lacking
		}
		describe(s.awaited())
		select {
		case a := <-s.answers:
			if err := s.note(a); err != nil {
				return cmp.Or(context.Cause(ctx), err)
			}
		case <-changed:
		case <-review.C:
		case <-expiry:
			expired = true
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// approach offers the stream to new candidates. One that has all its sources
// comes last: this source is then a restarted one, or one too many, unless the
// candidate belongs to an earlier job and another sink is waiting.
func (s *search) approach(ctx context.Context, known []*candidate) {
	for _, full := range []bool{false, true} {
		if full && census(s.where(hopeful)).whole >= s.jobs() {
			return
		}
		for _, c := range known {
			if c.want.Full == full && !s.seen[c.want.ID] {
				s.dial(ctx, c)
			}
		}
	}
}

func (s *search) dial(ctx context.Context, c *candidate) {
	ctx, c.cancel = context.WithCancelCause(ctx)
	c.began = time.Now()
	s.seen[c.want.ID], s.open = true, append(s.open, c)
	s.pending++
	offer := s.offer
	offer.Target = c.want.ID
	go func() {
		defer c.cancel(nil)
		sender, err := stream.Dial(ctx, c.connect, offer, s.fabric.config.stream())
		s.answers <- answer{c, sender, err}
	}()
}

func (s *search) note(a answer) error {
	s.pending--
	c := a.from
	switch {
	case a.err == nil:
		c.sender = a.sender
		return c.checkTerms()
	case errors.Is(a.err, ErrTimeout):
		s.lost = c.unreachable()
	case !errors.Is(a.err, stream.ErrGone):
		return fmt.Errorf("sink %s: %w", c, a.err)
	}
	s.open = slices.DeleteFunc(s.open, func(other *candidate) bool { return other == c })
	return nil
}

// judge reports whether the search is over.
func (s *search) judge() (found bool, err error) {
	var certain []*candidate
	undecided := false
	for _, c := range s.open {
		connected, _ := c.contact()
		switch {
		case c.sender != nil:
			if err := c.sender.Err(); err != nil && !errors.Is(err, stream.ErrCommitted) {
				return false, fmt.Errorf("sink %s: %w", c, err)
			}
			certain = append(certain, c)
		case connected > s.fabric.config.silence()+time.Second:
			// A dead node's connection would have broken by now.
			certain = append(certain, c)
		case connected > 0 || time.Since(c.began) < answerGrace:
			undecided = true
		}
	}
	if census(certain).begun > s.jobs() {
		// A sink that has not taken the source in could not be told, and would wait for its timeout.
		if slices.ContainsFunc(s.open, func(c *candidate) bool { return !accepted(c) && time.Since(c.began) < answerGrace }) {
			return false, nil
		}
		return false, surplus(certain, s.jobs())
	}
	return !undecided && census(s.where(accepted)).whole == s.jobs(), nil
}

// jobs returns how many jobs the source is to feed. If that is for its targets to say, each
// one that has not shown a sink yet counts as a further job, though it may turn out to be a partition.
func (s *search) jobs() int {
	targets := s.fabric.sinkTargets()
	if s.counted || len(targets) <= 1 {
		return s.sinks
	}
	var dialled []*candidate
	lacking := 0
	for _, t := range targets {
		ids := t.wantIDs(s.offer.Stream)
		here := s.where(func(c *candidate) bool { return hopeful(c) && slices.Contains(ids, c.want.ID) })
		if len(here) == 0 {
			lacking++
		}
		// Two addresses may lead to one sink.
		dialled = append(dialled, slices.DeleteFunc(here, func(c *candidate) bool { return slices.Contains(dialled, c) })...)
	}
	return census(dialled).begun + lacking
}

func (s *search) where(keep func(*candidate) bool) []*candidate {
	return slices.DeleteFunc(slices.Clone(s.open), func(c *candidate) bool { return !keep(c) })
}

func accepted(c *candidate) bool { return c.sender != nil }

func answering(c *candidate) bool {
	connected, _ := c.contact()
	return connected > 0 || accepted(c)
}

// hopeful candidates have not failed to answer.
func hopeful(c *candidate) bool {
	_, silent := c.contact()
	return !silent || accepted(c)
}

func (s *search) awaited() string {
	known := s.where(hopeful)
	if census(known).whole < s.jobs() {
		return missing(known, s.jobs())
	}
	return "sink " + list(slices.DeleteFunc(known, accepted)) + " to have all its sources"
}

func (s *search) giveUp() error {
	if err := s.fabric.hopeless(s.offer.Stream); err != nil {
		return err
	}
	for _, c := range s.open {
		if !hopeful(c) {
			s.lost = c.unreachable()
		}
	}
	err := fmt.Errorf("%w after %v waiting for %s", ErrTimeout, s.fabric.config.Timeout, s.awaited())
	if cause := cmp.Or(s.lost, s.fabric.trouble(s.offer.Stream, "want")); cause != nil {
		return fmt.Errorf("%w: %w", err, cause)
	}
	return fmt.Errorf("%w; %s", err, s.fabric.otherStreams(s.offer.Stream, "want", wanted))
}
