package stream

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/transport/cc"
)

// network joins sources to one sink by in-memory connections that can fail.
type network struct {
	t        *testing.T
	listener *Listener
	backlog  chan net.Conn

	mu    sync.Mutex
	links []*link
	down  bool
	shape func(*link) // sets up each new link
}

// link is one connection. Its hooks see each write, and may delay it or fail it.
type link struct {
	source, sink     *end
	toSink, toSource func(p []byte) error
	owner            *process
}

type end struct {
	net.Conn
	hook    *func([]byte) error
	written atomic.Int64
	rate    atomic.Int64
}

func (e *end) Write(p []byte) (int, error) {
	if hook := *e.hook; hook != nil {
		if err := hook(p); err != nil {
			_, _ = e.Conn.Write(p[:len(p)/2])
			_ = e.Close()
			return 0, err
		}
	}
	e.written.Add(int64(len(p)))
	return e.Conn.Write(p)
}

func (e *end) SetRateLimit(rate cc.Rate) { e.rate.Store(int64(rate)) }

func (l *link) cut() { _ = l.source.Close() }

var errCut = errors.New("the link is cut")

// door is the net.Listener of one life of the sink.
type door struct {
	backlog chan net.Conn
	closed  chan struct{}
}

func (d door) Addr() net.Addr { return nil }

func (d door) Close() error {
	if !isClosed(d.closed) {
		close(d.closed)
	}
	return nil
}

func (d door) Accept() (net.Conn, error) {
	select {
	case conn := <-d.backlog:
		return conn, nil
	case <-d.closed:
		return nil, net.ErrClosed
	}
}

// simulate runs a test in virtual time, where a goroutine that is left fails it.
func simulate(t *testing.T, test func(t *testing.T, n *network)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		n := &network{t: t, backlog: make(chan net.Conn)}
		n.listen()
		defer func() { _ = n.listener.Close() }()
		test(t, n)
	})
}

func (n *network) listen() { n.listener = Listen(door{n.backlog, make(chan struct{})}, Config{}) }

// setDown cuts every link and refuses new ones, or ends such an outage.
func (n *network) setDown(down bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.down = down; down {
		for _, l := range n.links {
			l.cut()
		}
	}
}

func (n *network) link(i int) *link {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.links[i]
}

// process is one run of a source.
type process struct {
	n      *network
	dead   bool
	sender chan *Sender
	result chan error
}

func (p *process) dial(ctx context.Context) (net.Conn, error) {
	n := p.n
	n.mu.Lock()
	if n.down || p.dead {
		n.mu.Unlock()
		return nil, errCut
	}
	near, far := net.Pipe()
	l := &link{owner: p}
	l.source, l.sink = &end{Conn: near, hook: &l.toSink}, &end{Conn: far, hook: &l.toSource}
	if n.shape != nil {
		n.shape(l)
	}
	n.links = append(n.links, l)
	n.mu.Unlock()
	select {
	case n.backlog <- l.sink:
		return l.source, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// cutOff ends a process as the sink sees a kill: without a word.
func (p *process) cutOff(dead bool) {
	p.n.mu.Lock()
	defer p.n.mu.Unlock()
	p.dead = dead
	for _, l := range p.n.links {
		if l.owner == p && dead {
			l.cut()
		}
	}
}

// run starts a source that writes what produce does, and finishes.
func (n *network) run(offer Offer, config Config, produce func(*Sender) error) *process {
	p := &process{n: n, sender: make(chan *Sender, 1), result: make(chan error, 1)}
	ended := make(chan struct{})
	n.t.Cleanup(func() { <-ended })
	go func() {
		defer close(ended)
		s, err := Dial(n.t.Context(), p.dial, offer, config)
		if err == nil {
			p.sender <- s
			if err = produce(s); err != nil {
				s.Abort(err)
			}
			err = s.Finish(n.t.Context())
		}
		p.result <- err
	}()
	return p
}

func (n *network) send(offer Offer, config Config, records ...arrow.Record) *process {
	return n.run(offer, config, func(s *Sender) error {
		for _, record := range records {
			if err := s.Write(n.t.Context(), record); err != nil {
				return err
			}
		}
		return nil
	})
}

func (n *network) accept() *Receiver {
	n.t.Helper()
	r, err := n.listener.Accept(n.t.Context())
	check(n.t, err)
	n.t.Cleanup(r.Release)
	return r
}

func (n *network) start(window int64) *Receiver {
	n.t.Helper()
	r := n.accept()
	check(n.t, r.Start(Terms{}, window))
	return r
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var counting = arrow.NewSchema([]arrow.Field{{Name: "n", Type: arrow.PrimitiveTypes.Int64}}, nil)

var offer = Offer{Stream: "counts", Source: "ewr", Fingerprint: "v1", Schema: counting}

func numbers(mem memory.Allocator, from, to int64) arrow.Record {
	b := array.NewRecordBuilder(mem, counting)
	defer b.Release()
	for i := from; i < to; i++ {
		b.Field(0).(*array.Int64Builder).Append(i)
	}
	return b.NewRecord()
}

// scramble maps numbers one to one onto noise, and zero onto zero.
func scramble(n int64) int64 {
	v := uint64(n)
	for range 3 {
		v *= 0x9E3779B97F4A7C15
		v ^= v >> 29
	}
	return int64(v)
}

// scrambled is numbers that no codec can shrink, so that they fill a window.
func scrambled(mem memory.Allocator, from, to int64) arrow.Record {
	record := numbers(mem, from, to)
	for i, values := 0, record.Column(0).(*array.Int64).Int64Values(); i < len(values); i++ {
		values[i] = scramble(values[i])
	}
	return record
}

// count returns the numbers below total, scrambled and in batches.
func count(total, batch int64) (records []arrow.Record) {
	for from := int64(0); from < total; from += batch {
		records = append(records, scrambled(memory.DefaultAllocator, from, min(from+batch, total)))
	}
	return records
}

// readCount checks that a stream counts on from next, until it has passed stop or ends.
func readCount(t *testing.T, r *Receiver, next, stop int64) int64 {
	t.Helper()
	for next <= stop && r.Next() {
		for _, v := range r.Record().Column(0).(*array.Int64).Int64Values() {
			if v != scramble(next) {
				t.Fatalf("row %d is %d, want %d", next, v, scramble(next))
			}
			next++
		}
	}
	return next
}

// complete reads the rest of a count, commits, and expects the source to succeed.
func complete(t *testing.T, r *Receiver, p *process, next, total int64) {
	t.Helper()
	got := readCount(t, r, next, total)
	check(t, r.Err())
	if got != total {
		t.Fatalf("got %d rows, want %d", got, total)
	}
	check(t, r.Commit(t.Context()))
	check(t, <-p.result)
}

func delay(d time.Duration) func([]byte) error {
	return func([]byte) error {
		time.Sleep(d)
		return nil
	}
}
