package main

import (
	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/join"
)

func (a *app) joinCommand() *cobra.Command {
	var flags sinkFlags
	var joining joinFlags
	cmd := &cobra.Command{
		Use:   "join LEFT RIGHT [MORE...]",
		Short: "Join inputs by key or by time",
		Long: `Joins inputs by key or by time:

  --on COLS                      equal keys, in any order
  --on COLS --sorted             equal keys; two or more inputs ordered by COLS
  --time COL --asof DIRECTION    the closest right row
  --time COL --between LO,HI     right rows with left+LO <= right <= left+HI
  --time COL --window D          rows in the same tumbling window

The time joins need inputs ordered by COL, or --sort, and --on restricts them to equal
keys. Put quotes around a pattern, so that its files are one input.` + inputHelp,
		Example: `  braid join @flights @weather:3 --on origin --time time --asof backward -o out.parquet
  braid join flights.parquet planes.csv --on tailnum --how left
  braid join @a @b @c --on event --sorted --how full -o events.arrow`,
		Args: atLeast(2, "two inputs, LEFT and RIGHT"),
		RunE: func(cmd *cobra.Command, args []string) error { return a.runSink(cmd, args, &flags, &joining) },
	}
	joining.register(cmd)
	flags.register(cmd)
	return cmd
}

type joinFlags struct {
	join job.Join
	orderFlags
}

func (f *joinFlags) register(cmd *cobra.Command) {
	own, j := cmd.Flags(), &f.join
	own.StringSliceVar(&j.On, "on", nil, "the key `COLS`; a=b names one that differs between left and right")
	parsedVar(own, &j.How, "how", "", optional(join.ParseKind), "the `KIND` of join: inner, left, right, full, semi or anti (default inner; left for --asof)")
	own.BoolVar(&j.Sorted, "sorted", false, "the inputs are ordered by --on, and then by --time if that is given, so hold almost nothing")
	own.StringVar(&j.Time, "time", "", "the time `COL`: a timestamp, a date or a number")
	parsedVar(own, &j.AsOf, "asof", "", optional(join.ParseSearch), "match the closest right row in `DIRECTION`: backward, forward or nearest")
	parsedVar(own, &j.Tolerance, "tolerance", "", optional(join.ParseSpan), "look at most `D` away for --asof")
	own.BoolVar(&j.Strict, "strict", false, "keep --asof from matching a right row with the same time")
	parsedVar(own, &j.Between, "between", "", optional(parseBetween), "match right rows within `LO,HI` of the left time, as in --between=-90m,30m")
	parsedVar(own, &j.Window, "window", "", optional(join.ParseSpan), "match rows in the same window of `D`, counted from the epoch")
	own.BoolVar(&j.Lookup, "lookup", false, "the right input is a table that seldom changes, in any order; never wait for it after the start")
	own.BoolVar(&j.NullsEqual, "nulls-equal", false, "let null keys match each other")
	f.orderFlags.register(cmd)
	complete(cmd, "how", "inner", "left", "right", "full", "semi", "anti")
	complete(cmd, "asof", "backward", "forward", "nearest")
}

func (f *joinFlags) needsOrder() bool      { return f.join.Sorted || f.join.Time != "" }
func (f *joinFlags) gathers([]string) bool { return false }
func (f *joinFlags) sorts(place int) bool  { return place == 0 || !f.join.Lookup }

func (f *joinFlags) stage(inputs []job.Table, late connector.Sink) job.Table {
	f.join.Inputs, f.join.Order, f.join.LateOutput = inputs, f.order, late
	return &f.join
}
