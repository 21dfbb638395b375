package restart

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

var (
	coreShare    = harness.Column{Title: "Sink's CPU, % of a core", Decimals: 2}
	sinkWrites   = harness.Column{Title: "Bytes that the sink wrote"}
	sourceWrites = harness.Column{Title: "Bytes that the sources wrote"}
)

// Quiet measures a sink whose sources have each given one row, and then say nothing.
func Quiet(ctx context.Context, args []string, out io.Writer) error {
	options := harness.Options{Repeats: 3, Duration: 30 * time.Second}
	flags := options.Flags("quiet")
	sources := flags.Int("sources", 100, "how many processes follow a log")
	if err := flags.Parse(args); err != nil {
		return err
	}
	c := harness.Comparison{
		Title:      fmt.Sprintf("quiet: %d silent sources for %v", *sources, options.Duration),
		Contenders: []string{"braid"}, Columns: []harness.Column{coreShare, sinkWrites, sourceWrites},
	}
	return compare(ctx, c, options, out, func(ctx context.Context, s *site, _ string) (harness.Result, error) {
		if err := s.startQuiet(ctx, *sources); err != nil {
			return nil, err
		}
		before, beforeErr := s.usage()
		paused := pause(ctx, options.Duration)
		result, err := s.usage()
		for title := range result {
			result[title] -= before[title]
		}
		result[coreShare.Title] *= 100 / options.Duration.Seconds()
		return result, errors.Join(beforeErr, paused, err)
	})
}

func (s *site) startQuiet(ctx context.Context, sources int) error {
	_, err := s.start(ctx, nil, "sink", "merge", "@readings:any", "--on", "time", "--idle-timeout", "1s", "--quiet-after", "10m",
		"-o", s.path("out.parquet"), "--roll-every", "1h", "--late-output", s.path("late.csv"))
	for i := 0; i < sources && err == nil; i++ {
		name := fmt.Sprint("source-", i)
		if err = os.WriteFile(s.path(name+".csv"), fmt.Appendf(nil, "time,value\n%d,1.5\n", i), 0o600); err == nil {
			_, err = s.start(ctx, nil, name, "send", s.path(name+".csv"), "--follow", "--as", "readings")
		}
	}
	if err == nil {
		err = s.awaitRows(ctx, "sink", int64(sources))
	}
	if err != nil {
		return err
	}
	return pause(ctx, 12*time.Second) // The last rows pass the idle timeout, and two checkpoints cover them.
}

// usage returns the totals so far, with the sink's CPU in seconds. Linux counts the bytes as it marks their pages dirty.
func (s *site) usage() (harness.Result, error) {
	cpu, err := s.processes[0].RunningCPU()
	result := harness.Result{coreShare.Title: cpu.Seconds()}
	for i, p := range s.processes {
		text, readErr := os.ReadFile(fmt.Sprintf("/proc/%d/io", p.PID()))
		_, figure, _ := strings.Cut(string(text), "\nwrite_bytes:")
		var bytes float64
		_, scanErr := fmt.Sscan(figure, &bytes)
		if err = errors.Join(err, readErr, scanErr); i > 0 {
			result[sourceWrites.Title] += bytes
		} else if result[sinkWrites.Title] = bytes; bytes == 0 {
			err = errors.Join(err, errors.New("this file system does not count writes; set TMPDIR to a folder on a disk"))
		}
	}
	return result, err
}
