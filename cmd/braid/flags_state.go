package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/braid-fabric/braid/cmd/braid/internal/units"
	"github.com/braid-fabric/braid/job"
)

func registerState(cmd *cobra.Command, state *job.State) {
	section(cmd.Flags(), sectionState, func(set *pflag.FlagSet) {
		set.StringVar(&state.Dir, "state", "", "keep in `DIR` what is needed to go on after a restart, with every row exactly once")
		parsedVar(set, &state.CheckpointEvery, "checkpoint-every", "", parsePositiveDuration, "make progress durable, and tell the sources, every `D` (default 5s)")
		parsedVar(set, &state.SpoolLimit, "spool-limit", "", parseSize, "keep at most `SIZE` of unconfirmed rows on disk, and then stop reading")
	})
}

func parseSize(text string) (int64, error) {
	size, err := units.ParseBytes(text)
	return int64(size), err
}
