package main

// This file has what the command does for a program that runs it as a child, as the Python package does.
// The program writes "commit" to stdin once it has made use of the result, and closes stdin to stop the job.
// The command writes one JSON object on each line of stderr: its logs, its progress, and last that it is done.

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file"
)

const (
	supervisionVersion = 1
	// orphanGrace is how long a job may take to end once its supervisor has gone.
	orphanGrace = 5 * time.Second
)

// A supervisor is the program that runs the command. The zero value is none.
type supervisor struct {
	version int
	// tables has the descriptors of the inputs that the program writes as Arrow streams, by their names.
	tables map[string]int
	// committed is nil unless the command is supervised.
	committed chan struct{}
	events    io.Writer
}

// register adds hidden flags, since the package and its binary are always of one release.
func (s *supervisor) register(root *cobra.Command) {
	set := root.PersistentFlags()
	set.IntVar(&s.version, "supervised", 0, "")
	set.StringToIntVar(&s.tables, "supervised-table", nil, "")
	set.Lookup("supervised").Hidden, set.Lookup("supervised-table").Hidden = true, true
}

// listen makes the command's context end when the supervisor does.
func (s *supervisor) listen(cmd *cobra.Command, events io.Writer) error {
	if s.version == 0 {
		return nil
	} else if s.version != supervisionVersion {
		return fmt.Errorf("--supervised %d: this release speaks version %d", s.version, supervisionVersion)
	}
	ctx, stop := context.WithCancelCause(cmd.Context())
	cmd.SetContext(ctx)
	s.committed, s.events = make(chan struct{}), events
	go func() {
		orders := bufio.NewScanner(os.Stdin)
		if orders.Scan() && orders.Text() == "commit" {
			close(s.committed)
			orders.Scan()
		}
		stop(errInterrupted)
		time.Sleep(orphanGrace)
		os.Exit(exitFailed)
	}()
	return nil
}

func (s *supervisor) isThere() bool { return s.committed != nil }

// A report tells the supervisor how far the job is.
type report struct {
	// Event is "progress", or "done" once the job has succeeded.
	Event string   `json:"event"`
	Lines []string `json:"lines"`
}

func (s *supervisor) report(event string, lines []string) {
	_ = json.NewEncoder(s.events).Encode(report{event, lines}) // Stdin tells if nobody listens.
}

// source returns the supervisor's table if files names one, and otherwise files.
// A table counts as a pipe only if it is followed, or the job has state and so cannot read it again.
func (s *supervisor) source(files file.Source, hasState bool) connector.Source {
	descriptor, ok := s.tables[files.Paths[0]]
	if !ok {
		return files
	}
	t := table{Source: files, name: files.Paths[0], isLive: files.Follow || hasState}
	t.Paths, t.Follow, t.Stdin = []string{"-"}, false, os.NewFile(uintptr(descriptor), t.name)
	return t
}

// A table is an input that the supervisor writes.
type table struct {
	file.Source
	name   string
	isLive bool
}

func (t table) Open(ctx context.Context, request connector.Request) (connector.Reader, error) {
	reader, err := t.Source.Open(ctx, request)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", t.name, err)
	}
	return tableReader{reader, t}, nil
}

type tableReader struct {
	connector.Reader
	table table
}

func (r tableReader) Info() connector.Info {
	info := r.Reader.Info()
	if info.Name = r.table.name; !r.table.isLive {
		info.Lifetime = connector.Finite
	}
	return info
}

// hold keeps an output from being whole, and so the sources from hearing of success, until the supervisor commits.
func (s *supervisor) hold(ctx context.Context, w connector.Writer) connector.Writer {
	if !s.isThere() {
		return w
	}
	return &heldWriter{Writer: w, ctx: ctx, committed: s.committed}
}

type heldWriter struct {
	connector.Writer
	ctx       context.Context
	committed <-chan struct{}
	// cut says that the job has failed, so the supervisor has nothing to commit.
	cut bool
}

func (w *heldWriter) Write(event connector.Event) error {
	w.cut = w.cut || event.Cut
	return w.Writer.Write(event)
}

func (w *heldWriter) Prepare() error {
	if err := w.Writer.Prepare(); err != nil || w.cut {
		return err
	}
	select {
	case <-w.committed:
		return nil
	case <-w.ctx.Done():
		return context.Cause(w.ctx)
	}
}
