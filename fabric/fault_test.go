package fabric

import (
	"context"
	"errors"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/transport"
)

// short is a timeout that a test waits out.
const short = 3 * time.Second

func TestOutageAndNewAddressAreRiddenOut(t *testing.T) {
	c := newCluster(t)
	sink, link := c.behindLink(Config{Memory: 256 << 10})
	source, rows := c.open(Config{Streams: 3}), makeRows("a", 100_000)
	sent := c.publish(source, c.file(rows))
	s := c.subscribe(sink)
	var got []row
	read := func(n int) {
		more, err := readRows(s, n)
		c.must(err)
		got = append(got, more...)
	}

	read(20_000)
	link.SetLoss(1)
	c.until("the outage", func() bool { return source.Status().Outgoing[0].State == Reconnecting })
	link.SetLoss(0.02)
	read(20_000)
	link.Rebind()
	read(20_000)
	s.admitted()[0].receiver.Conns()[0].(*transport.Conn).Abort()
	read(-1)
	c.must(s.Commit(c.ctx))
	c.must(sent())
	c.same(got, rows)
}

func TestLongOutageNamesBothEnds(t *testing.T) {
	c := newCluster(t)
	sink, link := c.behindLink(Config{Name: "hub", Timeout: short})
	sent := c.publish(c.open(Config{Name: "ewr", Timeout: short}), c.live(makeRows("a", 10)))
	s := c.subscribe(sink)
	link.SetLoss(1)
	_, err := readRows(s, -1)
	c.fails(err, ErrTimeout, "source ewr")
	c.fails(s.Commit(c.ctx), ErrTimeout)
	c.fails(sent(), ErrTimeout, "sink hub")
}

func TestLostGossipEndsNoStream(t *testing.T) {
	c := newCluster(t)
	seed, sink, source := c.node("seed"), c.node("sink"), c.node("source")
	input := c.live(makeRows("a", 10))
	sent := c.publish(source, input)
	s := c.subscribe(sink)
	for _, f := range []*Fabric{seed, sink, source} {
		c.must(f.node.Close())
	}
	input.records <- recordOf(makeRows("b", 10))
	input.end()
	got, err := readRows(s, -1)
	c.must(err)
	c.must(s.Commit(c.ctx))
	c.must(sent())
	c.same(got, slices.Concat(makeRows("a", 10), makeRows("b", 10)))
}

// interrupted returns a subscription whose source "ewr" has died after sending head.
func interrupted(c *cluster, head []row, options ...PublishOption) (*Subscription, []row) {
	sink, source := c.node("sink"), c.node("ewr")
	c.publish(source, c.live(head), options...)
	s := c.subscribe(sink)
	got, err := readRows(s, len(head))
	c.must(err)
	crash(source)
	return s, got
}

func TestRestartedSourceResumes(t *testing.T) {
	c := newCluster(t)
	rows := makeRows("a", 5000)
	s, head := interrupted(c, rows[:1234], Fingerprint("v1"))

	c.fails(c.publish(c.node("ewr"), c.file(rows), Fingerprint("v2"))(), ErrRefused, "has changed")

	sent := c.publish(c.node("ewr"), c.file(rows), Fingerprint("v1"))
	tail, err := readRows(s, -1)
	c.must(err)
	c.must(s.Commit(c.ctx))
	c.must(sent())
	c.same(slices.Concat(head, tail), rows)
}

func TestRestartWithoutFingerprintIsRefused(t *testing.T) {
	c := newCluster(t)
	interrupted(c, makeRows("a", 10))
	c.fails(c.publish(c.node("ewr"), c.file(makeRows("a", 20)))(), ErrRefused, "cannot resume")
}

func TestRestartWithoutNameFailsBothSides(t *testing.T) {
	c := newCluster(t)
	s, _ := interrupted(c, makeRows("a", 10), Fingerprint("v1"))
	c.fails(c.publish(c.node(""), c.file(makeRows("a", 20)), Fingerprint("v1"))(), ErrRefused, "already had its 1 (ewr)", "`name`")
	_, err := readRows(s, -1)
	c.fails(err, ErrSurplus, "@x:N")
}

// Its rows must not count twice, in place of those of a source that is late.
func TestRenamedRestartCannotFillAnotherPlace(t *testing.T) {
	c := newCluster(t)
	sink, first := c.open(Config{Timeout: 2 * short}), c.node("first-run")
	result := c.collect(sink, new([]row), Sources(2))
	c.publish(first, c.file(makeRows("a", 10)), Fingerprint("v1"))
	c.until("the first source", func() bool {
		return slices.Equal(sink.Status().Waiting, []Wait{{"x", "1 of 2 sources (have first-run)"}})
	})
	crash(first)
	sent := c.publish(c.node("second-run"), c.file(makeRows("a", 10)), Fingerprint("v1"))
	c.fails(result(), ErrTimeout, "source first-run")
	c.fails(sent(), ErrAborted, "source first-run")
}

func TestSourceDiesBetweenItsEndAndTheCommit(t *testing.T) {
	for _, restarts := range []bool{true, false} {
		t.Run(map[bool]string{true: "and restarts", false: "for good"}[restarts], func(t *testing.T) {
			c := newCluster(t)
			config := Config{Timeout: short}
			if restarts {
				config.Timeout = patience
			}
			sink, source, rows := c.open(config), c.node("ewr"), makeRows("a", 100)
			c.publish(source, c.file(rows), Fingerprint("v1"))
			s := c.subscribe(sink)
			c.until("the end", func() bool { return sink.Status().Incoming[0].State == Ended })
			crash(source)
			got, err := readRows(s, -1)
			c.must(err)
			c.same(got, rows)
			committed := later(func() error { return s.Commit(c.ctx) })
			if restarts {
				c.must(c.publish(c.node("ewr"), c.file(rows), Fingerprint("v1"))())
			}
			c.must(committed())
		})
	}
}

func TestTwoLiveSourcesWithOneName(t *testing.T) {
	c := newCluster(t)
	sink, input := c.node("sink"), c.live(makeRows("a", 10))
	sent := c.publish(c.node("ewr"), input, Fingerprint("v1"))
	s := c.subscribe(sink)
	c.fails(c.publish(c.node("ewr"), c.file(makeRows("a", 10)), Fingerprint("v1"))(), ErrRefused, "a live source named ewr")
	input.end()
	got, err := readRows(s, -1)
	c.must(err)
	c.must(s.Commit(c.ctx))
	c.must(sent())
	c.same(got, makeRows("a", 10))
}

func TestFailingSourceFailsTheJob(t *testing.T) {
	for name, rows := range map[string]int{"at once": 0, "midway": 2000} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t)
			sink, bad := c.node("sink"), c.file(makeRows("b", rows))
			bad.err = errors.New("jfk.csv: row 7 is ragged")
			good, failed := c.publish(c.node("ewr"), c.live(nil)), c.publish(c.node("jfk"), bad)
			// The merge is waiting for the other source.
			c.fails(c.collect(sink, new([]row), Sources(2), OrderedBy("time"))(), ErrAborted, "source jfk", "row 7 is ragged")
			c.fails(failed(), bad.err)
			if err := good(); !errors.Is(err, ErrRefused) {
				c.fails(err, ErrAborted, "source jfk", "row 7 is ragged")
			}
		})
	}
}

func TestSourceGivesUpBeforeTheStart(t *testing.T) {
	c := newCluster(t)
	sink, source := c.node("sink"), c.node("ewr")
	result := c.collect(sink, new([]row), Sources(2))
	ctx, cancel := context.WithCancelCause(c.ctx)
	sent := later(func() error { return source.Publish(ctx, "x", c.file(nil)) })
	c.until("the source", func() bool { return slices.Equal(sink.Status().Waiting, []Wait{{"x", "1 of 2 sources (have ewr)"}}) })
	cause := errors.New("the operator said stop")
	cancel(cause)
	c.fails(sent(), cause)
	c.fails(result(), ErrAborted, "source ewr", cause.Error())
}

func TestSinkFailureReachesTheSource(t *testing.T) {
	for says, fail := range map[string]func(*Fabric, *Subscription){
		syscall.ENOSPC.Error(): func(_ *Fabric, s *Subscription) { s.Abort(syscall.ENOSPC); s.Release() },
		"without committing":   func(_ *Fabric, s *Subscription) { s.Release() },
		ErrClosed.Error():      func(f *Fabric, s *Subscription) { _ = f.Close(); s.Release() },
	} {
		t.Run(says, func(t *testing.T) {
			c := newCluster(t)
			sink := c.node("hub")
			sent := c.publish(c.node("source"), c.file(makeRows("a", 10)))
			s, err := sink.Subscribe(c.ctx, "x")
			c.must(err)
			_, err = readRows(s, -1)
			c.must(err)
			fail(sink, s)
			c.fails(sent(), ErrAborted, "sink hub", says)
		})
	}
}

func TestRestartedSinkGetsNoHalfStream(t *testing.T) {
	c := newCluster(t)
	sink := c.node("hub")
	sent := c.publish(c.node("source"), c.live(makeRows("a", 10)))
	_, err := readRows(c.subscribe(sink), 10)
	c.must(err)
	crash(sink)
	_ = sink.Close()
	c.collect(c.open(Config{Name: "hub", Bind: sink.Addr()}), new([]row))
	c.fails(sent(), ErrRefused, "sink hub", "restarted")
}

func TestIrreconcilableSchemasFailBothSides(t *testing.T) {
	c := newCluster(t)
	sink := c.node("sink")
	a := c.publish(c.node("ewr"), c.table(`[{"temp":1}]`, arrow.Field{Name: "temp", Type: arrow.PrimitiveTypes.Int64}))
	b := c.publish(c.node("jfk"), c.table(`[{"temp":"warm"}]`, arrow.Field{Name: "temp", Type: arrow.BinaryTypes.String}))
	_, err := sink.Subscribe(c.ctx, "x", Sources(2))
	c.fails(err, ErrSchema, "temp", "ewr", "jfk")
	c.fails(a(), ErrRefused, "temp", "jfk")
	c.fails(b(), ErrRefused, "temp", "ewr")
}

func TestMissingPeersAreExplained(t *testing.T) {
	c := newCluster(t)
	sink, source := c.open(Config{Timeout: short}), c.open(Config{Timeout: short})
	sent := later(func() error { return source.Publish(c.ctx, "waether", c.file(nil)) })
	_, err := sink.Subscribe(c.ctx, "weather", Sources(3))
	c.fails(err, ErrTimeout, "stream weather", "3 sources")
	c.fails(sent(), ErrTimeout, "stream waether", "a sink")
}

func TestUnreachableSeed(t *testing.T) {
	c := newCluster(t)
	gone := c.node("seed")
	c.must(gone.Close())
	err := c.publish(c.open(Config{Timeout: time.Second}), c.file(nil))()
	c.fails(err, ErrNoSeed, gone.Addr())
	c.fails(err, ErrTimeout)
}

func TestWrongKeyGetsNothing(t *testing.T) {
	c := newCluster(t)
	sink := c.open(Config{Timeout: time.Second})
	stranger := c.open(Config{Keys: []Key{NewKey()}})
	c.fails(c.publish(stranger, c.file(makeRows("a", 1)))(), ErrKey, "`key-file`")
	_, err := stranger.Subscribe(c.ctx, "x")
	c.fails(err, ErrKey)
	_, err = Members(c.ctx, Config{Seeds: c.seeds})
	c.fails(err, ErrKey, "this node has none")
	c.fails(c.collect(sink, new([]row))(), ErrTimeout, "its key differs")
}

func TestKeyRotation(t *testing.T) {
	c := newCluster(t)
	old, next := NewKey(), NewKey()
	sink := c.open(Config{Keys: []Key{next, old}})
	var sent [][]row
	for i, keys := range [][]Key{{old}, {next}, {old, next}} {
		sent = append(sent, makeRows(site(i), 10))
		c.publish(c.open(Config{Name: site(i), Keys: keys}), c.file(sent[i]))
	}
	var got []row
	c.must(c.collect(sink, &got, Sources(3), OrderedBy("time"))())
	c.same(got, merged(sent...))
}
