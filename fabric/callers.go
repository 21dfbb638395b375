package fabric

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/transport"
)

const (
	// rememberFor is how long a reader stays listed with neither a call nor a stream. One
	// that left the list sooner, and called again, would be served twice.
	rememberFor = time.Minute
	// One name may read every partition of a job, but cannot take every place.
	maxCallers, maxCallersByName = 4 * node.MaxPartitions, node.MaxPartitions
)

// callers are the readers that have dialled this node for the streams that it serves.
type callers struct {
	// changed is raised when the list does, and news when a stream is served.
	changed *wake.Signal
	news    wake.Signal
	// patience is how long a stream waits for its reader's next connection, as for an answer to a dial.
	patience time.Duration

	mu     sync.Mutex
	served map[string]int
	known  map[callerID]*caller
}

func newCallers(changed *wake.Signal, patience time.Duration) *callers {
	return &callers{changed: changed, patience: patience, served: map[string]int{}, known: map[callerID]*caller{}}
}

type callerID struct{ name, stream, want string }

type caller struct {
	want node.Want
	// A stream that needs a connection sends the channel on which it is to get one.
	requests chan chan<- *transport.Conn
	// users counts the calls and streams, and idleSince is when there last was one.
	users     int
	idleSince time.Time
	// missed says that a stream has waited for it in vain, since its last call.
	missed bool
}

func (c *caller) forgotten() bool { return c.users == 0 && time.Since(c.idleSince) > rememberFor }

// serve lets readers call for a stream, until stop is called.
func (cs *callers) serve(stream string) (stop func()) {
	count := func(delta int) {
		cs.mu.Lock()
		defer cs.mu.Unlock()
		if cs.served[stream] += delta; cs.served[stream] == 0 {
			delete(cs.served, stream)
		}
	}
	count(1)
	cs.news.Raise()
	return sync.OnceFunc(func() { count(-1) })
}

func (cs *callers) streams() []string {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return slices.Sorted(maps.Keys(cs.served))
}

// hold lists a reader, and waits for a stream to ask for its connection. Unless taker is nil, it must get that.
func (cs *callers) hold(ctx context.Context, c callRequest) (served bool, taker chan<- *transport.Conn) {
	for news := cs.news.Next(); !slices.Contains(cs.streams(), c.Stream); news = cs.news.Next() {
		if !c.Hold || !wake.Sleep(ctx, holdFor, news) {
			return false, nil
		}
	}
	reader, release := cs.use(callerID{c.Name, c.Stream, c.Want.ID})
	defer release()
	cs.mu.Lock()
	reader.want, reader.missed = *c.Want, false
	cs.mu.Unlock()
	cs.changed.Raise()
	select {
	case taker = <-reader.requests:
	case <-ctx.Done():
	}
	return true, taker
}

// use keeps a reader known until release is called. Beyond the bounds it is not, and so has to wait.
func (cs *callers) use(id callerID) (c *caller, release func()) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if c = cs.known[id]; c == nil {
		namesakes := 0
		for other, c := range cs.known {
			if c.forgotten() {
				delete(cs.known, other)
			} else if other.name == id.name {
				namesakes++
			}
		}
		c = &caller{requests: make(chan chan<- *transport.Conn), missed: true}
		if len(cs.known) < maxCallers && namesakes < maxCallersByName {
			cs.known[id] = c
		}
	}
	c.users++
	return c, func() {
		cs.mu.Lock()
		defer cs.mu.Unlock()
		c.users--
		c.idleSince = time.Now()
	}
}

func (cs *callers) candidates(stream string) (all []*candidate) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for id, c := range cs.known {
		if id.stream == stream && !c.missed && !c.forgotten() {
			all = append(all, &candidate{member: Member{Name: id.name}, want: c.want, path: callerPath{cs, id}})
		}
	}
	return all
}

// A callerPath gives a stream the connections that its reader makes.
type callerPath struct {
	*callers
	id callerID
}

var errNoCall = errors.New("it has not dialled this node again")

func (r callerPath) connect(ctx context.Context) (*transport.Conn, error) {
	reader, release := r.use(r.id)
	given := make(chan *transport.Conn, 1)
	select {
	case reader.requests <- given:
		// The context lasts as long as the stream.
		context.AfterFunc(ctx, release)
		return <-given, nil
	case <-ctx.Done():
		release()
		return nil, ctx.Err()
	case <-time.After(r.patience):
	}
	r.mu.Lock()
	reader.missed = true
	r.mu.Unlock()
	release()
	r.changed.Raise()
	return nil, errNoCall
}

func (callerPath) unreachable(error) error { return errNoCall }
