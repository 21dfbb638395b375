package job_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/net/session"
)

// A simNetwork runs sessions in virtual time. It delays and cuts up what they
// carry, and can lose any of it, down to the last word of a commit.
type simNetwork struct {
	dice *dice
	// confirmsEarly is a fault for the harness to catch: sources are told of rows that have merely arrived.
	confirmsEarly bool
	// unheard is the chance that a sink does not learn that its commit has arrived.
	unheard float64

	mu       sync.Mutex
	wants    []*simWant
	sessions []*simSession
	// revoked is a name that the sinks know to be revoked. The test keeps its source away.
	revoked string
	listed  chan struct{}
}

type simWant struct {
	ctx    context.Context
	host   *simHost
	stream string
	wish   session.Wish
	sink   session.Sink
	calls  sync.WaitGroup
}

// A simHost is the network as one process has it.
type simHost struct {
	*simNetwork
	name string
	// dead says that the process was killed. What is left of it reaches nobody.
	dead    func() bool
	timeout time.Duration
}

func (h *simHost) Name() string           { return h.name }
func (h *simHost) Addr() netip.AddrPort   { return netip.AddrPort{} }
func (h *simHost) Dialled() int           { return 0 }
func (h *simHost) Timeout() time.Duration { return h.timeout }

func (n *simNetwork) Revoked(name string) (bool, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listed == nil {
		n.listed = make(chan struct{})
	}
	return name == n.revoked, n.listed
}

func (n *simNetwork) revoke(name string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listed != nil {
		close(n.listed)
	}
	n.revoked, n.listed = name, nil
}

// cut ends the sessions of a host.
func (n *simNetwork) cut(name string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.sessions {
		if s.source.name == name || s.want.host.name == name {
			s.end(session.ErrGone)
		}
	}
}

func (h *simHost) Want(ctx context.Context, stream string, wish session.Wish, sink session.Sink) error {
	w := &simWant{ctx: ctx, host: h, stream: stream, wish: wish, sink: sink}
	h.mu.Lock()
	h.wants = append(h.wants, w)
	h.mu.Unlock()
	<-ctx.Done()
	h.mu.Lock()
	h.wants = slices.DeleteFunc(h.wants, func(other *simWant) bool { return other == w })
	h.mu.Unlock()
	w.calls.Wait()
	return context.Cause(ctx)
}

func (h *simHost) Offer(ctx context.Context, stream string, hello session.Hello, source session.Source) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var running sync.WaitGroup
	defer running.Wait()
	// busy has the sinks, by their jobs, that have a session or want none.
	busy := map[string]bool{}
	for h.dice.sleep(ctx, 400*time.Millisecond) {
		h.mu.Lock()
		for _, w := range h.wants {
			if w.stream != stream || busy[w.wish.Job] || h.dead() || w.host.dead() {
				continue
			}
			busy[w.wish.Job] = true
			s := &simSession{source: h, want: w, events: make(chan connector.Event, 4), confirms: make(chan int64, 64), commit: make(chan struct{}), heard: make(chan struct{})}
			s.ctx, s.end = context.WithCancelCause(w.ctx)
			h.sessions = append(h.sessions, s)
			w.calls.Add(1)
			running.Go(func() {
				defer context.AfterFunc(ctx, func() { s.end(session.ErrGone) })()
				err := s.run(hello, source)
				if refusal := (sinkRefusal{}); errors.As(err, &refusal) {
					fail(err)
				}
				h.mu.Lock()
				defer h.mu.Unlock()
				busy[w.wish.Job] = err != nil && !errors.Is(err, session.ErrGone)
				h.sessions = slices.DeleteFunc(h.sessions, func(other *simSession) bool { return other == s })
			})
		}
		h.mu.Unlock()
	}
	return context.Cause(ctx)
}

type sinkRefusal struct{ error }

// A simSession is the sink's end of a session, and runs the source's.
type simSession struct {
	source *simHost
	want   *simWant
	ctx    context.Context
	end    context.CancelCauseFunc

	events        chan connector.Event
	confirms      chan int64
	commit, heard chan struct{}
	info          connector.Info
}

// carry waits for as long as a message takes, and reports whether it arrives.
func (s *simSession) carry() bool {
	return s.source.dice.sleep(s.ctx, 30*time.Millisecond) && !s.source.dead() && !s.want.host.dead()
}

func (s *simSession) run(hello session.Hello, source session.Source) (err error) {
	defer func() { s.end(err) }()
	s.info = connector.Info{Name: hello.Name, Schema: hello.Schema}
	from, err := s.want.sink.Admit(hello)
	if err == nil {
		s.want.sink.Join(hello, s)
	}
	if s.want.calls.Done(); err != nil {
		return sinkRefusal{err}
	}
	if !s.carry() {
		return session.ErrGone
	}
	rows, err := source.Meet(s.ctx, s.want.wish, from)
	if err != nil {
		return err
	}
	defer rows.Close(session.ErrGone)
	var sending sync.WaitGroup
	defer sending.Wait()
	defer s.end(session.ErrGone)
	sending.Go(func() {
		if err := s.send(rows, from.Rows); err != nil {
			s.end(session.ErrGone)
		}
	})
	for {
		select {
		case input := <-s.confirms:
			if s.carry() {
				rows.Confirmed(input)
			}
		case <-s.commit:
			if s.carry() && rows.Committed() == nil && !s.source.dice.chance(s.source.unheard) {
				close(s.heard)
			}
			return session.ErrGone
		case <-s.ctx.Done():
			if refusal := (sinkRefusal{}); errors.As(context.Cause(s.ctx), &refusal) {
				return refusal
			}
			return session.ErrGone
		}
	}
}

func (s *simSession) send(rows connector.Reader, skip int64) error {
	for {
		event, err := rows.Next(s.ctx)
		if err != nil {
			return err
		}
		parts := []connector.Event{event}
		if event.Kind == connector.Batch {
			if parts, err = s.frames(event, &skip); err != nil {
				return err
			}
		}
		for _, part := range parts {
			if !s.carry() {
				return session.ErrGone
			}
			select {
			case s.events <- part:
			case <-s.ctx.Done():
				return session.ErrGone
			}
			if s.source.confirmsEarly && part.Kind == connector.Barrier {
				s.confirms <- part.Position
			}
		}
		if event.Kind == connector.End {
			return nil
		}
	}
}

// frames returns the sink's rows of a batch in pieces, and then a barrier.
func (s *simSession) frames(batch connector.Event, skip *int64) (frames []connector.Event, _ error) {
	defer batch.Release()
	wish, shares := s.want.wish, make([]int32, batch.Record.NumRows())
	if wish.Partitions > 1 {
		if err := keys.Partition(batch.Record, wish.Keys, wish.Partitions, shares); err != nil {
			return nil, err
		}
	}
	var rows []int32
	for row, share := range shares {
		if int(share) == wish.Partition {
			if *skip--; *skip < 0 {
				rows = append(rows, int32(row))
			}
		}
	}
	for piece := range slices.Chunk(rows, 1+s.source.dice.below(len(rows)+1)) {
		record, err := take.Rows(memory.DefaultAllocator, batch.Record, piece)
		if err != nil {
			return nil, err
		}
		frames = append(frames, connector.Event{Kind: connector.Batch, Record: record})
	}
	if *skip > 0 {
		return frames, nil
	}
	return append(frames, connector.Event{Kind: connector.Barrier, Position: batch.Position}), nil
}

func (s *simSession) Info() connector.Info { return s.info }
func (s *simSession) Quiet() time.Duration { return time.Hour }

func (s *simSession) Next(ctx context.Context) (connector.Event, error) {
	select {
	case event := <-s.events:
		return event, nil
	case <-ctx.Done():
		return connector.Event{}, context.Cause(ctx)
	case <-s.ctx.Done():
		if cause := context.Cause(s.ctx); s.want.ctx.Err() == nil && !errors.Is(cause, session.ErrGone) {
			return connector.Event{}, fmt.Errorf("the source says: %w", cause)
		}
		return connector.Event{}, session.ErrGone
	}
}

func (s *simSession) Confirm(input int64) {
	select {
	case s.confirms <- input:
	default:
	}
}

func (s *simSession) Commit(ctx context.Context) error {
	select {
	case s.commit <- struct{}{}:
	case <-s.ctx.Done():
	case <-ctx.Done():
	}
	select {
	case <-s.ctx.Done():
	case <-ctx.Done():
	}
	select {
	case <-s.heard:
		return nil
	default:
		return session.ErrGone
	}
}

func (s *simSession) Close(why error) error {
	if why != nil && !errors.Is(why, session.ErrGone) {
		s.end(sinkRefusal{why})
	}
	s.end(session.ErrGone)
	return nil
}
