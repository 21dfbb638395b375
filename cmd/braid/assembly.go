package main

import (
	"cmp"
	"context"
	"errors"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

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

	paths jobPaths
	// rolled is the first output that rolls, and spreadsheetSafe says that some output is. Late rows do likewise.
	rolled                file.Sink
	spreadsheetSafe       bool
	takesAnySources       bool
	subscribes, publishes bool
	flights               []*flightSink
	// sources is how many all streams that are read have together.
	sources  int
	followed []*job.Input
	// defaultName is the node's if --name is not given. If it is empty too, the node makes one up.
	defaultName string
	// passesThrough is set for a job without stages, which leaves all memory to the node.
	passesThrough bool
	// beforeStdout is called before rows go to stdout.
	beforeStdout func()
}

// anySources is the count of a stream whose sources come and go.
const anySources = "any"

// input describes files, or the stream that the only path names as @NAME, @NAME:N or @NAME:any.
func (m *assembly) input(paths []string, f inputFlags) (*job.Input, error) {
	spec, isStream := strings.CutPrefix(paths[0], "@")
	if !isStream || len(paths) > 1 {
		return m.files(paths, f)
	}
	name, count, counted := strings.Cut(spec, ":")
	in := &f.input
	var err error
	if in.Stream = name; count == anySources {
		in.Sources, m.takesAnySources = job.AnySources, true
	} else if counted {
		in.Sources, err = parseCount(count)
	}
	if err != nil || name == "" {
		return nil, usagef("%s is not a stream: write @NAME, or @NAME:N for N sources, or @NAME:any for sources that come and go (a file of that name is ./%[1]s)", paths[0])
	}
	m.subscribes, m.sources = true, m.sources+max(in.Sources, 1)
	return in, nil
}

// unzonedTime matches a literal that is a date, with or without a time of day, and names no zone.
var unzonedTime = regexp.MustCompile(`'(\d{4}-\d\d-\d\d)([ T][\d:.]+)?'`)

func (m *assembly) files(paths []string, f inputFlags) (*job.Input, error) {
	source := f.source(paths)
	readsStdin := func(s file.Source) bool { return slices.Contains(s.Paths, "-") }
	switch {
	case readsStdin(source) && slices.ContainsFunc(m.paths.sources, readsStdin):
		return nil, usagef("stdin can be only one of the inputs")
	case source.Follow && f.input.Sort:
		return nil, usagef("`sort` needs all rows of %s, which with `follow` never ends; for rows that are only a little out of order, use `lateness`", paths[0])
	}
	var err error
	if source.BadRows, err = m.paths.badRowsAt(f.badRows); err != nil {
		return nil, err
	}
	if literal := unzonedTime.FindStringSubmatch(f.input.Where); literal != nil && !slices.Contains([]string{"", "UTC", "Z"}, strings.ToUpper(source.TimeZone)) {
		m.log.Warn("`time-zone` does not apply to `where`, which compares timestamps with " + literal[0] + " in UTC; for a local time, write '" +
			literal[1] + cmp.Or(literal[2], " 00:00") + " " + source.TimeZone + "'")
	}
	if source.Follow {
		m.followed = append(m.followed, &f.input)
	}
	m.paths.sources, f.input.From = append(m.paths.sources, source), m.supervisor.source(source, m.job.State.Dir != "")
	return &f.input, nil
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
		m.flights = append(m.flights, &flightSink{address: address, flags: &f.flight, endless: m.takesAnySources})
		return job.Output{To: m.flights[len(m.flights)-1]}, nil
	}
	m.spreadsheetSafe = m.spreadsheetSafe || sink.SpreadsheetSafe
	if rolled, ok := asRolled(sink); ok && m.rolled.Path == "" {
		m.rolled = rolled
	}
	if follows := func(s file.Source) bool { return s.Follow }; m.job.State.Dir != "" && slices.ContainsFunc(m.paths.sources, follows) {
		if traits, err := sink.Check(); err == nil && !traits.Gradual {
			m.log.Warn(sink.Path + " appears only when the job ends, and with `state` a signal only pauses it; add `roll-every 1h` to get files meanwhile")
		}
	}
	to, err := m.file("the output", sink)
	return job.Output{To: to}, err
}

// file makes sure that a sink has its file to itself.
func (m *assembly) file(what string, sink file.Sink) (connector.Sink, error) {
	sink.Path = cmp.Or(sink.Path, "-")
	if err := m.write(what, sink); err != nil {
		return nil, err
	}
	if sink.Path == "-" {
		return stdoutSink{sink, m}, nil
	}
	return sink, nil
}

func rolls(sink file.Sink) bool { return sink.RollSize > 0 || sink.RollEvery > 0 }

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
	w, err := s.Sink.Open(ctx, offer)
	if err != nil {
		return nil, err
	}
	return s.assembly.supervisor.hold(ctx, w), nil
}

// check finds every fault that needs no input to be opened, so that nobody waits for a job that cannot run.
func (m *assembly) check() error {
	m.job.Logger, m.job.Memory = m.log, int64(m.network.memory)
	if err := m.job.Check(); err != nil {
		return err
	}
	if err := m.checkServers(); err != nil {
		return err
	}
	for _, output := range m.job.Outputs {
		if _, err := m.follows(output.From); err != nil {
			return err
		}
	}
	return m.claimOthers()
}

// run runs a job that has been checked, and shows its progress under a title.
func (m *assembly) run(ctx context.Context, title string) error {
	m.pauses = m.job.State.Dir != ""
	err := m.start(ctx, title)
	if m.pauses && (errors.Is(err, job.ErrPaused) || errors.Is(err, errInterrupted)) {
		m.tell("Paused. The same command goes on from " + m.job.State.Dir + ".")
		return nil
	}
	return err
}

func (m *assembly) start(ctx context.Context, title string) (err error) {
	if !m.passesThrough {
		limitHeap(m.network.memory)
	}
	if m.subscribes || m.publishes {
		release := m.holdPorts()
		m.job.Node, err = m.openNode(ctx)
		if release(); err != nil {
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
	for _, bad := range m.paths.badRows {
		if bad.Count() > 0 {
			m.log.Warn(countRows(bad.Count()) + " could not be read, and went to " + bad.Path)
		}
	}
	return w.finish(describe(summary), err)
}

// holdPorts keeps the TCP ports of the command's own servers from the node, which would take
// one that is also its data port, and can do without. A server reports its own trouble later.
func (m *assembly) holdPorts() (release func()) {
	addresses := []string{m.watch.metrics}
	for _, sink := range m.flights {
		addresses = append(addresses, sink.address)
	}
	var held []net.Listener
	for _, address := range slices.DeleteFunc(addresses, func(a string) bool { return a == "" }) {
		if listener, err := net.Listen("tcp", address); err == nil {
			held = append(held, listener)
		}
	}
	return func() {
		for _, listener := range held {
			listener.Close()
		}
	}
}

// portPatience covers the moment in which the last run of a job, which was killed, still has its ports.
const portPatience = 2 * time.Second

func (m *assembly) openNode(ctx context.Context) (*fabric.Fabric, error) {
	resolve := m.network.resolveSeeded
	if m.subscribes {
		resolve = m.network.resolve
	}
	config, err := resolve(m.log)
	if err != nil {
		return nil, err
	}
	if state := m.job.State; state.Dir != "" {
		name, port := state.Node()
		if config.Name, config.Port = cmp.Or(config.Name, name), port; m.network.timeout == nil {
			config.Timeout = forEver
		}
	}
	config.Name = cmp.Or(config.Name, m.defaultName)
	defaulted := config.Bind == "" && len(config.Seeds) == 0 && len(config.To) == 0
	if defaulted {
		config.Bind = defaultAddress
	}
	if !m.passesThrough {
		m.job.Memory /= 2
		config.Memory = m.job.Memory
	}
	node, err := fabric.Open(ctx, config)
	for end := time.Now().Add(portPatience); m.job.State.Dir != "" && errors.Is(err, syscall.EADDRINUSE) && time.Now().Before(end); {
		time.Sleep(portPatience / 100)
		node, err = fabric.Open(ctx, config)
	}
	if defaulted && errors.Is(err, syscall.EADDRINUSE) {
		// Another server or sink is there, through which this one is found.
		config.Bind, config.Seeds, config.StandIn = "", []string{defaultAddress}, true
		return fabric.Open(ctx, config)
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
