package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/job"
)

// resultFlags are the settings that every kind of stage has.
type resultFlags struct {
	computed job.Computed
	// zone is for the stage's windows, and for the times in the paths of its outputs. Lent says that some output uses it.
	zone *time.Location
	lent bool
}

func (f *resultFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&f.computed.Add, "add", nil, "add a column to the result, or replace one: `'NAME = EXPR'`, as in 'level = raw * gain'; repeatable")
	cmd.Flags().StringVar(&f.computed.Having, "having", "", "keep only the rows of the result that meet `EXPR`, after --add")
	registerWindowZone(cmd, &f.zone)
}

func registerWindowZone(cmd *cobra.Command, zone **time.Location) {
	parsedVar(cmd.Flags(), zone, "window-zone", "", parseZone, "let windows, and times in the output's path, follow the calendar of `ZONE`, as in Europe/Paris")
}

// lendZone gives the zone to an output that has a use for one, and none of its own.
func (f *resultFlags) lendZone(sink *file.Sink) {
	if sink.Zone == nil && partitionedByTime(*sink) {
		sink.Zone, f.lent = f.zone, true
	}
}

// apply gives a stage these settings, once its outputs have been described.
func (f *resultFlags) apply(stage job.Table) error {
	zoned := f.lent
	switch s := stage.(type) {
	case *job.Concat:
		s.Computed = f.computed
	case *job.Merge:
		s.Computed = f.computed
	case *job.Join:
		if s.Computed = f.computed; s.Window != nil {
			s.WindowZone, zoned = f.zone, true
		}
	case *job.Aggregate:
		if s.Computed = f.computed; s.Every != nil {
			s.WindowZone, zoned = f.zone, true
		}
	}
	if f.zone != nil && !zoned {
		return usagef("`window-zone` has no meaning without windows, or a time in the output's path such as {time:%%F}")
	}
	return nil
}
