package job_test

import (
	"context"
	"errors"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/join"
)

func nodes(t *testing.T) (first, second *fabric.Fabric) {
	first, err := fabric.Open(t.Context(), fabric.Config{})
	check(t, err)
	second, err = fabric.Open(t.Context(), fabric.Config{Seeds: []string{first.Addr()}})
	check(t, err)
	t.Cleanup(func() { check(t, errors.Join(second.Close(), first.Close())) })
	return first, second
}

// relay publishes a table as @r, beside a job that reads it. It returns the errors of both.
func relay(ctx context.Context, t *testing.T, table job.Table, next job.Job) (relayErr, nextErr error) {
	here, there := nodes(t)
	var running errgroup.Group
	running.Go(func() error {
		_, err := job.Job{Node: here, Outputs: []job.Output{{From: table, Stream: "r"}}}.Run(ctx)
		return err
	})
	next.Node = there
	_, nextErr = next.Run(ctx)
	return running.Wait(), nextErr
}

func TestDisorderIsSeenThroughARelay(t *testing.T) {
	right := &job.Concat{Inputs: []job.Table{source{batches: append(counting(200), []int64{14})}.input()}}
	joined := &job.Join{Inputs: []job.Table{source{batches: [][]int64{{15}}}.input(), &job.Input{Stream: "r"}}, Time: "t", AsOf: new(join.Backward)}
	out := &sink{}
	relayErr, err := relay(t.Context(), t, right, to(joined, out))
	same(t, errors.Is(err, join.ErrOrder), true)
	same(t, errors.Is(relayErr, fabric.ErrAborted), true)
	same(t, out.String(), "unpublished")
}

func TestARelayWithNoMatchesSaysHowFarItHasCome(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	sides := []job.Table{source{batches: [][]int64{{1, 50}}, live: true}.input(), source{batches: [][]int64{{2, 60}}, live: true}.input()}
	nothing := &job.Join{Inputs: sides, On: []string{"t"}, Sorted: true}
	local := &job.Join{Inputs: []job.Table{source{batches: [][]int64{{10}}}.input(), source{batches: [][]int64{{10}}}.input()}, On: []string{"t"}, Sorted: true}
	out := &sink{gradual: true, each: func(event connector.Event) {
		if event.Kind == connector.Batch {
			stop()
		}
	}}
	_, _ = relay(ctx, t, nothing, to(&job.Merge{Inputs: []job.Table{&job.Input{Stream: "r"}, local}, On: []string{"t"}}, out))
	same(t, out.String(), "[10]")
}

func TestASourceReadsOnlyTheColumnsThatItsSinkWants(t *testing.T) {
	out := &sink{}
	var chosen []int
	relayErr, err := relay(t.Context(), t, &job.Input{From: choosy{source{batches: [][]int64{{1, 2}}}, &chosen}}, to(&job.Input{Stream: "r", Columns: []string{"twice"}}, out))
	check(t, errors.Join(relayErr, err))
	same(t, out.String(), "[2 4]")
	same(t, len(chosen), 1)
}

// choosy is a source that can leave columns out.
type choosy struct {
	source
	chosen *[]int
}

func (c choosy) Open(context.Context, connector.Request) (connector.Reader, error) { return &c, nil }

func (c *choosy) Info() connector.Info {
	info := c.source.Info()
	if info.Select = func(places []int) { *c.chosen = places }; *c.chosen != nil {
		info.Schema = arrow.NewSchema(schema.Fields()[(*c.chosen)[0]:][:1], nil)
	}
	return info
}

func (c *choosy) Next(ctx context.Context) (connector.Event, error) {
	event, err := c.source.Next(ctx)
	if event.Record != nil && *c.chosen != nil {
		event.Record = array.NewRecord(c.Info().Schema, event.Record.Columns()[(*c.chosen)[0]:][:1], event.Record.NumRows())
	}
	return event, err
}
