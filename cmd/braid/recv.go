package main

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/join"
)

var inputHelp = `

An INPUT is a file, - for stdin, @NAME for a stream with one source, or @NAME:N
for one with N. With only files, no socket is opened. A sink without --seed
listens on ` + defaultAddress + "."

func (a *app) recvCommand() *cobra.Command {
	var flags sinkFlags
	var sourceColumn string
	cmd := &cobra.Command{
		Use:     "recv INPUT...",
		Aliases: []string{"cat"},
		Short:   "Write all rows of all inputs, in arrival order",
		Long:    "Writes all rows of all inputs, in arrival order. Columns are matched by name." + inputHelp,
		Example: `  braid recv @readings:12 --source-column site -o readings.parquet
  braid cat planes.csv -o planes.parquet`,
		Args: atLeast(1, "an INPUT: a file, - or @NAME"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(flags.on) > 0 && flags.partition.count == 0 {
				return usagef("recv takes --on only with --partition; to put rows in order, use merge")
			}
			return a.runSink(cmd, args, &flags, plan{
				order:  func(int) []string { return nil },
				passes: func(int) bool { return true },
				build: func(inputs [][]array.RecordReader, s setting) (array.RecordReader, error) {
					return join.Concat(slices.Concat(inputs...), withSourceColumn(sourceColumn, s.options, join.Memory(int64(s.memory)))...)
				},
			})
		},
	}
	registerSourceColumn(cmd, &sourceColumn)
	cmd.Flags().StringSliceVar(&flags.on, "on", nil, "the key `COLS` for --partition")
	flags.register(cmd)
	return cmd
}

func registerSourceColumn(cmd *cobra.Command, name *string) {
	cmd.Flags().StringVar(name, "source-column", "", "add a column `NAME` with each row's origin")
}

func withSourceColumn(name string, options []join.Option, more ...join.Option) []join.Option {
	if name != "" {
		more = append(more, join.SourceColumn(name))
	}
	return slices.Concat(options, more)
}
