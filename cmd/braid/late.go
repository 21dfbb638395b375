package main

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file"
)

// lateRollEvery is the longest that a late row of a job without an end waits to be seen.
const lateRollEvery = time.Minute

// lateOutput returns where a stage's late rows go, or nil. The stage has a name in a job file.
// The inputs and the outputs must have been described.
func (m *assembly) lateOutput(s stageFlags, stageName string) (connector.Sink, error) {
	sink := file.Sink{Path: s.latePath(), SpreadsheetSafe: m.spreadsheetSafe}
	// A source that is back from an outage brings old rows. They must not fail the job for good.
	defaulted := sink.Path == "" && m.takesAnySources && s.needsOrder()
	if defaulted {
		sink.Path, sink.Format = m.defaultLatePath(stageName), m.rolled.Format
	}
	if sink.Path == "" {
		return nil, nil
	}
	// A file that does not roll is published only at the end of the job, which may never come.
	endless := m.takesAnySources || m.job.State.Dir != "" && (m.rolled.Path != "" || slices.ContainsFunc(m.paths.sources, isLive))
	if _, err := os.Stat(sink.Path); endless && sink.Path != "-" && (err != nil || isRegularFile(sink.Path)) {
		sink.RollSize, sink.RollEvery = m.rolled.RollSize, min(cmp.Or(m.rolled.RollEvery, lateRollEvery), lateRollEvery)
	} else {
		sink.KeepOld = m.rolled.Path != ""
	}
	to, err := m.file("`late-output`", sink)
	if err != nil || !defaulted {
		return to, err
	}
	return announcedSink{sink, func() {
		m.log.Warn("some rows came too late to be put in order, and go to numbered files like " + sink.Path + "; `late-output` names another place")
	}}, nil
}

func isLive(source file.Source) bool { return source.Follow || slices.Contains(source.Paths, "-") }

// defaultLatePath is beside the first rolled output, or else in the state folder. Its name
// starts otherwise than the output's, so that a pattern for those files leaves it out.
func (m *assembly) defaultLatePath(stageName string) string {
	prefix := "late-"
	if stageName != "" {
		prefix += namePart(stageName) + "-"
	}
	switch {
	case m.rolled.Path != "":
		return filepath.Join(filepath.Dir(m.rolled.Path), prefix+filepath.Base(m.rolled.Path))
	case m.job.State.Dir != "":
		return filepath.Join(m.job.State.Dir, prefix+"rows.csv")
	}
	return ""
}

// An announcedSink says so when it gets its first row.
type announcedSink struct {
	file.Sink
	announce func()
}

func (s announcedSink) Open(ctx context.Context, offer connector.Offer) (connector.Writer, error) {
	writer, err := s.Sink.Open(ctx, offer)
	if err != nil {
		return nil, err
	}
	announced := announcedWriter{writer, sync.OnceFunc(s.announce)}
	if durable, ok := writer.(connector.DurableWriter); ok {
		return durableAnnouncedWriter{announced, durable}, nil
	}
	return announced, nil
}

type announcedWriter struct {
	connector.Writer
	announce func()
}

func (w announcedWriter) Write(event connector.Event) error {
	if event.Kind == connector.Batch && event.Record.NumRows() > 0 {
		w.announce()
	}
	return w.Writer.Write(event)
}

type durableAnnouncedWriter struct {
	announcedWriter
	saver
}

// A saver is what a connector.DurableWriter has beyond a Writer.
type saver interface {
	Save() ([]byte, error)
	Saved() error
}
