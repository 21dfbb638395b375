package files

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"strings"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

// sortMemory is a tenth of each table that is sorted, as Arrow columns, in MiB.
const sortMemory = 64

var memoryLimit = harness.Column{Title: "Limit, MiB"}

// Sort measures sorts that must spill, beside DuckDB under the same limit.
func Sort(ctx context.Context, args []string, out io.Writer) error {
	numbers := generated("numbers", 21_000_000,
		random(1, 1<<62)+" AS k", "TIMESTAMP '2024-01-01' + to_seconds("+random(2, 30e6)+") AS time", random(3, 100_000)+" / 100 AS x")
	longText := generated("long-text", 4_000_000, textColumns()...)
	manyFlights := table{"many-flights", "SELECT year * 1000000 + file_row_number AS id, t.* EXCLUDE (file_row_number) REPLACE (time + to_hours(24 * 366 * year) AS time) " +
		"FROM read_parquet(DATA || '/flights.parquet', file_row_number = true) t, range(27) years(year) ORDER BY id"}
	cases := []struct {
		name string
		table
		on string
	}{
		{"integer", numbers, "k"}, {"time", numbers, "time"}, {"ordered", numbers, "id"},
		{"text", longText, "url"}, {"two-keys", manyFlights, "tailnum,time"},
	}
	memory := sortMemory
	more := func(flags *flag.FlagSet) { flags.IntVar(&memory, "memory", memory, "the limit of both, in MiB") }
	return run(ctx, "sort", args, out, more, func(b *bench) error {
		for _, c := range cases {
			if ready, err := b.prepare(ctx, c.name, c.table); err != nil {
				return err
			} else if !ready {
				continue
			}
			title := fmt.Sprintf("sort: %s, which is %s by %s", c.name, c.table.name, c.on)
			comparison := harness.Comparison{Title: title, Contenders: []string{"braid", "duckdb"}, Columns: []harness.Column{seconds, memoryLimit, cpu, peakMemory}}
			rows, needed := "FROM "+quote(b.file(c.table)), memory
			err := b.compare(ctx, comparison, rows, func(contender, output string, _ uint64) (harness.Result, error) {
				if contender == "duckdb" {
					result, err := b.timeDuckDBWithin(ctx, &needed, rows+" ORDER BY "+c.on, output)
					return result, b.checkOrder(ctx, err, output, c.on)
				}
				result, err := b.timeBraid(ctx, "merge", b.file(c.table), "--on", c.on, "--sort", "--memory", fmt.Sprint(memory, "MiB"), "--spill-dir", b.Path(""), "-o", output)
				if err == nil {
					result[memoryLimit.Title] = float64(memory)
				}
				return result, b.checkOrder(ctx, err, output, c.on+",id") // Ties must keep their order.
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// timeDuckDBWithin doubles the limit for as long as DuckDB runs out of memory.
func (b *bench) timeDuckDBWithin(ctx context.Context, mib *int, query, output string) (harness.Result, error) {
	const plenty = 8 << 10
	limit := func(mib int) error {
		_, err := b.db.ExecContext(ctx, fmt.Sprintf("SET memory_limit = '%dMiB'", mib))
		return err
	}
	for ; ; *mib *= 2 {
		if err := limit(*mib); err != nil {
			return nil, err
		}
		result, err := b.timeDuckDB(ctx, query, output)
		if err == nil || !strings.Contains(err.Error(), "Out of Memory") || *mib >= plenty {
			result[memoryLimit.Title] = float64(*mib)
			return result, errors.Join(err, limit(plenty))
		}
	}
}

// checkOrder returns the failure of a run, or else an error if its output is not ordered by some columns.
func (b *bench) checkOrder(ctx context.Context, failure error, output, columns string) error {
	if failure != nil {
		return failure
	}
	var wrong int64
	query := fmt.Sprintf("SELECT count(*) FROM (SELECT row(%s) AS key, lag(row(%[1]s)) OVER () AS before FROM %s) WHERE key < before", columns, quote(output))
	if err := b.db.QueryRowContext(ctx, query).Scan(&wrong); err != nil || wrong == 0 {
		return err
	}
	return fmt.Errorf("%d rows of the output are out of order by %s", wrong, columns)
}
