package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/connector/file"
)

// jobPaths are the files that a job reads and writes, of which "-" is stdin or stdout.
// They are kept so that no file is written twice, overwrites an input, or is read back.
type jobPaths struct {
	jobFile string
	sources []file.Source
	badRows []*file.BadRows
	written []string
}

func isPattern(path string) bool { return strings.ContainsAny(path, "*?[") }

// badRowsAt returns nil for no path. Inputs that name one path share its file.
func (p *jobPaths) badRowsAt(path string) (*file.BadRows, error) {
	switch path {
	case "":
		return nil, nil
	case "-":
		return nil, usagef("`bad-rows` takes the name of a file; for stderr, write /dev/stderr")
	}
	at := slices.IndexFunc(p.badRows, func(b *file.BadRows) bool { return b.Path == path || file.Sink{Path: path}.Overwrites(b.Path) })
	if at < 0 {
		at, p.badRows = len(p.badRows), append(p.badRows, &file.BadRows{Path: path})
	}
	return p.badRows[at], nil
}

// claimOthers checks the files that a job writes beside its outputs.
func (m *assembly) claimOthers() error {
	type claim struct{ what, path string }
	claims := []claim{{"`report`", m.watch.report}, {"`summary`", m.watch.summary}}
	// These grow while the inputs are being read.
	growing := []claim{{"`state`", m.job.State.Dir}}
	for _, bad := range m.paths.badRows {
		claims, growing = append(claims, claim{"`bad-rows`", bad.Path}), append(growing, claim{"`bad-rows`", bad.Path})
	}
	for _, c := range claims {
		if c.path == "" {
			continue
		}
		if _, err := os.Stat(filepath.Dir(c.path)); err != nil {
			return fmt.Errorf("%s: %w", c.what, err)
		}
		if err := m.write(c.what, file.Sink{Path: c.path}); err != nil {
			return err
		}
	}
	for _, source := range m.paths.sources {
		for _, c := range growing {
			if c.path != "" && source.Covers(c.path) {
				return errReadBack(c.what, c.path, source)
			}
		}
	}
	return nil
}

func errReadBack(what, path string, source file.Source) error {
	return usagef("%s %s lies inside the input %s, so it would be read as a part of that; put it elsewhere", what, path, brief(source.Paths))
}

// write notes a file that the job writes, unless another part of the job has a use for it.
// The inputs must have been described.
func (m *assembly) write(what string, sink file.Sink) error {
	for _, source := range m.paths.sources {
		if slices.ContainsFunc(source.Paths, sink.Overwrites) {
			return usagef("%s %s would overwrite a file that is also an input; write to another file", what, stdoutOr(sink.Path))
		}
		if m.readsBack(source, sink) {
			return errReadBack(what, stdoutOr(sink.Path), source)
		}
	}
	for _, other := range append([]string{m.paths.jobFile, m.network.keyFile}, m.paths.written...) {
		if other == "-" && sink.Path == "-" || other != "" && other != "-" && sink.Overwrites(other) {
			return usagef("%s %s would overwrite a file that this job reads or writes; choose another name", what, sink.Path)
		}
	}
	m.paths.written = append(m.paths.written, sink.Path)
	return nil
}

// readsBack reports whether a folder or a pattern would take a sink's file. One new file is safe
// from an input that is listed once, since the file gets its name only at the end of the job.
func (m *assembly) readsBack(source file.Source, sink file.Sink) bool {
	if t, ok := partitioned(sink); ok && source.Covers(firstNumbered(t.Example())) && (t.HasTime() || len(t.Names) > 1) {
		return true
	}
	_, err := os.Stat(sink.Path)
	safe := err != nil && sink.Path != "-" && !source.Follow && m.job.State.Dir == "" && !rolls(sink)
	return !safe && (source.Covers(sink.Path) || (rolls(sink) || sink.KeepOld) && source.Covers(firstNumbered(sink.Path)))
}

// firstNumbered is the name of the first file of a rolled output.
func firstNumbered(path string) string {
	stem, extension := splitExtension(path)
	return stem + "-000001" + extension
}

// splitExtension counts an ending of .gz or .zst as a part of the extension.
func splitExtension(path string) (stem, extension string) {
	stem = strings.TrimSuffix(strings.TrimSuffix(path, ".gz"), ".zst")
	stem = strings.TrimSuffix(stem, filepath.Ext(stem))
	return stem, path[len(stem):]
}
