package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"text/tabwriter"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/cmd/braid/internal/demo"
	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/join"
)

const demoIntro = `Five nodes on loopback, sealed with a fresh key. A detector publishes @events and
three stations publish @readings. The sink gives each event its station's latest reading:

  braid join @events @readings:3 --on station --time time --asof backward

`

func (a *app) demoCommand() *cobra.Command {
	var flags watchFlags
	var rows int
	cmd := &cobra.Command{
		Use:     "demo",
		Short:   "Run a small cluster on loopback, and join generated instrument streams",
		Example: "  braid demo\n  braid demo --rows 50000000 --report demo.html",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.demo(cmd.Context(), rows, flags) },
	}
	parsedVar(cmd.Flags(), &rows, "rows", "2000000", parseCount, "generate `N` events")
	flags.register(cmd)
	return cmd
}

func (a *app) demo(ctx context.Context, rows int, flags watchFlags) error {
	if err := (&assembly{network: &networkFlags{}, watch: &flags}).claimOthers(); err != nil {
		return err
	}
	fmt.Print(demoIntro)
	config := fabric.Config{Name: "sink", Keys: []fabric.Key{fabric.NewKey()}, Logger: a.log.WithOptions(zap.IncreaseLevel(max(a.log.Level(), zap.WarnLevel)))}
	sink, err := fabric.Open(ctx, config)
	if err != nil {
		return err
	}
	defer sink.Close()
	w, err := a.watch(flags, "braid demo", sink, &job.Activity{})
	if err != nil {
		return err
	}

	config.Seeds = []string{sink.Addr()}
	nodes, ctx := errgroup.WithContext(ctx)
	publish := func(name, stream string, reader array.RecordReader) {
		config := config
		config.Name = name
		nodes.Go(func() error {
			site, err := fabric.Open(ctx, config)
			if err != nil {
				return err
			}
			defer site.Close()
			return site.Publish(ctx, stream, reader)
		})
	}
	publish("detector", "events", demo.Events(rows))
	for _, station := range demo.Stations() {
		publish(station, "readings", demo.Readings(station, rows))
	}
	var preview bytes.Buffer
	nodes.Go(func() error { return joinDemo(ctx, sink, w, rows, &preview) })
	if err := nodes.Wait(); err != nil {
		return w.finish("", err)
	}

	w.stopProgress()
	outcome := countRows(int64(rows)) + " joined, and each one checked"
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%s... %s\n\n", &preview, outcome)
	if err := table.Flush(); err != nil {
		return w.finish("", err)
	}
	return w.finish(outcome, nil)
}

func joinDemo(ctx context.Context, sink *fabric.Fabric, w *watch, rows int, preview io.Writer) error {
	joined := &job.Join{
		Inputs: []job.Table{&job.Input{Stream: "events"}, &job.Input{Stream: "readings", Sources: len(demo.Stations())}},
		On:     []string{"station"}, Time: "time", AsOf: new(join.Backward),
	}
	checked := demo.Sink{Rows: rows, Preview: file.Sink{Format: file.TSV, Stdout: preview}}
	_, err := job.Job{Node: sink, Outputs: []job.Output{{From: joined, To: checked}}, Progress: w.Wrote}.Run(ctx)
	return err
}
