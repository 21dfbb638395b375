package files

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

// Aggregate measures summaries from Parquet to Parquet, beside DuckDB, which need not order its rows.
func Aggregate(ctx context.Context, args []string, out io.Writer) error {
	delays := []string{"count(*)", "avg(dep_delay)", "max(arr_delay)", "sum(distance)"}
	events := generated("events", 4_000_000, random(1, 1e6)+" AS account", random(2, 1000)+" AS amount")
	cases := []struct {
		name string
		table
		by        string
		every     time.Duration
		functions []string
	}{
		{"origin-hour", flights, "origin", time.Hour, delays},
		{"tailnum", flights, "tailnum", 0, delays},
		{"route", flights, "origin,dest,carrier", 0, delays},
		{"sensor-day", readings, "sensor", 24 * time.Hour, []string{"count(*)", "min(level)", "max(level)", "sum(raw)"}},
		{"account", events, "account", 0, []string{"count(*)", "sum(amount)"}},
	}
	return run(ctx, "aggregate", args, out, nil, func(b *bench) error {
		for _, c := range cases {
			if ready, err := b.prepare(ctx, c.name, c.table); err != nil {
				return err
			} else if !ready {
				continue
			}
			flags, selected := []string{"aggregate", b.file(c.table), "--by", c.by}, []string{c.by}
			if c.every > 0 {
				flags = append(flags, "--time", "time", "--every", c.every.String())
				// This is faster in DuckDB than date_trunc or time_bucket, which consult a calendar.
				selected = []string{fmt.Sprintf("make_timestamptz(epoch_us(time) // %d * %[1]d) AS time", c.every.Microseconds()), c.by}
			}
			for i, function := range c.functions {
				flags = append(flags, "--agg", fmt.Sprintf("a%d = %s", i, function))
				if strings.HasPrefix(function, "sum") {
					function += "::DECIMAL(38, 0)" // DuckDB would write its exact sum as a float.
				}
				selected = append(selected, fmt.Sprintf("%s AS a%d", function, i))
			}
			query := fmt.Sprintf("SELECT %s FROM %s GROUP BY ALL", strings.Join(selected, ", "), quote(b.file(c.table)))
			comparison := harness.Comparison{Title: "aggregate: " + c.table.name + " by " + c.name, Contenders: []string{"braid", "duckdb"}, Columns: []harness.Column{milliseconds}}
			err := b.compare(ctx, comparison, query, func(contender, output string, _ uint64) (result harness.Result, err error) {
				if contender == "duckdb" {
					result, err = b.timeDuckDB(ctx, query, output)
				} else {
					result, err = b.timeExactly(ctx, append(flags, "-o", output))
				}
				return harness.Result{milliseconds.Title: 1000 * result[seconds.Title]}, err
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}
