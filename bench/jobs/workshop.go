// Package jobs measures whole joins, run by the braid command.
package jobs

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"slices"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/transport"
)

// A workshop is a temporary folder with the braid command and a key.
type workshop struct{ *harness.Scratch }

func newWorkshop(ctx context.Context) (*workshop, error) {
	scratch, err := harness.NewScratch(ctx)
	if err != nil {
		return nil, err
	}
	key, _ := transport.NewKey().MarshalText()
	if err := os.WriteFile(scratch.Path("key"), key, 0o600); err != nil {
		scratch.Close()
		return nil, err
	}
	return &workshop{scratch}, nil
}

// command returns a braid command line that uses the key.
func (w *workshop) command(args ...string) []string {
	return slices.Concat([]string{w.Braid}, args, []string{"--key-file", w.Path("key")})
}

// A summary is the part of a sink's --summary file that the benchmarks read.
type summary struct {
	Rows        int64 `json:"rows"`
	PeakBacklog int64 `json:"peak_backlog_bytes"`
}

// takeSummary removes the file too, so that no run can pass on another's.
func (w *workshop) takeSummary() (s summary, err error) {
	text, err := os.ReadFile(w.Path("summary.json"))
	if err != nil {
		return s, err
	}
	return s, errors.Join(json.Unmarshal(text, &s), os.Remove(w.Path("summary.json")))
}

// A crew is the processes of one job.
type crew []*harness.Process

func (c *crew) start(ctx context.Context, argv ...string) (*harness.Process, error) {
	p, err := harness.Start(ctx, nil, nil, argv...)
	if err == nil {
		*c = append(*c, p)
	}
	return p, err
}

// wait returns when all have succeeded, or one has failed.
func (c *crew) wait() error {
	ended := make(chan error, len(*c))
	for _, p := range *c {
		go func() { ended <- p.Wait() }()
	}
	for range *c {
		if err := <-ended; err != nil {
			return err
		}
	}
	return nil
}

func (c *crew) stop() {
	for _, p := range *c {
		_ = p.Stop()
	}
}
