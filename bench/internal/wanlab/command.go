package wanlab

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

// Run is the wanlab command, which runs any program beside emulated hosts:
//
//	wanlab -host sink:rate=400 -host far:delay=55ms,loss=0.001 -- sh -c '$ON_far ping -c3 $IP_sink'
//
// The program sees IP_name, a host's address, and ON_name, a prefix that runs a command there.
func Run(ctx context.Context, args []string, out io.Writer) error {
	var hosts []Host
	flags := flag.NewFlagSet("wanlab", flag.ContinueOnError)
	flags.Func("host", "NAME[:key=value,...], once per host; keys: "+keys, func(spec string) error {
		h, err := ParseHost(spec)
		hosts = append(hosts, h)
		return err
	})
	seed := flags.Uint64("seed", 1, "seed for loss, duplication and reordering")
	limit := flags.Duration("limit", 10*time.Minute, "stop the program after this long")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if len(hosts) < 2 || flags.NArg() == 0 {
		return errors.New("usage: wanlab -host SPEC -host SPEC [...] -- PROGRAM [ARG...]")
	}
	lab, err := Start(hosts, *seed)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, *limit)
	defer cancel()
	cmd := harness.Command(ctx, flags.Args()...)
	cmd.Stdout, cmd.Stderr, cmd.Env = out, os.Stderr, os.Environ()
	for _, h := range hosts {
		cmd.Env = append(cmd.Env, "IP_"+h.Name+"="+lab.IP(h.Name), "ON_"+h.Name+"="+strings.Join(lab.On(h.Name), " "))
	}
	if err = cmd.Start(); err == nil {
		err = cmd.Wait()
		_ = cmd.Cancel() // whatever the program left running
	}
	report := lab.Stop()
	for _, h := range hosts {
		fmt.Fprintf(os.Stderr, "wanlab: %s up %+v down %+v queue %+v\n", h.Name, report.Up[h.Name], report.Down[h.Name], report.Queue[h.Name])
	}
	fmt.Fprintf(os.Stderr, "wanlab: %.1f%% of deliveries were late\n", 100*report.Late)
	return errors.Join(err, ctx.Err())
}
