package main

import (
	"context"
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/job"
)

type sendFlags struct {
	network networkFlags
	watch   watchFlags
	read    file.Source
	stream  string
	state   job.State
}

func (a *app) sendCommand() *cobra.Command {
	var flags sendFlags
	cmd := &cobra.Command{
		Use:   "send FILE... --as NAME",
		Short: "Publish files, in order, as one source of a stream",
		Long: `Publishes files, in order, as one source of the stream NAME. A FILE of - is stdin.

It waits for its sinks, and exits 0 only when each has committed its output, so
that the files can then be deleted. Without --seed it looks for a sink at
` + defaultAddress + ".",
		Example: `  braid send weather-ewr.csv --as weather
  braid send day-*.parquet --as flights --name ewr --seed 192.0.2.10:7470 --key-file cluster.key
  instrument | braid send - --as readings`,
		Args: atLeast(1, "a FILE, or - for stdin"),
		RunE: func(cmd *cobra.Command, paths []string) error { return a.send(cmd.Context(), paths, &flags) },
	}
	cmd.Flags().StringVar(&flags.stream, "as", "", "the `NAME` of the stream")
	registerReading(cmd, &flags.read)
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
	flags.read.Paths, m.job.State = paths, flags.state
	in, err := m.files(flags.read)
	if err != nil {
		return err
	}
	// Only a named source can resume, and only that needs a digest of the files.
	config := &flags.network.config
	m.job.Outputs = []job.Output{{From: in, Stream: name, Sinks: flags.network.sinks, Resume: config.Name != ""}}
	if config.Name == "" && paths[0] != "-" {
		config.Name = sourceName(paths[0])
	}
	if err := m.check(); err != nil {
		return err
	}
	return m.run(ctx, "braid send "+strings.Join(paths, " ")+" --as "+name)
}

// sourceName names a source after its first file and its host. Merge ties go by
// name, so they then fall the same way in each run, and messages say which file is meant.
func sourceName(path string) string {
	const longest = 40
	part := func(text string) string {
		text, _, _ = strings.Cut(strings.TrimLeft(text, "."), ".")
		text = strings.Map(func(r rune) rune {
			if unicode.IsLetter(r) || unicode.IsDigit(r) || r == '_' {
				return r
			}
			return '-'
		}, text)
		return strings.ToValidUTF8(text[:min(len(text), longest)], "")
	}
	host, _ := os.Hostname()
	return part(filepath.Base(path)) + "." + part(host) + "." + strings.ToLower(rand.Text()[:6])
}
