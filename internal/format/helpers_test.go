package format

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func save(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "in")
	check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func load(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	check(t, err)
	return string(content)
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error %v, want one with %q", err, part)
		}
	}
}

func same(t testing.TB, got, want string) {
	t.Helper()
	if got != want {
		t.Fatalf("got\n%.2000s\nwant\n%.2000s", got, want)
	}
}

// result is what reading gave, as far as it went.
type result struct {
	types, output, notes string
	err                  error
}

func convert(t testing.TB, to Format, options ReadOptions, paths ...string) (r result) {
	t.Helper()
	core, logs := observer.New(zap.WarnLevel)
	options.Logger = zap.New(core)
	reader, err := Open(t.Context(), paths, options)
	if err != nil {
		return result{err: err}
	}
	defer reader.Release()
	var types []string
	for _, field := range reader.Schema().Fields() {
		types = append(types, field.Type.String())
	}
	var out bytes.Buffer
	writer, err := Create("", reader.Schema(), WriteOptions{Format: to, Stdout: &out})
	for err == nil && reader.Next() {
		err = writer.Write(reader.Record())
	}
	if err == nil {
		if err = reader.Err(); err == nil {
			err = writer.Commit()
		}
	}
	for _, entry := range logs.All() {
		r.notes += entry.Message + "\n"
	}
	return result{strings.Join(types, " "), out.String(), r.notes, err}
}

func encode(t testing.TB, options WriteOptions, schema *arrow.Schema, records ...arrow.Record) (string, error) {
	t.Helper()
	var out bytes.Buffer
	options.Stdout = &out
	writer, err := Create("", schema, options)
	if err != nil {
		return "", err
	}
	for _, record := range records {
		check(t, writer.Write(record))
	}
	check(t, writer.Commit())
	return out.String(), nil
}

// asCSV reads a file that must be readable.
func asCSV(t testing.TB, paths ...string) string {
	t.Helper()
	r := convert(t, CSV, ReadOptions{}, paths...)
	check(t, r.err)
	return r.output
}
