package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"text/tabwriter"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/demo"
	"github.com/braid-fabric/braid/internal/format"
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
	if err := flags.check(nil); err != nil {
		return err
	}
	fmt.Print(demoIntro)
	config := fabric.Config{Name: "sink", Keys: []fabric.Key{fabric.NewKey()}, Logger: a.log.WithOptions(zap.IncreaseLevel(max(a.log.Level(), zap.WarnLevel)))}
	sink, err := fabric.Open(ctx, config)
	if err != nil {
		return err
	}
	defer sink.Close()
	w, err := a.watch(flags, "braid demo", sink)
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

func joinDemo(ctx context.Context, sink *fabric.Fabric, w *watch, rows int, preview *bytes.Buffer) error {
	events, err := sink.Subscribe(ctx, "events", fabric.OrderedBy("time"))
	if err != nil {
		return err
	}
	defer events.Release()
	readings, err := sink.Subscribe(ctx, "readings", fabric.Sources(len(demo.Stations())), fabric.OrderedBy("time"))
	if err != nil {
		return err
	}
	defer readings.Release()
	joined, err := join.AsOf(events, readings, join.Time("time"), join.On("station"), join.Context(ctx))
	if err != nil {
		return err
	}
	defer joined.Release()

	var checker demo.Checker
	for joined.Next() {
		record := joined.Record()
		if checker.Rows == 0 && record.NumRows() > 0 {
			if err := writePreview(preview, record); err != nil {
				return err
			}
		}
		if err := checker.Check(record); err != nil {
			return err
		}
		w.Wrote(record.NumRows(), 0)
	}
	if err := joined.Err(); err != nil {
		return err
	}
	if checker.Rows != rows {
		return fmt.Errorf("the join gave %d rows, not %d", checker.Rows, rows)
	}
	if err := events.Commit(ctx); err != nil {
		return err
	}
	return readings.Commit(ctx)
}

func writePreview(to *bytes.Buffer, record arrow.Record) error {
	const previewRows = 10
	head := record.NewSlice(0, min(previewRows, record.NumRows()))
	defer head.Release()
	writer, err := format.Create("-", head.Schema(), format.WriteOptions{Format: "tsv", Stdout: to})
	if err != nil {
		return err
	}
	defer writer.Abort()
	if err := writer.Write(head); err != nil {
		return err
	}
	return writer.Commit()
}
