package files

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/bench/internal/wanlab"
	"github.com/braid-fabric/braid/transport"
)

var (
	wireSize = harness.Column{Title: "On the wire, MB", Decimals: 1}
	copying  = harness.Column{Title: "Of which the copy", Decimals: 2}
	late     = harness.Column{Title: "Emulator late, %", Decimals: 1}
)

// A link joins a source to a sink.
type link struct {
	mbps, loss float64
	roundTrip  time.Duration
}

func (l *link) register(flags *flag.FlagSet) {
	flags.Float64Var(&l.mbps, "rate", 100, "the link's rate, in Mb/s")
	flags.Float64Var(&l.loss, "loss", 0.001, "the part of the packets that it loses")
	flags.DurationVar(&l.roundTrip, "rtt", 110*time.Millisecond, "its round trip")
}

func (l *link) String() string {
	return fmt.Sprintf("%g Mb/s, %v and %g%% loss", l.mbps, l.roundTrip, 100*l.loss)
}

// cross starts a sink and a source together, and times them until both have ended.
func (l *link) cross(ctx context.Context, seed uint64, commands func(sinkAddr string) (sink, source []string)) (harness.Result, error) {
	const queue, mtu, port = 50 * time.Millisecond, 1500, "7470"
	lab, err := wanlab.Start([]wanlab.Host{
		{Name: "sink", Mbps: l.mbps, Queue: queue, MTU: mtu},
		{Name: "source", Mbps: 10000, Delay: l.roundTrip / 2, Loss: l.loss, Queue: queue, MTU: mtu},
	}, seed)
	if err != nil {
		return nil, err
	}
	defer lab.Stop()
	ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
	defer cancel()
	sinkArgs, sourceArgs := commands(net.JoinHostPort(lab.IP("sink"), port))
	began := time.Now()
	sink, err := harness.Start(ctx, nil, nil, slices.Concat(lab.On("sink"), sinkArgs)...)
	if err != nil {
		return nil, err
	}
	source, err := harness.Start(ctx, nil, nil, slices.Concat(lab.On("source"), sourceArgs)...)
	if err == nil {
		err = source.Wait()
	}
	if err != nil {
		return nil, errors.Join(err, sink.Stop())
	}
	if err := sink.Wait(); err != nil {
		return nil, err
	}
	took := time.Since(began)
	var sent float64
	counter, err := harness.Command(ctx, append(lab.On("source"), "cat", "/sys/class/net/wan0/statistics/tx_bytes")...).Output()
	if err == nil {
		_, err = fmt.Sscan(string(counter), &sent)
	}
	return harness.Result{
		seconds.Title: took.Seconds(), cpu.Title: (sink.CPU() + source.CPU()).Seconds(),
		wireSize.Title: sent / 1e6, late.Title: 100 * lab.Stop().Late,
	}, err
}

// send runs a Braid sink that takes a table as @table.
func (b *bench) send(ctx context.Context, l *link, seed uint64, t table, sink, source []string) (harness.Result, error) {
	key, _ := transport.NewKey().MarshalText()
	if err := os.WriteFile(b.Path("key"), key, 0o600); err != nil {
		return nil, err
	}
	return l.cross(ctx, seed, func(addr string) (_, _ []string) {
		return slices.Concat([]string{b.Braid}, sink, []string{"--bind", addr, "--key-file", b.Path("key")}),
			append([]string{b.Braid, "send", b.file(t), "--as", "table", "--seed", addr, "--key-file", b.Path("key")}, source...)
	})
}

// copyWithTCP copies a table's file in the clear, under BBR.
func (b *bench) copyWithTCP(ctx context.Context, l *link, seed uint64, t table, to string) (harness.Result, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return l.cross(ctx, seed, func(addr string) (sink, source []string) {
		return []string{self, "tcp-receive", addr, to}, []string{self, "tcp-send", "bbr", b.file(t), addr}
	})
}

// Sites measures flights sent over a link and joined with the weather at the sink.
func Sites(ctx context.Context, args []string, out io.Writer) error {
	var l link
	return run(ctx, "sites", args, out, l.register, func(b *bench) error {
		if ready, err := b.prepare(ctx, "sites", flights, weather); !ready {
			return err
		}
		copied := b.Path("copied.parquet")
		j := b.asOf("@table", copied)
		c := harness.Comparison{Title: "sites: over " + l.String(), Contenders: []string{"braid", "bbr+duckdb"}, Columns: []harness.Column{seconds, copying, wireSize, late}}
		return b.compare(ctx, c, b.asOf("", b.file(flights)).query, func(contender, output string, seed uint64) (harness.Result, error) {
			if contender == "braid" {
				return b.send(ctx, &l, seed, flights, append(j.args, "-o", output), nil)
			}
			result, err := b.copyWithTCP(ctx, &l, seed, flights, copied)
			if err != nil {
				return nil, err
			}
			joined, err := b.timeDuckDB(ctx, j.query, output)
			result[copying.Title] = result[seconds.Title]
			result[seconds.Title] += joined[seconds.Title]
			return result, err
		})
	})
}

// Wire measures the bytes that cross a link for each table, IP headers and all, beside those of a TCP copy of its file.
func Wire(ctx context.Context, args []string, out io.Writer) error {
	var l link
	return run(ctx, "wire", args, out, l.register, func(b *bench) error {
		for _, t := range tables() {
			if ready, err := b.prepare(ctx, t.name, t); err != nil {
				return err
			} else if !ready {
				continue
			}
			size, err := megabytes(b.file(t))
			if err != nil {
				return err
			}
			title := fmt.Sprintf("wire: %s, a file of %.1f MB, over %v", t.name, size, &l)
			c := harness.Comparison{Title: title, Contenders: []string{"braid", "bbr"}, Columns: []harness.Column{wireSize, seconds, cpu}}
			err = b.compare(ctx, c, b.copyOf(t).query, func(contender, output string, seed uint64) (harness.Result, error) {
				if contender == "braid" {
					return b.send(ctx, &l, seed, t, []string{"recv", "@table", "-o", output}, nil)
				}
				return b.copyWithTCP(ctx, &l, seed, t, output)
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}
