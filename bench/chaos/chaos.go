// Package chaos holds the long proofs: many seeded runs of real processes under
// faults, and a soak.
package chaos

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/internal/rig/chaos"
)

// Run runs many seeds, and fails if any breaks a guarantee.
func Run(ctx context.Context, args []string, out io.Writer) error {
	flags := flag.NewFlagSet("chaos", flag.ContinueOnError)
	runs := flags.Uint64("runs", 200, "how many seeds to run")
	first := flags.Uint64("seed", 1, "the first seed")
	parallel := flags.Int("parallel", 8, "how many to run at once; they mostly wait")
	durable := flags.Bool("state", false, "run jobs with state, whose processes are killed and must go on")
	if err := flags.Parse(args); err != nil {
		return err
	}
	scratch, err := harness.NewScratch(ctx)
	if err != nil {
		return err
	}
	defer scratch.Close()

	run := chaos.Run
	if *durable {
		run = chaos.RunDurable
	}
	var (
		mu                                  sync.Mutex
		completed, failed, broken, repeated int
		struck                              = map[chaos.Kind]int{}
		group                               errgroup.Group
	)
	group.SetLimit(max(*parallel, 1))
	for seed := *first; seed < *first+*runs && ctx.Err() == nil; seed++ {
		group.Go(func() error {
			outcome, err := run(ctx, scratch.Braid, seed)
			mu.Lock()
			defer mu.Unlock()
			for _, kind := range outcome.Struck {
				struck[kind]++
			}
			if outcome.Repeated {
				repeated++
			}
			switch {
			case ctx.Err() != nil:
			case err != nil:
				broken++
				fmt.Fprintln(os.Stderr, err)
			case outcome.Completed:
				completed++
			default:
				failed++
			}
			return nil
		})
	}
	_ = group.Wait()

	fmt.Fprintf(out, "### chaos: %d runs from seed %d\n\n| Outcome | Runs |\n| --- | --- |\n", completed+failed+broken, *first)
	fmt.Fprintf(out, "| Output equal to the oracle's | %d |\n| Failed in the open, with no wrong output | %d |\n| Broke a guarantee | %d |\n\n", completed, failed, broken)
	if repeated > 0 {
		fmt.Fprintf(out, "%d ran out of a short timeout, and were made again with a long one.\n\n", repeated)
	}
	fmt.Fprint(out, "| Fault | Times |\n| --- | --- |\n")
	for _, kind := range slices.Sorted(maps.Keys(struck)) {
		fmt.Fprintf(out, "| %s | %d |\n", kind, struck[kind])
	}
	fmt.Fprintln(out)
	if broken > 0 {
		return errors.New("a guarantee was broken; repeat a run with -seed N -runs 1")
	}
	return ctx.Err()
}
