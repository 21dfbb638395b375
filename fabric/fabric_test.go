package fabric

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport/cc"
)

func TestSourcesAreMergedInOrder(t *testing.T) {
	c := newCluster(t)
	sink := c.node("sink")
	var sent [][]row
	var results []func() error
	for i, config := range []Config{{}, {Streams: 4}, {Compression: stream.Zstd}, {Compression: stream.Uncompressed}} {
		config.Name = site(i)
		sent = append(sent, makeRows(site(i), 5000*(i+1)))
		results = append(results, c.publish(c.open(config), c.file(sent[i])))
	}
	var got []row
	c.must(c.collect(sink, &got, Sources(4), OrderedBy("Time"))())
	c.same(got, merged(sent...))
	for i, link := range sink.Status().Incoming {
		c.must(results[i]())
		if link.Peer != site(i) || link.State != Committed || link.Rows != int64(len(sent[i])) || link.Packets == 0 {
			t.Errorf("link %d = %+v", i, link)
		}
	}
}

func TestSourceStartsBeforeItsSeed(t *testing.T) {
	c := newCluster(t)
	gone := c.node("placeholder")
	c.must(gone.Close())
	source, rows := c.node("source"), makeRows("a", 10)
	sent := c.publish(source, c.file(rows))
	c.until("a wait", func() bool { return slices.Equal(source.Status().Waiting, []Wait{{"x", "a sink"}}) })
	var got []row
	c.must(c.collect(c.open(Config{Bind: gone.Addr(), Seeds: []string{}}), &got)())
	c.must(sent())
	c.same(got, rows)
}

func TestEmptyStreamHasItsSchema(t *testing.T) {
	c := newCluster(t)
	f := c.node("both")
	sent := c.publish(f, c.file(nil))
	s := c.subscribe(f)
	if s.Next() || s.Err() != nil || !s.Schema().Equal(rowSchema) {
		t.Fatalf("schema %v, error %v", s.Schema(), s.Err())
	}
	c.must(s.Commit(c.ctx))
	c.must(sent())
}

func TestSchemasAreWidenedByName(t *testing.T) {
	c := newCluster(t)
	sink := c.node("sink")
	key := arrow.Field{Name: "k", Type: arrow.PrimitiveTypes.Int64}
	c.publish(c.node("a"), c.table(`[{"k":1,"v":7}]`, key, arrow.Field{Name: "v", Type: arrow.PrimitiveTypes.Int32}))
	c.publish(c.node("b"), c.table(`[{"k":2,"v":0.5}]`, arrow.Field{Name: "v", Type: arrow.PrimitiveTypes.Float64}, key))
	var got []float64
	for _, reader := range c.subscribe(sink, Sources(2)).Readers() {
		for _, record := range ipctest.ReadAll(t, reader) {
			got = append(got, record.Column(1).(*array.Float64).Float64Values()...)
		}
	}
	if !slices.Equal(got, []float64{7, 0.5}) {
		t.Fatal(got)
	}
}

func TestOnlyTheChosenColumnsCross(t *testing.T) {
	c := newCluster(t)
	sink, link := c.behindLink(Config{})
	const rows, width = 2000, 1000
	sent := c.publish(c.open(Config{Compression: stream.Uncompressed}), c.file(makeRows(strings.Repeat("w", width), rows)))
	s := c.subscribe(sink, Columns("KEY"), OrderedBy("time"))
	got := ipctest.Rows(ipctest.ReadAll(t, s)...)
	c.must(s.Commit(c.ctx))
	c.must(sent())
	if fields := s.Schema().Fields(); len(got) != rows || len(fields) != 2 || fields[0].Name != "key" || fields[1].Name != "time" {
		t.Errorf("%d rows of %v", len(got), s.Schema())
	}
	if link.Bytes() > rows*width/4 {
		t.Errorf("%d bytes crossed", link.Bytes())
	}
}

func TestUnknownColumnFailsBothSides(t *testing.T) {
	c := newCluster(t)
	sink := c.node("sink")
	sent := c.publish(c.node("ewr"), c.file(nil))
	_, err := sink.Subscribe(c.ctx, "x", OrderedBy("tyme"))
	c.fails(err, suggest.ErrColumn, "source ewr", `"time"`)
	c.fails(sent(), ErrRefused, "tyme")
}

func TestSetRateReachesTheSource(t *testing.T) {
	c := newCluster(t)
	sink, source := c.node("sink"), c.node("source")
	c.publish(source, c.live(nil))
	s := c.subscribe(sink)
	c.fails(s.SetRate("nobody", cc.Mbps), ErrConfig, "only source")
	c.must(s.SetRate("source", 8*cc.Mbps))
	c.until("the grant", func() bool {
		out := source.Status().Outgoing
		return len(out) == 1 && out[0].Grant == 8*cc.Mbps && out[0].Reason == groupcc.ReasonPinned
	})
}

func TestBadArguments(t *testing.T) {
	c := newCluster(t)
	f := c.node("n")
	for cause, option := range map[string]SubscribeOption{
		"at least one source": Sources(0), "no partition 4/4": Partition(4, 4, "key"), "of 2 servers": Snapshot("a.b"),
	} {
		_, err := f.Subscribe(c.ctx, "x", option)
		c.fails(err, ErrConfig, cause)
	}
	_, err := f.Subscribe(c.ctx, "")
	c.fails(err, ErrConfig, "needs a name")
	c.fails(f.Publish(c.ctx, "x", c.file(nil), Sinks(0)), ErrConfig, "at least one sink")
	_, err = Open(c.ctx, Config{Weights: map[string]float64{"ewr": -1}})
	c.fails(err, ErrConfig, "ewr")
	c.must(f.Close())
	c.fails(f.Publish(c.ctx, "x", c.file(nil)), ErrClosed)
}

func TestKeyFile(t *testing.T) {
	c := newCluster(t)
	path, keys := filepath.Join(t.TempDir(), "key"), []Key{NewKey(), NewKey()}
	c.must(WriteKeyFile(path, keys...))
	c.fails(WriteKeyFile(path, NewKey()), fs.ErrExist)
	got, err := ReadKeyFile(path)
	if c.must(err); !slices.Equal(got, keys) {
		t.Error("the keys have changed")
	}
	if info, err := os.Stat(path); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("mode %v, %v", info, err)
	}
	c.must(os.WriteFile(path, []byte("# old\r\n\r\nhunter2\r\n"), 0o600))
	if _, err := ReadKeyFile(path); err == nil || !strings.Contains(err.Error(), "line 3") || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("a bad key gave %v", err)
	}
	if _, err := ReadKeyFile(path + ".missing"); !errors.Is(err, fs.ErrNotExist) {
		t.Error(err)
	}
}

func FuzzReport(f *testing.F) {
	f.Add(report{rows: 3, quiet: 5, capped: true}.encode())
	f.Fuzz(func(t *testing.T, body []byte) {
		if r, ok := parseReport(body); ok {
			if again, _ := parseReport(r.encode()); again != r || r.rows < 0 || r.quiet < 0 {
				t.Fatalf("%+v became %+v", r, again)
			}
		}
	})
}
