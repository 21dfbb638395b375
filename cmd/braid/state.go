package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/cmd/braid/internal/units"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/job"
)

func (a *app) stateCommand() *cobra.Command {
	var asJSON bool
	var forget []string
	cmd := &cobra.Command{
		Use:   "state DIR",
		Short: "Show what a state folder holds",
		Long: `Shows the last checkpoint in a state folder: the job, each source's position, and
the rows that a sink has not yet confirmed. It may be used while the job runs.

--forget gives up on a source or a sink that is lost for good. Stop the job first.
docs/state.md says more.`,
		Example: "  braid state sink.state\n  braid state north.state --json",
		Args:    cobra.MatchAll(atLeast(1, "a DIR, as it was given to --state"), cobra.ExactArgs(1)),
		RunE: func(_ *cobra.Command, args []string) error {
			state := job.State{Dir: args[0]}
			for _, peer := range forget {
				if err := state.Forget(peer); err != nil {
					return err
				}
				a.log.Info("forgot " + peer)
			}
			checkpoint, err := state.Inspect()
			if err != nil {
				return err
			}
			if asJSON {
				return json.NewEncoder(newConsole(os.Stdout)).Encode(struct {
					Version int `json:"version"`
					job.Checkpoint
				}{1, checkpoint})
			}
			return printCheckpoint(checkpoint)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.Flags().StringArrayVar(&forget, "forget", nil, "stop waiting for the source or sink `NAME`, which is lost for good; repeatable")
	return cmd
}

func printCheckpoint(c job.Checkpoint) error {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		for i, cell := range cells {
			cells[i] = suggest.Printable(cmp.Or(cell, "-"))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	heading := func(cells ...string) {
		fmt.Fprintln(table)
		row(cells...)
	}
	row("Job", c.Job)
	row("Name", c.Name)
	row("Runs", fmt.Sprint(c.Runs))
	row("Checkpoint", c.Time.Format(time.RFC3339))
	row("Finished", yesNo(c.Finished))

	heading("SOURCE", "STREAM", "ROWS", "ENDED")
	for _, s := range c.Sources {
		row(s.Name, s.Stream, units.Count(s.Rows), yesNo(s.Ended))
	}
	heading("OUTPUT", "STREAM", "ROWS", "SPOOL", "SINK", "UNCONFIRMED", "COMMITTED")
	for i, o := range c.Outputs {
		if o.Stream == "" {
			row(fmt.Sprint(i+1), "", units.Count(o.Rows), "", "", "", "")
			continue
		}
		sinks := o.Sinks
		if len(sinks) == 0 {
			sinks = []job.SavedSink{{Name: "(none yet)"}}
		}
		for _, sink := range sinks {
			row(fmt.Sprint(i+1), o.Stream, units.Count(o.Rows), units.Bytes(o.SpoolBytes).String(),
				sink.Name, units.Count(max(o.Rows-sink.Confirmed, 0)), yesNo(sink.Committed))
		}
	}
	heading("QUERY")
	for _, line := range c.Query {
		row(line)
	}
	return table.Flush()
}

func yesNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}
