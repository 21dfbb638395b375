package operators

import (
	"context"
	"fmt"
	"io"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

// A growing is a command whose inputs come in any size.
type growing struct {
	name, command string
	join          func(rows int64, text bool) Join
}

// Growth runs each operator on some rows and on ten times as many.
func Growth(ctx context.Context, args []string, out io.Writer) error {
	timed := func(flags ...string) func(int64, bool) Join {
		return func(rows int64, text bool) Join {
			j := asOf(rows, text)
			j.flags, j.clause = append([]string{"--on", "k", "--time", "t"}, flags...), ""
			return j
		}
	}
	return grow(ctx, "growth", args, out, []growing{
		{"merge", "merge", func(rows int64, text bool) Join {
			j := sorted(rows, text)
			j.flags, j.clause = []string{"--on", "k"}, ""
			return j
		}},
		{"sorted", "join", sorted},
		{"as-of backward", "join", timed("--asof", "backward")},
		{"as-of nearest", "join", timed("--asof", "nearest")},
		{"interval", "join", timed("--between=-5000,5000")},
		{"window", "join", timed("--window", "10000")},
	})
}

// Spill is Growth for hash joins, which must spill to keep the budget.
func Spill(ctx context.Context, args []string, out io.Writer) error {
	return grow(ctx, "spill", args, out, []growing{
		{"with a tenth as many rows, which spills only at 10×", "join", hash},
		{"with as many rows, which spills at both sizes", "join", func(rows int64, text bool) Join { return hashWith(rows, rows, text) }},
	})
}

func grow(ctx context.Context, name string, args []string, out io.Writer, cases []growing) error {
	const rows, memory = 2e6, "64MiB"
	b, err := newBench(ctx, name, args)
	if err != nil {
		return err
	}
	defer b.close()
	fmt.Fprintf(out, "### %s: 2M and 20M left rows, --memory %s\n\nMedian of %d.\n\n", name, memory, b.options.Repeats)
	fmt.Fprint(out, "| | Seconds, 1× | Seconds, 10× | Ratio | Peak MiB, 1× | Peak MiB, 10× |\n| --- | ---: | ---: | ---: | ---: | ---: |\n")
	for _, c := range cases {
		var took, peak [2]float64
		for i, n := range []int64{rows, 10 * rows} {
			if took[i], peak[i], err = b.measure(ctx, c.command, c.join(n, false), memory); err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
		}
		fmt.Fprintf(out, "| %s | %.2f | %.2f | %.1f | %.0f | %.0f |\n", c.name, took[0], took[1], took[1]/took[0], peak[0], peak[1])
	}
	fmt.Fprintln(out)
	return nil
}

// measure returns a command's median seconds and peak. It checks the result if the join has a clause in SQL.
func (b *bench) measure(ctx context.Context, name string, j Join, memory string) (took, peak float64, _ error) {
	command, err := b.writeTables(j, name)
	if err != nil {
		return 0, 0, err
	}
	if command = append(command, "--memory", memory); j.clause != "" {
		sums, err := b.braidSums(ctx, command)
		if err == nil {
			err = b.checkSums(ctx, fmt.Sprintf("WITH l AS (%s), r AS (%s) %s", j.left.query(), j.right.query(), j.sums()), sums)
		}
		if err != nil {
			return 0, 0, err
		}
	}
	var times, peaks []float64
	for range b.options.Repeats {
		result, err := b.timeBraid(ctx, command)
		if err != nil {
			return 0, 0, err
		}
		times, peaks = append(times, result[seconds]), append(peaks, result[peakMemory])
	}
	return harness.Median(times), harness.Median(peaks), nil
}
