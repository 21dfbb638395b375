package fabric

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/net/feature"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/braid-fabric/braid/stream"
)

const (
	// rollCallEvery paces a sink's look at which of its sources are connected.
	rollCallEvery = 250 * time.Millisecond
	// seekAfterLoss is for how long a sink asks for news once a source has left. If that
	// was its seed, the node then knows that the seed is away, and keeps trying it.
	seekAfterLoss = 5 * time.Second
)

// A wanting is one call of Want.
type wanting struct {
	fabric *Fabric
	stream string
	wish   session.Wish
	sink   session.Sink
	ctx    context.Context
	// running has a goroutine for each source, from its hello to the end of its stream.
	running sync.WaitGroup

	mu sync.Mutex
	// sources has the latest session under each name, until it is over.
	sources map[string]*incoming
	// committed counts the sources that have finished, and lostAt is when one last left without that.
	committed int
	lostAt    time.Time
	// admitted has the name of every source that a sink with a fixed number has taken, and grown is raised with it.
	admitted []string
	grown    wake.Signal
}

func (s sessions) Want(ctx context.Context, name string, wish session.Wish, sink session.Sink) error {
	f := s.fabric
	if wish.Partitions <= 1 {
		wish.Partition, wish.Partitions, wish.Keys = 0, 0, nil
	}
	if err := checkWish(wish, wish.Partitions > 1); err != nil {
		return err
	}
	ctx, cancel, err := f.begin(ctx)
	if err != nil {
		return err
	}
	defer f.running.Done()
	w := &wanting{fabric: f, stream: name, wish: wish, sink: sink, ctx: ctx, sources: map[string]*incoming{}}
	want := wantFor(name, wish)
	defer f.enlist(want.ID, w)()
	describe, done := f.board.wait(name, true)
	defer done()
	if err = f.node.Want(want); err == nil {
		err = w.run(describe)
	}
	// Under the lock, so that no source is admitted from here on.
	w.mu.Lock()
	cancel(err)
	w.mu.Unlock()
	w.running.Wait()
	return err
}

func (w *wanting) run(describe func(string)) error {
	seeker := seeker{fabric: w.fabric}
	defer seeker.set(false)
	rollCall := time.NewTicker(rollCallEvery)
	defer rollCall.Stop()
	for {
		if err := w.fabric.hopeless(w.stream); err != nil {
			return fmt.Errorf("stream %s: %w", w.stream, err)
		}
		awaited, lacking := w.awaited()
		describe(awaited)
		seeker.set(lacking)
		select {
		case <-rollCall.C:
		case <-w.ctx.Done():
			return context.Cause(w.ctx)
		}
	}
}

// awaited says which sources the sink lacks, and reports whether any may be looking for it.
func (w *wanting) awaited() (whom string, lacking bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	have, want := len(w.sources)+w.committed, w.wish.Sources
	if have < want {
		return shortfall("source", want, have, slices.Sorted(maps.Keys(w.sources))), true
	}
	// A sink that takes any sources is ready without them.
	lacking = len(w.sources) == 0 || time.Since(w.lostAt) < seekAfterLoss
	for _, s := range w.sources {
		lacking = lacking || s.receiver.Stats().Connections == 0
	}
	return "", lacking
}

func (w *wanting) admit(receiver *stream.Receiver) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ctx.Err() != nil || receiver.Offer().Stream != w.stream {
		return false
	}
	s := &incoming{inlet: &inlet{fabric: w.fabric, receiver: receiver}, over: make(chan struct{})}
	before := w.sources[s.Name()]
	w.sources[s.Name()] = s
	w.running.Go(func() {
		defer close(s.over)
		// The listener has ended the earlier stream of this name.
		if before != nil {
			<-before.over
		}
		state := LinkState("")
		if w.join(s) {
			state = w.watch(s)
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.sources[s.Name()] == s {
			delete(w.sources, s.Name())
		}
		if state == Committed {
			w.committed++
		} else {
			w.lostAt = time.Now()
		}
	})
	return true
}

// join hands a source to the sink, or else turns it away.
func (w *wanting) join(s *incoming) bool {
	offer := s.receiver.Offer()
	peer := session.Peer{Name: offer.Source}
	if durable := offer.Features.Durable; durable != nil {
		peer.Job, peer.Epoch = durable.Job, durable.Epoch
	}
	err := checkState(w.wish, offer)
	if err == nil {
		s.plan, err = fit(w.wish, offer)
	}
	if err != nil {
		w.fabric.refuse(s.receiver, err)
		w.sink.Refused(peer, err)
		return false
	}
	if len(s.plan.lacking) > 0 {
		w.fabric.config.Logger.Warn("a source lacks columns, which are null in its rows",
			zap.String("stream", w.stream), zap.String("source", peer.Name), zap.Strings("columns", s.plan.lacking))
	}
	hello := session.Hello{Peer: peer, Schema: s.plan.schema, Live: s.live(), Served: s.served()}
	from, err := w.sink.Admit(hello)
	if err != nil {
		turnAway(s.receiver, markGone(err))
		return false
	}
	if peer.Job != "" {
		s.plan.terms.Features.Durable = &feature.Durable{Job: w.wish.Job, Epoch: w.wish.Epoch, Input: from.Input, Rows: from.Rows}
	}
	s.enrol(true)
	w.muster(s)
	// The sink hears of a failure when it reads.
	if err := s.start(s.plan.schema, max(w.wish.Sources, 1)); err != nil {
		s.receiver.Abort(err)
	}
	s.hello = hello
	w.sink.Join(hello, s)
	return true
}

// muster counts a source that was admitted, and holds a server back until the others have come, as
// Subscription.gather does. Servers send unasked, so one too many, or a restart, would otherwise go unnoticed.
func (w *wanting) muster(s *incoming) {
	if w.wish.Sources == 0 || w.wish.Job != "" {
		return
	}
	w.mu.Lock()
	w.admitted = append(w.admitted, s.Name())
	w.mu.Unlock()
	if w.grown.Raise(); !s.served() {
		return
	}
	present := func() []string {
		w.mu.Lock()
		defer w.mu.Unlock()
		return slices.Clone(w.admitted)
	}
	for grown := w.grown.Next(); len(present()) < w.wish.Sources; grown = w.grown.Next() {
		select {
		case <-grown:
		case <-s.receiver.Done():
			return
		case <-w.ctx.Done():
			return
		}
	}
	_ = w.fabric.awaitOtherServers(w.ctx, w.stream, present) // The session ends with the context.
}

// watch waits for the end of a session, and returns how it ended.
func (w *wanting) watch(s *incoming) (state LinkState) {
	select {
	case <-s.receiver.Done():
	case <-w.ctx.Done():
		s.abort(gone{errPausing})
	}
	s.leaveGroup()
	err := s.receiver.Err()
	switch {
	case err == nil || errors.Is(err, stream.ErrCommitted):
		state = Committed
	case errors.Is(err, errPausing):
		state = Paused
	case !errors.Is(err, stream.ErrGone):
		state = Failed
	}
	// The last figures are of use only for a fixed set of sources, or when the sink itself stops.
	if w.ctx.Err() != nil || w.wish.Sources > 0 && state != Paused {
		s.leave(state)
	} else {
		s.leave("")
	}
	return state
}

// incoming is the sink's end of a session.
type incoming struct {
	*inlet
	hello session.Hello
	over  chan struct{}
}

func (s *incoming) Info() connector.Info {
	info := connector.Info{Name: s.Name(), Schema: s.hello.Schema, Lifetime: connector.Finite, Quiet: s.silence}
	if s.hello.Live {
		info.Lifetime = connector.Live
	}
	return info
}

func (s *incoming) Next(ctx context.Context) (connector.Event, error) {
	if ctx.Err() != nil {
		return connector.Event{}, context.Cause(ctx)
	}
	if s.events == nil {
		return connector.Event{}, s.receiver.Err()
	}
	event, err := s.events.Next(ctx)
	if errors.Is(err, ErrTimeout) {
		err = gone{err}
	}
	return event, markGone(err)
}

func (s *incoming) Quiet() time.Duration { return s.silence() }
func (s *incoming) Confirm(input int64)  { s.receiver.Confirm(input) }

func (s *incoming) Commit(ctx context.Context) error {
	if err := s.commit(ctx); err != nil {
		return gone{err}
	}
	return nil
}

func (s *incoming) Close(failure error) error {
	if failure == nil || errors.Is(failure, session.ErrGone) {
		failure = gone{errPausing}
	}
	s.abort(failure)
	defer s.receiver.Release()
	if s.events == nil {
		return nil
	}
	return s.events.Close(failure)
}

// abort ends the stream. A source without state cannot come again, and is told that it has failed.
func (s *incoming) abort(cause error) {
	if s.hello.Job == "" && errors.Is(cause, errPausing) {
		cause = errors.New("the sink stopped without committing")
	}
	s.receiver.Abort(cause)
}
