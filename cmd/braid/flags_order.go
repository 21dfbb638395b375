package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/join"
)

// orderFlags say what an operator that needs order does without it.
type orderFlags struct {
	lateness join.Span
	idle     time.Duration
}

func (f *orderFlags) register(cmd *cobra.Command, lateOutput *string) {
	own := cmd.Flags()
	parsedVar(own, &f.lateness, "lateness", "", join.ParseSpan, "put rows in order that are up to `D` late")
	own.StringVar(lateOutput, "late-output", "", "write rows that are later than that to `FILE`, and do not fail")
	parsedVar(own, &f.idle, "idle-timeout", "", parsePositiveDuration, "go on without a live source that has been silent for `D`")
}

func (f *orderFlags) options(cmd *cobra.Command) []join.Option {
	options := []join.Option{join.IdleTimeout(f.idle)}
	if cmd.Flags().Changed("lateness") {
		options = append(options, join.Lateness(f.lateness))
	}
	return options
}
