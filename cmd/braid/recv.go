package main

import (
	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/job"
)

var inputHelp = `

An INPUT is a file, a folder, a quoted pattern such as 'logs/*.csv', or - for stdin.
Or it is a stream: @NAME with one source, @NAME:N with N, or @NAME:any with sources
that come and go. With only files, no socket is opened. A sink without --seed
listens on ` + defaultAddress + "."

func (a *app) recvCommand() *cobra.Command {
	var flags sinkFlags
	var concat concatFlags
	var on []string
	cmd := &cobra.Command{
		Use:     "recv INPUT...",
		Aliases: []string{"cat"},
		Short:   "Write all rows of all inputs",
		Long:    "Writes all rows of all inputs: files in the order given, and streams as their rows\narrive. Columns are matched by name." + inputHelp,
		Example: `  braid recv @readings:12 --source-column site -o readings.parquet
  braid cat planes.csv -o planes.parquet`,
		Args: atLeast(1, "an INPUT: a file, - or @NAME"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if flags.partition.On = on; len(on) > 0 && flags.partition.Count == 0 {
				return usagef("recv takes --on only with --partition; to put rows in order, use merge")
			}
			return a.runSink(cmd, args, &flags, &concat)
		},
	}
	concat.register(cmd)
	cmd.Flags().StringSliceVar(&on, "on", nil, "the key `COLS` for --partition")
	flags.register(cmd)
	return cmd
}

func registerSourceColumn(cmd *cobra.Command, name *string) {
	cmd.Flags().StringVar(name, "source-column", "", "add a column `NAME` with each row's origin")
}

type concatFlags struct{ concat job.Concat }

func (f *concatFlags) register(cmd *cobra.Command) { registerSourceColumn(cmd, &f.concat.SourceColumn) }
func (f *concatFlags) latePath() string            { return "" }
func (f *concatFlags) needsOrder() bool            { return false }
func (f *concatFlags) gathers([]string) bool       { return true }
func (f *concatFlags) sorts(int) bool              { return true }

func (f *concatFlags) stage(inputs []job.Table, _ connector.Sink) job.Table {
	f.concat.Inputs = inputs
	return &f.concat
}
