// Package operators measures the braid command's joins and CSV reading beside
// DuckDB's, and tests the joins' results against DuckDB's.
package operators

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

// A Join is one join of two generated tables.
type Join struct {
	title       string
	left, right table
	flags       []string
	clause      string // The same join in SQL, of tables l and r.
}

// Sorted joins 20M rows with 20M, both ordered by key, of which a third match.
func Sorted(text bool) Join { return sorted(20e6, text) }

// AsOf joins 10M rows with 10M, both ordered by time, backward on 1,000 keys.
func AsOf(text bool) Join { return asOf(10e6, text) }

// Hash joins 20M unordered rows with 2M, so that every left row matches once.
func Hash(text bool) Join { return hash(20e6, text) }

func sorted(rows int64, text bool) Join {
	return Join{
		"sorted", table{rows: rows, key: new(rising(1, 3)), text: text}, table{rows: rows, key: new(rising(2, 3)), text: text},
		[]string{"--on", "k", "--sorted"}, "JOIN r USING (k)",
	}
}

func asOf(rows int64, text bool) Join {
	return Join{
		"asof", table{rows, new(rising(1, 10)), new(random(2, 1000)), text}, table{rows, new(rising(3, 10)), new(random(4, 1000)), text},
		[]string{"--on", "k", "--time", "t", "--asof", "backward"}, "ASOF LEFT JOIN r ON l.k = r.k AND l.t >= r.t",
	}
}

func hash(rows int64, text bool) Join {
	return Join{
		"hash", table{rows: rows, key: new(sparse(random(1, rows/10))), text: text}, table{rows: rows / 10, key: new(sparse(shuffled(rows / 10))), text: text},
		[]string{"--on", "k"}, "JOIN r USING (k)",
	}
}

// Run compares the join with DuckDB's. Braid reads Arrow files from the page
// cache, builds every output column and writes an Arrow stream to the null
// device. DuckDB has its tables in memory, and only sums each output column.
func (j Join) Run(ctx context.Context, args []string, out io.Writer) error {
	b, err := newBench(ctx, j.title, args)
	if err != nil {
		return err
	}
	defer b.close()
	command, err := b.writeTables(j, "join")
	if err != nil {
		return err
	}
	var sums []string
	for i, t := range []table{j.left, j.right} {
		name := []string{"l", "r"}[i]
		if _, err := b.db.ExecContext(ctx, fmt.Sprintf("CREATE TABLE %s AS %s", name, t.query())); err != nil {
			return err
		}
		for _, field := range t.schema().Fields() {
			if i == 0 || field.Name != "k" {
				sums = append(sums, sumOf(name+"."+field.Name, t.text && field.Name == "k"))
			}
		}
	}
	title := fmt.Sprintf("%s: %dM × %dM rows", j.title, j.left.rows/1e6, j.right.rows/1e6)
	if j.left.text {
		title += ", text keys"
	}
	return b.compare(ctx, title, j.left.rows+j.right.rows, command, fmt.Sprintf("SELECT count(*), %s FROM l %s", strings.Join(sums, ", "), j.clause), out)
}

// CSV compares reading a file of integers, text and floats, with types inferred.
func CSV(ctx context.Context, args []string, out io.Writer) error {
	b, err := newBench(ctx, "csv", args)
	if err != nil {
		return err
	}
	defer b.close()
	t, path := asOf(5e6, true).left, b.path("table.csv")
	quoted := "'" + strings.ReplaceAll(path, "'", "''") + "'"
	if _, err := b.db.ExecContext(ctx, fmt.Sprintf("COPY (%s) TO %s", t.query(), quoted)); err != nil {
		return err
	}
	query := fmt.Sprintf("SELECT count(*), %s, %s, %s, %s FROM read_csv(%s)", sumOf("t", false), sumOf("k", true), sumOf("x", false), sumOf("n", false), quoted)
	return b.compare(ctx, "csv: 5M rows of two integers, a text and a float", t.rows, []string{"recv", path}, query, out)
}

// Growth runs each operator on some rows and on ten times as many, within a
// budget that the hash join must spill to keep.
func Growth(ctx context.Context, args []string, out io.Writer) error {
	const rows, memory = 2e6, "64MiB"
	b, err := newBench(ctx, "growth", args)
	if err != nil {
		return err
	}
	defer b.close()
	timed := func(flags ...string) func(int64, bool) Join {
		return func(rows int64, text bool) Join {
			j := asOf(rows, text)
			j.flags = append([]string{"--on", "k", "--time", "t"}, flags...)
			return j
		}
	}
	cases := []struct {
		name, command string
		join          func(rows int64, text bool) Join
	}{
		{"merge", "merge", func(rows int64, text bool) Join {
			j := sorted(rows, text)
			j.flags = []string{"--on", "k"}
			return j
		}},
		{"sorted", "join", sorted},
		{"hash", "join", hash},
		{"as-of backward", "join", asOf},
		{"as-of nearest", "join", timed("--asof", "nearest")},
		{"interval", "join", timed("--between=-5000,5000")},
		{"window", "join", timed("--window", "10000")},
	}
	fmt.Fprintf(out, "### growth: 2M and 20M left rows, --memory %s\n\nMedian of %d.\n\n", memory, b.options.Repeats)
	fmt.Fprint(out, "| | Seconds, 1× | Seconds, 10× | Ratio | Peak MiB, 1× | Peak MiB, 10× |\n| --- | ---: | ---: | ---: | ---: | ---: |\n")
	for _, c := range cases {
		var took, peak [2]float64
		for i, n := range []int64{rows, 10 * rows} {
			command, err := b.writeTables(c.join(n, false), c.command)
			if err != nil {
				return err
			}
			var times, peaks []float64
			for range b.options.Repeats {
				result, err := b.timeBraid(ctx, slices.Concat(command, []string{"--memory", memory}))
				if err != nil {
					return fmt.Errorf("%s: %w", c.name, err)
				}
				times, peaks = append(times, result[seconds]), append(peaks, result[peakMemory])
			}
			took[i], peak[i] = harness.Median(times), harness.Median(peaks)
		}
		fmt.Fprintf(out, "| %s | %.2f | %.2f | %.1f | %.0f | %.0f |\n", c.name, took[0], took[1], took[1]/took[0], peak[0], peak[1])
	}
	fmt.Fprintln(out)
	return nil
}
