package files

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

const wideRows = 2000

// wideText is a CSV table of a key, and so many columns of numbers for each side.
func wideText(columns int, sides ...rune) []byte {
	text := []byte("k")
	for row := -1; row < wideRows; row++ {
		if row >= 0 {
			text = fmt.Append(text, row)
		}
		for _, side := range sides {
			for c := range columns {
				if row < 0 {
					text = fmt.Appendf(text, ",%c%d", side, c)
				} else {
					text = fmt.Appendf(text, ",%d", (row*7919+int(side))*(c+31)%997)
				}
			}
		}
		text = append(text, '\n')
	}
	return text
}

// Columns measures a copy and a hash join of CSV files with 500 columns, and with ten times as many.
func Columns(ctx context.Context, args []string, out io.Writer) error {
	return run(ctx, "columns", args, out, nil, func(b *bench) error {
		fmt.Fprintf(out, "### columns: CSV files of %d rows\n\nMedian of %d.\n\n", wideRows, b.options.Repeats)
		fmt.Fprint(out, "| Columns | Work | Seconds | CPU seconds | Peak MiB |\n| ---: | --- | ---: | ---: | ---: |\n")
		left, right, output := b.Path("left.csv"), b.Path("right.csv"), b.Path("output.csv")
		for _, columns := range []int{500, 5000} {
			one, both := wideText(columns, 'l'), wideText(columns, 'l', 'r')
			if err := errors.Join(os.WriteFile(left, one, 0o600), os.WriteFile(right, wideText(columns, 'r'), 0o600)); err != nil {
				return err
			}
			for _, work := range []struct {
				name string
				args []string
				want []byte
			}{
				{"Copy", []string{"cat", left}, one},
				{"Join", []string{"join", left, right, "--on", "k"}, both},
				{"Join that spills", []string{"join", left, right, "--on", "k", "--memory", fmt.Sprintf("%dKiB", 24*columns)}, both},
			} {
				figures, err := b.medians(func() (harness.Result, error) {
					result, err := b.timeBraid(ctx, append(work.args, "-o", output)...)
					if err != nil {
						return nil, err
					}
					return result, hasLines(output, work.want)
				})
				if err != nil {
					return fmt.Errorf("%s of %d columns: %w", work.name, columns, err)
				}
				fmt.Fprintf(out, "| %d | %s | %s |\n", columns, work.name, figures)
			}
		}
		fmt.Fprintln(out)
		return nil
	})
}

// hasLines checks that a file has the lines of a text, in any order.
func hasLines(path string, want []byte) error {
	got, err := os.ReadFile(path) //nolint:gosec // It is the benchmark's own output.
	sorted := func(text []byte) [][]byte { return slices.SortedFunc(bytes.Lines(text), bytes.Compare) }
	if err == nil && !slices.EqualFunc(sorted(got), sorted(want), bytes.Equal) {
		return errors.New("the output has other rows than it should")
	}
	return err
}
