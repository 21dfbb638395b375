package fabric

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport"
)

// dialler opens a node that has no port, and dials others.
func (c *cluster) dialler(config Config, to ...*Fabric) *Fabric {
	c.Helper()
	config.Seeds = []string{}
	for _, f := range to {
		config.To = append(config.To, f.Addr())
	}
	return c.open(config)
}

func TestASourceDialsItsSinkWithoutGossip(t *testing.T) {
	c := newCluster(t)
	sink, rows := c.node("sink"), makeRows("a", 20_000)
	source := c.dialler(Config{Name: "a"}, sink)
	sent := c.publish(source, c.file(rows))
	c.until("the source is told that nobody wants it yet", func() bool {
		err := source.trouble("x", "want")
		return err != nil && err.Error() == "sink at "+sink.Addr()+" does not want it"
	})
	var got []row
	c.must(c.collect(sink, &got)())
	c.must(sent())
	c.same(got, rows)
	if len(sink.Members()) != 1 || len(source.Members()) != 1 || source.endpoint != nil {
		t.Errorf("the sink knows %v, and the source %v", sink.Members(), source.Members())
	}
}

func TestASourceFeedsEveryTargetThoughOneIsLate(t *testing.T) {
	c := newCluster(t)
	early, late, rows := c.node("early"), c.open(Config{Name: "late", Seeds: []string{}}), makeRows("a", 2000)
	source := c.dialler(Config{Name: "a"}, early, late)
	var first, second []row
	sent, collected := c.publish(source, c.file(rows)), c.collect(early, &first)
	c.until("only the late sink is awaited", func() bool {
		waiting := source.Status().Waiting
		return len(waiting) == 1 && waiting[0].For == "1 of 2 sinks (have early)"
	})
	c.must(errors.Join(c.collect(late, &second)(), collected(), sent()))
	c.same(first, rows)
	c.same(second, rows)
}

// The second want comes when the only connection already carries a stream.
func TestASourceHearsOfASecondWantAtItsTarget(t *testing.T) {
	c := newCluster(t)
	sink, rows := c.node("sink"), makeRows("a", 2000)
	sent := c.publish(c.dialler(Config{Name: "a"}, sink), c.file(rows))
	first := c.subscribe(sink, Partition(0, 2, "key"))
	var second []row
	collected := c.collect(sink, &second, Partition(1, 2, "key"))
	got, err := readRows(first, -1)
	c.must(errors.Join(err, first.Commit(c.ctx), collected(), sent()))
	c.same(merged(got, second), rows)
}

func TestASourceIsToldWhatItsTargetWantsInstead(t *testing.T) {
	c := newCluster(t)
	sink := c.node("sink")
	c.want(sink, durableWish(1), newDesk())
	c.until("the sink wants x", func() bool { return len(sink.ownWants()) > 0 })
	source := c.dialler(Config{Timeout: -1}, sink)
	c.call(func(ctx context.Context) error { return source.Publish(ctx, "y", c.file(nil)) })
	c.until("the source knows", func() bool {
		return strings.HasSuffix(fmt.Sprint(source.trouble("y", "want")), "does not want it, but only x")
	})
}

func TestADurableSourceFindsItsRestartedTarget(t *testing.T) {
	c := newCluster(t)
	l, d := &log{rows: makeRows("a", 5000)}, newDesk()
	sink := c.open(Config{Name: "sink", Memory: 64 << 10})
	offer, want := c.offer(c.dialler(Config{Name: "a"}, sink), "source", 1, l), c.want(sink, durableWish(1), d)
	d.read(c, receive(c, d.joined), 1)
	want.stop()
	c.want(sink, durableWish(2), d)
	d.read(c, receive(c, d.joined), all)
	c.same(d.rows, l.rows)
	offer.stop()
}

// A released node hands every connection straight to its streams.
func TestATargetOfAnOldReleaseIsNamedAsSuch(t *testing.T) {
	c := newCluster(t)
	endpoint, err := transport.Listen("127.0.0.1:0", transport.Config{Keys: c.keys})
	c.must(err)
	defer stream.Listen(endpoint, stream.Config{}).Close()
	source := c.open(Config{To: []string{fmt.Sprint("127.0.0.1:", endpoint.Addr().(*net.UDPAddr).Port-1)}})
	c.fails(c.publish(source, c.file(nil))(), ErrRefused, "too old for `to`")
}

func TestTargetsThatCanNeverWork(t *testing.T) {
	c := newCluster(t)
	for to, words := range map[string]string{"127.0.0.1": "HOST:PORT", "127.0.0.1:0": "needs the port", "192.0.2.1:7470": "there is no key"} {
		_, err := Open(c.ctx, Config{To: []string{to}})
		c.fails(err, ErrConfig, words)
	}
	if _, err := Open(c.ctx, Config{To: []string{"127.0.0.1:7470"}, MaxDatagram: 1}); err == nil {
		t.Error("a datagram of one byte was accepted")
	}
}

func TestMalformedCallsAreRefused(t *testing.T) {
	c := newCluster(t)
	sink := c.node("sink")
	for words, request := range map[string]callRequest{
		"is not a name":       {Name: "a\x1b", Stream: "x"},
		"another stream":      {Name: "a", Stream: "x", Want: &node.Want{ID: "w", Stream: "y"}},
		"no partition 2/2":    {Name: "a", Stream: "x", Want: &node.Want{ID: "w", Stream: "x", Partition: 2, Partitions: 2}},
		"no partition 0/9999": {Name: "a", Stream: "x", Want: &node.Want{ID: "w", Stream: "x", Partitions: 9999}},
	} {
		conn, err := transport.Dial(c.ctx, sink.endpoint.Addr().String(), transport.Config{Keys: c.keys})
		c.must(err)
		_, err = request.ask(c.ctx, conn)
		conn.Abort()
		c.fails(err, ErrRefused, words)
	}
}

func TestOneNodeIsSeveralSourcesAtItsTargets(t *testing.T) {
	c := newCluster(t)
	left, right := c.node("left"), c.open(Config{Name: "right", Seeds: []string{}})
	gateway, a, b := c.dialler(Config{}, left, right), makeRows("a", 2000), makeRows("b", 3000)
	var first, second []row
	waits := []func() error{
		c.publish(gateway, c.file(a), SourceName("a")), c.publish(gateway, c.file(b), SourceName("b")),
		c.collect(left, &first, Sources(2), OrderedBy("time")), c.collect(right, &second, Sources(2), OrderedBy("time")),
	}
	for _, wait := range waits {
		c.must(wait())
	}
	c.same(first, merged(a, b))
	c.same(second, merged(a, b))
}

func TestASourceWithoutStateFindsATargetThatRestartedBeforeItBegan(t *testing.T) {
	c := newCluster(t)
	sink, rows := c.node("sink"), makeRows("a", 2000)
	sent := c.publish(c.dialler(Config{Name: "a"}, sink), c.file(rows))
	first := c.call(func(ctx context.Context) error {
		_, err := sink.Subscribe(ctx, "x", Sources(2))
		return err
	})
	c.until("the source waits for the other", func() bool {
		waiting := sink.Status().Waiting
		return len(waiting) == 1 && strings.Contains(waiting[0].For, "have a")
	})
	crash(sink)
	first.stop()
	_ = sink.Close()
	var got []row
	c.must(errors.Join(c.collect(c.open(Config{Bind: sink.Addr(), Seeds: []string{}}), &got)(), sent()))
	c.same(got, rows)
}
