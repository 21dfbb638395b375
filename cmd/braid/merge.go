package main

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/join"
)

func (a *app) mergeCommand() *cobra.Command {
	var flags sinkFlags
	var order orderFlags
	var sourceColumn string
	cmd := &cobra.Command{
		Use:   "merge INPUT... --on COLS",
		Short: "Merge ordered inputs into one ordered output",
		Long: `Merges inputs that are each ordered by the --on columns. Order is checked. Ties
go by input position, then source name, then row order.` + inputHelp,
		Example: `  braid merge @weather:3 --on time -o weather.parquet
  braid merge a.csv b.csv --on time --lateness 5s --late-output late.csv`,
		Args: atLeast(1, "an INPUT: a file, - or @NAME"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(flags.on) == 0 {
				return usagef("merge needs --on, the columns by which the inputs are ordered")
			}
			return a.runSink(cmd, args, &flags, plan{
				order:  func(position int) []string { return sideOf(position, flags.on...) },
				passes: func(int) bool { return false },
				build: func(inputs [][]array.RecordReader, s setting) (array.RecordReader, error) {
					options := slices.Concat(s.options, s.late, order.options(cmd))
					return join.Merge(slices.Concat(inputs...),
						withSourceColumn(sourceColumn, options, join.On(flags.on...), join.Memory(int64(s.memory)))...)
				},
			})
		},
	}
	cmd.Flags().StringSliceVar(&flags.on, "on", nil, "the `COLS` by which the inputs are ordered")
	registerSourceColumn(cmd, &sourceColumn)
	order.register(cmd, &flags.lateOutput)
	flags.register(cmd)
	return cmd
}
