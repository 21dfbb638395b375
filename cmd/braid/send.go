package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/job"
)

type sendFlags struct {
	network networkFlags
	watch   watchFlags
	inputFlags
	stream   string
	spillDir string
	state    job.State
}

func (a *app) sendCommand() *cobra.Command {
	var flags sendFlags
	cmd := &cobra.Command{
		Use:   "send FILE... --as NAME",
		Short: "Publish files, in order, as one source of a stream",
		Long: `Publishes files, in order, as one source of the stream NAME. A FILE may also be a
folder, a quoted pattern, or - for stdin.

It waits for its sinks, and exits 0 only when each has committed its output, so
that the files can then be deleted. Without --seed or --to it looks for a sink at
` + defaultAddress + ".",
		Example: `  braid send weather-ewr.csv --as weather
  braid send day-*.parquet --as flights --name ewr --seed 192.0.2.10:7470 --key-file cluster.key
  braid send log.csv --as readings --to hub.example.org:7470 --key-file north.key
  instrument | braid send - --as readings`,
		Args: atLeast(1, "a FILE, or - for stdin"),
		RunE: func(cmd *cobra.Command, paths []string) error { return a.send(cmd.Context(), paths, &flags) },
	}
	cmd.Flags().StringVar(&flags.stream, "as", "", "the `NAME` of the stream")
	flags.registerRows(cmd)
	flags.registerReading(cmd)
	registerSpillDir(cmd, &flags.spillDir)
	registerState(cmd, &flags.state)
	flags.network.registerNode(cmd)
	flags.network.registerSource(cmd)
	flags.watch.register(cmd)
	return cmd
}

func (a *app) send(ctx context.Context, paths []string, flags *sendFlags) error {
	name := strings.TrimPrefix(flags.stream, "@")
	if name == "" {
		return usagef("send needs --as, the name of the stream")
	}
	m := &assembly{app: a, network: &flags.network, watch: &flags.watch, publishes: true, passesThrough: true}
	m.job.State, m.job.SpillDir = flags.state, flags.spillDir
	in, err := m.files(paths, flags.inputFlags)
	if err != nil {
		return err
	}
	if err := flags.network.readKeys(); err != nil {
		return err
	}
	// Only a named source can resume, and only that needs a digest of the files.
	m.job.Outputs = []job.Output{{From: in, Stream: name, Sinks: flags.network.sinks, Resume: flags.network.config.Name != ""}}
	if paths[0] != "-" {
		m.defaultName = sourceName(paths[0])
	}
	if err := m.check(); err != nil {
		return err
	}
	return m.run(ctx, "braid send "+brief(paths)+" --as "+name)
}
