package fabric

import (
	"fmt"
	"testing"
	"time"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/watermark"
	"github.com/braid-fabric/braid/join"
)

// shareOf returns the rows of one partition by key.
func shareOf(c *cluster, rows []row, i, n int) (share []row) {
	shares := make([]int32, len(rows))
	c.must(keys.Partition(recordOf(rows), []string{"key"}, n, shares))
	for at, r := range rows {
		if int(shares[at]) == i {
			share = append(share, r)
		}
	}
	return share
}

// exchange sends each source's rows to n partitions, and checks what each gets.
func exchange(c *cluster, sent [][]row, n int, sink Config) {
	var results []func() error
	got := make([][]row, n)
	for i := range n {
		results = append(results, c.collect(c.open(sink), &got[i], Sources(len(sent)), OrderedBy("time"), Partition(i, n, "key")))
	}
	for i, rows := range sent {
		results = append(results, c.publish(c.node(site(i)), c.file(rows)))
	}
	for _, result := range results {
		c.must(result())
	}
	all := merged(sent...)
	for i := range n {
		c.same(got[i], shareOf(c, all, i, n))
	}
}

func TestSixtyFourSourcesIntoFourPartitions(t *testing.T) {
	c := newCluster(t)
	sent := make([][]row, 64)
	if testing.Short() { // Under the race detector, 256 handshakes at once take all of a small machine.
		sent = sent[:24]
	}
	for i := range sent {
		sent[i] = makeRows(site(i), 1000)
	}
	exchange(c, sent, 4, Config{})
}

// Each source sends long runs to one partition alone, far beyond its credit, while
// every partition's merge needs to hear from every source.
func TestSkewedExchangeDoesNotDeadlock(t *testing.T) {
	c := newCluster(t)
	const n = 3
	sent := make([][]row, n)
	for i := range sent {
		sent[i] = makeRows(site(i), 120_000)
	}
	for i := range n {
		key := shareOf(c, makeRows("", 101), i, n)[0].key
		for run := range 2 {
			rows := sent[(i+run)%n][run*60_000:][:60_000]
			for at := range rows {
				rows[at].key = key
			}
		}
	}
	exchange(c, sent, n, Config{Memory: 128 << 10})
}

func TestEmptyPartitionGetsWatermarks(t *testing.T) {
	c := newCluster(t)
	rows := shareOf(c, makeRows("a", 100), 0, 2)
	busy := c.node("busy")
	c.collect(busy, new([]row), Partition(0, 2, "key"))
	c.publish(c.node("source"), c.live(rows))
	s := c.subscribe(c.node("idle"), Partition(1, 2, "key"), OrderedBy("time"))
	if !s.Next() {
		t.Fatal(s.Err())
	}
	bound, ok := watermark.Bound(s.Record())
	if !ok || bound.Column(0).ValueStr(0) != fmt.Sprint(rows[len(rows)-1].time) {
		t.Fatalf("got %v with the bound %v", s.Record(), bound)
	}
}

func TestOneSourceFeedsTwoJobs(t *testing.T) {
	c := newCluster(t)
	rows := makeRows("a", 3000)
	var whole, first, second []row
	for _, result := range []func() error{
		c.collect(c.node("whole"), &whole),
		c.collect(c.node("first"), &first, Partition(0, 2, "key")),
		c.collect(c.node("second"), &second, Partition(1, 2, "key")),
		c.publish(c.node("source"), c.file(rows), Sinks(2)),
	} {
		c.must(result())
	}
	c.same(whole, rows)
	c.same(first, shareOf(c, rows, 0, 2))
	c.same(second, shareOf(c, rows, 1, 2))
}

func TestRelayChainsJobs(t *testing.T) {
	c := newCluster(t)
	relay, a, b := c.node("relay"), makeRows("a", 3000), makeRows("b", 2000)
	var got []row
	results := []func() error{
		later(func() error { return c.node("a").Publish(c.ctx, "raw", c.file(a)) }),
		later(func() error { return relay.Publish(c.ctx, "raw", c.file(b)) }),
		c.collect(c.node("sink"), &got),
	}
	raw, err := relay.Subscribe(c.ctx, "raw", Sources(2), OrderedBy("time"))
	c.must(err)
	defer raw.Release()
	out, err := join.Merge(raw.Readers(), join.On("time"))
	c.must(err)
	defer out.Release()
	c.must(relay.Publish(c.ctx, "x", out))
	c.must(raw.Commit(c.ctx))
	for _, result := range results {
		c.must(result())
	}
	c.same(got, merged(a, b))
}

// sinksOf opens a sink for each set of options, and returns once the first knows them all.
func sinksOf(c *cluster, options ...[]SubscribeOption) (results []func() error) {
	var seed *Fabric
	for i, o := range options {
		f := c.node(fmt.Sprint("sink-", i))
		if i == 0 {
			seed = f
		}
		results = append(results, c.collect(f, new([]row), o...))
	}
	c.until("all wants", func() bool { return len(seed.node.Wanting("x")) == len(options) })
	return results
}

func TestWrongSinksFailEverywhere(t *testing.T) {
	part := func(i, n int, key string) []SubscribeOption { return []SubscribeOption{Partition(i, n, key)} }
	for name, test := range map[string]struct {
		sinks [][]SubscribeOption
		kind  error
		says  string
	}{
		"missing partition": {[][]SubscribeOption{part(0, 3, "key"), part(2, 3, "key")}, ErrTimeout, "partition 1/3"},
		"doubled partition": {[][]SubscribeOption{part(0, 2, "key"), part(1, 2, "key"), part(1, 2, "key")}, ErrSurplus, "doubled, by sink-1 (partition 1/2), sink-2"},
		"other keys":        {[][]SubscribeOption{part(0, 2, "key"), part(1, 2, "time")}, ErrSurplus, "2 partitions by time for sink-1"},
		"two sinks":         {[][]SubscribeOption{nil, nil}, ErrSurplus, "`sinks 2`"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t)
			results := sinksOf(c, test.sinks...)
			source := c.open(Config{Name: "source", Timeout: 4 * time.Second})
			c.fails(c.publish(source, c.file(makeRows("a", 10)))(), test.kind, test.says)
			for _, result := range results {
				c.fails(result(), ErrAborted, "source source", test.says)
			}
		})
	}
}

func TestSecondJobReusesTheName(t *testing.T) {
	c := newCluster(t)
	c.node("seed")
	sink, source := c.node("sink"), c.node("source")
	for job := range 6 {
		// Some jobs keep their nodes, and some start new ones under the same names.
		if job >= 3 {
			c.must(source.Close())
			c.must(sink.Close())
			sink, source = c.node("sink"), c.node("source")
		}
		rows := makeRows("a", 100)
		sent := c.publish(source, c.file(rows), Fingerprint("the same file"))
		var got []row
		c.must(c.collect(sink, &got)())
		c.must(sent())
		c.same(got, rows)
	}
	if out := source.Status().Outgoing; len(out) != 1 {
		t.Errorf("outgoing = %+v", out)
	}
}

func TestSecondJobLeavesARunningOneAlone(t *testing.T) {
	c := newCluster(t)
	first, input := c.node("first"), c.live(makeRows("a", 10))
	sent := c.publish(c.node("a"), input)
	running := c.subscribe(first)

	var got []row
	second := c.collect(c.node("second"), &got)
	c.until("both wants", func() bool { return len(first.node.Wanting("x")) == 2 })
	c.must(c.publish(c.node("b"), c.file(makeRows("b", 10)))())
	c.must(second())
	c.same(got, makeRows("b", 10))

	input.end()
	got, err := readRows(running, -1)
	c.must(err)
	c.must(running.Commit(c.ctx))
	c.must(sent())
	c.same(got, makeRows("a", 10))
}

func TestGhostOfADeadSinkIsPassedOver(t *testing.T) {
	c := newCluster(t)
	seed, ghost := c.node("seed"), c.node("sink")
	c.collect(ghost, new([]row))
	c.until("the want", func() bool { return len(seed.node.Wanting("x")) == 1 })
	crash(ghost)
	var got []row
	rows := makeRows("a", 10)
	results := []func() error{c.collect(c.node("sink"), &got), c.publish(c.node("source"), c.file(rows))}
	for _, result := range results {
		c.must(result())
	}
	c.same(got, rows)
}
