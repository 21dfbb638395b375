package files

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

var (
	milliseconds = harness.Column{Title: "Milliseconds"}
	readSize     = harness.Column{Title: "Read, MB", Decimals: 2}
	fineWireSize = harness.Column{Title: wireSize.Title, Decimals: 2}
)

// readings is a table of measurements in the order of their time.
var readings = generated("readings", 12_000_000,
	"TIMESTAMPTZ '2024-01-01 00:00:00+00' + to_milliseconds(250 * i + "+random(1, 250)+") AS time", "'sensor-' || "+random(2, 400)+" AS sensor",
	random(3, 100_000)+" / 100 AS level", random(4, 4096)+" AS raw", random(5, 50)+" = 0 AS suspect")

// Where measures a filter that keeps 1% of a table that is ordered by time, beside the same job
// with no filter. It does so on one host and over a link, for files that DuckDB and Braid wrote.
func Where(ctx context.Context, args []string, out io.Writer) error {
	var l link
	return run(ctx, "where", args, out, l.register, func(b *bench) error {
		for _, t := range []table{flights, readings} {
			if ready, err := b.prepare(ctx, t.name, t); err != nil {
				return err
			} else if !ready {
				continue
			}
			own := table{name: t.name + "-braid"}
			if _, err := b.timeBraid(ctx, "cat", b.file(t), "-o", b.file(own)); err != nil {
				return err
			}
			for i, writer := range []string{"DuckDB", "Braid"} {
				if err := b.filterLocally(ctx, []table{t, own}[i], fmt.Sprintf("where: %s as %s wrote it, on one host", t.name, writer)); err != nil {
					return err
				}
			}
			if err := b.filterAtSource(ctx, &l, t); err != nil {
				return err
			}
		}
		return nil
	})
}

func (b *bench) filterLocally(ctx context.Context, t table, title string) error {
	c := harness.Comparison{Title: title, Contenders: []string{"braid", "unfiltered", "duckdb"}, Columns: []harness.Column{milliseconds, readSize}}
	return b.compareFiltered(ctx, c, t, func(contender, query, output string, where []string, _ uint64) (result harness.Result, err error) {
		before := bytesRead()
		if contender == "duckdb" {
			result, err = b.timeDuckDB(ctx, query, output)
		} else {
			result, err = b.timeExactly(ctx, slices.Concat([]string{"cat", b.file(t), "-o", output}, where))
		}
		return harness.Result{milliseconds.Title: 1000 * result[seconds.Title], readSize.Title: (bytesRead() - before) / 1e6}, err
	})
}

// timeExactly does not watch the memory as timeBraid does, since that reads files and rounds the time up.
func (b *bench) timeExactly(ctx context.Context, args []string) (harness.Result, error) {
	began := time.Now()
	process, err := harness.Start(ctx, nil, nil, append([]string{b.Braid}, args...)...)
	if err == nil {
		err = process.Wait()
	}
	return harness.Result{seconds.Title: time.Since(began).Seconds()}, err
}

func (b *bench) filterAtSource(ctx context.Context, l *link, t table) error {
	c := harness.Comparison{Title: fmt.Sprintf("where: %s over %v", t.name, l), Contenders: []string{"braid", "unfiltered"}, Columns: []harness.Column{fineWireSize, seconds, cpu}}
	return b.compareFiltered(ctx, c, t, func(_, _, output string, where []string, seed uint64) (harness.Result, error) {
		return b.send(ctx, l, seed, t, append([]string{"recv", "@table", "-o", output}, where...), nil)
	})
}

// compareFiltered puts the 1% in another place in each round, and checks each output against DuckDB's rows.
func (b *bench) compareFiltered(ctx context.Context, c harness.Comparison, t table, write func(contender, query, output string, where []string, seed uint64) (harness.Result, error)) error {
	whole := "FROM " + quote(b.file(t))
	var rows int64
	if err := b.db.QueryRowContext(ctx, "SELECT count(*) "+whole).Scan(&rows); err != nil {
		return err
	}
	digests := map[string]string{}
	c.Trial = func(ctx context.Context, contender string, seed uint64) (_ harness.Result, err error) {
		query, where := whole, []string(nil)
		if contender != "unfiltered" {
			var condition string
			first := rand.New(rand.NewPCG(seed, 0)).Int64N(rows - rows/100)
			const span = "SELECT printf('time >= ''%%s'' AND time < ''%%s''', min(time)::VARCHAR, max(time)::VARCHAR) FROM (SELECT time %s LIMIT %d OFFSET %d)"
			if err := b.db.QueryRowContext(ctx, fmt.Sprintf(span, whole, rows/100, first)).Scan(&condition); err != nil {
				return nil, err
			}
			query, where = whole+" WHERE "+condition, []string{"--where", condition}
		}
		if digests[query] == "" {
			if digests[query], err = b.digest(ctx, query); err != nil {
				return nil, err
			}
		}
		output := b.output(contender)
		result, err := write(contender, query, output, where, seed)
		if err != nil {
			return nil, err
		}
		return result, b.checkRows(ctx, output, digests[query])
	}
	return c.Run(ctx, b.options, b.out)
}

// bytesRead counts what this process and its finished children have read, or is 0 where the system does not tell.
func bytesRead() (bytes float64) {
	text, _ := os.ReadFile("/proc/self/io")
	_, _ = fmt.Sscanf(string(text), "rchar: %f", &bytes)
	return bytes
}
