package textfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/combine"
	"github.com/braid-fabric/braid/connector/file/internal/delimited"
	"github.com/braid-fabric/braid/connector/file/internal/text"
)

// Settings are the user's overrides as they were typed. docs/formats.md has their values.
type Settings struct {
	Delimiter, Encoding, Quotes      string
	Skip, SkipAfterHeader            *int
	NoHeader                         bool
	Names, Nulls, Types, CombineTime []string
	TimeFormat, TimeZone, Decimal    string
}

// Options are parsed Settings, and what the files are read for.
type Options struct {
	Rules    cell.Rules
	Combined []combine.Spec

	// BatchBytes is about how much text makes a batch, and Memory, unless it is 0, what the reading may hold.
	BatchBytes int
	Memory     int64
	// Keys names the columns that rows are matched or ordered by.
	Keys []string
	// Earlier, if it is not nil, has the types that the files' columns had in an earlier run.
	Earlier *arrow.Schema
	// Growing says that more files may come than are learnt, so that types are chosen as for a stream.
	Growing bool
	// Stateful says that the job has state, and so cannot go on with other settings.
	Stateful bool
	// BadRows, if it is not nil, takes the rows that cannot be read, just before the batch that they would be in is given.
	BadRows func([]BadRow) error
	Logger  *zap.Logger

	encoding string
	dialect  delimited.Options
}

// A BadRow is a row as its file has it, with its place and why it cannot be read.
type BadRow struct {
	File         string
	Line         int64
	Reason, Text string
}

// Parse reports the settings that no input could satisfy.
func (s Settings) Parse() (o Options, err error) {
	o.encoding = s.Encoding
	o.dialect = delimited.Options{Skip: s.Skip, SkipAfterHeader: s.SkipAfterHeader, NoHeader: s.NoHeader || len(s.Names) > 0}
	for _, parse := range []struct {
		setting string
		do      func() error
	}{
		{"delimiter", func() (err error) { o.dialect.Delimiter, err = delimited.ParseDelimiter(s.Delimiter); return err }},
		{"quotes", func() (err error) { o.dialect.Quotes, err = delimited.ParseQuotes(s.Quotes); return err }},
		{"encoding", func() (err error) { _, err = text.ParseEncoding(s.Encoding); return err }},
		{"skip", func() error { return checkCount(s.Skip) }},
		{"skip-after-header", func() error { return checkSkipAfter(s.SkipAfterHeader, o.dialect.NoHeader) }},
		{"names", func() (err error) { o.dialect.Names, err = parseNames(s.Names); return err }},
		{"time-format", func() (err error) { o.Rules.Layout, err = cell.ParseLayout(s.TimeFormat); return err }},
		{"time-zone", func() (err error) {
			if s.TimeZone != "" {
				o.Rules.Zone, err = cell.ParseZone(s.TimeZone)
			}
			return err
		}},
		{"type", func() (err error) { o.Rules.Types, err = parseEach(s.Types, cell.ParseOverride); return err }},
		{"combine-time", func() (err error) { o.Combined, err = parseEach(s.CombineTime, combine.Parse); return err }},
		{"decimal", func() (err error) { o.Rules.Decimal, err = parseDecimal(s.Decimal); return err }},
	} {
		if err := parse.do(); err != nil {
			return o, fmt.Errorf("`%s`: %w", parse.setting, err)
		}
	}
	if len(s.Nulls) > 0 {
		o.Rules.SetNulls(s.Nulls)
	}
	return o, nil
}

func parseEach[T any](texts []string, parse func(string) (T, error)) (parsed []T, err error) {
	for _, text := range texts {
		one, err := parse(text)
		if err != nil {
			return nil, err
		}
		parsed = append(parsed, one)
	}
	return parsed, nil
}

func checkCount(lines *int) error {
	if lines != nil && *lines < 0 {
		return fmt.Errorf("%d is not a count of lines", *lines)
	}
	return nil
}

func checkSkipAfter(lines *int, noHeader bool) error {
	if lines != nil && *lines > 0 && noHeader {
		return errors.New("with `no-header` or `names` there is no header; `skip` leaves out the first lines")
	}
	return checkCount(lines)
}

func parseNames(given []string) (names []string, err error) {
	for _, name := range given {
		if name = strings.TrimSpace(name); name != "" && slices.Contains(names, name) {
			return nil, fmt.Errorf("%q is given twice", name)
		}
		names = append(names, name)
	}
	return names, nil
}

func parseDecimal(mark string) (byte, error) {
	switch mark {
	case "":
		return 0, nil
	case ".", "point", "dot":
		return '.', nil
	case ",", "comma":
		return ',', nil
	}
	return 0, fmt.Errorf("%q is not . or ,", mark)
}
