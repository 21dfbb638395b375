package files

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

// Aggregate measures summaries from Parquet to Parquet, beside DuckDB, which need not order its rows.
// DuckDB finds windows with date_trunc, and also by arithmetic, which spares it the calendar.
func Aggregate(ctx context.Context, args []string, out io.Writer) error {
	delays := []string{"count(*)", "avg(dep_delay)", "max(arr_delay)", "sum(distance)"}
	events := generated("events", 4_000_000, random(1, 1e6)+" AS account", random(2, 1000)+" AS amount")
	cases := []struct {
		name string
		table
		by string
		// unit is that of the windows, if there are any.
		unit      string
		functions []string
	}{
		{"origin-hour", flights, "origin", "hour", delays},
		{"tailnum", flights, "tailnum", "", delays},
		{"route", flights, "origin,dest,carrier", "", delays},
		{"sensor-day", readings, "sensor", "day", []string{"count(*)", "min(level)", "max(level)", "sum(raw)"}},
		{"account", events, "account", "", []string{"count(*)", "sum(amount)"}},
	}
	lengths, written := map[string]time.Duration{"hour": time.Hour, "day": 24 * time.Hour}, time.Now()
	return run(ctx, "aggregate", args, out, nil, func(b *bench) error {
		if _, err := b.db.ExecContext(ctx, "SET GLOBAL TimeZone = 'UTC'"); err != nil {
			return err
		}
		for _, c := range cases {
			if ready, err := b.prepare(ctx, c.name, c.table); err != nil {
				return err
			} else if !ready {
				continue
			}
			flags, selected := []string{"aggregate", b.file(c.table), "--by", c.by}, c.by
			for i, function := range c.functions {
				flags = append(flags, "--agg", fmt.Sprintf("a%d = %s", i, function))
				if strings.HasPrefix(function, "sum") {
					function += "::DECIMAL(38, 0)" // DuckDB would write its exact sum as a float.
				}
				selected += fmt.Sprintf(", %s AS a%d", function, i)
			}
			rest := selected + " FROM " + quote(b.file(c.table)) + " GROUP BY ALL"
			contenders, queries := []string{"braid", "duckdb"}, map[string]string{"duckdb": "SELECT " + rest}
			if every, windowed := lengths[c.unit]; windowed {
				flags, contenders = append(flags, "--time", "time", "--every", every.String()), append(contenders, "duckdb-arithmetic")
				queries["duckdb"] = fmt.Sprintf("SELECT date_trunc('%s', time) AS time, %s", c.unit, rest)
				queries["duckdb-arithmetic"] = fmt.Sprintf("SELECT make_timestamptz(epoch_us(time) // %d * %[1]d) AS time, %s", every.Microseconds(), rest)
			}
			comparison := harness.Comparison{Title: "aggregate: " + c.table.name + " by " + c.name, Contenders: contenders, Columns: []harness.Column{milliseconds}}
			err := b.compare(ctx, comparison, queries["duckdb"], func(contender, output string, _ uint64) (result harness.Result, err error) {
				if contender == "braid" {
					result, err = b.timeExactly(ctx, append(flags, "-o", output))
				} else {
					result, err = b.timeDuckDB(ctx, queries[contender], output)
				}
				// DuckDB's cache would take the file for the last one of its name, if they were written in the same second.
				written = written.Add(time.Minute)
				return harness.Result{milliseconds.Title: 1000 * result[seconds.Title]}, cmp.Or(err, os.Chtimes(output, written, written))
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}
