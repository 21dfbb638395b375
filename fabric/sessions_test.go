package fabric

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/internal/net/session"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// A log is a durable source's input. Each session cuts it into batches of another size.
type log struct {
	rows []row
	// live makes it wait after its rows, in place of an end.
	live      bool
	refusal   error
	meetings  atomic.Int64
	confirmed atomic.Int64
	committed atomic.Int64
}

func (l *log) Awaited() []netip.AddrPort { return nil }

func (l *log) Meet(_ context.Context, _ session.Wish, from session.Position) (session.Outgoing, error) {
	return &logReader{log: l, at: int(from.Input), size: 70 + 33*int(l.meetings.Add(1)%5)}, l.refusal
}

type logReader struct {
	*log
	at, size int
	idle     bool
}

func (r *logReader) Info() connector.Info  { return connector.Info{Schema: rowSchema} }
func (r *logReader) Close(error) error     { return nil }
func (r *logReader) Confirmed(input int64) { r.confirmed.Store(input) }

func (r *logReader) Committed() error {
	r.committed.Add(1)
	return nil
}

func (r *logReader) Next(ctx context.Context) (connector.Event, error) {
	switch from := r.at; {
	case from < len(r.rows):
		r.at = min(from+r.size, len(r.rows))
		return connector.Event{Kind: connector.Batch, Record: recordOf(r.rows[from:r.at]), Position: int64(r.at)}, nil
	case !r.live:
		return connector.Event{Kind: connector.End}, nil
	case !r.idle:
		r.idle = true
		return connector.Event{Kind: connector.Idle}, nil
	}
	<-ctx.Done()
	return connector.Event{}, context.Cause(ctx)
}

// A desk is a sink's job. Its position and rows are what a checkpoint would hold.
type desk struct {
	at      session.Position
	rows    []row
	marks   []int64
	joined  chan session.Incoming
	refused chan error
	from    atomic.Pointer[session.Position]
}

func newDesk() *desk {
	d := &desk{joined: make(chan session.Incoming, 200), refused: make(chan error, 10)}
	d.from.Store(&session.Position{})
	return d
}

func (d *desk) Admit(session.Hello) (session.Position, error) { return *d.from.Load(), nil }
func (d *desk) Join(_ session.Hello, in session.Incoming)     { d.joined <- in }
func (d *desk) Refused(_ session.Peer, cause error)           { d.refused <- cause }

func receive[T any](c *cluster, from <-chan T) (value T) {
	c.Helper()
	select {
	case value = <-from:
	case <-c.ctx.Done():
		c.Fatal("nothing came")
	}
	return value
}

// read takes events until it has so many rows, or the source has no more for now.
func (d *desk) read(c *cluster, in session.Incoming, least int) {
	c.Helper()
	defer func() { d.from.Store(new(d.at)) }()
	for len(d.rows) < least {
		event, err := in.Next(c.ctx)
		c.must(err)
		switch event.Kind {
		case connector.Batch:
			d.rows, d.at.Rows = append(d.rows, rowsOf(c, event.Record)...), d.at.Rows+event.Record.NumRows()
		case connector.Watermark:
			d.marks = append(d.marks, event.Record.Column(0).(*array.Int64).Value(0))
		case connector.Barrier:
			d.at = session.Position{Input: event.Position}
		default:
			return
		}
		event.Release()
	}
}

// rowsOf takes a column that a record lacks to be zero.
func rowsOf(c *cluster, record arrow.Record) []row {
	whole, err := unify.Record(memory.DefaultAllocator, record, rowSchema)
	c.must(err)
	defer whole.Release()
	reader, err := array.NewRecordReader(rowSchema, []arrow.Record{whole})
	c.must(err)
	defer reader.Release()
	rows, err := readRows(reader, -1)
	c.must(err)
	return rows
}

const all = 1 << 30

// A call is a running Offer or Want.
type call struct {
	cancel context.CancelFunc
	wait   func() error
}

func (k call) stop() {
	k.cancel()
	_ = k.wait()
}

func (c *cluster) call(work func(context.Context) error) call {
	ctx, cancel := context.WithCancel(c.ctx)
	k := call{cancel, later(func() error { return work(ctx) })}
	c.Cleanup(k.stop)
	return k
}

func (c *cluster) offer(f *Fabric, job string, epoch uint64, l *log) call {
	hello := session.Hello{Peer: session.Peer{Job: job, Epoch: epoch}, Schema: rowSchema, Live: l.live}
	return c.call(func(ctx context.Context) error { return f.Sessions().Offer(ctx, "x", hello, l) })
}

func (c *cluster) want(f *Fabric, wish session.Wish, d *desk) call {
	return c.call(func(ctx context.Context) error { return f.Sessions().Want(ctx, "x", wish, d) })
}

func durableWish(epoch uint64) session.Wish {
	return session.Wish{Peer: session.Peer{Job: "sink", Epoch: epoch}}
}

func TestSessionsGoOnThroughRestartsOfEitherEnd(t *testing.T) {
	shuffled := makeRows("a", 5000)
	slices.Reverse(shuffled)
	for name, test := range map[string]struct {
		wish        session.Wish
		input, want []row
	}{
		"whole": {input: makeRows("a", 5000), want: makeRows("a", 5000)},
		"filtered": {
			wish: session.Wish{Where: "key < 50", Order: []string{"time"}}, input: makeRows("a", 5000),
			want: slices.DeleteFunc(makeRows("a", 5000), func(r row) bool { return r.key >= 50 }),
		},
		"sorted": {wish: session.Wish{Sort: true, Order: []string{"time"}}, input: shuffled, want: makeRows("a", 5000)},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t)
			c.node("seed")
			l, d, wish := &log{rows: test.input}, newDesk(), test.wish
			wish.Job = "sink"
			small := Config{Name: "sink", Memory: 64 << 10}
			source, sink := c.node("a"), c.open(small)
			offer, want := c.offer(source, "source", 0, l), c.want(sink, wish, d)
			in := receive(c, d.joined)
			for round := range uint64(4) {
				d.read(c, in, len(d.rows)+1)
				if killed := round < 2; round%2 == 0 {
					if killed {
						crash(sink)
					}
					want.stop()
					wish.Epoch++
					sink = c.open(small)
					want = c.want(sink, wish, d)
				} else {
					if killed {
						crash(source)
					}
					offer.stop()
					source = c.node("a")
					offer = c.offer(source, "source", round, l)
				}
				next := receive(c, d.joined)
				_, err := in.Next(c.ctx)
				c.fails(err, session.ErrGone)
				c.must(in.Close(err))
				in = next
			}
			d.read(c, in, all)
			c.same(d.rows, test.want)
			if want := int64(len(test.input)); !wish.Sort && d.at != (session.Position{Input: want}) {
				t.Errorf("the last barrier is at %v", d.at)
			}
			in.Confirm(d.at.Input)
			c.until("the confirmation", func() bool { return l.confirmed.Load() == d.at.Input })
			c.must(in.Commit(c.ctx))
			if l.committed.Load() != 1 {
				t.Error("the commit was heard before the source's job knew")
			}
			c.must(in.Close(nil))
		})
	}
}

func TestSinkThatIsTheOnlySeedComesBack(t *testing.T) {
	c := newCluster(t)
	sink := c.node("sink")
	source, l, d := c.node("a"), &log{rows: makeRows("a", 1000), live: true}, newDesk()
	c.offer(source, "source", 1, l)
	want := c.want(sink, durableWish(1), d)
	in := receive(c, d.joined)
	d.read(c, in, 300)
	crash(sink)
	want.stop()
	c.must(in.Close(nil))
	_ = sink.Close()
	c.want(c.open(Config{Name: "sink", Bind: sink.Addr(), Seeds: []string{}}), durableWish(2), d)
	in = receive(c, d.joined)
	defer in.Close(nil)
	d.read(c, in, all)
	c.same(d.rows, l.rows)
	if status := source.Status(); len(status.Outgoing) != 1 || status.Outgoing[0].State != Streaming {
		t.Errorf("the source shows %+v", status.Outgoing)
	}
}

func TestStalledSinkHoldsUpNoOther(t *testing.T) {
	c := newCluster(t)
	l, stalled, d := &log{rows: makeRows("a", 100_000)}, newDesk(), newDesk()
	c.offer(c.node("a"), "source", 1, l)
	c.want(c.open(Config{Name: "stalled", Memory: 64 << 10}), session.Wish{Peer: session.Peer{Job: "stalled"}}, stalled)
	defer receive(c, stalled.joined).Close(nil)
	c.want(c.node("sink"), durableWish(1), d)
	in := receive(c, d.joined)
	defer in.Close(nil)
	d.read(c, in, all)
	c.same(d.rows, l.rows)
}

func TestDurablePartitionsGetTheirRowsAndWatermarks(t *testing.T) {
	c := newCluster(t)
	l := &log{rows: makeRows("a", 3000), live: true}
	c.offer(c.node("a"), "source", 1, l)
	var parts [][]row
	for i := range 2 {
		d := newDesk()
		wish := session.Wish{Peer: session.Peer{Job: site(i)}, Order: []string{"time"}, Partition: i, Partitions: 2, Keys: []string{"KEY"}}
		c.want(c.node(site(i)), wish, d)
		in := receive(c, d.joined)
		defer in.Close(nil)
		d.read(c, in, all)
		if reached := max(slices.Max(d.marks), d.rows[len(d.rows)-1].time); reached != 2999 || d.at.Input != 3000 {
			t.Errorf("partition %d has come to time %d and %v", i, reached, d.at)
		}
		parts = append(parts, d.rows)
	}
	c.same(merged(parts...), l.rows)
}

func TestFinishedSinkOnlyTellsItsSource(t *testing.T) {
	c := newCluster(t)
	l, d := &log{rows: makeRows("a", 10)}, newDesk()
	d.from.Store(&session.Position{Input: 10})
	c.want(c.node("sink"), durableWish(2), d)
	c.offer(c.node("a"), "source", 1, l)
	in := receive(c, d.joined)
	defer in.Close(nil)
	if c.must(in.Commit(c.ctx)); l.committed.Load() != 1 {
		t.Error("the source's job was not told")
	}
}

func TestSecondDurableSourceOfOneNameIsRefused(t *testing.T) {
	c := newCluster(t)
	l, d := &log{rows: makeRows("a", 10), live: true}, newDesk()
	c.want(c.node("sink"), durableWish(1), d)
	c.offer(c.node("a"), "first", 1, l)
	in := receive(c, d.joined)
	defer in.Close(nil)
	c.fails(c.offer(c.node("a"), "second", 9, l).wait(), ErrRefused, "a live source named a")
	d.read(c, in, all)
	c.same(d.rows, l.rows)
}

func TestStateAtOneEndOnlyIsExplained(t *testing.T) {
	t.Run("sink", func(t *testing.T) {
		c := newCluster(t)
		d := newDesk()
		c.want(c.node("sink"), durableWish(1), d)
		c.fails(c.publish(c.node("a"), c.file(makeRows("a", 5)))(), ErrRefused, "`state`", "durable/1")
		c.fails(receive(c, d.refused), session.ErrState, "the source has none")
		c.offer(c.node("a"), "source", 1, &log{})
		c.must(receive(c, d.joined).Close(nil))
	})
	t.Run("source", func(t *testing.T) {
		c := newCluster(t)
		var got []row
		done := c.collect(c.node("sink"), &got)
		c.fails(c.offer(c.node("a"), "source", 1, &log{}).wait(), session.ErrState, "`state`", "durable/1")
		c.must(errors.Join(c.publish(c.node("b"), c.file(makeRows("b", 5)))(), done()))
		c.same(got, makeRows("b", 5))
	})
}

func TestReasonsCrossASession(t *testing.T) {
	t.Run("the source turns a sink away", func(t *testing.T) {
		c := newCluster(t)
		d := newDesk()
		c.want(c.node("sink"), durableWish(1), d)
		offer := c.offer(c.node("a"), "source", 1, &log{refusal: errors.New("those rows are gone")})
		in := receive(c, d.joined)
		defer in.Close(nil)
		_, err := in.Next(c.ctx)
		c.fails(err, ErrAborted, "those rows are gone")
		offer.cancel()
		c.fails(offer.wait(), context.Canceled)
	})
	t.Run("the sink aborts", func(t *testing.T) {
		c := newCluster(t)
		d := newDesk()
		c.want(c.node("sink"), durableWish(1), d)
		offer := c.offer(c.node("a"), "source", 1, &log{live: true})
		c.must(receive(c, d.joined).Close(errors.New("a bad row")))
		c.fails(offer.wait(), ErrAborted, "a bad row")
	})
	t.Run("a live source cannot sort", func(t *testing.T) {
		c := newCluster(t)
		d, wish := newDesk(), durableWish(1)
		wish.Order, wish.Sort = []string{"time"}, true
		c.want(c.node("sink"), wish, d)
		c.fails(c.offer(c.node("a"), "source", 1, &log{live: true}).wait(), ErrRefused, "`sort`")
	})
}

func TestSourceThatLeavesIsReadToItsLastRowAndDropped(t *testing.T) {
	c := newCluster(t)
	sink, l, d := c.node("sink"), &log{rows: makeRows("a", 500), live: true}, newDesk()
	c.want(sink, durableWish(1), d)
	offer := c.offer(c.node("a"), "source", 1, l)
	in := receive(c, d.joined)
	defer in.Close(nil)
	c.until("all rows have arrived", func() bool { return sink.Status().Incoming[0].Rows == 500 })
	offer.stop()
	d.read(c, in, 500)
	c.same(d.rows, l.rows)
	var err error
	for err == nil {
		_, err = in.Next(c.ctx)
	}
	c.fails(err, session.ErrGone, "source a")
	c.until("the link is dropped", func() bool { return len(sink.Status().Incoming) == 0 })
}

func TestWantTakesPlainSourcesAsTheyCome(t *testing.T) {
	c := newCluster(t)
	d := newDesk()
	c.want(c.node("sink"), session.Wish{Sources: 2}, d)
	done := c.publish(c.node("a"), c.file(makeRows("a", 900)))
	first := receive(c, d.joined)
	defer first.Close(nil)
	d.read(c, first, all)
	c.must(errors.Join(first.Commit(c.ctx), done()))

	source := c.node("b")
	c.publish(source, c.live(makeRows("b", 10)))
	second := receive(c, d.joined)
	defer second.Close(nil)
	d.read(c, second, 910)
	c.same(d.rows, slices.Concat(makeRows("a", 900), makeRows("b", 10)))
	crash(source)
	atDeath := second.Quiet()
	c.until("a dead source is quiet", func() bool { return second.Quiet() > atDeath+500*time.Millisecond })
}

func TestIdleFollowsTheRowsBeforeIt(t *testing.T) {
	for _, says := range []bool{true, false} {
		t.Run(map[bool]string{true: "said", false: "presumed"}[says], func(t *testing.T) {
			c := newCluster(t)
			rows := makeRows("a", 300)
			var reader array.RecordReader = c.live(rows)
			if says {
				reader = flow.Records(&logReader{log: &log{rows: rows, live: true}, size: 100})
			}
			sink := c.node("sink")
			c.publish(c.node("a"), reader)
			events := flow.Events(c.subscribe(sink).Readers()[0])
			defer events.Close(nil)
			var got []row
			for {
				event, err := events.Next(c.ctx)
				if c.must(err); event.Kind == connector.Idle {
					break
				}
				got = append(got, rowsOf(c, event.Record)...)
				event.Release()
			}
			c.same(got, rows)
		})
	}
}
