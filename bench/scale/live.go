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
	"github.com/braid-fabric/braid/fabric"
)

// Live measures how long a row takes from a pipe into braid send to a pipe out
// of braid recv, sealed and on loopback.
func Live(ctx context.Context, args []string, out io.Writer) error {
	o := harness.Options{Repeats: 1, Duration: 8 * time.Second}
	if err := o.Flags("live").Parse(args); err != nil {
		return err
	}
	scratch, err := harness.NewScratch(ctx)
	if err != nil {
		return err
	}
	defer scratch.Close()
	keys, keyFile := []fabric.Key{fabric.NewKey()}, scratch.Path("key")
	if err := fabric.WriteKeyFile(keyFile, keys...); err != nil {
		return err
	}
	seed, err := fabric.Open(ctx, fabric.Config{Keys: keys})
	if err != nil {
		return err
	}
	defer seed.Close()

	const slow, fast = "1 row a second", "200 rows a second"
	const median, worst = "Median, ms", "Worst, ms"
	return harness.Comparison{
		Title:      "live: from the sender's pipe to the sink's, after the first row",
		Contenders: []string{slow, fast},
		Columns:    []harness.Column{{Title: median, Decimals: 1}, {Title: worst, Decimals: 1}},
		Trial: func(ctx context.Context, pace string, _ uint64) (harness.Result, error) {
			gap := map[string]time.Duration{slow: time.Second, fast: 5 * time.Millisecond}[pace]
			delays, err := liveDelays(ctx, []string{scratch.Braid, "--key-file", keyFile, "--seed", seed.Addr()}, gap, max(int(o.Duration/gap), 1))
			if err != nil {
				return nil, err
			}
			return harness.Result{median: harness.Median(delays), worst: slices.Max(delays)}, nil
		},
	}.Run(ctx, o, out)
}

func liveDelays(ctx context.Context, braid []string, gap time.Duration, n int) (milliseconds []float64, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute+time.Duration(n)*gap)
	defer cancel()
	send := harness.Command(ctx, slices.Concat(braid[:1], []string{"send", "-", "--as", "feed"}, braid[1:])...)
	recv := harness.Command(ctx, slices.Concat(braid[:1], []string{"recv", "@feed"}, braid[1:])...)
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
