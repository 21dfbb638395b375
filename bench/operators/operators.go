// Package operators measures the braid command's joins and CSV reading beside
// DuckDB's, and tests the joins' results against DuckDB's.
package operators

import (
	"context"
	"fmt"
	"io"
	"strings"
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

func hash(rows int64, text bool) Join { return hashWith(rows, rows/10, text) }

func hashWith(rows, right int64, text bool) Join {
	return Join{
		"hash", table{rows: rows, key: new(sparse(random(1, right))), text: text}, table{rows: right, key: new(sparse(shuffled(right))), text: text},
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
	for i, t := range []table{j.left, j.right} {
		if _, err := b.db.ExecContext(ctx, fmt.Sprintf("CREATE TABLE %s AS %s", sideNames[i], t.query())); err != nil {
			return err
		}
	}
	title := fmt.Sprintf("%s: %dM × %dM rows", j.title, j.left.rows/1e6, j.right.rows/1e6)
	if j.left.text {
		title += ", text keys"
	}
	return b.compare(ctx, title, j.left.rows+j.right.rows, command, j.sums(), out)
}

var sideNames = []string{"l", "r"}

// sums is a query for what braidSums gives.
func (j Join) sums() string {
	var sums []string
	for i, t := range []table{j.left, j.right} {
		for _, field := range t.schema().Fields() {
			if i == 0 || field.Name != "k" {
				sums = append(sums, sumOf(sideNames[i]+"."+field.Name, t.text && field.Name == "k"))
			}
		}
	}
	return fmt.Sprintf("SELECT count(*), %s FROM l %s", strings.Join(sums, ", "), j.clause)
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
