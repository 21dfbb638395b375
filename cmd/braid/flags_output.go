package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/braid-fabric/braid/connector/file"
)

// outputFlags are the settings of one output. Its sink's path may also name a stream.
type outputFlags struct {
	sink   file.Sink
	flight flightFlags
}

func (f *outputFlags) registerPath(cmd *cobra.Command) {
	section(cmd.Flags(), sectionOutput, func(set *pflag.FlagSet) {
		set.StringVarP(&f.sink.Path, "output", "o", "", "write to `FILE`, which appears only when whole, or to partitions as in lake/day={time:%F}/site={site}/part.parquet, or to the stream @NAME, or to flight://HOST:PORT; the default is stdout")
	})
}

func (f *outputFlags) register(cmd *cobra.Command) {
	o := &f.sink
	section(cmd.Flags(), sectionOutput, func(set *pflag.FlagSet) {
		parsedVar(set, &o.Format, "format", "", file.ParseFormat, "write `FORMAT`: csv, tsv, jsonl, parquet, arrow or arrows; by extension, else csv")
		set.BoolVar(&o.SpreadsheetSafe, "spreadsheet-safe", false, "keep a spreadsheet from running text cells as formulas")
		set.StringVar(&o.TimeUnit, "time-unit", "", "write all timestamps in Parquet in `UNIT`: ms, us or ns; Spark reads no ns")
		set.BoolVar(&o.NoDeltaEncoding, "no-delta-encoding", false, "write larger Parquet that older readers can open, such as Spark before 3.3")
		parsedVar(set, &o.RollSize, "roll-size", "", parseSize, "start a new numbered file at each `SIZE`")
		parsedVar(set, &o.RollEvery, "roll-every", "", parsePositiveDuration, "start a new numbered file every `D`")
	})
	complete(cmd, "format", "csv", "tsv", "jsonl", "parquet", "arrow", "arrows")
	complete(cmd, "time-unit", "ms", "us", "ns")
	f.flight.register(cmd)
	f.flight.registerResult(cmd)
}
