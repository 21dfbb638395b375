package main

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/job"
)

func (a *app) mergeCommand() *cobra.Command {
	var flags sinkFlags
	var merge mergeFlags
	cmd := &cobra.Command{
		Use:   "merge INPUT... --on COLS",
		Short: "Merge ordered inputs into one ordered output",
		Long: `Merges inputs that are each ordered by the --on columns. Order is checked. Ties
go by input position, then source name, then row order.` + inputHelp,
		Example: `  braid merge @weather:3 --on time -o weather.parquet
  braid merge a.csv b.csv --on time --lateness 5s --late-output late.csv`,
		Args: atLeast(1, "an INPUT: a file, - or @NAME"),
		RunE: func(cmd *cobra.Command, args []string) error { return a.runSink(cmd, args, &flags, &merge) },
	}
	merge.register(cmd)
	flags.register(cmd)
	return cmd
}

type mergeFlags struct {
	merge job.Merge
	orderFlags
}

func (f *mergeFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringSliceVar(&f.merge.On, "on", nil, "the `COLS` by which the inputs are ordered")
	registerSourceColumn(cmd, &f.merge.SourceColumn)
	f.orderFlags.register(cmd)
}

// gathers leaves the files apart where they differ in the names of their keys. A few files also stay apart
// where rows may be late, which is judged for each input, and where they bring their own types. Those
// gain nothing from being understood together, and as inputs of their own they are decoded in parallel.
func (f *mergeFlags) gathers(args []string) bool {
	const few = 32
	renames := slices.ContainsFunc(f.merge.On, func(column string) bool { return strings.Contains(column, "=") })
	exact := f.late == "" && f.order.Lateness == nil && f.order.MaxAhead == nil
	guessed := slices.ContainsFunc(args, func(path string) bool {
		return !slices.Contains([]string{".parquet", ".arrow", ".arrows", ".feather"}, strings.ToLower(filepath.Ext(path)))
	})
	return !renames && (len(args) > few || exact && guessed)
}

func (f *mergeFlags) needsOrder() bool { return true }
func (f *mergeFlags) sorts(int) bool   { return true }

func (f *mergeFlags) stage(inputs []job.Table, late connector.Sink) job.Table {
	f.merge.Inputs, f.merge.Order, f.merge.LateOutput = inputs, f.order, late
	return &f.merge
}
