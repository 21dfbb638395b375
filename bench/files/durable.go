package files

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/internal/rig/chaos"
)

// Durable measures the job of Sites with state at both ends and without, over a link and on loopback.
func Durable(ctx context.Context, args []string, out io.Writer) error {
	var l link
	return run(ctx, "durable", args, out, l.register, func(b *bench) error {
		for _, way := range []string{"link", "loopback"} {
			if ready, err := b.prepare(ctx, way, flights, weather); err != nil {
				return err
			} else if !ready {
				continue
			}
			c := harness.Comparison{Title: "durable: on loopback", Contenders: []string{"with state", "without"}, Columns: []harness.Column{seconds, cpu}}
			if way == "link" {
				c.Title = "durable: over " + l.String()
			}
			err := b.compare(ctx, c, b.asOf("", b.file(flights)).query, func(contender, output string, seed uint64) (harness.Result, error) {
				sink, source := append(b.asOf("@table", "").args, "-o", output), []string{}
				if contender == c.Contenders[0] {
					defer os.RemoveAll(b.Path("state"))
					sink, source = append(sink, "--state", b.Path("state/sink")), []string{"--state", b.Path("state/source")}
				}
				if way == "link" {
					return b.send(ctx, &l, seed, flights, sink, source)
				}
				return b.sendOnLoopback(ctx, flights, sink, source)
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (b *bench) sendOnLoopback(ctx context.Context, t table, sinkArgs, sourceArgs []string) (harness.Result, error) {
	addr, err := chaos.FreePorts()
	if err != nil {
		return nil, err
	}
	key, err := b.Key()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
	defer cancel()
	began := time.Now()
	sink, err := harness.Start(ctx, nil, nil, slices.Concat([]string{b.Braid}, sinkArgs, []string{"--bind", addr.String(), "--key-file", key})...)
	if err != nil {
		return nil, err
	}
	source, err := harness.Start(ctx, nil, nil, append([]string{b.Braid, "send", b.file(t), "--as", "table", "--seed", addr.String(), "--key-file", key}, sourceArgs...)...)
	if err == nil {
		err = source.Wait()
	}
	if err != nil {
		return nil, errors.Join(err, sink.Stop())
	}
	err = sink.Wait()
	return harness.Result{seconds.Title: time.Since(began).Seconds(), cpu.Title: (sink.CPU() + source.CPU()).Seconds()}, err
}
