package flows

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/bench/internal/peer"
	"github.com/braid-fabric/braid/bench/internal/plot"
	"github.com/braid-fabric/braid/bench/internal/wanlab"
)

// A Link is a workload across emulated links, each given as wanlab reads it.
type Link struct {
	Name    string
	Sink    string
	Sources []string
	// BesideCubic adds one kernel CUBIC flow on the first source's path.
	BesideCubic bool
	// Contenders defaults to Braid and all of its peers.
	Contenders []string
}

const (
	goodput = "Mb/s"
	steady  = "Second half, Mb/s"
	jain    = "Jain's index"
	slowest = "Slowest, Mb/s"
	rival   = "CUBIC beside it, Mb/s"
	drops   = "Queue drops"
	queue   = "Mean queue, ms"
	queue95 = "95th percentile, ms"
	repeats = "Needless copies, %"
	late    = "Emulator late, %"
)

// Run measures the goodput of each contender.
func (k Link) Run(ctx context.Context, args []string, out io.Writer) error {
	o := harness.Options{Repeats: 3, Duration: 20 * time.Second}
	flags := o.Flags(k.Name)
	flags.StringVar(&k.Sink, "sink", k.Sink, "the sink's link")
	flags.Func("sources", "the sources' links, with spaces between (default "+strings.Join(k.Sources, " ")+")", func(list string) error {
		k.Sources = strings.Fields(list)
		return nil
	})
	trace := flags.Bool("trace", false, "print each flow's rate every half second")
	if err := flags.Parse(args); err != nil {
		return err
	}
	hosts, err := k.hosts()
	if err != nil {
		return err
	}
	l, err := newLauncher()
	if err != nil {
		return err
	}
	defer l.close()

	c := harness.Comparison{
		Title:      fmt.Sprintf("%s: %s into %s, for %v", k.Name, strings.Join(k.Sources, " and "), k.Sink, o.Duration),
		Contenders: k.Contenders,
		Columns:    []harness.Column{{Title: goodput, Decimals: 1}, {Title: steady, Decimals: 1}},
	}
	if c.Contenders == nil {
		c.Contenders = []string{"braid", "bbr", "cubic", "quic-go", "kcp-go", "libudt"}
	}
	if len(k.Sources) > 1 {
		c.Contenders = slices.Insert(c.Contenders, 1, "braid-off")
		c.Columns = append(c.Columns, harness.Column{Title: jain, Decimals: 3}, harness.Column{Title: slowest, Decimals: 1})
	}
	if k.BesideCubic {
		c.Columns = append(c.Columns, harness.Column{Title: rival, Decimals: 1})
	}
	c.Columns = append(c.Columns, harness.Column{Title: drops}, harness.Column{Title: queue, Decimals: 1},
		harness.Column{Title: queue95, Decimals: 1}, harness.Column{Title: repeats, Decimals: 2}, harness.Column{Title: late, Decimals: 1})
	var charts []plot.Chart
	c.Trial = func(ctx context.Context, contender string, seed uint64) (harness.Result, error) {
		r, t, err := k.trial(ctx, l, contender, hosts, seed, o.Duration)
		chart := k.chart(contender, t, o.Duration)
		if seed == 1 && err == nil {
			charts = append(charts, chart)
		}
		for _, s := range chart.Series {
			if *trace {
				fmt.Fprintf(out, "%s %s: %.0f\n", contender, s.Name, s.Y)
			}
		}
		return r, err
	}
	if err := c.Run(ctx, o, out); err != nil || o.Plots == "" {
		return err
	}
	if len(k.Sources) == 1 && !k.BesideCubic {
		charts = []plot.Chart{overlay(c.Title, charts)}
	}
	return plot.Save(filepath.Join(o.Plots, k.Name+".svg"), charts...)
}

// overlay puts the contenders' single flows on one chart.
func overlay(title string, charts []plot.Chart) plot.Chart {
	all := plot.Chart{Title: title}
	for _, chart := range charts {
		flow := chart.Series[0]
		flow.Name = chart.Title
		all.XLabel, all.YLabel, all.Series = chart.XLabel, chart.YLabel, append(all.Series, flow)
	}
	return all
}

// hosts returns the sink and then the sources.
func (k Link) hosts() ([]wanlab.Host, error) {
	if len(k.Sources) == 0 {
		return nil, fmt.Errorf("%s needs at least one source", k.Name)
	}
	var hosts []wanlab.Host
	for i, spec := range append([]string{k.Sink}, k.Sources...) {
		h, err := wanlab.ParseHost(fmt.Sprintf("host%d:%s", i, spec))
		if err != nil {
			return nil, err
		}
		hosts = append(hosts, h)
	}
	return hosts, nil
}

func (k Link) trial(ctx context.Context, l *launcher, contender string, hosts []wanlab.Host, seed uint64, span time.Duration) (harness.Result, transfer, error) {
	var t, beside transfer
	if _, err := l.command(ctx, contender); err != nil { // any building is done before the clock starts
		return nil, t, err
	}
	lab, err := wanlab.Start(hosts, seed)
	if err != nil {
		return nil, t, err
	}
	defer lab.Stop()
	var sites []site
	for _, h := range hosts {
		rtt := 2 * (h.Delay + hosts[0].Delay)
		window := hosts[0].Mbps * 1e6 / 8 * (rtt + hosts[0].Queue/2).Seconds() / float64(len(k.Sources))
		sites = append(sites, site{lab.IP(h.Name), lab.On(h.Name), []string{fmt.Sprintf("%s=%.0f", peer.WindowEnv, window)}})
	}
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() (err error) {
		t, err = l.run(ctx, contender, sites[0], sites[1:], span)
		return err
	})
	if k.BesideCubic {
		g.Go(func() (err error) {
			beside, err = l.run(ctx, "cubic", sites[0], sites[1:2], span)
			return err
		})
	}
	if err := g.Wait(); err != nil {
		return nil, t, err
	}
	report := lab.Stop()
	r := harness.Result{drops: float64(report.Down[hosts[0].Name].Overflowed), late: 100 * report.Late}
	waits := report.Queue[hosts[0].Name]
	r[queue], r[queue95] = waits.Mean.Seconds()*1e3, waits.P95.Seconds()*1e3
	if t.packets > 0 {
		r[repeats] = 100 * t.duplicates / t.packets
	}
	var rates []float64
	var squares float64
	for _, flow := range t.flows {
		rate := flow.mbps(0, span)
		rates, squares = append(rates, rate), squares+rate*rate
		r[goodput] += rate
		r[steady] += flow.mbps(span/2, span)
	}
	r[jain], r[slowest] = r[goodput]*r[goodput]/(float64(len(rates))*squares), slices.Min(rates)
	if k.BesideCubic {
		r[rival] = beside.flows[0].mbps(0, span)
	}
	return r, t, nil
}

func (k Link) chart(contender string, t transfer, span time.Duration) plot.Chart {
	const step = 500 * time.Millisecond
	chart := plot.Chart{Title: contender, XLabel: "Seconds", YLabel: "Mb/s"}
	for i, flow := range t.flows {
		s := plot.Series{Name: k.Sources[i]}
		for at := step; at <= span; at += step {
			s.X, s.Y = append(s.X, (at-step/2).Seconds()), append(s.Y, flow.mbps(at-step, at))
		}
		chart.Series = append(chart.Series, s)
	}
	return chart
}
