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

// sortMemory is a tenth of each table that is sorted, as Arrow columns.
const sortMemory = "64MiB"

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
	more := func(flags *flag.FlagSet) { flags.StringVar(&memory, "memory", memory, "the limit of both") }
	return run(ctx, "sort", args, out, more, func(b *bench) error {
		for _, c := range cases {
			if ready, err := b.prepare(ctx, c.name, c.table); err != nil {
				return err
			} else if !ready {
				continue
			}
			title := fmt.Sprintf("sort: %s, which is %s by %s in %s", c.name, c.table.name, c.on, memory)
			comparison := harness.Comparison{Title: title, Contenders: []string{"braid", "duckdb"}, Columns: []harness.Column{seconds, cpu, peakMemory}}
			rows := "FROM " + quote(b.file(c.table))
			err := b.compare(ctx, comparison, rows, func(contender, output string, _ uint64) (harness.Result, error) {
				if contender == "duckdb" {
					result, err := b.timeDuckDBWithin(ctx, memory, rows+" ORDER BY "+c.on, output)
					return result, b.checkOrder(ctx, err, output, c.on)
				}
				result, err := b.timeBraid(ctx, "merge", b.file(c.table), "--on", c.on, "--sort", "--memory", memory, "--spill-dir", b.Path(""), "-o", output)
				return result, b.checkOrder(ctx, err, output, c.on+",id") // Ties must keep their order.
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (b *bench) timeDuckDBWithin(ctx context.Context, memory, query, output string) (harness.Result, error) {
	if _, err := b.db.ExecContext(ctx, fmt.Sprintf("SET memory_limit = %s", quote(memory))); err != nil {
		return nil, err
	}
	result, err := b.timeDuckDB(ctx, query, output)
	if err != nil && strings.Contains(err.Error(), "Out of Memory") {
		err = fmt.Errorf("%w: out of memory", harness.ErrGaveUp)
	}
	_, reset := b.db.ExecContext(ctx, "SET memory_limit = '8GB'")
	return result, errors.Join(err, reset)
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
