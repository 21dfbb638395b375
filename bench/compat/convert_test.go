package compat

import (
	"path/filepath"
	"testing"

	"github.com/braid-fabric/braid/internal/format"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// convert has Braid read a file and write it with another extension.
func convert(t *testing.T, from, extension string) string {
	t.Helper()
	reader, err := format.Open(t.Context(), []string{from}, format.ReadOptions{BatchBytes: 100_000})
	check(t, err)
	defer reader.Release()
	to := filepath.Join(t.TempDir(), "braid."+extension)
	writer, err := format.Create(to, reader.Schema(), format.WriteOptions{})
	check(t, err)
	defer writer.Abort()
	for reader.Next() {
		check(t, writer.Write(reader.Record()))
	}
	check(t, reader.Err())
	check(t, writer.Commit())
	return to
}
