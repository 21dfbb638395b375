// Package harness runs contenders in turn, repeatedly, and prints their
// medians, spreads and ratios as Markdown.
package harness

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Options are the flags that the workloads share.
type Options struct {
	Repeats  int
	Duration time.Duration
	Peers    []string
	// Plots is a folder for charts, or empty for none.
	Plots string
}

// Flags returns a flag set that fills o, whose fields are the defaults.
func (o *Options) Flags(workload string) *flag.FlagSet {
	flags := flag.NewFlagSet(workload, flag.ContinueOnError)
	flags.IntVar(&o.Repeats, "repeats", o.Repeats, "runs of each contender")
	flags.DurationVar(&o.Duration, "duration", o.Duration, "length of a run, where it has a fixed one")
	flags.StringVar(&o.Plots, "plots", "", "folder for charts, where the workload has any")
	flags.Func("peers", "contenders to run, with commas between (default all)", func(list string) error {
		o.Peers = strings.Split(list, ",")
		return nil
	})
	return flags
}

// ErrGaveUp is for a trial to wrap when a contender is too slow to wait for.
// Unless the contender is Braid, that is a result and not a failure.
var ErrGaveUp = errors.New("not finished")

// A Result is the figures of one run, by column title.
type Result map[string]float64

// A Column is one figure in a table.
type Column struct {
	Title    string
	Decimals int
}

// A Comparison is one table. Its first contender is Braid, and its first
// column is the one for which ratios are given.
type Comparison struct {
	Title      string
	Contenders []string
	Columns    []Column
	// Trial makes one run. All contenders get the same seed in one round.
	Trial func(ctx context.Context, contender string, seed uint64) (Result, error)
}

// Run runs every contender once in each round, so that a change in the
// machine's mood meets them all, and prints the table. A contender that fails
// is shown as failed, and the first such error is returned.
func (c Comparison) Run(ctx context.Context, o Options, out io.Writer) error {
	if o.Repeats < 1 {
		return fmt.Errorf("-repeats %d: at least one run is needed", o.Repeats)
	}
	names := slices.DeleteFunc(slices.Clone(c.Contenders), func(name string) bool {
		return o.Peers != nil && !slices.Contains(o.Peers, name)
	})
	if len(names) == 0 {
		return fmt.Errorf("-peers names none of %s", strings.Join(c.Contenders, ", "))
	}
	results, failed := map[string][]Result{}, map[string]string{}
	var firstErr error
	for round := range o.Repeats {
		for i := range names {
			name := names[(i+round)%len(names)]
			if failed[name] != "" {
				continue
			}
			r, err := c.Trial(ctx, name, uint64(round+1))
			if ctx.Err() != nil {
				return ctx.Err()
			}
			if errors.Is(err, ErrGaveUp) && name != c.Contenders[0] {
				failed[name] = err.Error()
				continue
			}
			if err != nil {
				fmt.Fprintf(os.Stderr, "  %s failed: %v\n", name, err)
				failed[name] = "failed"
				if firstErr == nil {
					firstErr = fmt.Errorf("%s: %w", name, err)
				}
				continue
			}
			fmt.Fprintf(os.Stderr, "  %d/%d %s: %.*f %s\n", round+1, o.Repeats, name, c.Columns[0].Decimals, r[c.Columns[0].Title], c.Columns[0].Title)
			results[name] = append(results[name], r)
		}
	}
	c.print(out, o, names, results, failed)
	return firstErr
}

func (c Comparison) print(out io.Writer, o Options, names []string, results map[string][]Result, failed map[string]string) {
	ratios := len(names) > 1 && names[0] == c.Contenders[0] && failed[names[0]] == ""
	header := []string{""}
	for i, column := range c.Columns {
		header = append(header, column.Title)
		if i == 0 && ratios {
			header = append(header, names[0]+" ÷ this")
		}
	}
	fmt.Fprintf(out, "### %s\n\nMedian of %d (least–most).\n\n", c.Title, o.Repeats)
	fmt.Fprintf(out, "| %s |\n| --- |%s\n", strings.Join(header, " | "), strings.Repeat(" ---: |", len(header)-1))
	for _, name := range names {
		if failed[name] != "" {
			fmt.Fprintf(out, "| %s | %s |%s\n", name, failed[name], strings.Repeat(" |", len(header)-2))
			continue
		}
		row := []string{name}
		for i, column := range c.Columns {
			values := figures(results[name], column)
			row = append(row, column.format(values))
			if i == 0 && ratios {
				row = append(row, fmt.Sprintf("%.2f", Median(figures(results[names[0]], column))/Median(values)))
			}
		}
		fmt.Fprintf(out, "| %s |\n", strings.Join(row, " | "))
	}
	fmt.Fprintln(out)
}

func figures(results []Result, c Column) []float64 {
	var values []float64
	for _, r := range results {
		if v, ok := r[c.Title]; ok {
			values = append(values, v)
		}
	}
	return values
}

func (c Column) format(values []float64) string {
	if len(values) == 0 {
		return ""
	}
	text := func(v float64) string { return strconv.FormatFloat(v, 'f', c.Decimals, 64) }
	least, most := text(slices.Min(values)), text(slices.Max(values))
	if least == most {
		return least
	}
	return fmt.Sprintf("%s (%s–%s)", text(Median(values)), least, most)
}

// Median returns the middle value, or NaN if there are none.
func Median(values []float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
