// Command braid joins, merges and moves tables between files and sites.
// Run "braid help" for its commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"
	_ "time/tzdata" // --time-zone works where the system has no zone files.

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/flight"
	"github.com/braid-fabric/braid/join"
)

const (
	exitFailed      = 1
	exitUsage       = 2
	exitInterrupted = 130

	// pipeGrace is how long an interrupted job may stay blocked on a full pipe.
	pipeGrace = 3 * time.Second
	// signalEcho is how long further signals count as the first. One request to stop often arrives
	// twice: timeout(1) signals the process and then its group, and sudo passes on a Ctrl-C.
	signalEcho = 500 * time.Millisecond
)

var errInterrupted = errors.New("interrupted")

// An app is what all commands share.
type app struct {
	console *console
	log     *zap.Logger
	// started is set once the command line has been accepted.
	started bool
	// piping is set while the output is stdout, where a write cannot be cancelled.
	piping atomic.Bool
	// pauses is set for a job with state. A signal does not fail it, so any error is a real one.
	pauses     bool
	supervisor supervisor
}

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	a := &app{console: newConsole(os.Stderr)}
	ctx, stop := a.interruptible()
	defer stop()
	root := a.rootCommand()
	root.SetArgs(args)
	command, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil && (!a.pauses || errors.Is(err, context.Canceled)):
		a.fail(errInterrupted)
		return exitInterrupted
	case !a.started || isUsage(err):
		a.fail(err)
		a.console.hint("See '" + command.CommandPath() + " --help'.")
		return exitUsage
	case errors.Is(err, syscall.EPIPE) && a.piping.Load():
		return exitFailed // The reader has gone, as after "| head", and wants no message.
	}
	a.fail(err)
	return exitFailed
}

// interruptible returns a context that the first signal ends. A later one ends the process.
func (a *app) interruptible() (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(context.Background())
	// A closed pipe must be an error and not a death, so that senders hear of it and spill files go.
	signal.Ignore(syscall.SIGPIPE)
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	done := make(chan struct{})
	go func() {
		if a.watchSignals(signals, done, cancel) {
			os.Exit(exitInterrupted)
		}
	}()
	return ctx, func() {
		signal.Stop(signals)
		close(done)
		cancel(nil)
	}
}

// watchSignals cancels at the first signal, and reports whether the process must end before it is done.
func (a *app) watchSignals(signals <-chan os.Signal, done <-chan struct{}, cancel context.CancelCauseFunc) bool {
	var first time.Time
	var giveUp <-chan time.Time
	for {
		select {
		case <-done:
			return false
		case <-giveUp:
			return true
		case <-signals:
			if first.IsZero() {
				first = time.Now()
				if cancel(errInterrupted); a.piping.Load() {
					giveUp = time.After(pipeGrace)
				}
			} else if time.Since(first) >= signalEcho {
				return true
			}
		}
	}
}

func (a *app) fail(err error) {
	if a.console.json && a.log != nil {
		a.log.Error("failed", zap.Error(err))
		return
	}
	fmt.Fprintln(a.console, "braid:", err)
}

// A usageError is a fault in the command line itself.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func (e usageError) Unwrap() error { return e.error }

func isUsage(err error) bool {
	_, ok := errors.AsType[usageError](err)
	return ok || errors.Is(err, join.ErrUsage) || errors.Is(err, connector.ErrUsage) ||
		errors.Is(err, fabric.ErrConfig) || errors.Is(err, flight.ErrConfig)
}
