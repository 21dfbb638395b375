// Package scale measures how a job's cost grows with its sources and its rows,
// and how long a live row takes to cross.
package scale

import (
	"context"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/bench/internal/rows"
	"github.com/braid-fabric/braid/fabric"
)

// Run measures an ordered merge of 4, 32 and 256 sources, and of ten times the
// rows. Every source is a node of its own, with its own sealed sockets and its
// own gossip. All share one child process, whose CPU time is the job's cost.
func Run(ctx context.Context, args []string, out io.Writer) error {
	o := harness.Options{Repeats: 3}
	flags := o.Flags("scale")
	each := flags.Int64("rows", 200_000, "rows from each source")
	child := flags.Int("job", 0, "run one job with this many sources, and print nothing")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if *child > 0 {
		return job(ctx, *child, *each)
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	type size struct{ sources, times int64 }
	sizes, names := map[string]size{}, []string(nil)
	for _, s := range []size{{4, 1}, {32, 1}, {256, 1}, {4, 10}, {32, 10}} {
		name := fmt.Sprintf("%d sources, %d× rows", s.sources, s.times)
		sizes[name], names = s, append(names, name)
	}
	const perRow, cpu, wall = "CPU ns per row", "CPU s", "Time, s"
	return harness.Comparison{
		Title:      fmt.Sprintf("scale: an ordered merge on loopback of %d rows from each source, discovery included", *each),
		Contenders: names,
		Columns:    []harness.Column{{Title: perRow}, {Title: cpu, Decimals: 2}, {Title: wall, Decimals: 2}},
		Trial: func(ctx context.Context, name string, _ uint64) (harness.Result, error) {
			s, start := sizes[name], time.Now()
			p, err := harness.Start(ctx, nil, nil, self, "scale",
				"-job", strconv.FormatInt(s.sources, 10), "-rows", strconv.FormatInt(s.times**each, 10))
			if err == nil {
				err = p.Wait()
			}
			if err != nil {
				return nil, err
			}
			return harness.Result{
				perRow: float64(p.CPU()) / float64(s.sources*s.times**each), cpu: p.CPU().Seconds(), wall: time.Since(start).Seconds(),
			}, nil
		},
	}.Run(ctx, o, out)
}

func job(ctx context.Context, sources int, each int64) error {
	keys := []fabric.Key{fabric.NewKey()}
	sink, err := fabric.Open(ctx, fabric.Config{Keys: keys})
	if err != nil {
		return err
	}
	defer sink.Close()
	group, groupCtx := errgroup.WithContext(ctx)
	for i := range sources {
		group.Go(func() error {
			site, err := fabric.Open(groupCtx, fabric.Config{Keys: keys, Seeds: []string{sink.Addr()}})
			if err != nil {
				return err
			}
			defer site.Close()
			return site.Publish(groupCtx, "rows", &rows.Source{First: int64(i), Step: int64(sources), More: rows.Count(each)})
		})
	}
	group.Go(func() error {
		merged, err := sink.Subscribe(groupCtx, "rows", fabric.Sources(sources), fabric.OrderedBy("time"))
		if err != nil {
			return err
		}
		defer merged.Release()
		got, err := rows.Check(merged)
		if err != nil {
			return err
		}
		if got != int64(sources)*each {
			return fmt.Errorf("%d rows arrived of %d", got, int64(sources)*each)
		}
		return merged.Commit(groupCtx)
	})
	return group.Wait()
}
