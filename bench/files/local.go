package files

import (
	"context"
	"flag"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

// A job is the same work for the braid command and for DuckDB.
type job struct {
	name   string
	inputs []table
	args   []string
	query  string
}

// asOf gives each flight the latest weather at its airport. Left is Braid's name for the flights.
func (b *bench) asOf(left, leftFile string) job {
	return job{
		"asof", []table{flights, weather},
		[]string{"join", left, b.file(weather), "--on", "origin", "--time", "time", "--asof", "backward"},
		fmt.Sprintf("SELECT f.*, w.* EXCLUDE (origin) FROM %s f ASOF LEFT JOIN %s w ON f.origin = w.origin AND f.time >= w.time", quote(leftFile), quote(b.file(weather))),
	}
}

func (b *bench) copyOf(t table) job {
	return job{t.name, []table{t}, []string{"cat", b.file(t)}, "FROM " + quote(b.file(t))}
}

func (b *bench) localJobs() []job {
	planes := filepath.Join(b.data, "planes.csv")
	jobs := []job{b.asOf(b.file(flights), b.file(flights)), {
		"hash", []table{flights}, []string{"join", b.file(flights), planes, "--on", "tailnum"},
		fmt.Sprintf("FROM %s JOIN read_csv(%s, nullstr = 'NA') USING (tailnum)", quote(b.file(flights)), quote(planes)),
	}}
	for _, t := range tables() {
		jobs = append(jobs, b.copyOf(t))
	}
	return jobs
}

// Local measures two joins of flights, and a copy of each table, on one host.
func Local(ctx context.Context, args []string, out io.Writer) error {
	var extra []string
	memory := func(flags *flag.FlagSet) {
		flags.Func("memory", "Braid's --memory (default its own)", func(size string) error {
			extra = []string{"--memory", size}
			return nil
		})
	}
	return run(ctx, "files", args, out, memory, func(b *bench) error {
		for _, j := range b.localJobs() {
			if ready, err := b.prepare(ctx, j.name, j.inputs...); err != nil {
				return err
			} else if !ready {
				continue
			}
			title := fmt.Sprintf("files: %s, from Parquet to Parquet", j.name)
			c := harness.Comparison{Title: title, Contenders: []string{"braid", "duckdb"}, Columns: []harness.Column{seconds, cpu, peakMemory}}
			err := b.compare(ctx, c, j.query, func(contender, output string, _ uint64) (harness.Result, error) {
				if contender == "braid" {
					return b.timeBraid(ctx, slices.Concat(j.args, extra, []string{"-o", output})...)
				}
				return b.timeDuckDB(ctx, j.query, output)
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}
