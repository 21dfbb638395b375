// Package group measures group control in the simulator.
package group

import (
	"context"
	"flag"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/bench/internal/plot"
	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/rig/groupsim"
	"github.com/braid-fabric/braid/transport/cc"
)

// Run prints how soon shares settle after a change, and how a crowd of sources fares.
func Run(ctx context.Context, args []string, out io.Writer) error {
	setting := groupsim.FanIn()
	flags := flag.NewFlagSet("group", flag.ContinueOnError)
	seeds := flags.Int("repeats", 5, "seeds for each change")
	mbps := flags.Float64("rate", float64(setting.Rate/cc.Mbps), "the sink's link for the changes, in Mb/s")
	flags.DurationVar(&setting.Queue, "queue", setting.Queue, "the sink's queue")
	flags.DurationVar(&setting.RTTs[2], "far", setting.RTTs[2], "the farthest source's round trip")
	flags.Float64Var(&setting.FarLoss, "loss", 0, "random loss on its path, for the changes")
	crowd := flags.Int("crowd", 256, "sources in the crowd, or 0 to leave it out")
	plots := flags.String("plots", "", "folder for the chart")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if setting.Rate = cc.Rate(*mbps) * cc.Mbps; *seeds < 1 || setting.Rate < cc.Mbps || setting.RTTs[2] < setting.RTTs[1] {
		return fmt.Errorf("-repeats and -rate must be at least 1, and -far at least %v", setting.RTTs[1])
	}
	changes(ctx, out, setting, *seeds)
	if *crowd > 0 {
		crowds(ctx, out, setting, *crowd)
	}
	if *plots == "" || ctx.Err() != nil {
		return ctx.Err()
	}
	return plot.Save(filepath.Join(*plots, "group-control.svg"),
		chart("With group control (simulated)", setting, groupcc.Progress()),
		chart("With --group off (simulated)", setting, groupcc.Off()))
}

func changes(ctx context.Context, out io.Writer, setting groupsim.Setting, seeds int) {
	fmt.Fprintf(out, "### group: settling on a %v link with round trips of %v (simulated)\n\nMedian of %d seeds (worst).\n\n", setting.Rate, setting.RTTs, seeds)
	fmt.Fprintln(out, "| Change | Round trips to settle | Later ripple, % | Queue drops | Ripple with `--group off`, % |\n| --- | ---: | ---: | ---: | ---: |")
	for _, change := range groupsim.Changes() {
		var settled, ripple, drops, rippleOff []float64
		for seed := range uint64(seeds) {
			if ctx.Err() != nil {
				return
			}
			setting.Seed, setting.Policy = seed, groupcc.Progress()
			o := change.Run(setting)
			settled, ripple, drops = append(settled, o.Settled), append(ripple, 100*o.Ripple), append(drops, float64(o.Drops))
			setting.Policy = groupcc.Off()
			rippleOff = append(rippleOff, 100*change.Run(setting).Ripple)
		}
		fmt.Fprintf(out, "| %s | %s | %s | %s | %s |\n", change.Name, cell(settled, 1), cell(ripple, 1), cell(drops, 0), cell(rippleOff, 0))
	}
	fmt.Fprintln(out)
}

func cell(values []float64, decimals int) string {
	text := func(v float64) string {
		if math.IsInf(v, 1) {
			return "never"
		}
		return fmt.Sprintf("%.*f", decimals, v)
	}
	return fmt.Sprintf("%s (%s)", text(harness.Median(values)), text(slices.Max(values)))
}

func crowds(ctx context.Context, out io.Writer, setting groupsim.Setting, sources int) {
	const lasts = 10 * time.Second
	setting.Rate = 10 * cc.Gbps
	fmt.Fprintf(out, "### group: %d sources at %v to %v into %v, for %v (simulated)\n\n", sources, setting.RTTs[0], setting.RTTs[2], setting.Rate, lasts)
	fmt.Fprintln(out, "| Start | Policy | Use, % | Jain's index | Loss, % |\n| --- | --- | ---: | ---: | ---: |")
	for _, start := range []struct {
		name    string
		stagger time.Duration
	}{{"all at once", 0}, {"over 2 s", 2 * time.Second}} {
		for _, setting.Policy = range []groupcc.Policy{groupcc.Fair(), groupcc.Off()} {
			if ctx.Err() != nil {
				return
			}
			o := groupsim.Crowd{Sources: sources, Stagger: start.stagger, Lasts: lasts}.Run(setting)
			fmt.Fprintf(out, "| %s | %v | %.1f | %.4f | %.3f |\n", start.name, setting.Policy, 100*o.Use, o.Jain, 100*o.Loss)
		}
	}
	fmt.Fprintln(out)
}

// chart follows a join whose densities turn round midway.
func chart(title string, setting groupsim.Setting, policy groupcc.Policy) plot.Chart {
	setting.Policy = policy
	o := groupsim.Change{Before: [3]float64{1, 2, 8}, After: [3]float64{8, 2, 1}, Ordered: true}.Run(setting)
	c := plot.Chart{Title: title, XLabel: fmt.Sprintf("Seconds; at %.1f the densities go from 1:2:8 to 8:2:1", o.At.Seconds()), YLabel: "Mb/s arriving"}
	step := setting.RTTs[2] / 2
	for _, src := range o.Sources {
		s := plot.Series{Name: fmt.Sprintf("%v away", src.RTT)}
		for at := 2 * step; at <= o.Sink.Now(); at += step {
			s.X, s.Y = append(s.X, (at-step).Seconds()), append(s.Y, float64(src.Rate(at-2*step, at)/cc.Mbps))
		}
		c.Series = append(c.Series, s)
	}
	return c
}
