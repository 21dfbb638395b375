package files

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/parquet-go/parquet-go"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

const rowsInFile = 200

// A timedRow is a row of one of many files. Its id counts the rows of them all.
type timedRow struct {
	ID   int64 `parquet:"id"`
	Time int64 `parquet:"t"`
}

// A folder is many files, each in order.
type folder struct {
	format  string
	files   int
	overlap bool // Every file covers the whole time. Otherwise each follows the one before.
}

// timeOf is the time of a row in Go, and timeSQL in SQL. Files that overlap also have ties.
func (f folder) timeOf(id int64) int64 {
	if f.overlap {
		return id%rowsInFile*1000 + id/rowsInFile*7919%1000
	}
	return id
}

func (f folder) timeSQL() string {
	if f.overlap {
		return fmt.Sprintf("id %% %d * 1000 + id // %[1]d * 7919 %% 1000", rowsInFile)
	}
	return "id"
}

func (f folder) write(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for file := range f.files {
		rows, text := make([]timedRow, rowsInFile), []byte("id,t\n")
		for i := range rows {
			id := int64(file*rowsInFile + i)
			rows[i], text = timedRow{id, f.timeOf(id)}, fmt.Appendf(text, "%d,%d\n", id, f.timeOf(id))
		}
		var err error
		if path := filepath.Join(dir, fmt.Sprintf("%05d.%s", file, f.format)); f.format == "csv" {
			err = os.WriteFile(path, text, 0o600)
		} else {
			err = parquet.WriteFile(path, rows)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Many merges more and more files, which a shell names one by one, with 256 descriptors.
func Many(ctx context.Context, args []string, out io.Writer) error {
	return run(ctx, "many", args, out, nil, func(b *bench) error {
		fmt.Fprintf(out, "### many: files of %d rows, merged with --memory 64MiB and ulimit -n 256\n\nMedian of %d.\n\n", rowsInFile, b.options.Repeats)
		fmt.Fprint(out, "| Files | Format | Overlap | Seconds | CPU seconds | Peak MiB |\n| ---: | --- | --- | ---: | ---: | ---: |\n")
		for _, kind := range []folder{{format: "csv", overlap: true}, {format: "csv"}, {format: "parquet", overlap: true}, {format: "parquet"}} {
			for _, kind.files = range []int{200, 2000, 20_000} {
				if b.only != nil && !slices.Contains(b.only, kind.format) {
					continue
				}
				figures, err := b.mergeFolder(ctx, kind)
				if err != nil {
					return fmt.Errorf("%d %s files: %w", kind.files, kind.format, err)
				}
				fmt.Fprintf(out, "| %d | %s | %t | %s |\n", kind.files, kind.format, kind.overlap, figures)
			}
		}
		fmt.Fprintln(out)
		return nil
	})
}

func (b *bench) mergeFolder(ctx context.Context, f folder) (string, error) {
	dir := b.tablePath(fmt.Sprintf("%d-%s-%t", f.files, f.format, f.overlap))
	if _, err := os.Stat(dir); err != nil {
		if err := f.write(dir); err != nil {
			return "", err
		}
	}
	want, err := b.digest(ctx, fmt.Sprintf("SELECT id, %s FROM range(%d) numbers(id)", f.timeSQL(), f.files*rowsInFile))
	if err != nil {
		return "", err
	}
	return b.medians(func() (harness.Result, error) {
		output := b.output("braid")
		result, err := timeCommand(ctx, "sh", "-c", `ulimit -n 256 && cd "$1" && exec "$0" merge * --on t --memory 64MiB -o "$2"`, b.Braid, dir, output)
		if err := b.checkOrder(ctx, err, output, "t,id"); err != nil {
			return nil, err
		}
		return result, b.checkRows(ctx, output, want)
	})
}

// medians repeats a run, and returns its seconds, CPU seconds and peak as cells of a table.
func (b *bench) medians(trial func() (harness.Result, error)) (string, error) {
	figures := map[string][]float64{}
	for range b.options.Repeats {
		result, err := trial()
		if err != nil {
			return "", err
		}
		for title, figure := range result {
			figures[title] = append(figures[title], figure)
		}
	}
	var cells []string
	for _, c := range []harness.Column{seconds, cpu, peakMemory} {
		cells = append(cells, fmt.Sprintf("%.*f", c.Decimals, harness.Median(figures[c.Title])))
	}
	return strings.Join(cells, " | "), nil
}
