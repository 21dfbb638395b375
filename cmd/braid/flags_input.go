package main

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/job"
)

// inputFlags are the settings of one input, or those that a command gives to all of its inputs.
type inputFlags struct {
	read    file.Source
	badRows string
	// input has all but the origin of the rows.
	input job.Input
}

// registerReading adds what any command takes that reads files.
func (f *inputFlags) registerReading(cmd *cobra.Command) {
	o := &f.read
	section(cmd.Flags(), sectionInputs, func(set *pflag.FlagSet) {
		set.BoolVar(&f.input.Union, "union", false, "let files and sources lack columns that others have; those are null")
	})
	section(cmd.Flags(), sectionReading, func(set *pflag.FlagSet) {
		set.BoolVar(&o.Follow, "follow", false, "keep reading as a text file grows, like tail -f, and as files appear in a folder")
		set.StringVar(&o.Delimiter, "delimiter", "", "the `CHAR` between cells, or tab; by default it is detected")
		set.StringVar(&o.Quotes, "quotes", "", "read quotes by `RULE`: strict as in RFC 4180, or none if they are only text; by default stray ones are detected")
		set.StringVar(&o.Encoding, "encoding", "", "the text encoding, by `NAME`, as in windows-1252")
		set.StringArrayVar(&o.Nulls, "null", nil, "read `WORD` as null; repeatable")
		set.StringArrayVar(&o.Types, "type", nil, "give a column its type: `COL=TYPE`; repeatable")
		set.StringVar(&o.Decimal, "decimal", "", "the decimal `MARK`: . or ,")
		set.StringVar(&o.TimeFormat, "time-format", "", "the `FORMAT` of dates and times, as in %d/%m/%Y")
		set.StringVar(&o.TimeZone, "time-zone", "", "the `ZONE` of times that name none, as in UTC or Europe/Paris")
		set.StringArrayVar(&o.CombineTime, "combine-time", nil, "make a timestamp of a date and a time, or of year, month and so on: `NAME=COLS`; repeatable")
		parsedVar(set, &o.Skip, "skip", "", parseSkip, "skip `N` lines above the header; by default a title is detected")
		parsedVar(set, &o.SkipAfterHeader, "skip-after-header", "", parseSkip, "leave out `N` rows below the header, such as units")
		set.BoolVar(&o.NoHeader, "no-header", false, "the first line is data")
		set.StringSliceVar(&o.Names, "names", nil, "name the `COLS` of a file that has no header")
		set.StringVar(&f.badRows, "bad-rows", "", "add rows that cannot be read to `FILE`, with their place and reason, and go on")
		set.BoolVar(&o.FixedColumns, "fixed-columns", false, "go on if a followed file or a pipe changes its columns: leave out new ones, and make missing ones null")
	})
}

// registerRows adds what chooses and orders the rows.
func (f *inputFlags) registerRows(cmd *cobra.Command) {
	section(cmd.Flags(), sectionInputs, func(set *pflag.FlagSet) {
		set.StringVar(&f.input.Where, "where", "", "keep only the input rows that meet `EXPR`, as in \"origin = 'JFK' and dep_delay > 60\"")
		set.BoolVar(&f.input.Sort, "sort", false, "put finite inputs into the order that the merge or the join needs")
	})
}

// register adds what an input of a sink takes, but for its columns and its order.
func (f *inputFlags) register(cmd *cobra.Command) {
	f.registerRows(cmd)
	section(cmd.Flags(), sectionInputs, func(set *pflag.FlagSet) {
		parsedVar(set, &f.input.QuietAfter, "quiet-after", "", parsePositiveDuration, "warn when a live source has given no row for `D`, and say when it is back")
		set.StringVar(&f.input.Snapshot, "snapshot", "", "read a served stream's files as they were when 'braid schema' gave `TOKEN`, or fail")
		set.StringSliceVar(&f.input.Expect, "expect", nil, "the `NAMES` of sources that count for --quiet-after even if they never came")
	})
	f.registerReading(cmd)
}

// registerOwn adds all that one input can have for itself, in a job file or through --for.
func (f *inputFlags) registerOwn(cmd *cobra.Command) {
	cmd.Flags().StringSliceVar(&f.input.Columns, "columns", nil, "")
	registerOrder(cmd, &f.input.Order)
	f.register(cmd)
}

// source describes files that are read with these settings.
func (f inputFlags) source(paths []string) file.Source {
	f.read.Paths, f.read.Union = paths, f.input.Union
	return f.read
}

// firstReading returns the name of a reading flag that was set, if any was.
func firstReading(flags *pflag.FlagSet) (name string) {
	flags.Visit(func(flag *pflag.Flag) {
		if name == "" && sectionOf(flag) == sectionReading {
			name = flag.Name
		}
	})
	return name
}

func parseSkip(text string) (*int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		return nil, errors.New("it must be a whole number, 0 or more")
	}
	return &n, nil
}

// An override is a value of --for: one flag for one input.
type override struct{ text, input, flag, value string }

var overrideForm = regexp.MustCompile(`(?s)^(.+?):(?:--)?([a-z][a-z-]*)(=.*)?$`)

func parseOverride(text string) (override, error) {
	parts := overrideForm.FindStringSubmatch(text)
	if parts == nil {
		return override{}, usagef("--for %s: it must be INPUT:FLAG=VALUE, as in --for 2:time-format=unix-ms", text)
	}
	return override{text: text, input: parts[1], flag: parts[2], value: parts[3]}, nil
}

// with returns the settings of an input that has overrides of its own.
func (f inputFlags) with(overrides []override, isStream bool) (inputFlags, error) {
	var own inputFlags
	cmd := &cobra.Command{}
	own.registerOwn(cmd)
	own = f
	for _, o := range overrides {
		if err := o.apply(cmd.Flags(), isStream); err != nil {
			return own, usagef("--for %s: %w", o.text, err)
		}
	}
	own.read.Types = outrank(f.read.Types, own.read.Types)
	own.read.CombineTime = outrank(f.read.CombineTime, own.read.CombineTime)
	return own, nil
}

func (o override) apply(flags *pflag.FlagSet, isStream bool) error {
	flag := flags.Lookup(o.flag)
	value, hasValue := strings.CutPrefix(o.value, "=")
	switch {
	case flag == nil:
		names := flagNames(flags)
		if near := suggest.Nearest(o.flag, names); len(near) > 0 {
			return usagef("one input has no flag %s; did you mean %s?", o.flag, near[0])
		}
		return usagef("one input has no flag %s; it has %s", o.flag, strings.Join(names, ", "))
	case isStream && sectionOf(flag) == sectionReading:
		return usagef("--%s applies to files; for a stream, give it to 'braid send'", o.flag)
	case !hasValue && flag.NoOptDefVal == "":
		return usagef("it needs a value, as in --for %s=VALUE", o.text)
	case !hasValue:
		value = flag.NoOptDefVal
	}
	err := flags.Set(o.flag, value)
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		return invalid.Unwrap()
	}
	return err
}

// outrank unites two lists of COLUMN=VALUE. Where both name a column, own counts.
func outrank(plain, own []string) []string {
	column := func(setting string) string {
		return strings.TrimSpace(setting[:max(strings.LastIndex(setting, "="), 0)])
	}
	kept := slices.DeleteFunc(slices.Clone(plain), func(p string) bool {
		return slices.ContainsFunc(own, func(o string) bool { return strings.EqualFold(column(o), column(p)) })
	})
	return append(kept, own...)
}
