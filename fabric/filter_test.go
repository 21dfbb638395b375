package fabric

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/watermark"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// eitherRelease runs a test with a source that can filter and sort, and with one that cannot.
func eitherRelease(t *testing.T, test func(c *cluster, able bool, release PublishOption)) {
	t.Parallel()
	t.Run("at the source", func(t *testing.T) { test(newCluster(t), true, func(*publishOptions) {}) })
	t.Run("at the sink", func(t *testing.T) { test(newCluster(t), false, func(o *publishOptions) { o.features.Filter = nil }) })
}

func keep(rows []row, wanted func(row) bool) []row {
	return slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return !wanted(r) })
}

// texts reads a subscription to its end as text, and commits.
func (c *cluster) texts(s *Subscription) (rows []string) {
	c.Helper()
	for s.Next() {
		for i := range int(s.Record().NumRows()) {
			var values []string
			for _, column := range s.Record().Columns() {
				values = append(values, column.ValueStr(i))
			}
			rows = append(rows, fmt.Sprint(values))
		}
	}
	c.must(errors.Join(s.Err(), s.Commit(c.ctx)))
	return rows
}

func (c *cluster) gives(s *Subscription, want ...string) {
	c.Helper()
	if got := c.texts(s); !slices.Equal(got, want) {
		c.Fatalf("got %q, want %q", got, want)
	}
}

func TestFilterMayNameColumnsThatAreNotTaken(t *testing.T) {
	eitherRelease(t, func(c *cluster, able bool, release PublishOption) {
		sink := c.node("sink")
		done := c.publish(c.node("a"), c.file(makeRows("a", 2000)), release)
		c.gives(c.subscribe(sink, Columns("site", "time"), Where("KEY = 7 and time > 1800")), "[a 1825]", "[a 1926]")
		c.must(done())
		if crossed, want := sink.Status().Incoming[0].Rows, map[bool]int64{true: 2, false: 2000}[able]; crossed != want {
			c.Errorf("%d rows crossed, want %d", crossed, want)
		}
	})
}

func TestRejectedRowsOfALiveSourceMoveItsTimeUnlessThatIsWrong(t *testing.T) {
	eitherRelease(t, func(c *cluster, _ bool, release PublishOption) {
		sink := c.node("sink")
		c.publish(c.node("a"), c.live([]row{{1, 1, "a"}, {5, 2, "a"}, {9999, 1, "a"}}), release)
		s := c.subscribe(sink, OrderedBy("time"), Where("key = 1 and time < 1000"))
		rows, err := readRows(s, 1)
		c.must(err)
		if c.same(rows, []row{{1, 1, "a"}}); !s.Next() {
			c.Fatal(s.Err())
		}
		if bound, ok := watermark.Bound(s.Record()); !ok || bound.Column(0).(*array.Int64).Value(0) != 5 {
			c.Errorf("the watermark is %v", bound)
		}
	})
}

func TestRejectedRowsOfAFileNeedNotBeInOrder(t *testing.T) {
	eitherRelease(t, func(c *cluster, _ bool, release PublishOption) {
		a, b := makeRows("a", 2000), makeRows("b", 2000)
		for i := range a {
			if a[i].key != 0 {
				a[i].time = 5000 - a[i].time
			}
		}
		var got []row
		done := c.collect(c.node("sink"), &got, Sources(2), OrderedBy("time"), Where("key = 0"))
		c.must(errors.Join(c.publishAll([]PublishOption{release, Fingerprint("v1")}, a, b), done()))
		c.same(got, keep(merged(a, b), func(r row) bool { return r.key == 0 }))
	})
}

func (c *cluster) publishAll(options []PublishOption, sources ...[]row) (err error) {
	var waits []func() error
	for _, rows := range sources {
		waits = append(waits, c.publish(c.node(rows[0].site), c.file(rows), options...))
	}
	for _, wait := range waits {
		err = errors.Join(err, wait())
	}
	return err
}

// Each sink rejects all of one source, and must still learn how far that has come.
func TestSinksWithOppositeFiltersDoNotDeadlock(t *testing.T) {
	c := newCluster(t)
	a, b := makeRows("a", 100_000), makeRows("b", 100_000)
	var gotA, gotB []row
	takeOnly := func(site string, into *[]row) func() error {
		sink := c.open(Config{Name: "only-" + site, Memory: 64 << 10})
		return c.collect(sink, into, Sources(2), OrderedBy("time"), Where("site = '"+site+"'"))
	}
	doneA, doneB := takeOnly("a", &gotA), takeOnly("b", &gotB)
	c.must(errors.Join(c.publishAll([]PublishOption{Sinks(2), Fingerprint("v1")}, a, b), doneA(), doneB()))
	c.same(gotA, a)
	c.same(gotB, b)
}

func TestPartitionsAreFilteredAndSorted(t *testing.T) {
	eitherRelease(t, func(c *cluster, _ bool, release PublishOption) {
		rows := makeRows("a", 60_000)
		backward := slices.Clone(rows)
		slices.Reverse(backward)
		parts := make([][]row, 2)
		var waits []func() error
		for i := range parts {
			waits = append(waits, c.collect(c.node(site(i)), &parts[i], Partition(i, 2, "key"), Columns("time", "key", "site"),
				OrderedBy("time"), Sorted(1<<20, c.TempDir()), Where("key < 90")))
		}
		options := []PublishOption{release, Fingerprint("v1"), SortWith(2<<20, c.TempDir(), false)}
		c.must(errors.Join(c.publishAll(options, backward), waits[0](), waits[1]()))
		for _, part := range parts {
			c.same(part, merged(part))
		}
		c.same(merged(parts...), keep(rows, func(r row) bool { return r.key < 90 }))
	})
}

func TestSourceMaySortUnasked(t *testing.T) {
	c := newCluster(t)
	var got []row
	done := c.collect(c.node("sink"), &got, OrderedBy("time"))
	c.must(errors.Join(c.publishAll([]PublishOption{SortWith(0, "", true)}, []row{{2, 0, "a"}, {1, 0, "a"}}), done()))
	c.same(got, []row{{1, 0, "a"}, {2, 0, "a"}})
}

// described is a reader with a description of the test's choice.
type described struct {
	connector.Reader
	info connector.Info
}

func (d described) Info() connector.Info { return d.info }

func TestLiveSourceRefusesToSort(t *testing.T) {
	eitherRelease(t, func(c *cluster, _ bool, release PublishOption) {
		var got []row
		done := c.collect(c.node("sink"), &got, OrderedBy("time"), Sorted(0, ""))
		live := described{&logReader{log: &log{live: true}}, connector.Info{Schema: rowSchema, Lifetime: connector.Live}}
		for _, err := range []error{c.publish(c.node("a"), flow.Records(live), release)(), done()} {
			if !strings.Contains(fmt.Sprint(err), "`sort` needs all the rows first") {
				c.Errorf("got %v", err)
			}
		}
	})
}

func TestBadFiltersFailBeforeAnyRow(t *testing.T) {
	c := newCluster(t)
	sink := c.node("sink")
	_, err := sink.Subscribe(c.ctx, "x", Where("key >"))
	c.fails(err, ErrConfig, "`where`")
	done := c.publish(c.node("a"), c.file(makeRows("a", 5)))
	_, err = sink.Subscribe(c.ctx, "x", Where("kee > 1"), Union())
	c.fails(err, suggest.ErrColumn, "kee")
	c.fails(done(), ErrRefused, "kee")
}

func TestInputSkipsWhatNoSinkWantsAndHearsOfTheirOrder(t *testing.T) {
	c := newCluster(t)
	times := recordOf([]row{{time: 1}, {time: 2}, {time: 3}}).Column(0)
	var wanted []bool
	var order string
	input := described{flow.Events(c.file(makeRows("a", 5))), connector.Info{
		Schema: rowSchema,
		Skip: func(filter connector.Filter) {
			wanted = filter(3, func([]string) connector.Bounds { return connector.Bounds{Min: times, Max: times} })
		},
		Order: func(columns []string, exact bool) { order = fmt.Sprint(columns, exact) },
	}}
	var low, high []row
	doneLow := c.collect(c.node("low"), &low, OrderedBy("time"), ExactOrder(), Where("time < 2"))
	doneHigh := c.collect(c.node("high"), &high, OrderedBy("TIME"), Where("time > 2"))
	c.must(errors.Join(c.publish(c.node("a"), flow.Records(input), Sinks(2))(), doneLow(), doneHigh()))
	if !slices.Equal(wanted, []bool{true, false, true}) || order != "[time] false" || len(low) != 2 || len(high) != 2 {
		t.Errorf("the input kept %v in the order %s, and the sinks got %v and %v", wanted, order, low, high)
	}
}

func column(name string, t arrow.DataType) arrow.Field {
	return arrow.Field{Name: name, Type: t, Nullable: true}
}

func TestUnionFillsWhatASourceLacks(t *testing.T) {
	t.Parallel()
	for where, want := range map[string][]string{"": {"[1 5]", "[2 (null)]"}, "v > 1": {"[1 5]"}, "v is null": {"[2 (null)]"}} {
		t.Run(where, func(t *testing.T) {
			c := newCluster(t)
			sink, whole := c.node("sink"), arrow.PrimitiveTypes.Int64
			a := c.publish(c.node("a"), c.table(`[{"t":1,"v":5}]`, column("t", whole), column("v", whole)))
			b := c.publish(c.node("b"), c.table(`[{"t":2}]`, column("t", whole)))
			c.gives(c.subscribe(sink, Sources(2), Union(), Columns("t", "v"), OrderedBy("t"), Where(where)), want...)
			c.must(errors.Join(a(), b()))
		})
	}
}

func TestSourceWithoutColumnsHasNoRows(t *testing.T) {
	c := newCluster(t)
	sink := c.node("sink")
	empty, err := array.NewRecordReader(arrow.NewSchema(nil, nil), nil)
	c.must(err)
	a, b := c.publish(c.node("a"), empty), c.publish(c.node("b"), c.file(makeRows("b", 3)))
	s := c.subscribe(sink, Sources(2), Columns("site"), OrderedBy("time"), Partition(0, 1, "key"), Where("key > 0"), Sorted(0, ""))
	c.gives(s, "[b 1]", "[b 2]")
	c.must(errors.Join(a(), b()))
}

func TestDottedNamesReachNestedFields(t *testing.T) {
	c := newCluster(t)
	sink, whole := c.node("sink"), arrow.PrimitiveTypes.Int64
	device := column("device", arrow.StructOf(column("id", whole), column("t", whole)))
	c.publish(c.node("a"), c.table(`[{"n":1,"device":{"id":7,"t":1}},{"n":2,"device":{"id":8,"t":2}}]`, column("n", whole), device))
	s := c.subscribe(sink, Columns("device.id"), OrderedBy("Device.T"), Partition(0, 1, "device.id"), Where("device.id = 7"))
	events := flow.Events(s.Readers()[0])
	defer events.Close(nil)
	var got []string
	for range 2 {
		event, err := events.Next(context.Background())
		c.must(err)
		got = append(got, fmt.Sprint(event.Kind, " ", event.Record.ColumnName(1), event.Record.Columns()))
		event.Release()
	}
	if want := []string{"1 device.t[[7] [1]]", "2 device.t[[8] [2]]"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestFilterErrorCountsTheRowsThatWereSkipped(t *testing.T) {
	c := newCluster(t)
	c.collect(c.node("sink"), new([]row), Where("time * 9223372036854775807 > 0"))
	rows := slices.Concat(make([]row, 1000), makeRows("a", 3))
	input := flow.Records(&logReader{log: &log{rows: rows}, at: 1000, size: 10})
	if err := c.publish(c.node("a"), input)(); !strings.Contains(fmt.Sprint(err), "row 1003") {
		t.Errorf("got %v", err)
	}
}
