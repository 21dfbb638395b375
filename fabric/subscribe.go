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

	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/internal/net/session"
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
		fabric: f, wish: o.wish, want: wantFor(name, o.wish), ctx: ctx, cancel: cancel, arrived: make(chan struct{}, 1),
	}
	s.refs.Store(1)
	retire := f.enlist(s.want.ID, s)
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
		// Until now a restarted source needed the want, to find the sink and hear of the commit.
		retire()
	}()
	if err != nil {
		defer s.Release()
		return nil, s.Err()
	}
	return s, nil
}

func wantFor(name string, wish session.Wish) node.Want {
	return node.Want{
		ID: rand.Text()[:16], Stream: name, Sources: wish.Sources, Durable: wish.Job != "",
		Partition: wish.Partition, Partitions: wish.Partitions, Keys: wish.Keys,
	}
}

// gather waits for all the sources. None may send until then. Otherwise a source
// that sent all its rows, died, and came back under a new name could take the
// place of one that is late, and its rows would count twice.
func (s *Subscription) gather() error {
	err := s.await(s.names, s.arrived)
	if err == nil && slices.ContainsFunc(s.admitted(), (*source).served) {
		err = s.fabric.awaitOtherServers(s.ctx, s.want.Stream, s.names)
	}
	if err != nil {
		return err
	}
	full := s.want
	full.Full = true
	return s.fabric.node.Want(full)
}

// await announces the want, and returns once there are the names of enough sources.
func (s *Subscription) await(names func() []string, arrived <-chan struct{}) error {
	f := s.fabric
	if err := f.node.Want(s.want); err != nil {
		return err
	}
	defer f.node.Seek()()
	describe, done := f.board.wait(s.want.Stream, true)
	defer done()
	for expiry := f.config.expiry(); ; {
		changed := f.changed.Next()
		present := names()
		if len(present) >= s.want.Sources {
			return nil
		}
		awaited := shortfall("source", s.want.Sources, len(present), present)
		describe(awaited)
		if err := f.hopeless(s.want.Stream); err != nil {
			return s.named(err)
		}
		select {
		case <-arrived:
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
	if s.metServer.Load() { // A server has room for all of them.
		rivals = nil
	}
	switch {
	case len(rivals) > 0 && s.want.Partitions > 1:
		return fmt.Errorf("partition %d/%d is doubled, as %s also takes it", s.want.Partition, s.want.Partitions, list(rivals))
	case len(rivals) > 0:
		return fmt.Errorf("%s also wants it, and a source feeds only as many sinks as its `sinks` says", list(rivals))
	case len(absent) > 0:
		return fmt.Errorf("it is offered by %s, which has not connected; check that it can reach this node's data port, the one after %s, "+
			"or if it is a server, dial it with `to`", list(absent), f.Addr())
	}
	return cmp.Or(f.trouble(name, "serve"), errors.New(f.otherStreams(name, "offer", offered)))
}

// meet notes what kind of source has come, for whyMissing.
func (s *Subscription) meet(offer stream.Offer) {
	if offer.Features.Served != nil {
		s.metServer.Store(true)
	}
}

func (s *Subscription) named(err error) error { return fmt.Errorf("stream %s: %w", s.want.Stream, err) }

// admit takes charge of a new source, unless the subscription is over.
func (s *Subscription) admit(receiver *stream.Receiver) bool {
	if err := checkState(s.wish, receiver.Offer()); err != nil {
		s.fabric.refuse(receiver, err)
		return true
	}
	s.mu.Lock()
	if s.over || receiver.Offer().Stream != s.want.Stream {
		s.mu.Unlock()
		return false
	}
	s.meet(receiver.Offer())
	room := len(s.sources) < s.want.Sources
	if room {
		source := &source{subscription: s, inlet: &inlet{fabric: s.fabric, receiver: receiver}}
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
	turnAway(receiver, err)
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
	schemas := make([]*arrow.Schema, len(sources))
	labels := make([]string, len(sources))
	for i, source := range sources {
		labels[i] = "source " + source.Name()
		if source.plan, err = fit(s.wish, source.receiver.Offer()); err != nil {
			return s.named(fmt.Errorf("%s: %w", labels[i], err))
		}
		schemas[i] = source.plan.schema
	}
	if s.schema, err = uniteSchemas(s.wish, labels, schemas); err == nil {
		err = cmp.Or(unknownToAll(sources), askForSnapshot(s.wish.Snapshot, sources))
	}
	if err != nil {
		return s.named(err)
	}
	// Credit cannot be taken back, so none is given until it has been divided among all.
	for _, source := range sources {
		if !source.enrol(false) {
			return s.Err()
		}
	}
	for _, source := range sources {
		err := source.start(s.schema, len(sources))
		if source.events != nil {
			source.reader = flow.Records(source)
		}
		if err != nil {
			return cmp.Or(s.Err(), err)
		}
	}
	return s.Err()
}

func uniteSchemas(wish session.Wish, labels []string, schemas []*arrow.Schema) (*arrow.Schema, error) {
	if wish.Union {
		return unify.Union(labels, schemas)
	}
	return unify.Schemas(labels, schemas)
}

// unknownToAll returns the error for a column that a union lets each source lack, if all do.
func unknownToAll(sources []*source) error {
	sources = slices.DeleteFunc(slices.Clone(sources), func(s *source) bool { return s.receiver.Offer().Schema.NumFields() == 0 })
	if len(sources) == 0 {
		return nil
	}
	for _, name := range sources[0].plan.lacking {
		if !slices.ContainsFunc(sources, func(s *source) bool { return !slices.Contains(s.plan.lacking, name) }) {
			_, err := fieldpath.Find(sources[0].receiver.Offer().Schema, name)
			return err
		}
	}
	return nil
}
