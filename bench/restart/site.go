// Package restart measures jobs with state when they are not simply running: how
// soon a killed sink goes on, how fast a backlog is sent, and what silence costs.
package restart

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/rig/chaos"
	"github.com/braid-fabric/braid/job"
)

// A site is the folder and the processes of one trial.
type site struct {
	braid, dir, key string
	// addr is the sink's.
	addr string
	// on returns the words that run a command on a process's host.
	on        func(name string) []string
	processes []*harness.Process
}

// compare runs a comparison, each of whose trials gets a site of its own.
func compare(ctx context.Context, c harness.Comparison, options harness.Options, out io.Writer, trial func(context.Context, *site, string) (harness.Result, error)) error {
	scratch, err := harness.NewScratch(ctx)
	if err != nil {
		return err
	}
	defer scratch.Close()
	c.Trial = func(ctx context.Context, contender string, _ uint64) (harness.Result, error) {
		ctx, cancel := context.WithTimeout(ctx, 5*time.Minute+options.Duration)
		defer cancel()
		s := &site{braid: scratch.Braid, dir: scratch.Path("site"), on: func(string) []string { return nil }}
		addr, portErr := chaos.FreePorts()
		key, keyErr := scratch.Key()
		if err := errors.Join(portErr, keyErr, os.Mkdir(s.dir, 0o700)); err != nil {
			return nil, err
		}
		s.addr, s.key = addr.String(), key
		result, err := trial(ctx, s, contender)
		for _, p := range s.processes {
			err = errors.Join(err, p.Stop())
		}
		return result, errors.Join(err, os.RemoveAll(s.dir))
	}
	return c.Run(ctx, options, out)
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) command(name string, args ...string) []string {
	address := "--seed"
	if name == "sink" {
		address = "--bind"
	}
	return slices.Concat(s.on(name), []string{s.braid}, args, []string{"--name", name, "--state", s.path(name), "--key-file", s.key, address, s.addr})
}

func (s *site) start(ctx context.Context, stdout io.Writer, name string, args ...string) (*harness.Process, error) {
	p, err := harness.Start(ctx, stdout, nil, s.command(name, args...)...)
	if err == nil {
		s.processes = append(s.processes, p)
	}
	return p, err
}

// awaitRows waits until a process's checkpoint covers so many rows of its sources.
func (s *site) awaitRows(ctx context.Context, name string, rows int64) error {
	for {
		saved, _ := job.State{Dir: s.path(name)}.Inspect() // It may not have begun.
		var has int64
		for _, source := range saved.Sources {
			has += source.Rows
		}
		if has >= rows {
			return nil
		} else if err := pause(ctx, 50*time.Millisecond); err != nil {
			return fmt.Errorf("%s has saved %d of %d rows: %w", name, has, rows, err)
		}
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// stateMegabytes returns the size of a process's state folder.
func (s *site) stateMegabytes(name string) (megabytes float64) {
	_ = filepath.Walk(s.path(name), func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() { // Files may come and go meanwhile.
			megabytes += float64(info.Size()) / 1e6
		}
		return nil
	})
	return megabytes
}

// A table writes an Arrow stream of numbered rows, whose other columns cannot be compressed.
type table struct {
	*arrowipc.Writer
	builder *array.RecordBuilder
	rows    int64
}

const rowBytes = 4 * 8

func newTable(to io.Writer) (*table, error) {
	var fields []arrow.Field
	for _, name := range []string{"id", "a", "b", "c"} {
		fields = append(fields, arrow.Field{Name: name, Type: arrow.PrimitiveTypes.Int64})
	}
	schema := arrow.NewSchema(fields, nil)
	writer, err := arrowipc.NewWriter(to, schema)
	return &table{Writer: writer, builder: array.NewRecordBuilder(memory.DefaultAllocator, schema)}, err
}

// idOf scatters the rows' numbers, and gives no two the same.
func idOf(row int64) int64 {
	x := uint64(row) * 0x9e3779b97f4a7c15
	x = (x ^ x>>32) * 0xd6e8feb86659fd93
	return int64(x ^ x>>32)
}

func (t *table) add(rows int64) error {
	const batch = 8192
	for end := t.rows + rows; t.rows < end; {
		for stop := min(end, t.rows+batch); t.rows < stop; t.rows++ {
			t.builder.Field(0).(*array.Int64Builder).Append(idOf(t.rows))
			for _, column := range t.builder.Fields()[1:] {
				column.(*array.Int64Builder).Append(int64(rand.Uint64()))
			}
		}
		if err := t.Write(t.builder.NewRecord()); err != nil {
			return err
		}
	}
	return nil
}
