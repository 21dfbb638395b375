package chaos

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/bench/internal/rows"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/rig/badlink"
	"github.com/braid-fabric/braid/internal/rig/chaos"
)

const (
	soakSources = 3
	soakParts   = 5
	// mostGrowth is how far the last part may lie above the second. The first is warm-up.
	mostGrowth = 1.2
)

type soak struct {
	sink   *fabric.Fabric
	link   *badlink.Link
	config fabric.Config
	// over tells the work to finish in good order.
	over       <-chan struct{}
	rows, jobs atomic.Int64
}

// Soak keeps one sink busy with an endless merge and a run of short jobs from
// new nodes, behind a link that keeps failing. It checks every row, and that the
// process's memory, goroutines and descriptors stay flat.
func Soak(ctx context.Context, args []string, out io.Writer) error {
	flags := flag.NewFlagSet("soak", flag.ContinueOnError)
	duration := flags.Duration("duration", 10*time.Minute, "how long to run")
	durable := flags.Bool("state", false, "soak real processes with state, which are restarted, and sources that come and go")
	if err := flags.Parse(args); err != nil {
		return err
	} else if *durable {
		return soakWithState(ctx, *duration, out)
	}
	s := &soak{config: fabric.Config{Keys: []fabric.Key{fabric.NewKey()}, Streams: 2, Memory: 16 << 20}}
	if err := s.open(ctx); err != nil {
		return err
	}
	defer s.link.Close()
	defer s.sink.Close()

	group, ctx := errgroup.WithContext(ctx)
	period, cancel := context.WithTimeout(ctx, *duration)
	defer cancel()
	s.over = period.Done()
	group.Go(func() error { return s.job(ctx, "endless", soakSources, s.endless(*duration)) })
	samples := map[string][]float64{}
	group.Go(func() error {
		for s.pause(500 * time.Millisecond) {
			sample(samples)
			if err := s.job(ctx, "short", 2, rows.Count(10_000)); err != nil {
				return err
			}
		}
		return nil
	})
	group.Go(s.disturb)
	if err := group.Wait(); err != nil {
		return err
	}
	fmt.Fprintf(out, "### soak: %v, %d jobs, %d rows checked\n\n", *duration, s.jobs.Load(), s.rows.Load())
	return flat(samples, out)
}

func soakWithState(ctx context.Context, duration time.Duration, out io.Writer) error {
	scratch, err := harness.NewScratch(ctx)
	if err != nil {
		return err
	}
	defer scratch.Close()
	report, err := chaos.Soak(ctx, scratch.Braid, duration)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "### soak with state: %v, %d restarts, %d sources came and went, %d rows checked, of which %d were late\n\n",
		duration, report.Restarts, report.Visitors, report.Rows, report.LateRows)
	return flat(report.Samples, out)
}

func (s *soak) open(ctx context.Context) (err error) {
	if s.link, err = badlink.New(1); err != nil {
		return err
	}
	var addr netip.AddrPort
	if addr, err = chaos.FreePorts(); err == nil {
		config := s.config
		config.Bind, config.Advertise = addr.String(), s.link.Advertise()
		s.sink, err = fabric.Open(ctx, config)
	}
	if err != nil {
		s.link.Close()
		return err
	}
	s.link.Lead(addr)
	s.config.Seeds = []string{addr.String()}
	return nil
}

func (s *soak) pause(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-s.over:
		return false
	}
}

// endless gives 20,000 rows a second, and the same number in all to each source.
func (*soak) endless(duration time.Duration) func(given int64) int64 {
	const batch, perRow = 500, 50 * time.Microsecond
	start := time.Now()
	return func(given int64) int64 {
		time.Sleep(time.Until(start.Add(time.Duration(given) * perRow)))
		return min(batch, int64(duration/perRow)-given)
	}
}

func (s *soak) job(ctx context.Context, stream string, sources int, more func(int64) int64) error {
	group, groupCtx := errgroup.WithContext(ctx)
	var sent, got atomic.Int64
	for i := range sources {
		group.Go(func() error {
			site, err := fabric.Open(groupCtx, s.config)
			if err != nil {
				return err
			}
			defer site.Close()
			return site.Publish(groupCtx, stream, &rows.Source{First: int64(i), Step: int64(sources), More: func(given int64) int64 {
				n := more(given)
				sent.Add(n)
				return n
			}})
		})
	}
	group.Go(func() error {
		merged, err := s.sink.Subscribe(groupCtx, stream, fabric.Sources(sources), fabric.OrderedBy("time"))
		if err != nil {
			return err
		}
		defer merged.Release()
		n, err := rows.Check(merged)
		if got.Store(n); err != nil {
			return err
		}
		return merged.Commit(groupCtx)
	})
	if err := group.Wait(); err != nil {
		return err
	}
	if sent.Load() != got.Load() {
		return fmt.Errorf("stream %s: %d rows arrived of %d", stream, got.Load(), sent.Load())
	}
	s.jobs.Add(1)
	s.rows.Add(got.Load())
	return nil
}

// disturb changes the sources' addresses, and cuts the link for long enough to
// break every connection, about twice a minute.
func (s *soak) disturb() error {
	for s.link.SetLoss(0.01); s.pause(12 * time.Second); s.link.SetLoss(0.01) {
		s.link.Rebind()
		s.pause(12 * time.Second)
		s.link.SetLoss(1)
		s.pause(6 * time.Second)
	}
	return nil
}

const heap, goroutines, descriptors = "Live heap, MiB", "Goroutines", "Descriptors"

func sample(samples map[string][]float64) {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	samples[heap] = append(samples[heap], float64(stats.HeapAlloc)/(1<<20))
	samples[goroutines] = append(samples[goroutines], float64(runtime.NumGoroutine()))
	open, _ := os.ReadDir("/dev/fd")
	samples[descriptors] = append(samples[descriptors], float64(len(open)))
}

// flat prints the floor and the median of each part of the samples. A leak lifts
// the floor, which does not depend on what the link or the merge happens to hold.
func flat(samples map[string][]float64, out io.Writer) (err error) {
	if len(samples) == 0 {
		return errors.New("the run was too short to tell")
	}
	fmt.Fprint(out, "| Least (median) in each fifth | 1 | 2 | 3 | 4 | 5 |\n| --- | --- | --- | --- | --- | --- |\n")
	for _, name := range slices.Sorted(maps.Keys(samples)) {
		values, size := samples[name], len(samples[name])/soakParts
		if size == 0 {
			return errors.New("the run was too short to tell")
		}
		fmt.Fprintf(out, "| %s |", name)
		var floors [soakParts]float64
		for i := range floors {
			part := values[i*size:][:size]
			floors[i] = slices.Min(part)
			fmt.Fprintf(out, " %.4g (%.4g) |", floors[i], harness.Median(part))
		}
		fmt.Fprintln(out)
		early := floors[1]
		if strings.HasSuffix(name, chaos.StateSize) { // Its floor depends on how near a sample comes to the moment when it is empty.
			early = harness.Median(values[size:][:size])
		}
		if floors[soakParts-1] > mostGrowth*early {
			err = errors.Join(err, fmt.Errorf("%s grew from %.4g to %.4g", name, early, floors[soakParts-1]))
		}
	}
	fmt.Fprintln(out)
	return err
}
