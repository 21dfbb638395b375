package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/job"
)

// stageFlags are the settings of one kind of stage, as a command's flags or a job file's keys.
type stageFlags interface {
	register(cmd *cobra.Command)
	latePath() string
	needsOrder() bool
	// gathers reports whether plain files that stand side by side among args may be one input.
	gathers(args []string) bool
	// sorts reports whether a plain --sort is meant for the input at a place.
	sorts(place int) bool
	stage(inputs []job.Table, late connector.Sink) job.Table
}

// sinkFlags are what recv, merge, join and aggregate have in common.
type sinkFlags struct {
	network networkFlags
	watch   watchFlags
	inputFlags
	overrides []string
	result    resultFlags
	output    outputFlags
	columns   []string
	partition job.Partition
	spillDir  string
	state     job.State
}

func (f *sinkFlags) register(cmd *cobra.Command) {
	f.result.register(cmd)
	section(cmd.Flags(), sectionInputs, func(set *pflag.FlagSet) {
		set.StringArrayVar(&f.overrides, "for", nil, "give a flag to one input, by its place from 1 or its stream's name: `INPUT:FLAG=VALUE`; repeatable")
		set.StringArrayVar(&f.columns, "columns", nil, "take only `COLS` and the keys, so that no others cross the network; INPUT=COLS for one input; repeatable")
	})
	registerPartition(cmd, &f.partition)
	f.inputFlags.register(cmd)
	registerSpillDir(cmd, &f.spillDir)
	f.output.registerPath(cmd)
	f.output.register(cmd)
	registerState(cmd, &f.state)
	f.network.registerAll(cmd)
	f.watch.register(cmd)
}

func registerPartition(cmd *cobra.Command, share *job.Partition) {
	parsedVar(cmd.Flags(), share, "partition", "", parsePartition, "take share `I/N` of the --on key space, counted from 0; a served stream needs no key")
}

func registerSpillDir(cmd *cobra.Command, dir *string) {
	cmd.Flags().StringVar(dir, "spill-dir", "", "put what passes --memory in `DIR`; the default is the temporary folder")
}

// runSink runs a job of one stage, between the inputs that args name and one output.
func (a *app) runSink(cmd *cobra.Command, args []string, f *sinkFlags, s stageFlags) error {
	if !slices.ContainsFunc(args, func(arg string) bool { return !isStream(arg) }) {
		// The other reading flags have always been accepted here, and do nothing.
		for _, name := range []string{"type", "names", "combine-time", "skip-after-header", "bad-rows"} {
			if cmd.Flags().Changed(name) {
				return usagef("--%s applies to files; for a stream, give it to 'braid send'", name)
			}
		}
	}
	m := &assembly{app: a, network: &f.network, watch: &f.watch, job: job.Job{SpillDir: f.spillDir, State: f.state}}
	tables, err := f.inputs(m, args, s)
	if err != nil {
		return err
	}
	f.result.lendZone(&f.output.sink)
	output, err := m.output(&f.output, f.partition)
	if err != nil {
		return err
	}
	late, err := m.lateOutput(s, "")
	if err != nil {
		return err
	}
	output.From = s.stage(tables, late)
	if err := f.result.apply(output.From); err != nil {
		return err
	}
	m.job.Outputs = []job.Output{output}
	if err := m.check(); err != nil {
		return err
	}
	err = m.run(cmd.Context(), cmd.CommandPath()+" "+brief(args))
	if len(tables) > 1 && f.input.Where != "" && lacksColumn(err) {
		return fmt.Errorf("%w; --where applies to every input, so to filter only one, write --for \"INPUT:where=EXPR\" with its place", err)
	}
	return err
}

// lacksColumn reports a filter that does not suit an input. That of a stream fails at its source, and comes as text.
func lacksColumn(err error) bool {
	return err != nil && strings.Contains(err.Error(), "`where`") && strings.Contains(err.Error(), "no column")
}

// brief shortens a list of arguments, of which the shell may have made thousands.
func brief(args []string) string {
	const most = 8
	if len(args) > most {
		args = []string{args[0], args[1], fmt.Sprintf("(%d more)", len(args)-3), args[len(args)-1]}
	}
	return strings.Join(args, " ")
}
