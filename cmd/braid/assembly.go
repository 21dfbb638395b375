package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/job"
)

// An assembly is a job that is put together from flags or from a job file, with what the command adds around it.
type assembly struct {
	*app
	job     job.Job
	network *networkFlags
	watch   *watchFlags

	// reads and writes are the paths of the files, of which "-" is stdin or stdout.
	reads, writes []string
	// rolls and spreadsheetSafe say what some output does, and late rows then do likewise.
	rolls, spreadsheetSafe bool
	subscribes, publishes  bool
	flights                []*flightSink
	// passesThrough is set for a job without stages, which leaves all memory to the node.
	passesThrough bool
	// beforeStdout is called before rows go to stdout.
	beforeStdout func()
}

// input describes the files of a source, or the stream that its only path names as @NAME or @NAME:N.
func (m *assembly) input(source file.Source) (*job.Input, error) {
	arg := source.Paths[0]
	spec, isStream := strings.CutPrefix(arg, "@")
	if !isStream || len(source.Paths) > 1 {
		return m.files(source)
	}
	name, count, counted := strings.Cut(spec, ":")
	in := &job.Input{Stream: name}
	var err error
	if count == "any" {
		in.Sources = job.AnySources
	} else if counted {
		in.Sources, err = parseCount(count)
	}
	if err != nil || name == "" {
		return nil, usagef("%s is not a stream: write @NAME, @NAME:N for N sources, or @NAME:any for sources that come and go (a file of that name is ./%s)", arg, arg)
	}
	m.subscribes = true
	return in, nil
}

func (m *assembly) files(source file.Source) (*job.Input, error) {
	if slices.Contains(source.Paths, "-") && slices.Contains(m.reads, "-") {
		return nil, usagef("stdin can be only one of the inputs")
	}
	m.reads = append(m.reads, source.Paths...)
	return &job.Input{From: source}, nil
}

// output describes where a table goes, but not yet which. The inputs must have been described.
func (m *assembly) output(f *outputFlags, share job.Partition) (job.Output, error) {
	sink := f.sink
	stream, isStream := strings.CutPrefix(sink.Path, "@")
	address, isFlight := strings.CutPrefix(sink.Path, flightScheme)
	switch {
	case (isStream || isFlight) && sink != file.Sink{Path: sink.Path}:
		return job.Output{}, usagef("the output %s is a stream, so `format`, rolling and the other settings for files have no meaning", sink.Path)
	case isStream && stream == "":
		return job.Output{}, usagef("the output @ needs a stream name of its own")
	case isStream:
		m.publishes = true
		return job.Output{Stream: stream, Sinks: m.network.sinks}, nil
	case isFlight && share.Count > 1 && len(f.flight.offer.Servers) != share.Count:
		return job.Output{}, usagef("`flight-servers` must list the Flight addresses of all %d partitions, so that a client finds every row", share.Count)
	case isFlight:
		f.flight.offer.Partition = share.Index
		m.flights = append(m.flights, &flightSink{address: address, flags: &f.flight})
		return job.Output{To: m.flights[len(m.flights)-1]}, nil
	case slices.ContainsFunc(m.reads, sink.Overwrites):
		return job.Output{}, usagef("the output %s is also an input; write to another file", stdoutOr(sink.Path))
	}
	m.rolls, m.spreadsheetSafe = m.rolls || sink.RollSize > 0 || sink.RollEvery > 0, m.spreadsheetSafe || sink.SpreadsheetSafe
	to, err := m.file("the output", sink)
	return job.Output{To: to}, err
}

// lateOutput returns nil for no path. The outputs must have been described.
func (m *assembly) lateOutput(path string) (connector.Sink, error) {
	if path == "" {
		return nil, nil
	}
	return m.file("`late-output`", file.Sink{Path: path, KeepOld: m.rolls, SpreadsheetSafe: m.spreadsheetSafe})
}

// file makes sure that a sink has its file to itself.
func (m *assembly) file(what string, sink file.Sink) (connector.Sink, error) {
	if sink.Path == "" {
		sink.Path = "-"
	}
	others := slices.DeleteFunc(slices.Clone(m.reads), func(path string) bool { return path == "-" })
	if err := distinct(what, sink.Path, slices.Concat(others, m.writes, []string{m.network.keyFile})); err != nil {
		return nil, err
	}
	if m.writes = append(m.writes, sink.Path); sink.Path == "-" {
		return stdoutSink{sink, m}, nil
	}
	return sink, nil
}

func stdoutOr(path string) string {
	if path == "" || path == "-" {
		return "stdout"
	}
	return path
}

// A stdoutSink tells the command when rows begin to go to stdout.
type stdoutSink struct {
	file.Sink
	assembly *assembly
}

func (s stdoutSink) Open(ctx context.Context, offer connector.Offer) (connector.Writer, error) {
	s.assembly.beforeStdout()
	return s.Sink.Open(ctx, offer)
}

// check finds every fault that needs no input to be opened, so that nobody waits for a job that cannot run.
func (m *assembly) check() error {
	m.job.Logger, m.job.Memory = m.log, int64(m.network.memory)
	if err := m.job.Check(); err != nil {
		return err
	}
	return m.watch.check(slices.Concat(m.reads, m.writes, []string{m.network.keyFile}))
}

// run runs a job that has been checked, and shows its progress under a title.
func (m *assembly) run(ctx context.Context, title string) (err error) {
	if !m.passesThrough {
		limitHeap(m.network.memory)
	}
	if m.subscribes || m.publishes {
		if m.job.Node, err = m.openNode(ctx); err != nil {
			return err
		}
		defer m.job.Node.Close()
	}
	for _, sink := range m.flights {
		if sink.server, err = m.listenFlight(sink.address, sink.flags); err != nil {
			return err
		}
		defer sink.server.Close()
	}
	m.job.Activity = &job.Activity{}
	w, err := m.app.watch(*m.watch, title, m.job.Node, m.job.Activity)
	if err != nil {
		return err
	}
	if !m.passesThrough {
		m.job.Progress = w.Wrote
	}
	m.beforeStdout = func() {
		if m.piping.Store(true); m.console.live && isTerminal(os.Stdout) {
			w.stopProgress() // Live lines would be drawn over the rows.
		}
	}
	summary, err := m.job.Run(ctx)
	return w.finish(describe(summary), err)
}

func (m *assembly) openNode(ctx context.Context) (*fabric.Fabric, error) {
	resolve := m.network.resolveSeeded
	if m.subscribes {
		resolve = m.network.resolve
	}
	config, err := resolve(m.log)
	if err != nil {
		return nil, err
	}
	if m.job.State.Dir != "" && m.network.timeout == nil {
		config.Timeout = forEver
	}
	defaulted := config.Bind == "" && len(config.Seeds) == 0
	if defaulted {
		config.Bind = defaultAddress
	}
	if !m.passesThrough {
		m.job.Memory /= 2
		config.Memory = m.job.Memory
	}
	node, err := fabric.Open(ctx, config)
	if defaulted && errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%w; to run beside the sink that is there, add `seed %s`", err, defaultAddress)
	}
	return node, err
}

func describe(summary job.Summary) string {
	var parts []string
	for _, output := range summary.Outputs {
		parts = append(parts, countRows(output.Rows)+" "+output.Outcome)
	}
	for _, late := range summary.Late {
		parts = append(parts, countRows(late.Rows)+" that came late "+strings.TrimPrefix(late.Outcome, "written "))
	}
	return strings.Join(parts, ", and ")
}
