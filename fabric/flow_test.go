package fabric

import (
	"errors"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/join"
	"github.com/braid-fabric/braid/transport/cc"
)

func TestLiveRowsAreNotHeldBack(t *testing.T) {
	c := newCluster(t)
	sink, input := c.node("sink"), c.live(nil)
	c.publish(c.node("source"), input)
	s := c.subscribe(sink)
	for _, r := range makeRows("a", 20) {
		input.records <- recordOf([]row{r})
		got, err := readRows(s, 1)
		c.must(err)
		c.same(got, []row{r})
	}
}

// pair returns the readers of a source "a" with 100 rows, and of a source "b".
func pair(c *cluster, b Config, input *feed) (*Subscription, []array.RecordReader) {
	sink := c.node("sink")
	b.Name = "b"
	c.publish(c.node("a"), c.file(makeRows("a", 100)))
	c.publish(c.open(b), input)
	s := c.subscribe(sink, Sources(2), OrderedBy("time"))
	return s, s.Readers()
}

func TestQuietSourceLetsOutputGoOn(t *testing.T) {
	t.Run("by its watermark", func(t *testing.T) {
		c := newCluster(t)
		input := c.live(nil)
		input.records <- join.Watermark(rowSchema, recordOf([]row{{time: 1000}}))
		s, _ := pair(c, Config{}, input)
		got, err := readRows(s, 100)
		c.must(err)
		c.same(got, makeRows("a", 100))
	})
	t.Run("by an idle timeout", func(t *testing.T) {
		c := newCluster(t)
		_, readers := pair(c, Config{}, c.live(nil))
		out, err := join.Merge(readers, join.Time("time"), join.IdleTimeout(200*time.Millisecond))
		c.must(err)
		defer out.Release()
		got, err := readRows(out, 100)
		c.must(err)
		c.same(got, makeRows("a", 100))
	})
}

func TestThrottledSourceIsNotIdle(t *testing.T) {
	c := newCluster(t)
	// Each batch takes about half a second.
	rows := makeRows("b", 1500)
	_, readers := pair(c, Config{Rate: 64 * cc.Kbps}, c.file(rows))
	out, err := join.Merge(readers, join.Time("time"), join.IdleTimeout(100*time.Millisecond))
	c.must(err)
	defer out.Release()
	got, err := readRows(out, -1)
	c.must(err)
	c.same(got, merged(makeRows("a", 100), rows))
}

// The consumer reads one source to its end, ignores three for longer than the
// timeout, and then needs no more.
func TestPausedSources(t *testing.T) {
	c := newCluster(t)
	const memory = 512 << 10
	sink, rows := c.open(Config{Memory: memory, Timeout: 2 * short}), makeRows("a", 100_000)
	var results []func() error
	for i := range 4 {
		results = append(results, c.publish(c.open(Config{Name: site(i), Timeout: 2 * short}), c.file(rows)))
	}
	s := c.subscribe(sink, Sources(4))
	c.until("a stall beyond the timeout", func() bool {
		var backlog int64
		links := sink.Status().Incoming
		for _, link := range links {
			backlog += link.Backlog
		}
		// Each source may pass its credit by one frame, of 500 rows here.
		if backlog > memory+4*(16<<10) {
			t.Fatalf("%d bytes wait: %+v", backlog, links)
		}
		return links[0].Elapsed > 2*short+time.Second
	})
	got, err := readRows(s.Readers()[3], -1)
	c.must(err)
	c.same(got, rows)
	if paused := sink.Status().Incoming[0]; paused.Rows == 0 || paused.State != Streaming {
		t.Errorf("a paused source is %+v", paused)
	}
	c.must(s.Commit(c.ctx))
	for _, result := range results {
		c.must(result())
	}
}

func TestEarlyCommitEndsABlockedSource(t *testing.T) {
	c := newCluster(t)
	sink := c.node("sink")
	sent := c.publish(c.node("source"), c.live(nil))
	c.must(c.subscribe(sink).Commit(c.ctx))
	c.must(sent())
}

// The seed is a partition that needs no rows, and leaves as soon as it has committed.
func TestEarlyCommitWaitsUntilTheSourceHasItsOtherSinks(t *testing.T) {
	c := newCluster(t)
	seed, rows := c.node("seed"), makeRows("a", 1000)
	input := c.live(nil)
	sent := c.publish(c.node("source"), input)
	s := c.subscribe(seed, Partition(0, 2, "key"))
	gone := make(chan struct{})
	left := later(func() error {
		defer close(gone)
		return errors.Join(s.Commit(c.ctx), seed.Close())
	})
	select {
	case <-gone:
	case <-time.After(3 * reportEvery):
	}

	var got []row
	collected := c.collect(c.node("late"), &got, Partition(1, 2, "key"))
	// The source has sent no row yet, so only its report can let the seed go.
	c.must(left())
	input.records <- recordOf(rows)
	input.end()
	c.must(collected())
	c.must(sent())
	if len(got) == 0 || len(got) == len(rows) {
		t.Errorf("the late partition got %d rows of %d", len(got), len(rows))
	}
}

func TestEarlyCommitGivesUpOnASourceThatNeverBegins(t *testing.T) {
	c := newCluster(t)
	sink := c.open(Config{Timeout: short})
	source := c.open(Config{Timeout: -1})
	c.publish(source, c.live(nil))
	c.must(c.subscribe(sink, Partition(0, 2, "key")).Commit(c.ctx))
	c.must(c.ctx.Err())
}
