// Package batches measures record batches from Publish to Subscribe on loopback,
// beside Arrow Flight with TLS and beside the bare transport.
package batches

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/bench/internal/peer"
)

const rate, senderCPU, receiverCPU = "Gb/s", "Sender CPU, s/GB", "Receiver CPU, s/GB"

// Run prints one comparison for each shape of table.
func Run(ctx context.Context, args []string, out io.Writer) error {
	o := harness.Options{Repeats: 5, Duration: 3 * time.Second}
	flags := o.Flags("batches")
	shapes := flags.String("shapes", "numbers,mixed,small,readings", "tables to send: numbers, mixed, small, readings (which pack well)")
	if err := flags.Parse(args); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "braid-batches")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	ends, err := buildEnds(ctx, dir)
	if err != nil {
		return err
	}
	for shape := range strings.SplitSeq(*shapes, ",") {
		err = errors.Join(err, harness.Comparison{
			Title:      fmt.Sprintf("batches: %s, for %s", shape, o.Duration),
			Contenders: []string{"braid", "braid-none", "transport", "flight-tls", "braid-2-streams"},
			Columns:    []harness.Column{{Title: rate, Decimals: 2}, {Title: senderCPU, Decimals: 2}, {Title: receiverCPU, Decimals: 2}},
			Trial: func(ctx context.Context, contender string, _ uint64) (harness.Result, error) {
				return trial(ctx, ends, contender, shape, o.Duration)
			},
		}.Run(ctx, o, out))
	}
	return err
}

// buildEnds builds the child processes, unless BATCHES_BIN names them. They are a
// program of their own, because arrow-go v18's Flight cannot be linked with v15's.
func buildEnds(ctx context.Context, dir string) (string, error) {
	if built := os.Getenv("BATCHES_BIN"); built != "" {
		return built, nil
	}
	root, err := harness.Root(ctx)
	if err != nil {
		return "", err
	}
	ends := filepath.Join(dir, "ends.exe")
	if text, err := harness.Command(ctx, "go", "build", "-C", filepath.Join(root, "bench"), "-o", ends, "./batches/ends").CombinedOutput(); err != nil {
		return "", fmt.Errorf("building the ends: %w: %s", err, text)
	}
	return ends, nil
}

func trial(ctx context.Context, ends, contender, shape string, duration time.Duration) (harness.Result, error) {
	ctx, cancel := context.WithTimeout(ctx, duration+time.Minute)
	defer cancel()
	env := []string{peer.NewKeyEnv()}
	var report bytes.Buffer
	sink, err := harness.Start(ctx, &report, env, ends, contender, shape, "sink", "127.0.0.1:0", duration.String())
	if err != nil {
		return nil, err
	}
	defer func() { _ = sink.Stop() }()
	port, err := sink.Port()
	if err != nil {
		return nil, err
	}
	source, err := harness.Start(ctx, nil, env, ends, contender, shape, "source", "127.0.0.1:"+port, duration.String())
	if err != nil {
		return nil, err
	}
	err = sink.Wait()
	if stopped := source.Stop(); err != nil { // the source may well fail once the sink has left
		return nil, errors.Join(err, stopped)
	}
	var total, seconds float64
	if _, err := fmt.Fscan(&report, &total, &seconds); err != nil {
		return nil, fmt.Errorf("reading the sink's count: %w", err)
	}
	return harness.Result{
		rate:        total * 8 / seconds / 1e9,
		senderCPU:   source.CPU().Seconds() / total * 1e9,
		receiverCPU: sink.CPU().Seconds() / total * 1e9,
	}, nil
}
