package file

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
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

func openRecords(ctx context.Context, paths []string, source Source) (array.RecordReader, error) {
	source.Paths = paths
	events, err := source.Open(ctx, connector.Request{Logger: zap.NewNop()})
	if err != nil {
		return nil, err
	}
	return flow.Records(events), nil
}

// A testWriter takes records, and prepares and publishes in one step.
type testWriter struct{ writer connector.Writer }

func create(path string, schema *arrow.Schema, sink Sink) (testWriter, error) {
	sink.Path = path
	w, err := sink.Open(context.Background(), connector.Offer{Info: connector.Info{Schema: schema}, Logger: zap.NewNop()})
	if err != nil {
		return testWriter{}, err
	}
	return testWriter{w}, nil
}

func (w testWriter) Write(record arrow.Record) error {
	return w.writer.Write(connector.Event{Kind: connector.Batch, Record: record})
}

func (w testWriter) Commit() error {
	if err := w.writer.Prepare(); err != nil {
		return err
	}
	_, err := w.writer.Publish()
	return err
}

func (w testWriter) Abort(cause error) { w.writer.Abort(cause) }

// Files returns the files from the first that the writer has published to the last.
func (w testWriter) Files() []string {
	files := w.writer.(*writer)
	files.mu.Lock()
	defer files.mu.Unlock()
	all, _ := filepath.Glob(filepath.Join(filepath.Dir(files.sink.Path), "*"))
	return slices.DeleteFunc(all, func(name string) bool { return name < files.first || name > files.last })
}

// result is what reading gave, as far as it went.
type result struct {
	types, output, notes string
	err                  error
}

func convert(t testing.TB, to Format, options Source, paths ...string) (r result) {
	t.Helper()
	core, logs := observer.New(zap.WarnLevel)
	options.Paths = paths
	events, err := options.Open(t.Context(), connector.Request{Logger: zap.New(core)})
	if err != nil {
		return result{err: err}
	}
	reader := flow.Records(events)
	defer reader.Release()
	var types []string
	for _, field := range reader.Schema().Fields() {
		types = append(types, field.Type.String())
	}
	var out bytes.Buffer
	writer, err := create("", reader.Schema(), Sink{Format: to, Stdout: &out})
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

func encode(t testing.TB, options Sink, schema *arrow.Schema, records ...arrow.Record) (string, error) {
	t.Helper()
	var out bytes.Buffer
	options.Stdout = &out
	writer, err := create("", schema, options)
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
	r := convert(t, CSV, Source{}, paths...)
	check(t, r.err)
	return r.output
}
