// Package scale measures how a job's cost grows with its sources and its rows,
// and the time and bytes that a live row takes to cross.
package scale

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/bench/internal/rows"
	"github.com/braid-fabric/braid/fabric"
)

// keyVariable hands the children their key.
const keyVariable = "BENCH_SCALE_KEY"

const sinkCPU, sourceCPU, wall = "Sink CPU, ns per row", "Source CPU, ns per row", "Time, s"

type job struct {
	sources int
	each    int64
}

// Run measures an ordered merge of 4, 32 and 256 sources, and of ten times the
// rows. The sink is one process. The sources share another, but each is a node
// of its own, with its own sealed sockets and its own gossip.
func Run(ctx context.Context, args []string, out io.Writer) error {
	o := harness.Options{Repeats: 3}
	flags := o.Flags("scale")
	var j job
	flags.Int64Var(&j.each, "rows", 200_000, "rows from each source")
	flags.IntVar(&j.sources, "child", 0, "be a child process in a job of this many sources")
	seed := flags.String("seed", "", "with -child: be the sources of the sink at this address")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if j.sources > 0 {
		return j.child(ctx, *seed)
	}
	jobs, names := map[string]job{}, []string(nil)
	for _, size := range [][2]int{{4, 1}, {32, 1}, {256, 1}, {4, 10}, {32, 10}, {256, 10}} {
		name := fmt.Sprintf("%d sources, %d× rows", size[0], size[1])
		jobs[name], names = job{size[0], int64(size[1]) * j.each}, append(names, name)
	}
	return harness.Comparison{
		Title:      fmt.Sprintf("scale: an ordered merge on loopback of %d rows from each source, discovery included", j.each),
		Contenders: names,
		Columns:    []harness.Column{{Title: sinkCPU}, {Title: sourceCPU}, {Title: wall, Decimals: 2}},
		Trial:      func(ctx context.Context, name string, _ uint64) (harness.Result, error) { return jobs[name].trial(ctx) },
	}.Run(ctx, o, out)
}

func (j job) trial(ctx context.Context) (harness.Result, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
	defer cancel()
	self, selfErr := os.Executable()
	key, keyErr := fabric.NewKey().MarshalText()
	if err := errors.Join(selfErr, keyErr); err != nil {
		return nil, err
	}
	start := func(seed string) (*harness.Process, error) {
		return harness.Start(ctx, nil, []string{keyVariable + "=" + string(key)},
			self, "scale", "-child", strconv.Itoa(j.sources), "-rows", strconv.FormatInt(j.each, 10), "-seed", seed)
	}
	sink, err := start("")
	if err != nil {
		return nil, err
	}
	port, err := sink.Port()
	if err != nil {
		return nil, err
	}
	began := time.Now()
	sources, err := start(net.JoinHostPort("127.0.0.1", port))
	if err != nil {
		return nil, err
	}
	if err := errors.Join(sources.Wait(), sink.Wait()); err != nil {
		return nil, err
	}
	n := float64(j.sources) * float64(j.each)
	return harness.Result{sinkCPU: float64(sink.CPU()) / n, sourceCPU: float64(sources.CPU()) / n, wall: time.Since(began).Seconds()}, nil
}

func (j job) child(ctx context.Context, seed string) error {
	config := fabric.Config{Keys: make([]fabric.Key, 1)}
	if err := config.Keys[0].UnmarshalText([]byte(os.Getenv(keyVariable))); err != nil {
		return err
	}
	if seed == "" {
		return j.sink(ctx, config)
	}
	config.Seeds = []string{seed}
	group, ctx := errgroup.WithContext(ctx)
	for i := range j.sources {
		group.Go(func() error {
			site, err := fabric.Open(ctx, config)
			if err != nil {
				return err
			}
			defer site.Close()
			return site.Publish(ctx, "rows", &rows.Source{First: int64(i), Step: int64(j.sources), More: rows.Count(j.each)})
		})
	}
	return group.Wait()
}

func (j job) sink(ctx context.Context, config fabric.Config) error {
	sink, err := fabric.Open(ctx, config)
	if err != nil {
		return err
	}
	defer sink.Close()
	_, port, _ := net.SplitHostPort(sink.Addr())
	fmt.Fprintln(os.Stderr, "port", port)
	merged, err := sink.Subscribe(ctx, "rows", fabric.Sources(j.sources), fabric.OrderedBy("time"))
	if err != nil {
		return err
	}
	defer merged.Release()
	got, err := rows.Check(merged)
	if err != nil {
		return err
	}
	if want := int64(j.sources) * j.each; got != want {
		return fmt.Errorf("%d rows arrived of %d", got, want)
	}
	return merged.Commit(ctx)
}
