package fabric

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/stream"
)

// Subscribe takes the named stream, and returns once all its sources have
// connected. If a program subscribes to several streams, calling it for all at
// once spares their sources the wait. The context covers the whole subscription.
//
// The caller reads the subscription, commits it and releases it.
func (f *Fabric) Subscribe(ctx context.Context, name string, options ...SubscribeOption) (*Subscription, error) {
	o, err := newSubscribeOptions(options)
	if err != nil {
		return nil, err
	}
	ctx, cancel, err := f.begin(ctx)
	if err != nil {
		return nil, err
	}
	s := &Subscription{
		fabric: f, terms: o.terms, ctx: ctx, cancel: cancel, arrived: make(chan struct{}, 1),
		want: node.Want{
			ID: rand.Text()[:16], Stream: name, Sources: o.sources,
			Partition: o.terms.Partition, Partitions: o.terms.Partitions, Keys: o.terms.Keys,
		},
	}
	s.refs.Store(1)
	f.mu.Lock()
	f.subscriptions[s.want.ID] = s
	f.mu.Unlock()
	if err = s.gather(); err == nil {
		err = s.start()
	}
	if err != nil {
		s.Abort(err)
	}
	go func() {
		defer f.running.Done()
		<-ctx.Done()
		s.Abort(context.Cause(ctx))
		s.retire()
	}()
	if err != nil {
		defer s.Release()
		return nil, s.Err()
	}
	return s, nil
}

// gather waits for all the sources. None may send until then. Otherwise a source
// that sent all its rows, died, and came back under a new name could take the
// place of one that is late, and its rows would count twice.
func (s *Subscription) gather() error {
	f := s.fabric
	if err := f.node.Want(s.want); err != nil {
		return err
	}
	defer f.node.Seek()()
	describe, done := f.board.wait(s.want.Stream, true)
	defer done()
	for expiry := f.config.expiry(); ; {
		changed := f.node.Changed()
		present := s.names()
		if len(present) == s.want.Sources {
			full := s.want
			full.Full = true
			return f.node.Want(full)
		}
		awaited := shortfall("source", s.want.Sources, len(present), present)
		describe(awaited)
		if err := f.node.Trouble(); errors.Is(err, ErrKey) {
			return s.named(err)
		}
		select {
		case <-s.arrived:
		case <-changed:
		case <-expiry:
			return s.named(fmt.Errorf("%w after %v waiting for %s; %w", ErrTimeout, f.config.Timeout, awaited, s.whyMissing(present)))
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		}
	}
}

func (s *Subscription) whyMissing(present []string) error {
	f, name := s.fabric, s.want.Stream
	var absent, rivals []string
	for _, m := range f.Members() {
		if slices.Contains(m.Offers, name) && !slices.Contains(present, m.Name) {
			absent = append(absent, m.Name)
		}
		if slices.ContainsFunc(m.Wants, func(w node.Want) bool {
			return w.Stream == name && w.ID != s.want.ID && w.Partition == s.want.Partition && w.Partitions == s.want.Partitions
		}) {
			rivals = append(rivals, m.Name)
		}
	}
	switch {
	case len(rivals) > 0 && s.want.Partitions > 1:
		return fmt.Errorf("partition %d/%d is doubled, as %s also takes it", s.want.Partition, s.want.Partitions, list(rivals))
	case len(rivals) > 0:
		return fmt.Errorf("%s also wants it, and a source feeds only as many sinks as its `sinks` says", list(rivals))
	case len(absent) > 0:
		return fmt.Errorf("it is offered by %s, which has not connected; check that UDP reaches this node's data port, the one after %s", list(absent), f.Addr())
	}
	return cmp.Or(f.node.Trouble(), errors.New(f.otherStreams(name, "offer", offered)))
}

func (s *Subscription) named(err error) error { return fmt.Errorf("stream %s: %w", s.want.Stream, err) }

// admit takes charge of a new source, unless the subscription is over.
func (s *Subscription) admit(receiver *stream.Receiver) bool {
	s.mu.Lock()
	if s.over || receiver.Offer().Stream != s.want.Stream {
		s.mu.Unlock()
		return false
	}
	room := len(s.sources) < s.want.Sources
	if room {
		source := &source{subscription: s, receiver: receiver}
		at, _ := slices.BinarySearchFunc(s.sources, source.Name(), byName)
		s.sources = slices.Insert(s.sources, at, source)
		s.fabric.running.Go(source.watch)
	}
	s.mu.Unlock()
	if room {
		select {
		case s.arrived <- struct{}{}:
		default:
		}
		return true
	}
	// The sink cannot know which sources were meant, so its result would be in doubt.
	err := s.named(fmt.Errorf("%w: source %s came when the sink already had its %d (%s); "+
		"raise the N of @%s:N or, if this is a restart, give the source the same `name` every time",
		ErrSurplus, receiver.Name(), s.want.Sources, list(s.names()), s.want.Stream))
	receiver.Abort(err)
	receiver.Release()
	s.Abort(err)
	return true
}

func byName(s *source, name string) int { return strings.Compare(s.Name(), name) }

func (s *Subscription) names() (names []string) {
	for _, source := range s.admitted() {
		names = append(names, source.Name())
	}
	return names
}

// start checks the sources' schemas, and lets them send.
func (s *Subscription) start() (err error) {
	sources := s.admitted()
	terms := make([]stream.Terms, len(sources))
	schemas := make([]*arrow.Schema, len(sources))
	labels := make([]string, len(sources))
	for i, source := range sources {
		labels[i] = "source " + source.Name()
		if terms[i], schemas[i], err = fit(s.terms, source.receiver.Offer().Schema); err != nil {
			return s.named(fmt.Errorf("%s: %w", labels[i], err))
		}
	}
	if s.schema, err = unify.Schemas(labels, schemas); err != nil {
		return s.named(err)
	}
	// Credit cannot be taken back, so none is given until it has been divided among all.
	for i, source := range sources {
		if err := source.enrol(terms[i]); err != nil {
			return err
		}
	}
	for i, source := range sources {
		if err := source.start(terms[i]); err != nil {
			return err
		}
	}
	return s.Err()
}

// fit returns terms in one source's spelling, and the schema that will cross.
func fit(terms stream.Terms, offered *arrow.Schema) (stream.Terms, *arrow.Schema, error) {
	for _, names := range []*[]string{&terms.Columns, &terms.Order, &terms.Keys} {
		*names = slices.Clone(*names)
		for i, name := range *names {
			at, err := suggest.Column(offered, name)
			if err != nil {
				return terms, nil, err
			}
			(*names)[i] = offered.Field(at).Name
		}
	}
	if len(terms.Keys) > 0 {
		if err := keys.CheckPartition(offered, terms.Keys); err != nil {
			return terms, nil, err
		}
	}
	if len(terms.Columns) == 0 {
		return terms, offered, nil
	}
	asked := slices.Concat(terms.Columns, terms.Order)
	terms.Columns = nil
	var fields []arrow.Field
	for _, name := range asked {
		if !slices.Contains(terms.Columns, name) {
			terms.Columns = append(terms.Columns, name)
			fields = append(fields, offered.Field(offered.FieldIndices(name)[0]))
		}
	}
	return terms, annotation.Reshaped(offered, fields), nil
}
