package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/join"
)

func (a *app) aggregateCommand() *cobra.Command {
	var flags sinkFlags
	var aggregate aggregateFlags
	cmd := &cobra.Command{
		Use:   "aggregate INPUT... --agg 'NAME = FUNCTION(EXPR)'",
		Short: "Summarize rows by group and by time window",
		Long: `Writes one row for each value of the --by columns, and with --time and --every for each
window too. The functions are count, sum, avg, min, max, stddev, first and last.

Windows need inputs ordered by --time, or --sort. Each is written once the input's time
has passed it. The result is ordered by the window's start, and then by --by.` + inputHelp,
		Example: `  braid aggregate flights.parquet --by origin --agg 'flights = count(*)' --agg 'delay = avg(dep_delay)'
  braid aggregate @readings:any --by instrument --time time --every 1m --lateness 10s --agg 'mean = avg(level)'`,
		Args: atLeast(1, "an INPUT: a file, - or @NAME"),
		RunE: func(cmd *cobra.Command, args []string) error {
			go prepareHeap() // Another core is idle while the job is planned.
			return a.runSink(cmd, args, &flags, &aggregate)
		},
	}
	aggregate.register(cmd)
	flags.register(cmd)
	cmd.Flags().Lookup("partition").Usage = "take share `I/N` of the --by groups, counted from 0"
	return cmd
}

type aggregateFlags struct {
	aggregate job.Aggregate
	orderFlags
}

func (f *aggregateFlags) register(cmd *cobra.Command) {
	own, a := cmd.Flags(), &f.aggregate
	own.StringArrayVar(&a.Agg, "agg", nil, "a column of the result: `'NAME = FUNCTION(EXPR)'`, or 'NAME = count(*)'; repeatable")
	own.StringSliceVar(&a.By, "by", nil, "write one row for each value of `COLS`")
	own.StringVar(&a.Time, "time", "", "the time `COL` for --every, which then holds the window's start")
	parsedVar(own, &a.Every, "every", "", optional(join.ParseSpan), "write rows for each window of `D`, counted from the epoch")
	f.orderFlags.register(cmd)
}

func (f *aggregateFlags) needsOrder() bool { return f.aggregate.Time != "" }
func (f *aggregateFlags) sorts(int) bool   { return true }

func (f *aggregateFlags) gathers(args []string) bool {
	return !f.needsOrder() || (&mergeFlags{orderFlags: f.orderFlags}).gathers(args)
}

func (f *aggregateFlags) stage(inputs []job.Table, late connector.Sink) job.Table {
	f.aggregate.Inputs, f.aggregate.Order, f.aggregate.LateOutput = inputs, f.order, late
	return &f.aggregate
}

// follows reports whether a followed file keeps a table from ending. It refuses an aggregate that would wait for that end.
func (m *assembly) follows(table job.Table) (follows bool, _ error) {
	var inputs []job.Table
	switch t := table.(type) {
	case *job.Input:
		return slices.Contains(m.followed, t), nil
	case *job.Concat:
		inputs = t.Inputs
	case *job.Merge:
		inputs = t.Inputs
	case *job.Aggregate:
		inputs = t.Inputs
	case *job.Join:
		if inputs = t.Inputs; t.Lookup {
			inputs = inputs[:1]
		}
	}
	for _, input := range inputs {
		own, err := m.follows(input)
		if follows = follows || own; err != nil {
			return false, err
		}
	}
	if a, ok := table.(*job.Aggregate); ok && follows && a.Every == nil {
		return false, &job.Error{Table: a, Err: usagef("with `follow` the input never ends, so an aggregate without windows would never give a row; add `time` and `every`")}
	}
	return follows, nil
}
