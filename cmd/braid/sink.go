package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/job"
)

// stageFlags are the settings of one kind of stage, as a command's flags or a job file's keys.
type stageFlags interface {
	register(cmd *cobra.Command)
	latePath() string
	stage(inputs []job.Table, late connector.Sink) job.Table
}

// sinkFlags are what recv, merge and join have in common.
type sinkFlags struct {
	network   networkFlags
	watch     watchFlags
	read      file.Source
	output    outputFlags
	columns   []string
	partition job.Partition
	spillDir  string
	state     job.State
}

func (f *sinkFlags) register(cmd *cobra.Command) {
	own := cmd.Flags()
	own.StringArrayVar(&f.columns, "columns", nil, "take only `COLS` and the keys, so that no others cross the network; INPUT=COLS for one input; repeatable")
	registerPartition(cmd, &f.partition)
	registerReading(cmd, &f.read)
	f.output.registerPath(cmd)
	f.output.register(cmd)
	registerState(cmd, &f.state)
	f.network.registerAll(cmd)
	f.watch.register(cmd)
}

func registerPartition(cmd *cobra.Command, share *job.Partition) {
	parsedVar(cmd.Flags(), share, "partition", "", parsePartition, "take share `I/N` of the --on key space, counted from 0")
}

func registerSpillDir(cmd *cobra.Command, dir *string) {
	cmd.Flags().StringVar(dir, "spill-dir", "", "put what passes --memory in `DIR`; the default is the temporary folder")
}

// runSink runs a job of one stage, between the inputs that args name and one output.
func (a *app) runSink(cmd *cobra.Command, args []string, f *sinkFlags, s stageFlags) error {
	m := &assembly{app: a, network: &f.network, watch: &f.watch}
	tables, err := f.inputs(m, args)
	if err != nil {
		return err
	}
	output, err := m.output(&f.output, f.partition)
	if err != nil {
		return err
	}
	late, err := m.lateOutput(s.latePath())
	if err != nil {
		return err
	}
	output.From = s.stage(tables, late)
	m.job.Outputs, m.job.SpillDir, m.job.State = []job.Output{output}, f.spillDir, f.state
	if err := m.check(); err != nil {
		return err
	}
	return m.run(cmd.Context(), cmd.CommandPath()+" "+strings.Join(args, " "))
}

func (f *sinkFlags) inputs(m *assembly, args []string) (tables []job.Table, _ error) {
	isStream := func(arg string) bool { return strings.HasPrefix(arg, "@") }
	f.read.Paths = slices.DeleteFunc(slices.Clone(args), isStream)
	if len(f.read.Paths) == 0 && len(f.read.Types) > 0 {
		return nil, usagef("--type applies to files; for a stream, give it to 'braid send'")
	}
	files, inputs := f.read.Split(), make([]*job.Input, len(args))
	for i, arg := range args {
		source := file.Source{Paths: []string{arg}}
		if !isStream(arg) {
			source, files = files[0], files[1:]
		}
		in, err := m.input(source)
		if err != nil {
			return nil, err
		}
		in.Partition, inputs[i], tables = f.partition, in, append(tables, in)
	}
	return tables, chooseColumns(inputs, args, f.columns)
}

// chooseColumns applies the values of --columns, each COLS or INPUT=COLS.
func chooseColumns(inputs []*job.Input, args, choices []string) error {
	for _, choice := range choices {
		target, list, targeted := strings.Cut(choice, "=")
		if !targeted {
			list = choice
		}
		found := false
		for i, in := range inputs {
			if !targeted || target == args[i] || in.Stream != "" && strings.TrimPrefix(target, "@") == in.Stream {
				in.Columns, found = append(in.Columns, strings.Split(list, ",")...), true
			}
		}
		if !found {
			return usagef("--columns %s: no input is called %s", choice, target)
		}
	}
	return nil
}
