// Package sweep holds a congestion controller to the default's targets in the
// simulator: efficiency over a grid of paths, and conduct as a neighbour.
package sweep

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// ErrMissed is returned when a scenario misses its target.
var ErrMissed = errors.New("targets missed")

// A scenario is one experiment, whose figures are each held to a bound.
type scenario struct {
	name string
	run  func(*lab) []figure
}

type figure struct {
	name      string
	value     float64
	low, high float64
}

func atLeast(name string, value, bound float64) figure { return figure{name, value, bound, 1e9} }
func atMost(name string, value, bound float64) figure  { return figure{name, value, -1e9, bound} }
func reported(name string, value float64) figure       { return figure{name, value, -1e9, 1e9} }

func (f figure) met() bool { return f.value >= f.low && f.value <= f.high }

// Run runs the scenarios that args select and prints a line for each.
func Run(ctx context.Context, args []string, out io.Writer) error {
	flags := flag.NewFlagSet("sweep", flag.ContinueOnError)
	flags.SetOutput(out)
	pattern := flags.String("run", "", "run only the scenarios whose names match this `regexp`")
	name := flags.String("cc", "daimd", "the `controller` under test")
	seed := flags.Uint64("seed", 1, "seed of the simulator")
	bunch := flags.Duration("bunch", 500*time.Microsecond, "the bottleneck delivers packets together this often")
	jitter := flags.Duration("jitter", 0, "the hosts' timers fire up to this late")
	trace := flags.Duration("trace", 0, "print each flow's rate and the queue this often")
	if err := flags.Parse(args); err != nil {
		return err
	}
	selected, err := regexp.Compile(*pattern)
	if err != nil {
		return fmt.Errorf("-run: %w", err)
	}
	controller, err := cc.Named(*name, 0)
	if err != nil {
		return fmt.Errorf("-cc: %w", err)
	}
	scenarios := slices.DeleteFunc(slices.Concat(grid(), between(*seed), neighbours(), unsteady(), radios(*seed)), func(s scenario) bool { return !selected.MatchString(s.name) })
	if len(scenarios) == 0 {
		return fmt.Errorf("-run %q matches no scenario; names look like grid/1.00Gbps/100ms/q0.05/loss2%% or fair/", *pattern)
	}

	fmt.Fprintf(out, "Simulated: %s, seed %d. Use is goodput over the most that the link can carry.\n", *name, *seed)
	var ranges summary
	missed := 0
	for _, s := range scenarios {
		if err := ctx.Err(); err != nil {
			return err
		}
		figures := s.run(&lab{seed: *seed, controller: controller, bunch: *bunch, jitter: *jitter, trace: *trace, out: out})
		fmt.Fprintf(out, "%-44s", s.name)
		group, _, _ := strings.Cut(s.name, "/")
		for _, f := range figures {
			fmt.Fprintf(out, "  %s %.3f", f.name, f.value)
			ranges.add(group+" "+f.name, f.value)
		}
		if slices.ContainsFunc(figures, func(f figure) bool { return !f.met() }) {
			fmt.Fprint(out, "  MISSED")
			missed++
		}
		fmt.Fprintln(out)
	}
	ranges.print(out)
	if missed > 0 {
		return fmt.Errorf("%w in %d of %d scenarios", ErrMissed, missed, len(scenarios))
	}
	return nil
}

// A summary gathers the values of each kind of figure.
type summary struct {
	names  []string
	values map[string][]float64
}

func (s *summary) add(name string, value float64) {
	if s.values == nil {
		s.values = map[string][]float64{}
	}
	if s.values[name] == nil {
		s.names = append(s.names, name)
	}
	s.values[name] = append(s.values[name], value)
}

func (s *summary) print(out io.Writer) {
	fmt.Fprintf(out, "\n%-24s %5s %8s %8s %8s %8s %8s %8s\n", "", "runs", "least", "5%", "median", "mean", "95%", "most")
	for _, name := range s.names {
		v := slices.Sorted(slices.Values(s.values[name]))
		var sum float64
		for _, value := range v {
			sum += value
		}
		last, tail := len(v)-1, len(v)/20
		fmt.Fprintf(out, "%-24s %5d %8.3f %8.3f %8.3f %8.3f %8.3f %8.3f\n", name, len(v), v[0], v[tail], v[len(v)/2], sum/float64(len(v)), v[last-tail], v[last])
	}
}
