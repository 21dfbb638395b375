package scale

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

// Live measures how long a row takes from a pipe into braid send to a pipe out
// of braid recv, sealed and on loopback.
func Live(ctx context.Context, args []string, out io.Writer) error {
	o := harness.Options{Repeats: 1, Duration: 8 * time.Second}
	if err := o.Flags("live").Parse(args); err != nil {
		return err
	}
	f, err := newFeed(ctx)
	if err != nil {
		return err
	}
	defer f.close()

	const slow, fast = "1 row a second", "200 rows a second"
	const median, worst = "Median, ms", "Worst, ms"
	return harness.Comparison{
		Title:      "live: from the sender's pipe to the sink's, after the first row",
		Contenders: []string{slow, fast},
		Columns:    []harness.Column{{Title: median, Decimals: 1}, {Title: worst, Decimals: 1}},
		Trial: func(ctx context.Context, pace string, _ uint64) (harness.Result, error) {
			gap := map[string]time.Duration{slow: time.Second, fast: 5 * time.Millisecond}[pace]
			delays, err := f.delays(ctx, gap, max(int(o.Duration/gap), 1))
			if err != nil {
				return nil, err
			}
			return harness.Result{median: harness.Median(delays), worst: slices.Max(delays)}, nil
		},
	}.Run(ctx, o, out)
}

func (f *feed) delays(ctx context.Context, gap time.Duration, n int) (milliseconds []float64, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute+time.Duration(n)*gap)
	defer cancel()
	send := harness.Command(ctx, f.command("send", "-", "--as", "feed")...)
	recv := harness.Command(ctx, f.command("recv", "@feed")...)
	in, inErr := send.StdinPipe()
	output, outErr := recv.StdoutPipe()
	if err := errors.Join(inErr, outErr, send.Start(), recv.Start()); err != nil {
		return nil, err
	}
	start, lines := time.Now(), bufio.NewScanner(output)
	fmt.Fprint(in, "sent,note\n0,first\n")
	// The header and the first row wait for the two ends to meet.
	lines.Scan()
	lines.Scan()
	go func() {
		defer in.Close()
		for range n {
			time.Sleep(gap)
			fmt.Fprintf(in, "%d,next\n", time.Since(start))
		}
	}()
	for lines.Scan() {
		field, _, _ := strings.Cut(lines.Text(), ",")
		sent, err := time.ParseDuration(field + "ns")
		if err != nil {
			return nil, err
		}
		milliseconds = append(milliseconds, (time.Since(start)-sent).Seconds()*1e3)
	}
	if err = errors.Join(send.Wait(), recv.Wait()); err == nil && len(milliseconds) != n {
		err = fmt.Errorf("%d rows arrived of %d", len(milliseconds), n)
	}
	return milliseconds, err
}
