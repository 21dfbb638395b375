package fabric

// Offer has a goroutine for each sink that gossip tells of. That dials the sink, runs a
// publication with it alone, and dials again when the session is lost, until gossip forgets the sink.

import (
	"cmp"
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
	"github.com/braid-fabric/braid/stream"
)

// The pause before a sink is dialled again doubles from one to the other.
const firstRedial, lastRedial = 20 * time.Millisecond, time.Second

// An offering is one call of Offer.
type offering struct {
	fabric  *Fabric
	offer   stream.Offer
	sorting session.Sorting
	source  session.Source
	fail    context.CancelCauseFunc

	mu sync.Mutex
	// sinks has the latest session with each job that has not committed.
	sinks map[string]*outgoing
	met   bool
}

// outgoing is the source's end of a session.
type outgoing struct {
	peer   session.Peer
	cancel context.CancelCauseFunc
	over   chan struct{}
	// sender is nil once the session is over.
	sender *stream.Sender
}

func (s sessions) Offer(ctx context.Context, name string, hello session.Hello, source session.Source) error {
	f := s.fabric
	ctx, fail, end, err := f.beginOffer(ctx, name)
	if err != nil {
		return err
	}
	defer end()
	o := &offering{
		fabric: f, sorting: hello.Sorting, source: source, fail: fail, sinks: map[string]*outgoing{},
		offer: stream.Offer{Stream: name, Source: cmp.Or(hello.Name, f.Name()), Schema: hello.Schema, Features: feature.Set{
			Durable: &feature.Durable{Job: hello.Job, Epoch: hello.Epoch, Live: hello.Live}, Filter: &feature.Filter{}, Idle: &struct{}{},
		}},
	}
	o.run(ctx)
	return context.Cause(ctx)
}

func (o *offering) run(ctx context.Context) {
	f := o.fabric
	describe, done := f.board.wait(o.offer.Stream, false)
	defer done()
	seeker := seeker{fabric: f}
	defer seeker.set(false)
	// However the call ends, its sinks are left to wait for the next.
	life, leave := context.WithCancelCause(context.WithoutCancel(ctx))
	var courting sync.WaitGroup
	defer courting.Wait()
	defer leave(gone{errPausing})

	// The call does not wait for this, which may be dialling a host that is down.
	f.running.Go(func() { f.node.Ask(life, o.source.Awaited) })

	review := time.NewTicker(reviewEvery)
	defer review.Stop()
	tried, forgotten := map[string]bool{}, make(chan string)
	for {
		known, changed := f.candidates(o.offer.Stream)
		for _, c := range known {
			// A subscription that has its sources would fail at one more.
			if tried[c.want.ID] || c.want.Full {
				continue
			}
			tried[c.want.ID] = true
			courting.Go(func() {
				if o.court(life, c) {
					select {
					case forgotten <- c.want.ID:
					case <-life.Done():
					}
				}
			})
		}
		if err := f.hopeless(o.offer.Stream); err != nil {
			o.fail(fmt.Errorf("stream %s: %w", o.offer.Stream, err))
		}
		awaited, lacking := o.awaited()
		describe(awaited)
		seeker.set(lacking)
		select {
		case id := <-forgotten:
			delete(tried, id)
		case <-changed:
		case <-review.C:
		case <-ctx.Done():
			return
		}
	}
}

// awaited says which sinks have no session, and reports whether any has no connection.
func (o *offering) awaited() (whom string, lacking bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.met {
		return "a sink", true
	}
	var absent []string
	for _, s := range o.sinks {
		if s.sender == nil {
			absent = append(absent, s.peer.Name)
		}
		lacking = lacking || s.sender == nil || s.sender.Stats().Connections == 0
	}
	if slices.Sort(absent); len(absent) > 0 {
		whom = "sink " + list(absent) + " to come back"
	}
	return whom, lacking
}

// court runs sessions with one want. It reports true if it stops because gossip
// has forgotten the want, and false if there is no use in another session.
func (o *offering) court(ctx context.Context, sink *candidate) (forgotten bool) {
	wanted := func(c *candidate) bool { return c.want.ID == sink.want.ID }
	for pause := firstRedial; ; pause = min(2*pause, lastRedial) {
		c, began := sink.again(), time.Now()
		if err := o.session(ctx, c); ctx.Err() != nil || !errors.Is(err, stream.ErrGone) {
			o.conclude(c, err)
			return false
		}
		if time.Since(began) > lastRedial {
			pause = firstRedial
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return false
		}
		if known, _ := o.fabric.candidates(o.offer.Stream); !slices.ContainsFunc(known, wanted) {
			return true
		}
	}
}

// unwelcome is the reason why the source turned a sink away.
type unwelcome struct{ error }

// conclude acts on the last session with a sink. One that this source cannot serve
// does not end a job that has others, or may get them.
func (o *offering) conclude(c *candidate, err error) {
	o.mu.Lock()
	met := o.met
	o.mu.Unlock()
	_, turnedAway := errors.AsType[unwelcome](err)
	stateless := !c.want.Durable && errors.Is(err, ErrRefused)
	switch {
	case err == nil || errors.Is(err, stream.ErrGone):
	case turnedAway || stateless && met:
		o.fabric.config.Logger.Warn("cannot serve a sink", zap.String("stream", o.offer.Stream), zap.Stringer("sink", c), zap.Error(err))
	case stateless:
		o.fail(fmt.Errorf("stream %s: %w", o.offer.Stream, statelessSink{err}))
	default:
		o.fail(fmt.Errorf("stream %s: %w", o.offer.Stream, err))
	}
}

// statelessSink is a refusal whose text already says that the sink has no state.
type statelessSink struct{ error }

func (s statelessSink) Unwrap() []error { return []error{s.error, session.ErrState} }

// session runs one session, and returns nil if the sink has committed.
func (o *offering) session(ctx context.Context, c *candidate) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	offer := o.offer
	offer.Target = c.want.ID
	if c.sender, err = stream.Dial(ctx, c.connect, offer, o.fabric.config.stream()); err != nil {
		return fmt.Errorf("sink %s: %w", c, err)
	}
	defer func() { c.sender.Abort(err) }()
	wish, from := wishOf(c)
	s := &outgoing{peer: wish.Peer, cancel: cancel, over: make(chan struct{}), sender: c.sender}
	defer func() { o.end(s, err == nil) }()
	if err := o.begin(s); err != nil {
		return err
	}
	rows, err := o.source.Meet(ctx, wish, from)
	switch err = markGone(err); {
	case err != nil && ctx.Err() != nil:
		return context.Cause(ctx)
	case errors.Is(err, stream.ErrGone):
		o.forget(s)
		return err
	case err != nil:
		o.forget(s)
		return unwelcome{err}
	}
	p := &publication{
		fabric: o.fabric, offer: offer, publishOptions: publishOptions{sorting: o.sorting}, lifetime: connector.Finite,
		from: from.Input, onConfirm: rows.Confirmed, cancel: func(cause error) { cancel(markGone(cause)) },
	}
	if isLive(offer) {
		p.lifetime = connector.Live
	}
	// A commit that comes as the session ends is not answered, so the sink gives it again.
	var recorded error = gone{errors.New("the sink's commit came too late")}
	c.sender.OnCommit(func() error {
		recorded = rows.Committed()
		return recorded
	})
	err = p.run(ctx, borrowed{rows}, []*candidate{c})
	c.sender.OnCommit(nil)
	if err != nil {
		p.confirm(c.sender.Stats().Confirmed)
	}
	err = cmp.Or(err, recorded)
	_ = rows.Close(err) // The source has heard of any commit already.
	return err
}

// borrowed is a reader that its owner closes.
type borrowed struct{ connector.Reader }

func (borrowed) Close(error) error { return nil }

func wishOf(c *candidate) (session.Wish, session.Position) {
	terms := c.sender.Terms()
	durable, asked := cmp.Or(terms.Features.Durable, &feature.Durable{}), cmp.Or(terms.Features.Filter, &feature.Filter{})
	return session.Wish{
		Peer: session.Peer{Name: c.member.Name, Job: durable.Job, Epoch: durable.Epoch},
		Addr: c.member.Addr, Sources: c.want.Sources, Columns: terms.Columns, Order: terms.Order, Sort: asked.Sort, Exact: asked.Exact, Where: asked.Where,
		Partition: terms.Partition, Partitions: terms.Partitions, Keys: terms.Keys, Snapshot: cmp.Or(terms.Features.Served, &feature.Served{}).Snapshot,
	}, session.Position{Input: durable.Input, Rows: durable.Rows}
}

// begin makes a session the one with its sink's job, and ends the one before.
func (o *offering) begin(s *outgoing) error {
	o.mu.Lock()
	before := o.sinks[s.peer.Job]
	if before != nil && before.peer.Epoch > s.peer.Epoch && before.sender != nil {
		o.mu.Unlock()
		return unwelcome{errors.New("a later process with the same `state` has taken over from this sink")}
	}
	// A sink that was started afresh under its old name is not awaited twice.
	maps.DeleteFunc(o.sinks, func(_ string, old *outgoing) bool { return old.sender == nil && old.peer.Name == s.peer.Name })
	o.sinks[s.peer.Job], o.met = s, true
	o.mu.Unlock()
	if before != nil {
		before.cancel(gone{errors.New("the sink has been restarted")})
		<-before.over
	}
	return nil
}

func (o *offering) end(s *outgoing, committed bool) {
	if committed {
		o.forget(s)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	s.sender = nil
	close(s.over)
}

func (o *offering) forget(s *outgoing) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.sinks[s.peer.Job] == s {
		delete(o.sinks, s.peer.Job)
	}
}
