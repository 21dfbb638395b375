package restart

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/bench/internal/wanlab"
	"github.com/braid-fabric/braid/job"
)

var (
	share      = harness.Column{Title: "Share of the link", Decimals: 3}
	sourcePeak = harness.Column{Title: "Source's peak MiB"}
	sinkPeak   = harness.Column{Title: "Sink's peak MiB"}
	late       = harness.Column{Title: "Emulator late, %", Decimals: 1}
)

// Backlog measures a piped source that has spooled its rows while its sink was down. The time runs from the
// sink's restart until both have ended, and only the rows' own bytes count. A tenth of the backlog shows whether memory is flat.
func Backlog(ctx context.Context, args []string, out io.Writer) error {
	options := harness.Options{Repeats: 3}
	flags := options.Flags("backlog")
	megabytes := flags.Int64("megabytes", 1000, "the size of the backlog")
	mbps := flags.Float64("rate", 400, "the link's rate, in Mb/s")
	roundTrip := flags.Duration("rtt", 20*time.Millisecond, "its round trip")
	if err := flags.Parse(args); err != nil {
		return err
	}
	c := harness.Comparison{
		Title:      fmt.Sprintf("backlog: %d MB over %g Mb/s and %v", *megabytes, *mbps, *roundTrip),
		Contenders: []string{"braid", "a tenth"}, Columns: []harness.Column{share, seconds, stateSize, sourcePeak, sinkPeak, late},
	}
	return compare(ctx, c, options, out, func(ctx context.Context, s *site, contender string) (harness.Result, error) {
		const queue, mtu = 50 * time.Millisecond, 1500
		lab, err := wanlab.Start([]wanlab.Host{
			{Name: "sink", Mbps: *mbps, Queue: queue, MTU: mtu}, {Name: "source", Mbps: 10000, Delay: *roundTrip / 2, Queue: queue, MTU: mtu},
		}, 1)
		if err != nil {
			return nil, err
		}
		defer lab.Stop()
		s.on, s.addr = lab.On, net.JoinHostPort(lab.IP("sink"), "7470")
		rows := *megabytes * 1e6 / rowBytes
		if contender != "braid" {
			rows /= 10
		}
		result, err := s.backlog(ctx, rows)
		if err == nil {
			result[share.Title], result[late.Title] = float64(rows*rowBytes*8)/1e6/result[seconds.Title] / *mbps, 100*lab.Stop().Late
		}
		return result, err
	})
}

func (s *site) backlog(ctx context.Context, rows int64) (harness.Result, error) {
	receive := []string{"recv", "@rows", "-o", s.path("out.arrows")}
	sink, err := s.start(ctx, nil, "sink", receive...)
	if err != nil {
		return nil, err
	}
	source, pipe, err := s.startPiped(ctx)
	if err != nil {
		return nil, err
	}
	defer pipe.Close()
	t, err := newTable(pipe)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(t.add(1), s.awaitRows(ctx, "sink", 1), sink.Stop()); err != nil {
		return nil, err
	}
	if err := errors.Join(t.add(rows), t.Close(), pipe.Close(), s.awaitRows(ctx, "source", t.rows)); err != nil {
		return nil, err
	}

	result, began := harness.Result{stateSize.Title: s.stateMegabytes("source")}, time.Now()
	if sink, err = s.start(ctx, nil, "sink", receive...); err != nil {
		return nil, err
	}
	peak := make(chan float64, 1)
	go func() { peak <- source.WatchPeak() }()
	result[sinkPeak.Title] = sink.WatchPeak()
	if err := sink.Wait(); err != nil {
		return nil, err
	}
	result[sourcePeak.Title] = <-peak
	result[seconds.Title] = time.Since(began).Seconds()
	saved, err := job.State{Dir: s.path("sink")}.Inspect()
	if err == nil && (!saved.Finished || saved.Outputs[0].Rows != t.rows) {
		err = fmt.Errorf("the sink has %d of %d rows", saved.Outputs[0].Rows, t.rows)
	}
	return result, errors.Join(err, source.Wait())
}

// startPiped starts a source that reads a named pipe as its standard input, and returns the other end.
func (s *site) startPiped(ctx context.Context) (*harness.Process, *os.File, error) {
	fifo := s.path("pipe")
	if err := harness.Command(ctx, "mkfifo", fifo).Run(); err != nil {
		return nil, nil, err
	}
	source, err := harness.Start(ctx, nil, nil, append([]string{"sh", "-c", `exec "$@" <"$0"`, fifo}, s.command("source", "send", "-", "--as", "rows")...)...)
	if err != nil {
		return nil, nil, err
	}
	s.processes = append(s.processes, source)
	pipe, err := os.OpenFile(fifo, os.O_WRONLY, 0)
	return source, pipe, err
}
