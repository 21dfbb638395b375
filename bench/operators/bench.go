package operators

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	_ "github.com/duckdb/duckdb-go/v2" // The driver.

	"github.com/braid-fabric/braid/bench/internal/harness"
)

// The titles of the figures.
const (
	rate       = "Million rows read/s"
	seconds    = "Seconds"
	cpu        = "CPU seconds"
	peakMemory = "Peak MiB"
)

// A bench has a scratch folder, the braid command and a DuckDB with as many threads as Braid.
type bench struct {
	options harness.Options
	dir     string
	braid   string
	db      *sql.DB
	written map[string]string // What each table file holds.
}

func newBench(ctx context.Context, name string, args []string) (b *bench, err error) {
	b = &bench{options: harness.Options{Repeats: 5}, written: map[string]string{}}
	if err := b.options.Flags(name).Parse(args); err != nil {
		return nil, err
	}
	if b.options.Repeats < 1 {
		return nil, errors.New("-repeats: at least one run is needed")
	}
	if b.db, err = sql.Open("duckdb", fmt.Sprintf("?threads=%d", runtime.GOMAXPROCS(0))); err != nil {
		return nil, err
	}
	if b.dir, err = os.MkdirTemp("", "braid-bench-"); err == nil {
		b.braid, err = harness.Braid(ctx, b.dir)
	}
	if err != nil {
		b.close()
		return nil, err
	}
	return b, nil
}

func (b *bench) close() {
	_ = b.db.Close()
	_ = os.RemoveAll(b.dir)
}

func (b *bench) path(name string) string { return filepath.Join(b.dir, name) }

// writeTables returns the arguments with which braid runs j.
func (b *bench) writeTables(j Join, command string) ([]string, error) {
	args := []string{command}
	for _, t := range []table{j.left, j.right} {
		path, ok := b.written[t.query()]
		if !ok {
			path = b.path(fmt.Sprintf("table%d.arrows", len(b.written)))
			if err := t.write(path); err != nil {
				return nil, err
			}
			b.written[t.query()] = path
		}
		args = append(args, path)
	}
	return append(args, j.flags...), nil
}

func (b *bench) start(ctx context.Context, stdout io.Writer, args []string) (*harness.Process, error) {
	return harness.Start(ctx, stdout, nil, slices.Concat([]string{b.braid}, args, []string{"--format", "arrows"})...)
}

// timeBraid runs the command from its start to its exit.
func (b *bench) timeBraid(ctx context.Context, args []string) (harness.Result, error) {
	began := time.Now()
	process, err := b.start(ctx, nil, args)
	if err != nil {
		return nil, err
	}
	peak := process.WatchPeak()
	result := harness.Result{seconds: time.Since(began).Seconds()}
	if err := process.Wait(); err != nil {
		return nil, err
	}
	if result[cpu] = process.CPU().Seconds(); peak > 0 {
		result[peakMemory] = peak
	}
	return result, nil
}

func sumOf(column string, text bool) string {
	if text {
		column = "strlen(" + column + ")"
	}
	return "sum(" + column + ")::DOUBLE"
}

// braidSums returns the count of the command's rows, and then what sumOf gives for each column.
func (b *bench) braidSums(ctx context.Context, args []string) ([]float64, error) {
	read, write, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer read.Close()
	process, err := b.start(ctx, write, args)
	if err := errors.Join(err, write.Close()); err != nil {
		return nil, err
	}
	defer process.Stop() //nolint:errcheck // Wait reports the same.
	in, err := ipc.NewReader(read)
	if err != nil {
		return nil, errors.Join(err, process.Stop())
	}
	defer in.Release()
	sums := make([]float64, 1+in.Schema().NumFields())
	for in.Next() {
		sums[0] += float64(in.Record().NumRows())
		for c, column := range in.Record().Columns() {
			switch column := column.(type) {
			case *array.Int64:
				sums[c+1] += sum(column, column.Int64Values())
			case *array.Float64:
				sums[c+1] += sum(column, column.Float64Values())
			case *array.String:
				sums[c+1] += float64(len(column.ValueBytes()))
			}
		}
	}
	if in.Err() != nil {
		return nil, errors.Join(in.Err(), process.Stop())
	}
	return sums, process.Wait()
}

func sum[T int64 | float64](column interface{ IsValid(int) bool }, values []T) float64 {
	var total T
	for i, value := range values {
		if column.IsValid(i) {
			total += value
		}
	}
	return float64(total)
}

// checkSums checks that a query gives the sums that Braid gave.
func (b *bench) checkSums(ctx context.Context, query string, braids []float64) error {
	got, places := make([]float64, len(braids)), make([]any, len(braids))
	for i := range got {
		places[i] = &got[i]
	}
	if err := b.db.QueryRowContext(ctx, query).Scan(places...); err != nil {
		return err
	}
	if !slices.EqualFunc(got, braids, func(a, b float64) bool { return math.Abs(a-b) <= 1e-12*math.Abs(a) }) {
		return fmt.Errorf("the results differ: DuckDB's sums are %v, Braid's %v", got, braids)
	}
	return nil
}

// compare times a command and a query, which must agree on the sums of the result.
func (b *bench) compare(ctx context.Context, title string, rows int64, command []string, query string, out io.Writer) error {
	want, err := b.braidSums(ctx, command)
	if err != nil {
		return err
	}
	timeDuckDB := func() (harness.Result, error) {
		began := time.Now()
		err := b.checkSums(ctx, query, want)
		return harness.Result{seconds: time.Since(began).Seconds()}, err
	}
	return harness.Comparison{
		Title:      fmt.Sprintf("%s, %.1fM out", title, want[0]/1e6),
		Contenders: []string{"braid", "duckdb"},
		Columns:    []harness.Column{{Title: rate, Decimals: 1}, {Title: seconds, Decimals: 2}, {Title: cpu, Decimals: 2}, {Title: peakMemory}},
		Trial: func(ctx context.Context, contender string, _ uint64) (result harness.Result, err error) {
			if contender == "braid" {
				result, err = b.timeBraid(ctx, command)
			} else {
				result, err = timeDuckDB()
			}
			if err == nil {
				result[rate] = float64(rows) / 1e6 / result[seconds]
			}
			return result, err
		},
	}.Run(ctx, b.options, out)
}
