// Command bench measures Braid beside its peers, and prints Markdown tables.
//
//	go run -C bench .                      every workload
//	go run -C bench . long lossy           some of them
//	go run -C bench . fanin -repeats 1 -duration 10s -peers braid,bbr
//	go run -C bench . -h                   the list
//
// Flags follow the names, and go to each workload named. Emulated links need
// Linux, root and iproute2; libudt needs g++ and libudt-dev.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
)

// A workload is one name on the command line.
type workload struct {
	name, about string
	run         func(ctx context.Context, args []string, out io.Writer) error
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, out io.Writer) error {
	if len(args) > 0 {
		if tool, ok := find(tools(), args[0]); ok {
			return tool.run(ctx, args[1:], out)
		}
	}
	var chosen []workload
	for ; len(args) > 0; args = args[1:] {
		w, ok := find(workloads(), args[0])
		if !ok {
			break
		}
		chosen = append(chosen, w)
	}
	switch {
	case chosen != nil:
	case len(args) == 0:
		chosen = workloads()
	case slices.Contains([]string{"-h", "-help", "--help", "help"}, args[0]):
		usage(out)
		return nil
	default:
		usage(os.Stderr)
		return fmt.Errorf("%q is not a workload; flags go after the names", args[0])
	}
	if len(chosen) > 1 {
		fmt.Fprintf(out, "%s on %s/%s, %d CPUs.\n\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	}
	var errs []error
	for _, w := range chosen {
		if len(chosen) > 1 {
			fmt.Fprintln(os.Stderr, w.name)
		}
		if err := w.run(ctx, args, out); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", w.name, err))
		}
		if ctx.Err() != nil {
			break
		}
	}
	return errors.Join(errs...)
}

func find(list []workload, name string) (workload, bool) {
	i := slices.IndexFunc(list, func(w workload) bool { return w.name == name })
	if i < 0 {
		return workload{}, false
	}
	return list[i], true
}

func usage(out io.Writer) {
	var text strings.Builder
	text.WriteString("usage: go run -C bench . [NAME...] [FLAG...]\n\nWith no name, all workloads run. NAME -h lists its flags.\n\n")
	for _, w := range slices.Concat(workloads(), tools()) {
		if w.about != "" {
			fmt.Fprintf(&text, "  %-12s %s\n", w.name, w.about)
		}
	}
	fmt.Fprint(out, text.String())
}
