package job_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/array"
	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/join"
)

// A shelf is an input that can be served. Each reading cuts its times into other batches.
type shelf struct {
	times   []int64
	failure error
	// readings counts all, and open those that are not closed. crowded says that two were open at once.
	readings, open atomic.Int64
	crowded        atomic.Bool
}

func (*shelf) Check() error { return nil }

func (s *shelf) Snapshot(context.Context) (connector.Snapshotter, string, error) { return s, "1", nil }

func (s *shelf) Open(context.Context, connector.Request) (connector.Reader, error) {
	random, rows := rand.New(rand.NewPCG(1, uint64(s.readings.Add(1)))), &source{failure: s.failure}
	for rest := s.times; len(rest) > 0; {
		n := min(1+random.IntN(min(len(s.times)/4+1, 20000)), len(rest))
		rows.batches, rest = append(rows.batches, rest[:n]), rest[n:]
	}
	if s.open.Add(1) > 1 {
		s.crowded.Store(true)
	}
	return shelfReader{rows, s}, nil
}

type shelfReader struct {
	*source
	shelf *shelf
}

func (r shelfReader) Close(error) error {
	r.shelf.open.Add(-1)
	return nil
}

// A cluster runs servers and sinks on nodes of their own, until the test ends.
type cluster struct {
	*testing.T
	seeds []string
}

func (c *cluster) node(config fabric.Config) *fabric.Fabric {
	config.Seeds = c.seeds
	node, err := fabric.Open(c.Context(), config)
	check(c.T, err)
	c.Cleanup(func() { check(c.T, node.Close()) })
	if c.seeds == nil {
		c.seeds = []string{node.Addr()}
	}
	return node
}

func (c *cluster) serve(server job.Server) {
	var running errgroup.Group
	ready := make(chan struct{})
	server.Node, server.Ready = c.node(fabric.Config{}), func() { close(ready) }
	running.Go(func() error { return server.Run(c.Context()) })
	c.Cleanup(func() { check(c.T, running.Wait()) })
	<-ready
}

// rowsOf runs a job, and returns each row of its result as text.
func rowsOf(ctx context.Context, node *fabric.Fabric, table job.Table) (rows []string, _ error) {
	out := &sink{each: func(event connector.Event) {
		for row := 0; event.Kind == connector.Batch && row < int(event.Record.NumRows()); row++ {
			var cells []string
			for _, column := range event.Record.Columns() {
				cells = append(cells, column.ValueStr(row))
			}
			rows = append(rows, strings.Join(cells, " "))
		}
	}}
	_, err := job.Job{Node: node, Outputs: []job.Output{{From: table, To: out}}}.Run(ctx)
	return rows, err
}

func fails(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func TestEachSinkGetsItsOwnRows(t *testing.T) {
	c := &cluster{T: t}
	c.serve(job.Server{From: &shelf{times: []int64{5, 3, 1, 4, 2}}, Stream: "s"})
	var sinks sync.WaitGroup
	for want, table := range map[string]job.Table{
		"[5 10 3 6 1 2 4 8 2 4]": &job.Input{Stream: "s"},
		"[10 5 8 4]":             &job.Input{Stream: "s", Columns: []string{"twice", "T"}, Where: "t > 3"},
		"[2 4]":                  &job.Input{Stream: "s", Columns: []string{"twice"}, Where: "t < 3"},
		"[1 2 3 4 5]":            &job.Merge{On: []string{"t"}, Inputs: []job.Table{&job.Input{Stream: "s", Columns: []string{"t"}, Sort: true}}},
		"[3 4]":                  &job.Input{Stream: "s", Columns: []string{"t"}, Partition: job.Partition{Index: 1, Count: 2}},
		"[]":                     &job.Input{Stream: "s", Where: "false"},
	} {
		node := c.node(fabric.Config{})
		sinks.Go(func() {
			rows, err := rowsOf(t.Context(), node, table)
			same(t, fmt.Sprint(rows, err), want+" <nil>")
		})
	}
	sinks.Wait()
}

func TestASinkThatWantsNoRowsCostsNoReading(t *testing.T) {
	c, input := &cluster{T: t}, &shelf{times: []int64{1}}
	c.serve(job.Server{From: input, Stream: "s"})
	node := c.node(fabric.Config{})
	found, err := node.Inspect(t.Context(), "s")
	check(t, err)
	same(t, found.Schema.Equal(schema), true)
	_, err = rowsOf(t.Context(), node, &job.Input{Stream: "s", Where: "1 = 0", Snapshot: found.Snapshot})
	check(t, err)
	same(t, input.readings.Load(), 1)
}

func TestInspectingLeavesASendToItsSink(t *testing.T) {
	here, there := nodes(t)
	var sending errgroup.Group
	sending.Go(func() error {
		_, err := job.Job{Node: here, Outputs: []job.Output{{From: source{batches: [][]int64{{1}}}.input(), Stream: "s"}}}.Run(t.Context())
		return err
	})
	found, err := there.Inspect(t.Context(), "s")
	check(t, err)
	same(t, fmt.Sprint(found.Schema.NumFields(), found.Sources, found.Snapshot == ""), fmt.Sprint(2, []string{here.Name()}, true))
	rows, err := rowsOf(t.Context(), there, &job.Input{Stream: "s"})
	check(t, errors.Join(err, sending.Wait()))
	same(t, fmt.Sprint(rows), "[1 2]")
}

// The server has memory for one reader, and sinks that never read come first.
func TestStalledSinksGiveWayAndLoseNothing(t *testing.T) {
	c, input := &cluster{T: t}, &shelf{times: slices.Concat(counting(400)...)}
	c.serve(job.Server{From: input, Stream: "s", Memory: 32 << 20})
	var subscriptions []*fabric.Subscription
	var got [3][]int64
	take := func(i int) bool {
		more := subscriptions[i].Next()
		if more {
			got[i] = append(got[i], subscriptions[i].Record().Column(0).(*array.Int64).Int64Values()...)
		}
		return more
	}
	for i := range got {
		s, err := c.node(fabric.Config{Memory: 256 << 10}).Subscribe(t.Context(), "s")
		check(t, err)
		defer s.Release()
		subscriptions = append(subscriptions, s)
		same(t, take(i), true)
	}
	for i, s := range slices.Backward(subscriptions) {
		for take(i) {
		}
		check(t, s.Commit(t.Context()))
		same(t, slices.Equal(got[i], input.times), true)
	}
	same(t, input.crowded.Load(), false)
	same(t, input.readings.Load() >= 1+3+2, true) // The schema, each sink, and the two that gave way.
}

func TestASinkReachesOnlyWhatIsServed(t *testing.T) {
	c := &cluster{T: t}
	c.serve(job.Server{From: &shelf{times: []int64{1, 2, 1 << 61}}, Stream: "s", Columns: []string{"t"}, Where: "twice < 10"})
	c.serve(job.Server{From: &shelf{times: []int64{1}, failure: errors.New("bad cell 'secret'")}, Stream: "bad", Columns: []string{"t"}})
	node := c.node(fabric.Config{})
	// The row that is left out would overflow.
	rows, err := rowsOf(t.Context(), node, &job.Input{Stream: "s", Where: "t * 8 > 0"})
	same(t, fmt.Sprint(rows, err), "[1 2] <nil>")
	for _, table := range []job.Table{
		&job.Input{Stream: "s", Columns: []string{"twice"}},
		&job.Input{Stream: "s", Where: "twice > 2"},
		&job.Input{Stream: "s", Partition: job.Partition{Count: 2, On: []string{"twice"}}},
		&job.Merge{On: []string{"twice"}, Inputs: []job.Table{&job.Input{Stream: "s", Sort: true}}},
	} {
		_, err := rowsOf(t.Context(), node, table)
		fails(t, err, `no column "twice"`)
	}
	_, err = rowsOf(t.Context(), node, &job.Input{Stream: "bad"})
	fails(t, err, "its own log says why")
	same(t, strings.Contains(err.Error(), "secret"), false)
}

func TestASinkThatExpectsTooFewServersFails(t *testing.T) {
	c := &cluster{T: t}
	c.serve(job.Server{From: &shelf{times: []int64{1}}, Stream: "s"})
	c.serve(job.Server{From: &shelf{times: []int64{2}}, Stream: "s"})
	node := c.node(fabric.Config{})
	_, err := node.Inspect(t.Context(), "s", fabric.Sources(2))
	check(t, err)
	_, err = rowsOf(t.Context(), node, &job.Input{Stream: "s"})
	same(t, errors.Is(err, fabric.ErrSurplus), true)
}

func TestAPartitionThatIsRunAgainGivesTheSameRowsInTheSameOrder(t *testing.T) {
	c, random := &cluster{T: t}, rand.New(rand.NewPCG(2, 2))
	tables := map[string]job.Table{}
	for _, stream := range []string{"a", "a", "b", "b"} {
		input := &shelf{}
		for range 600 {
			input.times = append(input.times, random.Int64N(2000))
		}
		slices.Sort(input.times)
		c.serve(job.Server{From: input, Stream: stream})
		tables[stream] = &job.Input{Stream: stream, Sources: 2, Partition: job.Partition{Index: 1, Count: 2, On: []string{"t"}}}
	}
	both, on := []job.Table{tables["a"], tables["b"]}, []string{"t"}
	span := func(text string) join.Span {
		span, err := join.ParseSpan(text)
		check(t, err)
		return span
	}
	for name, table := range map[string]job.Table{
		"recv":     &job.Concat{Inputs: both},
		"hash":     &job.Join{Inputs: both, On: on, How: new(join.Full)},
		"anti":     &job.Join{Inputs: both, On: on, How: new(join.Anti)},
		"sorted":   &job.Join{Inputs: both, On: on, How: new(join.Full), Sorted: true},
		"as-of":    &job.Join{Inputs: both, Time: "t", AsOf: new(join.Nearest)},
		"interval": &job.Join{Inputs: both, Time: "t", How: new(join.Full), Between: &[2]join.Span{span("-2"), span("3")}},
		"window":   &job.Join{Inputs: both, Time: "t", How: new(join.Full), Window: new(span("5"))},
	} {
		var runs [4][]string
		var running errgroup.Group
		for i := range runs {
			node := c.node(fabric.Config{})
			running.Go(func() (err error) {
				runs[i], err = rowsOf(t.Context(), node, table)
				return errors.Join(err, node.Close())
			})
		}
		check(t, running.Wait())
		if len(runs[0]) < 100 || slices.ContainsFunc(runs[1:], func(rows []string) bool { return !slices.Equal(rows, runs[0]) }) {
			t.Errorf("%s: the runs differ, or have too few rows (%d)", name, len(runs[0]))
		}
	}
}

// Each sink needs both servers, neither of which has memory for more than one at full speed.
func TestManySinksOfTwoSmallServersAllFinish(t *testing.T) {
	c, times := &cluster{T: t}, slices.Concat(counting(60)...)
	c.serve(job.Server{From: &shelf{times: times}, Stream: "a", Memory: 8 << 20})
	c.serve(job.Server{From: &shelf{times: times}, Stream: "b", Memory: 8 << 20})
	var sinks sync.WaitGroup
	for range 6 {
		node := c.node(fabric.Config{Memory: 256 << 10})
		sinks.Go(func() {
			both, out := []job.Table{&job.Input{Stream: "a"}, &job.Input{Stream: "b"}}, &sink{}
			_, err := job.Job{Node: node, Outputs: []job.Output{{From: &job.Join{Inputs: both, On: []string{"t"}, Sorted: true}, To: out}}}.Run(t.Context())
			same(t, err, nil)
			same(t, slices.Equal(out.times, times), true)
		})
	}
	sinks.Wait()
}

func TestSinksBeyondAServersLimitTakeTheirTurn(t *testing.T) {
	c := &cluster{T: t}
	c.serve(job.Server{From: &shelf{times: []int64{7}}, Stream: "s", Memory: 1 << 20})
	node := c.node(fabric.Config{})
	var sinks sync.WaitGroup
	for range 80 {
		sinks.Go(func() {
			rows, err := rowsOf(t.Context(), node, &job.Input{Stream: "s"})
			same(t, fmt.Sprint(rows, err), "[7 14] <nil>")
		})
	}
	sinks.Wait()
}

func TestRowsThatAreMatchedLaterAreNotDividedWithoutAKey(t *testing.T) {
	share := &job.Concat{Inputs: []job.Table{&job.Input{Stream: "s", Partition: job.Partition{Count: 2}}}}
	check(t, job.Job{Outputs: []job.Output{{From: share, To: &sink{}}}}.Check())
	joined := &job.Join{Inputs: []job.Table{share, source{}.input()}, On: []string{"t"}}
	fails(t, job.Job{Outputs: []job.Output{{From: joined, To: &sink{}}}}.Check(), "`partition` needs `on`")
}
