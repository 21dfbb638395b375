package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/job"
)

// registerComputed adds what any stage can do to its result.
func registerComputed(cmd *cobra.Command, c *job.Computed) {
	cmd.Flags().StringArrayVar(&c.Add, "add", nil, "add a column to the result, or replace one: `'NAME = EXPR'`, as in 'level = raw * gain'; repeatable")
	cmd.Flags().StringVar(&c.Having, "having", "", "keep only the rows of the result that meet `EXPR`, after --add")
}

func registerWindowZone(cmd *cobra.Command, zone **time.Location) {
	parsedVar(cmd.Flags(), zone, "window-zone", "", parseZone, "let windows follow the calendar of `ZONE`, as in Europe/Paris")
}
