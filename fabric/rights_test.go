package fabric

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport"
)

var (
	northSends = Rights{Name: "north", Send: "x"}
	aliceReads = Rights{Name: "alice", Read: "x"}
)

func (c *cluster) restricted(rights Rights) []Key {
	key, err := c.keys[0].Restrict(rights)
	c.must(err)
	return []Key{key}
}

// bare dials a node's data port with none of the checks that a node makes of its own key.
func bare(f *Fabric, keys []Key) func(context.Context) (net.Conn, error) {
	return func(ctx context.Context) (net.Conn, error) {
		conn, err := transport.Dial(ctx, f.endpoint.Addr().String(), transport.Config{Keys: keys})
		if err != nil {
			return nil, err
		}
		return conn, nil
	}
}

func (c *cluster) bareCall(f *Fabric, keys []Key, call callRequest) (reply, error) {
	conn, err := bare(f, keys)(c.ctx)
	c.must(err)
	defer hangUp(conn)
	return call.ask(c.ctx, conn)
}

func TestAStationSendsUnderTheNameInItsKey(t *testing.T) {
	c := newCluster(t)
	sink, rows := c.node("sink"), makeRows("north", 5000)
	sent := c.publish(c.dialler(Config{Keys: c.restricted(northSends), Streams: 3}, sink), c.file(rows))
	var got []row
	c.must(c.collect(sink, &got)())
	c.must(sent())
	c.same(got, rows)
	if peer := sink.Status().Incoming[0].Peer; peer != "north" {
		t.Errorf("the sink calls it %s", peer)
	}
}

func TestACallBeyondAKeysRightsIsRefused(t *testing.T) {
	c := newCluster(t)
	hub := c.node("hub")
	for _, name := range []string{"x", "secret"} {
		withdraw, err := hub.serve(name)
		c.must(err)
		defer withdraw()
	}
	sending := func(stream, name string) callRequest { return callRequest{Name: name, Stream: stream} }
	reading := func(stream, name string) callRequest {
		return callRequest{Name: name, Stream: stream, Want: &node.Want{ID: "w", Stream: stream}}
	}
	for rights, calls := range map[Rights][]callRequest{
		northSends: {sending("secret", "north"), sending("x", "south"), reading("x", "north")},
		aliceReads: {reading("secret", "alice"), reading("x", "bob"), sending("x", "alice")},
	} {
		for _, call := range calls {
			r, err := c.bareCall(hub, c.restricted(rights), call)
			if c.fails(err, ErrRefused, "the key can only "+purpose(rights)); r.Served || r.Go || r.Wants != nil || r.Others != nil {
				t.Errorf("the refusal tells of %+v", r)
			}
		}
	}
	smuggled := reading("x", "alice")
	smuggled.Want.Stream = "secret"
	_, err := c.bareCall(hub, c.restricted(aliceReads), smuggled)
	c.fails(err, ErrRefused, "another stream")
}

func TestARestrictedKeyLearnsOfNoOtherStreamAndReadsOnlyWhatIsServed(t *testing.T) {
	c := newCluster(t)
	hub := c.node("hub")
	withdraw, err := hub.serve("secret")
	c.must(err)
	defer withdraw()
	c.publish(hub, c.live(makeRows("hub", 10)))
	c.until("x is published", func() bool { return len(hub.Status().Waiting) > 0 })
	call := callRequest{Name: "alice", Stream: "x", Want: &node.Want{ID: "w", Stream: "x"}}
	if r, err := c.bareCall(hub, c.keys, call); err != nil || !slices.Equal(r.Others, []string{"secret"}) {
		t.Errorf("a member is told %+v, %v", r, err)
	}
	if r, err := c.bareCall(hub, c.restricted(aliceReads), call); err != nil || r.Others != nil || r.Served || r.Go {
		t.Errorf("a restricted key is told %+v, %v", r, err)
	}
}

func TestAHelloBeyondAKeysRightsTouchesNoStream(t *testing.T) {
	c := newCluster(t)
	sink, rows := c.node("sink"), makeRows("south", 5000)
	feed := c.live(rows)
	sent := c.publish(c.dialler(Config{Keys: c.restricted(Rights{Name: "south", Send: "x"})}, sink), feed)
	subscription := c.subscribe(sink)
	for _, attempt := range []struct {
		rights         Rights
		stream, source string
	}{{northSends, "x", "south"}, {northSends, "y", "north"}, {aliceReads, "x", "alice"}, {aliceReads, "", "alice"}} {
		offer := stream.Offer{Target: subscription.want.ID, Stream: attempt.stream, Source: attempt.source, Schema: rowSchema}
		_, err := stream.Dial(c.ctx, bare(sink, c.restricted(attempt.rights)), offer, stream.Config{})
		c.fails(err, ErrRefused, "the key can only "+purpose(attempt.rights))
	}
	feed.end()
	got, err := readRows(subscription, -1)
	c.must(err)
	c.must(subscription.Commit(c.ctx))
	c.must(sent())
	c.same(got, rows)
}

func TestARestrictedKeyCannotJoinTheGossip(t *testing.T) {
	c := newCluster(t)
	seed, keys := c.node("seed"), c.restricted(northSends)
	_, err := Members(c.ctx, Config{Keys: keys, Seeds: c.seeds})
	c.fails(err, ErrConfig, "cannot join the gossip")
	_, err = node.Observe(c.ctx, Config{Keys: keys, Seeds: []string{seed.Addr()}}.node())
	c.fails(err, ErrKey)
}

func TestSettingsThatDoNotSuitTheKey(t *testing.T) {
	c := newCluster(t)
	keys, to := c.restricted(northSends), []string{"127.0.0.1:1"}
	for word, config := range map[string]Config{
		"give `to`":              {Keys: keys},
		"nor `bind`":             {Keys: keys, To: to, Bind: "127.0.0.1:0"},
		"`name` cannot be south": {Keys: keys, To: to, Name: "south"},
		"the same rights":        {Keys: append(c.restricted(northSends), c.keys...), To: to},
		"needs the cluster key":  {Revoked: "revoked"},
		"an empty file revokes":  {Keys: c.keys, Revoked: filepath.Join(t.TempDir(), "missing")},
	} {
		_, err := Open(c.ctx, config)
		c.fails(err, ErrConfig, word)
	}
}

func TestANodeSaysAtOnceWhatItsKeyCannotDo(t *testing.T) {
	c := newCluster(t)
	nobody := c.node("gone")
	c.must(nobody.Close())
	station := c.dialler(Config{Keys: c.restricted(northSends), Timeout: -1}, nobody)
	c.fails(station.Publish(c.ctx, "y", c.file(nil)), ErrRefused, "cannot send stream y")
	_, err := station.Subscribe(c.ctx, "x")
	c.fails(err, ErrRefused, "cannot read stream x")
}

// Users keep such files for years, so these must never be made anew.
func TestStoredKeyFilesStillWork(t *testing.T) {
	c := newCluster(t)
	read := func(name string) []Key {
		keys, err := ReadKeyFile(filepath.Join("testdata", "keys", name))
		c.must(err)
		return keys
	}
	for i, key := range read("cluster.key") {
		hub := c.open(Config{Keys: []Key{key}, Seeds: []string{}})
		for name, rights := range map[string]Rights{"north.key": {Name: "north", Send: "readings"}, "reader.key": {Name: "Zoë at home", Read: "readings"}} {
			call := callRequest{Name: rights.Name, Stream: "readings"}
			if rights.Read != "" {
				call.Want = &node.Want{ID: "w", Stream: "readings"}
			}
			if _, err := c.bareCall(hub, read(name), call); err != nil || read(name)[i].Rights() != rights {
				t.Errorf("%s has the rights %v, and gets %v", name, read(name)[i].Rights(), err)
			}
		}
	}

	path := filepath.Join(t.TempDir(), "copy.key")
	c.must(WriteKeyFile(path, read("north.key")...))
	copied, _ := os.ReadFile(path)
	if stored, _ := os.ReadFile("testdata/keys/north.key"); string(copied) != string(stored) {
		t.Error("the file is written differently")
	}
}
