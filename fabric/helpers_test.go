package fabric

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/zeebo/xxh3"
	"go.uber.org/goleak"

	"github.com/braid-fabric/braid/internal/rig/badlink"
)

// patience bounds what should happen at once, on a machine that may be busy.
const patience = 90 * time.Second

func TestMain(m *testing.M) {
	// memberlist's probe finishes its round after a shutdown.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/hashicorp/memberlist.(*Memberlist).probeNode"))
}

// A cluster opens sealed nodes, of which the first is the others' seed.
type cluster struct {
	*testing.T
	ctx   context.Context
	keys  []Key
	seeds []string
}

func newCluster(t *testing.T) *cluster {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return &cluster{T: t, ctx: ctx, keys: []Key{NewKey()}}
}

func (c *cluster) node(name string) *Fabric { return c.open(Config{Name: name}) }

func (c *cluster) open(config Config) *Fabric {
	c.Helper()
	if config.Keys == nil {
		config.Keys = c.keys
	}
	if config.Seeds == nil {
		config.Seeds = c.seeds
	}
	f, err := Open(c.ctx, config)
	c.must(err)
	c.Cleanup(func() { _ = f.Close() })
	if c.seeds == nil {
		c.seeds = []string{f.Addr()}
	}
	return f
}

// behindLink opens the seed with a faulty link before its data port.
func (c *cluster) behindLink(config Config) (*Fabric, *badlink.Link) {
	link, err := badlink.New(1)
	c.must(err)
	c.Cleanup(link.Close)
	config.Advertise = link.Advertise()
	f := c.open(config)
	data := f.endpoint.Addr().(*net.UDPAddr).AddrPort()
	gossip := netip.AddrPortFrom(data.Addr().Unmap(), data.Port()-1)
	link.Lead(gossip)
	c.seeds = []string{gossip.String()}
	return f, link
}

func (c *cluster) must(err error) {
	c.Helper()
	if err != nil {
		c.Fatal(err)
	}
}

// fails checks that err is of a kind and has each of the words.
func (c *cluster) fails(err, kind error, words ...string) {
	c.Helper()
	if !errors.Is(err, kind) || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(err.Error(), w) }) {
		c.Fatalf("got %v\nwant %v with %q", err, kind, words)
	}
	c.Log(err)
}

// until polls for a state that no event announces.
func (c *cluster) until(what string, reached func() bool) {
	c.Helper()
	for !reached() {
		select {
		case <-c.ctx.Done():
			c.Fatalf("never reached: %s", what)
		case <-time.After(2 * time.Millisecond):
		}
	}
}

// later runs work, and returns a function that waits for its error.
func later(work func() error) func() error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	return sync.OnceValue(func() error { return <-done })
}

func (c *cluster) publish(f *Fabric, reader array.RecordReader, options ...PublishOption) func() error {
	return later(func() error { return f.Publish(c.ctx, "x", reader, options...) })
}

func (c *cluster) subscribe(f *Fabric, options ...SubscribeOption) *Subscription {
	c.Helper()
	s, err := f.Subscribe(c.ctx, "x", options...)
	c.must(err)
	c.Cleanup(s.Release)
	return s
}

// collect subscribes, reads to the end and commits.
func (c *cluster) collect(f *Fabric, into *[]row, options ...SubscribeOption) func() error {
	return later(func() error {
		s, err := f.Subscribe(c.ctx, "x", options...)
		if err != nil {
			return err
		}
		defer s.Release()
		if *into, err = readRows(s, -1); err != nil {
			return err
		}
		return s.Commit(c.ctx)
	})
}

func (c *cluster) same(got, want []row) {
	c.Helper()
	if !slices.Equal(got, want) {
		at := 0
		for at < min(len(got), len(want)) && got[at] == want[at] {
			at++
		}
		c.Fatalf("got %d rows, want %d; they differ from row %d on", len(got), len(want), at)
	}
}

// crash stops a node's data without a last word, and leaves it in gossip.
func crash(f *Fabric) { _ = f.endpoint.Close() }

type row struct {
	time, key int64
	site      string
}

var rowSchema = arrow.NewSchema([]arrow.Field{
	{Name: "time", Type: arrow.PrimitiveTypes.Int64},
	{Name: "key", Type: arrow.PrimitiveTypes.Int64},
	{Name: "site", Type: arrow.BinaryTypes.String},
	// This keeps packed rows large enough to fill a window.
	{Name: "noise", Type: arrow.PrimitiveTypes.Uint64},
}, nil)

func makeRows(site string, n int) []row {
	rows := make([]row, n)
	for i := range rows {
		rows[i] = row{int64(i), int64(i % 101), site}
	}
	return rows
}

func merged(sources ...[]row) []row {
	rows := slices.Concat(sources...)
	slices.SortStableFunc(rows, func(a, b row) int { return cmp.Or(cmp.Compare(a.time, b.time), strings.Compare(a.site, b.site)) })
	return rows
}

func recordOf(rows []row) arrow.Record {
	b := array.NewRecordBuilder(memory.DefaultAllocator, rowSchema)
	defer b.Release()
	for _, r := range rows {
		b.Field(0).(*array.Int64Builder).Append(r.time)
		b.Field(1).(*array.Int64Builder).Append(r.key)
		b.Field(2).(*array.StringBuilder).Append(r.site)
		b.Field(3).(*array.Uint64Builder).Append(xxh3.HashStringSeed(r.site, uint64(r.time)))
	}
	return b.NewRecord()
}

// readRows reads at least so many rows, or with a negative number all.
func readRows(reader array.RecordReader, least int) (rows []row, err error) {
	for (least < 0 || len(rows) < least) && reader.Next() {
		record := reader.Record()
		for i := range int(record.NumRows()) {
			rows = append(rows, row{
				record.Column(0).(*array.Int64).Value(i), record.Column(1).(*array.Int64).Value(i),
				strings.Clone(record.Column(2).(*array.String).Value(i)),
			})
		}
	}
	return rows, reader.Err()
}

// A feed is a reader of the records on a channel, which ends with err.
type feed struct {
	records chan arrow.Record
	record  arrow.Record
	err     error
	end     func()
}

func newFeed(capacity int) *feed {
	f := &feed{records: make(chan arrow.Record, capacity)}
	f.end = sync.OnceFunc(func() { close(f.records) })
	return f
}

// live returns a feed that stays open until its end is called, or the test's.
func (c *cluster) live(rows []row) *feed {
	f := newFeed(len(rows)/500 + 100)
	c.Cleanup(f.end)
	for part := range slices.Chunk(rows, 500) {
		f.records <- recordOf(part)
	}
	return f
}

func (c *cluster) file(rows []row) *feed {
	f := c.live(rows)
	f.end()
	return f
}

func (f *feed) Next() (more bool) {
	f.record, more = <-f.records
	return more
}

func (f *feed) Schema() *arrow.Schema { return rowSchema }
func (f *feed) Record() arrow.Record  { return f.record }
func (f *feed) Err() error            { return f.err }
func (f *feed) Retain()               {}
func (f *feed) Release()              {}

// table returns a reader of JSON rows.
func (c *cluster) table(json string, fields ...arrow.Field) array.RecordReader {
	c.Helper()
	record, _, err := array.RecordFromJSON(memory.DefaultAllocator, arrow.NewSchema(fields, nil), strings.NewReader(json))
	c.must(err)
	reader, err := array.NewRecordReader(record.Schema(), []arrow.Record{record})
	c.must(err)
	return reader
}

func site(i int) string { return fmt.Sprintf("site-%02d", i) }
