package main

import (
	"errors"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/braid-fabric/braid/connector/file"
)

func registerReading(cmd *cobra.Command, o *file.Source) {
	section(cmd.Flags(), sectionInput, func(set *pflag.FlagSet) {
		set.BoolVar(&o.Follow, "follow", false, "keep reading as a text file grows, like tail -f")
		set.StringVar(&o.Delimiter, "delimiter", "", "the `CHAR` between cells, or tab; by default it is detected")
		set.StringVar(&o.Encoding, "encoding", "", "the text encoding, by `NAME`, as in windows-1252")
		set.StringArrayVar(&o.Nulls, "null", nil, "read `WORD` as null; repeatable")
		set.StringArrayVar(&o.Types, "type", nil, "give a column its type: `COL=TYPE`; repeatable")
		set.StringVar(&o.Decimal, "decimal", "", "the decimal `MARK`: . or ,")
		set.StringVar(&o.TimeFormat, "time-format", "", "the `FORMAT` of dates and times, as in %d/%m/%Y")
		set.StringVar(&o.TimeZone, "time-zone", "", "the `ZONE` of times that name none, as in UTC or Europe/Paris")
		parsedVar(set, &o.Skip, "skip", "", parseSkip, "skip `N` lines above the header; by default a title is detected")
		set.BoolVar(&o.NoHeader, "no-header", false, "the first line is data")
	})
}

func parseSkip(text string) (*int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		return nil, errors.New("it must be a whole number, 0 or more")
	}
	return &n, nil
}

// outputFlags are the settings of one output. Its sink's path may also name a stream.
type outputFlags struct {
	sink   file.Sink
	flight flightFlags
}

func (f *outputFlags) registerPath(cmd *cobra.Command) {
	section(cmd.Flags(), sectionOutput, func(set *pflag.FlagSet) {
		set.StringVarP(&f.sink.Path, "output", "o", "", "write to `FILE`, which appears only when whole, or to the stream @NAME, or to flight://HOST:PORT; the default is stdout")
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
