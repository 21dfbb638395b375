package file

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/zeebo/xxh3"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/parquetio"
	"github.com/braid-fabric/braid/connector/file/internal/partial"
	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A Sink writes a file, which takes its name only when it is whole and on disk,
// or a pipe or a device, which gets each batch at once. In a job with state, files
// hold each row exactly once, and a pipe or a device gets each at least once.
type Sink struct {
	// Path names the file. Both "" and "-" are Stdout. An ending of .gz or .zst compresses it.
	//
	// With placeholders, as in lake/day={time:%F}/site={site}/part.parquet, each row goes
	// where its own values say, into numbered files that replace none. See docs/lake.md.
	Path string
	// Format defaults to what the path's extension says, and else to CSV.
	Format Format
	// RollSize and RollEvery cut the output into whole files: out.csv becomes
	// out-000001.csv and so on, with numbers that no other file has. A file is
	// finished when it has that many bytes, or that long after its first row.
	RollSize  int64
	RollEvery time.Duration
	// KeepOld never replaces a file. If Path is taken, the output is numbered as a rolled file is.
	KeepOld bool
	// Zone is that of the times in a partitioned output's paths. The default is UTC.
	Zone *time.Location

	// SpreadsheetSafe puts ' before text in CSV and TSV that a spreadsheet would run as a formula.
	SpreadsheetSafe bool
	// TimeUnit is "ms", "us" or "ns" for all timestamps in Parquet, or empty for each column's own.
	TimeUnit string
	// NoDeltaEncoding leaves out an encoding of Parquet that older readers lack.
	NoDeltaEncoding bool

	// Stdout defaults to os.Stdout.
	Stdout io.Writer
}

var _ connector.Sink = Sink{}

func (s Sink) rolls() bool { return s.RollSize > 0 || s.RollEvery > 0 }

// isDirect reports whether the output is written as it is, and not under another name first.
func (s Sink) isDirect(fsys disk.FS) bool {
	info, err := fsys.Stat(s.Path)
	return isStandard(s.Path) || isDescriptor(s.Path) || (err == nil && !info.Mode().IsRegular())
}

// resolve checks the settings, and settles the format.
func (s Sink) resolve(fsys disk.FS) (_ Sink, err error) {
	_, extension, _ := splitName(s.Path)
	if s.Format, err = ParseFormat(string(s.Format)); err != nil {
		return s, err
	}
	if s.Format == "" {
		switch extension = strings.ToLower(extension); extension {
		case ".xlsx", ".xls", ".ods", ".zip", ".xz", ".bz2", ".lz4":
			return s, usagef("%s files cannot be written; name the output .csv, .csv.gz or .parquet, or pass `format`", extension)
		}
		s.Format, _ = ParseFormat(strings.TrimPrefix(extension, "."))
		s.Format = cmp.Or(s.Format, CSV)
	}
	switch {
	case s.RollSize < 0 || s.RollEvery < 0:
		return s, usagef("`roll-size` and `roll-every` cannot be negative")
	case s.rolls() && s.isDirect(fsys):
		return s, usagef("`roll-size` and `roll-every` need an output that is a file, after which to name the files")
	case s.SpreadsheetSafe && s.Format != CSV && s.Format != TSV:
		return s, usagef("`spreadsheet-safe` is for csv and tsv, not %s", s.Format)
	case s.TimeUnit != "" && s.timeUnit() == nil:
		return s, usagef("`time-unit`: %q is not ms, us or ns", s.TimeUnit)
	case (s.TimeUnit != "" || s.NoDeltaEncoding) && s.Format != Parquet:
		return s, usagef("`time-unit` and `no-delta-encoding` are for parquet, not %s", s.Format)
	}
	return s, nil
}

func (s Sink) timeUnit() *arrow.TimeUnit {
	for _, unit := range []arrow.TimeUnit{arrow.Millisecond, arrow.Microsecond, arrow.Nanosecond} {
		if unit.String() == s.TimeUnit {
			return &unit
		}
	}
	return nil
}

func writerMemory(offer connector.Offer) int64 { return cmp.Or(offer.Memory, 64<<20) }

func (s Sink) parquet(offer connector.Offer) parquetio.WriteOptions {
	options := parquetio.WriteOptions{GroupBytes: writerMemory(offer) / 2, NoDeltas: s.NoDeltaEncoding, TimeUnit: s.timeUnit()}
	if s.RollSize > 0 { // A file's size is known only once a row group is written, and two more are under way by then.
		options.GroupBytes = min(options.GroupBytes, s.RollSize/4)
	}
	options.Rounded = func(column string) {
		offer.Logger.Warn(fmt.Sprintf("column %s has times finer than `time-unit %s`, which are rounded down", suggest.Quote(column), s.TimeUnit))
	}
	return options
}

// Check reports wrong settings as a [connector.ErrUsage], and a file that cannot be made.
func (s Sink) Check() (connector.Traits, error) {
	s, err := s.resolve(disk.OS{})
	isDirect := s.isDirect(disk.OS{})
	traits := connector.Traits{Gradual: s.rolls() || isDirect, Dictionaries: s.Format == Parquet, Durable: !isDirect || !s.Format.hasFooter()}
	if err != nil || isStandard(s.Path) {
		return traits, err
	}
	if t, ok := s.template(disk.OS{}); ok {
		return s.checkLake(t, traits)
	}
	if info, err := os.Stat(s.Path); (err == nil && info.IsDir()) || os.IsPathSeparator(s.Path[len(s.Path)-1]) {
		return traits, usagef("the output %s is a folder; name a file in it", outputName(s.Path))
	}
	if !isDirect {
		if err := s.probe(); err != nil {
			return traits, outputError(s.Path, err)
		}
	}
	return traits, nil
}

// probe makes and removes a hidden file. Its name is always the same, so that the next probe removes one that a kill has left.
func (s Sink) probe() error {
	series, err := s.series(disk.OS{}, "probe")
	if err != nil {
		return err
	}
	file, err := series.Create(0)
	if err == nil {
		file.Close()
		series.Discard(0)
	} else if errors.Is(err, fs.ErrExist) || isRemoval(err) {
		return nil // Another job is probing too.
	}
	return err
}

func isRemoval(err error) bool {
	failed, ok := errors.AsType[*fs.PathError](err)
	return ok && failed.Op == "remove"
}

func (s Sink) series(fsys disk.FS, tag string) (*partial.Series, error) {
	stem, extension, packing := splitName(s.Path)
	naming := partial.Replace
	if s.rolls() {
		naming = partial.Numbered
	} else if s.KeepOld {
		naming = partial.PlainIfFree
	}
	return partial.NewSeries(fsys, stem, extension+packing, naming, tag)
}

// Open starts the output, or goes on with it if the offer has a Resumption.
func (s Sink) Open(ctx context.Context, offer connector.Offer) (connector.Writer, error) {
	fsys := disk.From(ctx)
	s, err := s.resolve(fsys)
	if err != nil {
		return nil, err
	}
	if t, ok := s.template(fsys); ok {
		if !meansItsBraces(t, fsys, offer.Schema) {
			return openLake(ctx, s, t, offer)
		}
		offer.Logger.Warn("the braces in " + outputName(s.Path) + " name no column, so they are a part of the file's name")
	}
	var state writerState
	var tag string
	if r := offer.Resumption; r != nil {
		if state, err = decodeWriterState(r.Saved); err != nil {
			return nil, outputError(s.Path, err)
		}
		tag = resumptionTag(r)
	}
	if s.isDirect(fsys) {
		if state.Serial > 0 {
			return nil, outputError(s.Path, errors.New("it is no longer a file; make it one again, or give the job another `state` folder"))
		}
		w, err := openDirectWriter(s, offer, state)
		if err != nil {
			return nil, outputError(s.Path, err)
		}
		return w, nil
	}
	series, err := s.series(fsys, tag)
	if err != nil {
		return nil, outputError(s.Path, err)
	}
	w := &writer{sink: s, offer: offer, series: series}
	var opened connector.Writer = w
	begin := w.start
	if w.isDurable() {
		durable := &durableWriter{writer: w, staged: &stagedFiles{fsys: fsys, dir: offer.Resumption.Dir}, layout: layoutDigest(s, offer)}
		opened, begin = durable, func() error { return durable.resume(state) }
	}
	if err := w.do(begin); err != nil {
		return nil, err
	}
	return opened, nil
}

// resumptionTag tells the hidden files of one output of a job with state from all others.
func resumptionTag(r *connector.Resumption) string {
	return fmt.Sprintf("%016x", xxh3.HashString(r.Job+"/"+r.Name))
}

// Describe lists the settings that a job with state cannot change.
func (s Sink) Describe() (lines []string) {
	for _, setting := range []struct {
		line  string
		isSet bool
	}{
		{"path " + s.Path, !isStandard(s.Path)},
		{"format " + string(s.Format), s.Format != ""},
		{"rolled", s.rolls()},
		{"keep-old", s.KeepOld},
		{"spreadsheet-safe", s.SpreadsheetSafe},
		{"time-unit " + s.TimeUnit, s.TimeUnit != ""},
		{"no-delta-encoding", s.NoDeltaEncoding},
		{"window-zone " + s.Zone.String(), s.Zone != nil},
	} {
		if setting.isSet {
			lines = append(lines, setting.line)
		}
	}
	return lines
}

// Overwrites reports whether the output is the same regular file as another path,
// or would be once it is made. For that path, "-" is standard input.
func (s Sink) Overwrites(other string) bool {
	info, err := statOr(s.Path, s.Stdout, os.Stdout)
	if err != nil {
		absolute, _ := filepath.Abs(s.Path)
		otherAbsolute, _ := filepath.Abs(other)
		return !isStandard(s.Path) && absolute == otherAbsolute
	}
	otherInfo, err := statOr(other, nil, os.Stdin)
	return err == nil && info.Mode().IsRegular() && os.SameFile(info, otherInfo)
}

// statOr describes a path, or for "-" the stream that it stands for.
func statOr(path string, given io.Writer, standard *os.File) (fs.FileInfo, error) {
	if !isStandard(path) {
		return os.Stat(path)
	}
	if given != nil {
		standard, _ = given.(*os.File)
	}
	return standard.Stat()
}
