package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/braid-fabric/braid/job"
)

type serveFlags struct {
	network networkFlags
	watch   watchFlags
	inputFlags
	stream   string
	spillDir string
}

func (a *app) serveCommand() *cobra.Command {
	var flags serveFlags
	cmd := &cobra.Command{
		Use:   "serve FILE... --as NAME",
		Short: "Stay up, and answer every sink that asks for a stream",
		Long: `Stays up, and is the source of the stream NAME for every sink that asks, at once or
in turn. A FILE may also be a folder or a quoted pattern.

Each sink gets the files as they are then. Its --columns, --where, --sort and
--partition are applied here. No sink can reach the columns and rows that this
command's own --columns and --where leave out.

On one host no network flag is needed. It runs until it gets a signal.`,
		Example: `  braid serve flights.parquet --as flights
  braid serve lake/weather --as weather --columns time,origin,temp --seed 192.0.2.10:7470 --key-file cluster.key`,
		Args: atLeast(1, "a FILE, a folder or a pattern"),
		RunE: func(cmd *cobra.Command, paths []string) error { return a.serve(cmd.Context(), paths, &flags) },
	}
	cmd.Flags().StringVar(&flags.stream, "as", "", "the `NAME` of the stream")
	section(cmd.Flags(), sectionInputs, func(set *pflag.FlagSet) {
		set.StringSliceVar(&flags.input.Columns, "columns", nil, "serve only `COLS`")
	})
	flags.registerRows(cmd)
	flags.registerReading(cmd)
	registerSpillDir(cmd, &flags.spillDir)
	flags.network.registerNode(cmd)
	flags.network.registerSource(cmd)
	flags.watch.register(cmd)
	for _, name := range flagsOfSendAlone {
		cmd.Flags().Lookup(name).Hidden = true
	}
	return cmd
}

// flagsOfSendAlone come with the groups that serve shares with send, and are refused.
var flagsOfSendAlone = []string{"follow", "fixed-columns", "bad-rows", "sinks"}

func (a *app) serve(ctx context.Context, paths []string, flags *serveFlags) error {
	name := strings.TrimPrefix(flags.stream, "@")
	switch {
	case name == "":
		return usagef("serve needs --as, the name of the stream")
	case flags.network.sinks > 1:
		return usagef("serve answers any number of sinks, and needs no --sinks")
	case len(flags.network.config.To) > 0:
		return usagef("a server dials nobody with --to; give it --bind, and give that address to its sinks as --to")
	}
	m := &assembly{app: a, network: &flags.network, subscribes: true, passesThrough: true, defaultName: sourceName(paths[0])}
	in, err := m.files(paths, flags.inputFlags)
	if err != nil {
		return err
	}
	server := job.Server{
		From: m.paths.sources[0], Stream: name, Columns: in.Columns, Where: in.Where, Sort: in.Sort,
		Memory: int64(flags.network.memory), SpillDir: flags.spillDir, Logger: a.log,
	}
	if err := server.Check(); err != nil {
		return err
	}
	limitHeap(flags.network.memory)
	if server.Node, err = m.openNode(ctx); err != nil {
		return err
	}
	defer server.Node.Close()
	server.Ready = func() { a.announce("serving @"+name, "address", server.Node.Addr()) }
	w, err := a.watch(flags.watch, "braid serve "+brief(paths)+" --as "+name, server.Node, &job.Activity{})
	if err != nil {
		return err
	}
	return w.finish("stopped serving @"+name, server.Run(ctx))
}
