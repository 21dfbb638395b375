package fabric

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/transport"
)

const (
	// leadRest is how long a lead leaves its wants to the streams before it asks for
	// others. A stream that is going to dial does so sooner.
	leadRest = lastRedial * 3 / 2
	// leadRetry is the pause after a call has failed.
	leadRetry = 200 * time.Millisecond
)

// A lead follows the wants of one stream at one target, and is the path to them. Every
// connection of a stream begins with a call, which brings the wants up to date. So the lead
// needs a connection of its own only while there is no stream, and passes it on to the first.
type lead struct {
	target *target
	stream string
	// unused is raised when users falls to 0.
	unused wake.Signal

	mu    sync.Mutex
	sink  string
	wants []node.Want
	users int
	spare *transport.Conn
	// interrupt ends the lead's own calls.
	interrupt context.CancelFunc
}

// run asks for wants whenever no stream does, until ctx ends.
func (l *lead) run(ctx context.Context) {
	for ctx.Err() == nil && l.target.refusal(l.stream) == nil {
		asking, interrupt := context.WithCancel(ctx)
		unused := l.unused.Next()
		l.mu.Lock()
		idle := l.users == 0
		l.interrupt = interrupt
		l.mu.Unlock()
		if idle {
			l.ask(asking)
		} else if wake.Sleep(ctx, holdFor, unused) && len(l.candidates()) > 0 {
			wake.Sleep(ctx, leadRest, nil)
		}
		interrupt()
	}
}

func (l *lead) ask(ctx context.Context) {
	var conn *transport.Conn
	for ctx.Err() == nil && l.target.refusal(l.stream) == nil {
		l.mu.Lock()
		known := idsOf(l.wants)
		l.mu.Unlock()
		var r reply
		if conn, r, _ = l.target.call(ctx, conn, callRequest{Stream: l.stream, Hold: true, Known: known}); conn == nil {
			wake.Sleep(ctx, leadRetry, nil)
		} else if !hasNews(r.Wants, known) {
			l.learn(r, nil)
		} else {
			l.learn(r, conn)
			wake.Sleep(ctx, leadRest, nil)
			conn = l.takeSpare()
		}
	}
	if conn != nil {
		conn.Abort()
	}
}

func (l *lead) learn(r reply, spare *transport.Conn) {
	l.mu.Lock()
	l.sink, l.wants, l.spare = r.Name, r.Wants, cmp.Or(spare, l.spare)
	l.mu.Unlock()
	l.target.fabric.changed.Raise()
}

func (l *lead) takeSpare() (conn *transport.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	conn, l.spare = l.spare, nil
	return conn
}

func (l *lead) candidates() (all []*candidate) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, want := range l.wants {
		all = append(all, &candidate{member: Member{Name: l.sink}, want: want, path: l})
	}
	return all
}

func (l *lead) connect(ctx context.Context) (*transport.Conn, error) {
	spare := l.takeSpare()
	l.mu.Lock()
	l.users++
	l.interrupt()
	l.mu.Unlock()
	// The context lasts as long as the stream.
	context.AfterFunc(ctx, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.users--; l.users == 0 {
			l.unused.Raise()
		}
	})
	if spare != nil {
		return spare, nil
	}
	// If the stream's want is gone, the answer to its hello says why.
	conn, r, err := l.target.call(ctx, nil, callRequest{Stream: l.stream})
	if err == nil {
		l.learn(r, nil)
	}
	return conn, err
}

func (l *lead) unreachable(cause error) error { return l.target.unreached(cause) }

// leads has the leads of each stream that the node offers. Its sources of one stream share them.
type leads struct {
	mu       sync.Mutex
	byStream map[string]*streamLeads
}

type streamLeads struct {
	all     []*lead
	sources int
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// follow keeps a lead for a stream at each target, until stop is called.
func (ls *leads) follow(ctx context.Context, targets []*target, stream string) (stop func()) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	s := ls.byStream[stream]
	if s == nil {
		s = &streamLeads{}
		ctx, s.cancel = context.WithCancel(ctx)
		for _, t := range targets {
			l := &lead{target: t, stream: stream}
			s.all = append(s.all, l)
			s.running.Go(func() { l.run(ctx) })
		}
		if ls.byStream == nil {
			ls.byStream = map[string]*streamLeads{}
		}
		ls.byStream[stream] = s
	}
	s.sources++
	return sync.OnceFunc(func() {
		ls.mu.Lock()
		defer ls.mu.Unlock()
		if s.sources--; s.sources > 0 {
			return
		}
		delete(ls.byStream, stream)
		s.cancel()
		s.running.Wait()
		for _, t := range targets {
			t.forget(stream)
		}
	})
}

func (ls *leads) candidates(stream string) (all []*candidate) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if s := ls.byStream[stream]; s != nil {
		for _, l := range s.all {
			all = append(all, l.candidates()...)
		}
	}
	return all
}
