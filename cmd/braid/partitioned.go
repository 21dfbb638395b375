package main

import (
	"os"
	"path/filepath"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/internal/text/template"
)

// partitioned returns the template of an output whose path has placeholders.
func partitioned(sink file.Sink) (template.Template, bool) {
	return template.Parse(sink.Path, func(path string) bool {
		_, err := os.Stat(path)
		return err == nil
	})
}

// partitionedByTime reports whether an output has a use for `window-zone`.
func partitionedByTime(sink file.Sink) bool {
	t, _ := partitioned(sink)
	return t.HasTime()
}

// asRolled reports whether an output gives files while the job runs, and returns the output after which
// to name late rows. Those of a partitioned output lie beside its data set, since they have other columns.
func asRolled(sink file.Sink) (file.Sink, bool) {
	t, ok := partitioned(sink)
	if !ok {
		return sink, rolls(sink)
	}
	stem := t.DataSet()
	if name := filepath.Base(stem); name == "." || name == ".." || os.IsPathSeparator(name[0]) {
		stem = filepath.Join(stem, "rows")
	}
	last := t.Names[len(t.Names)-1].Texts
	_, extension := splitExtension(last[len(last)-1])
	sink.Path = stem + extension
	return sink, rolls(sink) || t.HasTime()
}
