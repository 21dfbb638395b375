package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/cmd/braid/internal/monitor"
	"github.com/braid-fabric/braid/cmd/braid/internal/units"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/job"
)

type watchFlags struct{ metrics, report, summary string }

func (f *watchFlags) register(cmd *cobra.Command) {
	section(cmd.Flags(), sectionWatch, func(set *pflag.FlagSet) {
		set.StringVar(&f.metrics, "metrics", "", "serve /metrics, /healthz and /readyz over HTTP at `HOST:PORT`")
		set.StringVar(&f.report, "report", "", "write an HTML page with plots for each source to `FILE`")
		set.StringVar(&f.summary, "summary", "", "write the closing summary as JSON to `FILE`")
	})
}

// A watch shows one job, in all the ways that the flags ask for.
type watch struct {
	*monitor.Monitor
	app   *app
	flags watchFlags
	title string
	// stopProgress ends the live lines or their logs. It may be called again.
	stopProgress func()
	server       *http.Server
}

// watch starts to show a job. Node is nil for one that uses only files.
func (a *app) watch(flags watchFlags, title string, node *fabric.Fabric, activity *job.Activity) (*watch, error) {
	w := &watch{app: a, flags: flags, title: title}
	var listener net.Listener
	if flags.metrics != "" {
		var err error
		if listener, err = net.Listen("tcp", flags.metrics); err != nil {
			return nil, fmt.Errorf("--metrics: %w", err)
		}
	}
	status := func() fabric.Status { return fabric.Status{} }
	if node != nil {
		status = node.Status
	}
	w.Monitor = monitor.Start(status)
	if listener != nil {
		w.server = &http.Server{Handler: w.Handler(activity), ReadHeaderTimeout: 10 * time.Second, ErrorLog: zap.NewStdLog(a.log)}
		go func() { _ = w.server.Serve(listener) }() // It ends only when closed.
		a.announce("serving metrics", "address", listener.Addr().String())
	}
	if a.supervisor.isThere() {
		w.stopProgress = w.Each(func(lines []string) { a.supervisor.report("progress", lines) })
		return w, nil
	}
	if !a.console.live {
		w.stopProgress = w.Log(a.log)
		return w, nil
	}
	above, erase := w.Live(a.console.file)
	a.console.divert(above)
	w.stopProgress = sync.OnceFunc(func() {
		a.console.divert(a.console.file)
		erase()
	})
	return w, nil
}

// finish closes the account of a job that ended with failure, or nil, and returns failure.
// Outcome says what it achieved. Trouble with the report does not undo a committed job.
func (w *watch) finish(outcome string, failure error) error {
	w.Stop()
	w.stopProgress()
	if w.server != nil {
		w.server.Close()
	}
	paused := errors.Is(failure, job.ErrPaused)
	account := failure
	if paused {
		account = nil
	}
	summary := w.Summary(account)
	summary.Paused = paused
	summary.Error = w.app.console.respell(summary.Error)
	if err := errors.Join(
		writeFile(w.flags.report, func(to io.Writer) error { return w.WriteReport(to, w.title, account) }),
		writeFile(w.flags.summary, func(to io.Writer) error { return json.NewEncoder(to).Encode(summary) }),
	); err != nil {
		w.app.log.Warn("could not write the account of the job", zap.Error(err))
	}
	if failure == nil {
		w.conclude(outcome, summary)
	}
	return failure
}

func (w *watch) conclude(outcome string, summary monitor.Summary) {
	networked := len(summary.Incoming)+len(summary.Outgoing) > 0
	elapsed := summary.Elapsed.Round(time.Millisecond)
	switch console := w.app.console; {
	case w.app.supervisor.isThere():
		w.app.supervisor.report("done", []string{fmt.Sprintf("Done in %s: %s.", elapsed, strings.Replace(outcome, " written to stdout", "", 1))})
	case !networked && w.app.piping.Load():
		// A filter in a pipeline keeps quiet.
	case !console.live:
		w.app.log.Info(outcome, zap.Duration("elapsed", elapsed), zap.String("bottleneck", summary.Bottleneck.Text))
	default:
		if networked {
			for _, line := range w.Lines() {
				fmt.Fprintln(console, line)
			}
		}
		fmt.Fprintf(console, "Done in %s: %s.\n", elapsed, outcome)
	}
}

func countRows(n int64) string {
	if n == 1 {
		return "1 row"
	}
	return units.Count(n) + " rows"
}

func writeFile(path string, write func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	out, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(out), out.Close())
}
