package jobs

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/bench/internal/wanlab"
)

// A skewSource sends a row of width bytes for each key. Noise is how many of them
// no codec can shrink.
type skewSource struct {
	name         string
	delay        time.Duration
	width, noise int
}

// A skewCase is three sources and the sink's link.
type skewCase struct {
	name    string
	mbps    float64
	sources []skewSource
	// needed returns the bytes for each key that an ideal job would send.
	needed     func(skewSource) int
	contenders []string
}

const nearDelay, middleDelay, farDelay = 500 * time.Microsecond, 8 * time.Millisecond, 55 * time.Millisecond

var skewCases = []skewCase{
	{
		name: "random", mbps: 400,
		sources:    []skewSource{{"near", nearDelay, 64, 56}, {"middle", middleDelay, 128, 120}, {"far", farDelay, 512, 504}},
		needed:     func(s skewSource) int { return s.width },
		contenders: []string{"braid", "braid-off", "bbr", "cubic"},
	},
	// The same widths pack 1.1, 30 and 8 times, so that the sources' shares of the
	// link have nothing to do with their shares of what the operator takes.
	{
		name: "uneven", mbps: 100,
		sources:    []skewSource{{"near", nearDelay, 64, 56}, {"middle", middleDelay, 128, 4}, {"far", farDelay, 512, 64}},
		needed:     func(s skewSource) int { return s.noise },
		contenders: []string{"braid", "braid-off", "braid-zstd"},
	},
}

const (
	// skewPayload is the part of the link's rate that is left after headers.
	skewPayload = 383.0 / 400
	skewMemory  = 64 << 20
	skewPort    = 7470 // free, since the sink has a network namespace to itself

	seconds = "Seconds"
	ofIdeal = "÷ ideal"
	drops   = "Queue drops"
	waiting = "Most waiting, MiB"
	late    = "Emulator late, %"
)

type skew struct {
	*workshop
	skewCase
	keys  int64
	ideal time.Duration
}

// Skew measures a three-way sorted join whose widest rows come from the farthest site.
func Skew(ctx context.Context, args []string, out io.Writer) error {
	o := harness.Options{Repeats: 3}
	flags := o.Flags("skew")
	megabytes := flags.Int64("mb", 900, "megabytes from all sources together")
	rows := flags.String("rows", "random,uneven", "the cases to run: random rows, and rows that pack unevenly")
	losses := []float64{0, 0.001}
	flags.Func("loss", "run only with this loss on the far link (default both 0 and 0.001)", func(text string) error {
		loss, err := strconv.ParseFloat(text, 64)
		losses = []float64{loss}
		return err
	})
	if err := flags.Parse(args); err != nil {
		return err
	}
	w, err := newWorkshop(ctx)
	if err != nil {
		return err
	}
	defer w.Close()
	for name := range strings.SplitSeq(*rows, ",") {
		at := slices.IndexFunc(skewCases, func(c skewCase) bool { return c.name == name })
		if at < 0 {
			return fmt.Errorf("-rows %s: use random or uneven", name)
		}
		if err := (skew{workshop: w, skewCase: skewCases[at]}).run(ctx, o, *megabytes, losses, out); err != nil {
			return err
		}
	}
	return nil
}

func (k skew) run(ctx context.Context, o harness.Options, megabytes int64, losses []float64, out io.Writer) error {
	var perKey, needed int64
	for _, source := range k.sources {
		perKey, needed = perKey+int64(source.width), needed+int64(k.needed(source))
	}
	k.keys = megabytes * 1e6 / perKey
	k.ideal = time.Duration(float64(k.keys*needed*8)/(skewPayload*k.mbps)) * time.Microsecond
	for _, source := range k.sources {
		if err := writeRows(k.Path(source.name+".arrows"), source, k.keys); err != nil {
			return err
		}
	}
	for _, loss := range losses {
		err := harness.Comparison{
			Title: fmt.Sprintf("skew: %d MB of %s rows into %g Mb/s, with %g%% loss on the far link; the ideal is %.1f s",
				megabytes, k.name, k.mbps, 100*loss, k.ideal.Seconds()),
			Contenders: k.contenders,
			Columns: []harness.Column{
				{Title: seconds, Decimals: 2}, {Title: ofIdeal, Decimals: 3}, {Title: drops}, {Title: waiting, Decimals: 1}, {Title: late, Decimals: 1},
			},
			Trial: func(ctx context.Context, contender string, seed uint64) (harness.Result, error) {
				return k.trial(ctx, contender, loss, seed)
			},
		}.Run(ctx, o, out)
		if err != nil {
			return err
		}
	}
	return nil
}

func (k skew) trial(ctx context.Context, contender string, loss float64, seed uint64) (harness.Result, error) {
	link := wanlab.Host{Name: "sink", Mbps: k.mbps, Queue: 50 * time.Millisecond, MTU: 1500}
	hosts := []wanlab.Host{link}
	for _, source := range k.sources {
		link.Name, link.Mbps, link.Delay = source.name, 10000, source.delay
		hosts = append(hosts, link)
	}
	hosts[len(hosts)-1].Loss = loss
	lab, err := wanlab.Start(hosts, seed)
	if err != nil {
		return nil, err
	}
	defer lab.Stop()

	sinkArgs, sourceArgs, err := k.commands(contender, lab.IP("sink"))
	if err != nil {
		return nil, err
	}
	var c crew
	defer c.stop()
	start := time.Now()
	sink, err := c.start(ctx, slices.Concat(lab.On("sink"), sinkArgs)...)
	if err != nil {
		return nil, err
	}
	for i, source := range k.sources {
		if _, err := c.start(ctx, slices.Concat(lab.On(source.name), sourceArgs[i])...); err != nil {
			return nil, err
		}
	}
	var kernel int64
	// CUBIC would need many minutes on the lossy link.
	limit := time.After(4*k.ideal + 5*time.Second)
	ended := make(chan error, 1)
	go func() { ended <- c.wait() }()
	for tick := time.Tick(50 * time.Millisecond); ; {
		select {
		case <-tick:
			kernel = max(kernel, sink.KernelBacklog())
			continue
		case <-limit:
			return nil, fmt.Errorf("%w after %.0f s", harness.ErrGaveUp, time.Since(start).Seconds())
		case err = <-ended:
		}
		break
	}
	took := time.Since(start)
	if err != nil {
		return nil, err
	}
	s, err := k.takeSummary()
	if err == nil && s.Rows != k.keys {
		err = fmt.Errorf("the join gave %d rows of %d", s.Rows, k.keys)
	}
	report := lab.Stop()
	return harness.Result{
		seconds: took.Seconds(), ofIdeal: took.Seconds() / k.ideal.Seconds(), drops: float64(report.Down["sink"].Overflowed),
		waiting: float64(kernel+s.PeakBacklog) / (1 << 20), late: 100 * report.Late,
	}, err
}

// commands returns the command lines of the sink and of each source.
func (k skew) commands(contender, sinkIP string) (sink []string, sources [][]string, err error) {
	addr := func(offset int) string { return net.JoinHostPort(sinkIP, strconv.Itoa(skewPort+offset)) }
	if contender == "bbr" || contender == "cubic" {
		self, err := os.Executable()
		sink = []string{self, "tcp-join", k.Path("summary.json")}
		for i, source := range k.sources {
			sink = append(sink, addr(i))
			sources = append(sources, []string{self, "tcp-send", contender, k.Path(source.name + ".arrows"), addr(i)})
		}
		return sink, sources, err
	}
	sink = k.command("join", "--on", "key", "--sorted", "--memory", strconv.Itoa(skewMemory>>20)+"MiB",
		"--bind", addr(0), "--format", "arrows", "--summary", k.Path("summary.json"))
	if contender == "braid-off" {
		sink = append(sink, "--group", "off")
	}
	for _, source := range k.sources {
		sink = append(sink, "@"+source.name)
		send := k.command("send", k.Path(source.name+".arrows"), "--as", source.name, "--seed", addr(0))
		if contender == "braid-zstd" {
			send = append(send, "--compress", "zstd")
		}
		sources = append(sources, send)
	}
	return sink, sources, nil
}
