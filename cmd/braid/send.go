package main

import (
	"context"
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/format"
)

type sendFlags struct {
	network networkFlags
	watch   watchFlags
	read    format.ReadOptions
	stream  string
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
	registerReadOptions(cmd, &flags.read)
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
	if err := flags.watch.check(append([]string{flags.network.keyFile}, paths...)); err != nil {
		return err
	}
	config, err := flags.network.resolveSeeded(a.log)
	if err != nil {
		return err
	}
	named := config.Name != ""
	if !named && paths[0] != "-" {
		config.Name = sourceName(paths[0])
	}
	node, err := fabric.Open(ctx, config)
	if err != nil {
		return err
	}
	defer node.Close()
	flags.read.Logger = a.log
	reader, err := format.Open(ctx, paths, flags.read)
	if err != nil {
		return err
	}
	defer reader.Release()
	if err := flags.read.CheckTypes(reader.Schema()); err != nil {
		return err
	}
	options := []fabric.PublishOption{fabric.Sinks(flags.network.sinks)}
	// Only a named source can resume, and the digest costs a pass over the files.
	if named {
		options = append(options, fabric.Fingerprint(reader.Fingerprint()))
	}
	w, err := a.watch(flags.watch, "braid send "+strings.Join(paths, " ")+" --as "+name, node)
	if err != nil {
		return err
	}
	counted := &countingReader{Reader: reader}
	err = node.Publish(ctx, name, counted, options...)
	return w.finish(countRows(counted.rows.Load())+" committed as @"+name, err)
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

type countingReader struct {
	*format.Reader
	rows atomic.Int64
}

func (r *countingReader) Next() bool {
	if !r.Reader.Next() {
		return false
	}
	r.rows.Add(r.Record().NumRows())
	return true
}
