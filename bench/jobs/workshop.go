// Package jobs measures whole joins, run by the braid command.
package jobs

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/transport"
)

// A workshop is a temporary folder with the braid command and a key.
type workshop struct{ dir, braid string }

func newWorkshop(ctx context.Context) (*workshop, error) {
	dir, err := os.MkdirTemp("", "braid-bench-")
	if err != nil {
		return nil, err
	}
	w := &workshop{dir: dir}
	key, _ := transport.NewKey().MarshalText()
	w.braid, err = harness.Braid(ctx, dir)
	if err = errors.Join(err, os.WriteFile(w.path("key"), key, 0o600)); err != nil {
		w.close()
		return nil, err
	}
	return w, nil
}

func (w *workshop) close()                  { os.RemoveAll(w.dir) }
func (w *workshop) path(name string) string { return filepath.Join(w.dir, name) }

// command returns a braid command line that uses the key.
func (w *workshop) command(args ...string) []string {
	return slices.Concat([]string{w.braid}, args, []string{"--key-file", w.path("key")})
}

// A summary is the part of a sink's --summary file that the benchmarks read.
type summary struct {
	Rows        int64 `json:"rows"`
	PeakBacklog int64 `json:"peak_backlog_bytes"`
}

// takeSummary removes the file too, so that no run can pass on another's.
func (w *workshop) takeSummary() (s summary, err error) {
	text, err := os.ReadFile(w.path("summary.json"))
	if err != nil {
		return s, err
	}
	return s, errors.Join(json.Unmarshal(text, &s), os.Remove(w.path("summary.json")))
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
