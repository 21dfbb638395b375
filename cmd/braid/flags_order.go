package main

import (
	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/join"
)

// orderFlags say what a stage that needs order does without it.
type orderFlags struct {
	order job.Order
	late  string
}

func (f *orderFlags) register(cmd *cobra.Command) {
	registerOrder(cmd, &f.order)
	cmd.Flags().StringVar(&f.late, "late-output", "", "write rows that are later than --lateness allows to `FILE`, and do not fail")
}

func (f *orderFlags) latePath() string { return f.late }

func registerOrder(cmd *cobra.Command, order *job.Order) {
	parsedVar(cmd.Flags(), &order.Lateness, "lateness", "", optional(join.ParseSpan), "put rows in order that are up to `D` late")
	parsedVar(cmd.Flags(), &order.IdleTimeout, "idle-timeout", "", parsePositiveDuration, "go on without a live source that has been silent for `D`")
	parsedVar(cmd.Flags(), &order.MaxAhead, "max-ahead", "", optional(join.ParseSpan), "treat a row as late that is more than `D` ahead of its input, unless the next rows agree with it")
}
