// Package papers repeats the experiments of the UDT, LTCP and PLUT papers on
// Braid's protocol core in the simulator, and prints each paper's figures
// beside ours.
package papers

import (
	"context"
	"flag"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/bench/internal/plot"
)

// An experiment is one table or figure of a paper.
type experiment struct {
	name, title string
	run         func(lab) result
}

var experiments = []experiment{
	{"staggered", "DAIMD Table 1: four staggered flows", staggered},
	{"bottlenecks", "DAIMD Table 2: two bottlenecks", twoBottlenecks},
	{"five-rtts", "DAIMD Figure 10: five round trips", fiveRTTs},
	{"ten-flows", "DAIMD Table 4: ten flows against RTT", tenFlows},
	{"climb", "DAIMD section III: the climb to 90%", climb},
	{"layers", "LTCP Figure 2: speed-up over TCP", layers},
	{"goodput", "LTCP Figure 7: goodput and loss", goodputAndLoss},
	{"fairness", "LTCP Figure 8: fairness", ltcpFairness},
	{"rtt-bias", "LTCP Figure 13: RTT unfairness", rttBias},
	{"dedicated", "PLUT Figure 13 and Table I: dedicated links", dedicated},
	{"receiver", "PLUT Figure 5: the receiver as the bottleneck", slowReceiver},
}

// Run runs the experiments named in args, or all of them, and writes Markdown tables to out.
func Run(ctx context.Context, args []string, out io.Writer) error {
	var names []string
	for _, e := range experiments {
		names = append(names, e.name)
	}
	flags := flag.NewFlagSet("papers", flag.ContinueOnError)
	flags.SetOutput(out)
	short := flags.Bool("short", false, "run the scaled-down versions that the tests use")
	warning := flags.Bool("delay-warning", false, "run the DAIMD paper's experiments with udt-delay in place of udt")
	seed := flags.Uint64("seed", 1, "the simulator's seed")
	plots := flags.String("plots", "", "write SVG plots to this `folder`")
	flags.Usage = func() {
		fmt.Fprintf(out, "usage: papers [flags] [%s]...\n", strings.Join(names, "|"))
		flags.PrintDefaults()
	}
	if err := flags.Parse(args); err != nil {
		return err
	}
	for _, name := range flags.Args() {
		if !slices.Contains(names, name) {
			return fmt.Errorf("unknown experiment %q: after any flags, choose from %s", name, strings.Join(names, ", "))
		}
	}
	l := lab{ctx: ctx, seed: *seed, short: *short, udt: "udt"}
	if *warning {
		l.udt = "udt-delay"
	}

	for _, e := range experiments {
		if flags.NArg() > 0 && !slices.Contains(flags.Args(), e.name) {
			continue
		}
		r := e.run(l)
		if err := ctx.Err(); err != nil {
			return err
		}
		fmt.Fprintf(out, "### %s (simulated)\n\n%s\n", e.title, r.markdown())
		if *plots != "" {
			if err := plot.Save(filepath.Join(*plots, "papers-"+e.name+".svg"), r.charts...); err != nil {
				return err
			}
		}
	}
	return nil
}
