package format

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/internal/arrowipc"
	"github.com/braid-fabric/braid/internal/format/parquetio"
	"github.com/braid-fabric/braid/internal/suggest"
)

// WriteOptions say how output is written.
type WriteOptions struct {
	Format Format // --format
	// SafeCSV (--spreadsheet-safe) puts ' before text that a spreadsheet would
	// run as a formula.
	SafeCSV bool
	// RollSize (--roll-size) and RollEvery (--roll-every) cut the output into
	// whole files: out.csv becomes out-000001.csv and so on. A file is finished
	// when it reaches the size, or that long after its first row.
	RollSize  int64
	RollEvery time.Duration
	// TimeUnit (--time-unit) is ms, us or ns for all timestamps in Parquet, or empty for each column's own.
	TimeUnit string
	// NoDeltas (--no-delta-encoding) leaves out a Parquet encoding that older readers lack.
	NoDeltas bool
	// MemoryBytes is the most that Parquet's row groups take while they are made. It defaults to 64 MiB.
	MemoryBytes int64
	// Logger is warned when TimeUnit drops digits.
	Logger *zap.Logger
	// Stdout is the output named "" or "-". It defaults to os.Stdout.
	Stdout io.Writer
}

func (o WriteOptions) rolling() bool { return o.RollSize > 0 || o.RollEvery > 0 }

// resolve checks the options, and settles the format.
func (o WriteOptions) resolve(path string) (_ WriteOptions, err error) {
	_, extension, _ := splitName(path)
	if o.Format, err = ParseFormat(string(o.Format)); err != nil {
		return o, err
	}
	if o.Format == Auto {
		switch extension = strings.ToLower(extension); extension {
		case ".xlsx", ".xls", ".ods", ".zip", ".xz", ".bz2", ".lz4":
			return o, usagef("%s files cannot be written; name the output .csv, .csv.gz or .parquet, or pass --format", extension)
		}
		if o.Format, _ = ParseFormat(strings.TrimPrefix(extension, ".")); o.Format == Auto {
			o.Format = CSV
		}
	}
	switch info, statErr := os.Stat(path); {
	case o.RollSize < 0 || o.RollEvery < 0:
		return o, usagef("--roll-size and --roll-every cannot be negative")
	case o.rolling() && (isStandard(path) || isDescriptor(path) || (statErr == nil && !info.Mode().IsRegular())):
		return o, usagef("--roll-size and --roll-every need -o FILE, which names the files")
	case o.SafeCSV && o.Format != CSV && o.Format != TSV:
		return o, usagef("--spreadsheet-safe is for csv and tsv, not %s", o.Format)
	case o.TimeUnit != "" && o.parquet().TimeUnit == nil:
		return o, usagef("--time-unit: %q is not ms, us or ns", o.TimeUnit)
	case (o.TimeUnit != "" || o.NoDeltas) && o.Format != Parquet:
		return o, usagef("--time-unit and --no-delta-encoding are for parquet, not %s", o.Format)
	}
	return o, nil
}

// IsParquet reports whether the output at path would be written as Parquet.
func (o WriteOptions) IsParquet(path string) bool {
	o, err := o.resolve(path)
	return err == nil && o.Format == Parquet
}

func (o WriteOptions) parquet() parquetio.WriteOptions {
	options := parquetio.WriteOptions{GroupBytes: cmp.Or(o.MemoryBytes, 64<<20) / 2, NoDeltas: o.NoDeltas}
	if o.RollSize > 0 { // A file's size is known only once a row group is written, and two more are under way by then.
		options.GroupBytes = min(options.GroupBytes, o.RollSize/4)
	}
	for _, unit := range []arrow.TimeUnit{arrow.Millisecond, arrow.Microsecond, arrow.Nanosecond} {
		if unit.String() == o.TimeUnit {
			options.TimeUnit = &unit
		}
	}
	options.Rounded = func(column string) {
		cmp.Or(o.Logger, zap.NewNop()).Warn(fmt.Sprintf("column %s has times finer than --time-unit %s, which are rounded down", suggest.Quote(column), o.TimeUnit))
	}
	return options
}

var errFinished = errors.New("the output is finished")

// Writer writes records to a file or a stream. A file takes its name only when
// it is whole and on disk; a stream gets each record at once. It is safe for
// concurrent use.
type Writer struct {
	path    string
	schema  *arrow.Schema
	options WriteOptions
	direct  bool // to a pipe or a device

	mu     sync.Mutex
	open   *output // nil between rolled files
	number int     // of the last rolled file
	timer  *time.Timer
	files  []string
	err    error
}

// Create starts the output at path, of which "" and "-" are standard output.
// The caller ends it with Commit or Abort.
func Create(path string, schema *arrow.Schema, options WriteOptions) (*Writer, error) {
	options, err := options.resolve(path)
	if err != nil {
		return nil, err
	}
	w := &Writer{path: path, schema: schema, options: options}
	if err := w.start(); err != nil {
		return nil, outputError(path, err)
	}
	w.direct = w.open.destination.final == ""
	return w, nil
}

func (w *Writer) start() (err error) {
	path := w.path
	if w.Rolling() {
		if path, err = w.nextName(); err != nil {
			return err
		}
	}
	w.open, err = openOutput(path, w.schema, w.options)
	return err
}

// nextName numbers on from the files that are there, so that a job that is run
// again replaces nothing.
func (w *Writer) nextName() (string, error) {
	stem, extension, packing := splitName(w.path)
	if w.number == 0 {
		folder, base := filepath.Split(stem)
		entries, err := os.ReadDir(folder + ".")
		if err != nil {
			return "", err
		}
		for _, entry := range entries {
			digits, starts := strings.CutPrefix(entry.Name(), base+"-")
			digits, ends := strings.CutSuffix(digits, extension+packing)
			if n, err := strconv.ParseUint(digits, 10, 31); err == nil && starts && ends && len(digits) >= 6 {
				w.number = max(w.number, int(n))
			}
		}
	}
	for {
		w.number++
		name := fmt.Sprintf("%s-%06d%s%s", stem, w.number, extension, packing)
		if _, err := os.Lstat(name); err != nil {
			return name, nil
		}
	}
}

// Rolling reports whether the output is cut into files.
func (w *Writer) Rolling() bool { return w.options.rolling() }

// Files lists the files that are whole.
func (w *Writer) Files() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.files)
}

// Write writes a record's rows, so a watermark leaves no trace.
func (w *Writer) Write(record arrow.Record) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err != nil || record.NumRows() == 0 {
		return w.err
	}
	if err := arrowipc.Conforms(record, w.schema); err != nil {
		return w.fail(err)
	}
	if w.options.RollSize == 0 {
		return w.fail(w.write(record))
	}
	// Small steps keep a file near its size, however large the batches are.
	for from, to := range arrowipc.Cut(record, max(1, w.options.RollSize/16)) {
		part := record.NewSlice(from, to)
		err := w.write(part)
		if part.Release(); err != nil {
			return w.fail(err)
		}
	}
	return nil
}

func (w *Writer) write(record arrow.Record) error {
	if w.open == nil {
		if err := w.start(); err != nil {
			return err
		}
	}
	if open := w.open; open.rows == 0 && w.options.RollEvery > 0 {
		w.timer = time.AfterFunc(w.options.RollEvery, func() {
			w.mu.Lock()
			defer w.mu.Unlock()
			if w.open == open {
				_ = w.fail(w.finish()) // the next call reports it
			}
		})
	}
	if err := w.open.write(record); err != nil {
		return err
	}
	if w.options.RollSize > 0 && w.open.size() >= w.options.RollSize {
		return w.finish()
	}
	return nil
}

// detach takes the open output, if there is one, away from the writer.
func (w *Writer) detach() *output {
	if w.timer != nil {
		w.timer.Stop()
	}
	open := w.open
	w.open = nil
	return open
}

func (w *Writer) finish() error {
	open := w.detach()
	if open == nil {
		return nil
	}
	if err := open.commit(); err != nil {
		return err
	}
	if open.destination.final != "" {
		w.files = append(w.files, open.path)
	}
	return nil
}

// fail ends the writer if err is not nil.
func (w *Writer) fail(err error) error {
	if err == nil {
		return nil
	}
	if open := w.detach(); open != nil {
		open.destination.abort()
	}
	w.err = outputError(w.path, err)
	return w.err
}

// Commit finishes the output. When it returns nil, a file is on disk under its name.
func (w *Writer) Commit() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err != nil {
		return w.err
	}
	if err := w.fail(w.finish()); err != nil {
		return err
	}
	w.err = errFinished
	return nil
}

// Abort removes what is not yet whole, and leaves any older file of that name as
// it was. After Commit it does nothing.
func (w *Writer) Abort() {
	if !w.direct {
		w.mu.Lock()
	} else if !w.mu.TryLock() { // a Write may be stuck on a full pipe, and leaves nothing to remove
		return
	}
	defer w.mu.Unlock()
	if w.err == nil {
		_ = w.fail(errFinished)
	}
}
