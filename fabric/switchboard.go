package fabric

import (
	"cmp"
	"context"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/internal/net/handover"
	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/transport"
)

// Connections that carry no stream yet are bounded in all, and for each restricted key, so
// that a stolen one cannot take every place.
const maxWaiting, maxWaitingByKey = 4096, 2 * maxStreams

// A switchboard is the listener from which a node's streams take their connections. It
// answers the calls that come to the data port first, and adds the connections that the
// node has made to servers.
type switchboard struct {
	fabric   *Fabric
	arrivals chan handover.Conn
	// ctx outlasts the node's, since a source may have to connect to hear of the end.
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu sync.Mutex
	// waiting counts connections by the name of their key, and all of them under "".
	waiting map[string]int
}

func newSwitchboard(f *Fabric) *switchboard {
	s := &switchboard{fabric: f, arrivals: make(chan handover.Conn), waiting: map[string]int{}}
	s.ctx, s.stop = context.WithCancel(context.Background())
	if f.endpoint != nil {
		s.running.Go(s.acceptConns)
	}
	return s
}

func (s *switchboard) Accept() (net.Conn, error) {
	select {
	case conn := <-s.arrivals:
		return conn, nil
	case <-s.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (s *switchboard) Addr() net.Addr { return &net.UDPAddr{} }

func (s *switchboard) Close() (err error) {
	if s.stop(); s.fabric.endpoint != nil {
		err = s.fabric.endpoint.Close()
	}
	s.running.Wait()
	return err
}

// connect gives a connection to the streams, and returns a channel that is closed when they have hung up.
func (s *switchboard) connect(conn net.Conn, start []byte) <-chan struct{} {
	done := make(chan struct{})
	select {
	case s.arrivals <- handover.Conn{Conn: conn, Start: start, Done: func() { close(done) }}:
	case <-s.ctx.Done():
		hangUp(conn)
		close(done)
	}
	return done
}

func (s *switchboard) acceptConns() {
	for {
		conn, err := s.fabric.endpoint.AcceptContext(s.ctx)
		if err != nil {
			return
		}
		if leave, ok := s.enter(conn.PeerRights().Name); ok {
			s.running.Go(func() { s.serve(conn, leave) })
		} else {
			conn.Abort() // Its peer will try again.
		}
	}
}

// enter takes a place for a connection that carries no stream yet.
func (s *switchboard) enter(key string) (leave func(), ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.waiting[""] >= maxWaiting || key != "" && s.waiting[key] >= maxWaitingByKey {
		return nil, false
	}
	count := func(delta int) {
		for _, name := range slices.Compact([]string{"", key}) {
			if s.waiting[name] += delta; s.waiting[name] == 0 {
				delete(s.waiting, name)
			}
		}
	}
	count(1)
	return sync.OnceFunc(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		count(-1)
	}), true
}

// serve answers calls until a stream begins on the connection.
func (s *switchboard) serve(conn *transport.Conn, leave func()) {
	defer leave()
	var asked callRequest
	var told reply
	for !told.Go {
		mark, err := readMark(conn)
		if err == nil && string(mark) != callMark {
			done := s.connect(conn, mark)
			if leave(); asked.Stream != "" && asked.Want == nil {
				s.breakAtNews(conn, asked.Stream, idsOf(told.Wants), done)
			}
			return
		}
		if err == nil {
			asked, err = readMessage[callRequest](conn)
		}
		if err == nil {
			told, err = s.answer(conn, asked)
		}
		if err != nil {
			conn.Abort()
			return
		}
	}
}

// answer replies to one call. If the reply says Go, a stream has taken the connection.
func (s *switchboard) answer(conn *transport.Conn, c callRequest) (r reply, err error) {
	f := s.fabric
	r.Name = f.Name()
	authorize := f.authorizeSend
	if c.Want != nil {
		authorize = f.authorizeRead
	}
	if err := cmp.Or(c.check(), authorize(conn, c.Stream, c.Name)); err != nil {
		f.config.Logger.Warn("refused a connection", zap.Stringer("from", conn.RemoteAddr()), zap.Error(err))
		r.Refusal = err.Error()
		// The caller hangs up once it has read that.
		if _ = conn.SetDeadline(time.Now().Add(longestSilence)); writeMessage(conn, r) == nil {
			_, _ = conn.Read(make([]byte, 1))
		}
		return r, io.EOF
	}
	ctx, cancel := context.WithTimeout(s.ctx, holdFor)
	defer cancel()
	var others []string
	if c.Want == nil {
		r.Wants = f.awaitWants(ctx, c)
		if len(r.Wants) == 0 {
			others = streamsOf(f.ownWants())
		}
	} else {
		var taker chan<- *transport.Conn
		if r.Served, taker = f.callers.hold(ctx, c); taker != nil {
			r.Go, r.Connections = true, f.config.Streams
			// The stream finds out for itself if the connection has failed.
			defer func() { taker <- conn }()
		} else if !r.Served {
			others = f.callers.streams()
		}
	}
	if conn.PeerRights().Name == "" {
		r.Others = others[:min(len(others), 8*maxListed)]
	}
	return r, writeMessage(conn, r)
}

// breakAtNews ends a source's connection if the node gets a want that the source has not
// been told of. The source then connects again, and asks. So it needs no second connection for news.
func (s *switchboard) breakAtNews(conn net.Conn, stream string, told []string, done <-chan struct{}) {
	for {
		changed := s.fabric.node.Changed()
		if hasNews(s.fabric.wantsOf(stream), told) {
			hangUp(conn)
			return
		}
		select {
		case <-changed:
		case <-done:
			return
		case <-s.ctx.Done():
			return
		}
	}
}

// awaitWants returns this node's wants of the stream that a source asks about.
func (f *Fabric) awaitWants(ctx context.Context, c callRequest) []node.Want {
	for {
		changed, wants := f.node.Changed(), f.wantsOf(c.Stream)
		if !c.Hold || hasNews(wants, c.Known) {
			return wants
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return wants
		}
	}
}

func (f *Fabric) wantsOf(stream string) []node.Want { return f.own(f.node.Wanting(stream)) }
func (f *Fabric) ownWants() []node.Want             { return f.own(f.node.Members()) }

// own picks this node's wants from those of some members.
func (f *Fabric) own(members []Member) (wants []node.Want) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, m := range members {
		for _, want := range m.Wants {
			if f.takers[want.ID] != nil {
				wants = append(wants, want)
			}
		}
	}
	return wants
}

func hasNews(wants []node.Want, known []string) bool {
	return slices.ContainsFunc(wants, func(w node.Want) bool { return !slices.Contains(known, w.ID) })
}

func idsOf(wants []node.Want) (ids []string) {
	for _, want := range wants {
		ids = append(ids, want.ID)
	}
	return ids
}

func streamsOf(wants []node.Want) []string {
	streams := wanted(Member{Wants: wants})
	slices.Sort(streams)
	return slices.Compact(streams)
}
