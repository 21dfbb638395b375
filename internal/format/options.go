package format

import (
	"cmp"
	"io"

	"go.uber.org/zap"
	"golang.org/x/text/encoding"

	"github.com/braid-fabric/braid/internal/format/cell"
	"github.com/braid-fabric/braid/internal/format/delimited"
	"github.com/braid-fabric/braid/internal/format/text"
)

const defaultBatchBytes = 512 << 10

// ReadOptions override what a reader would find out for itself. They hold the
// text of the command's flags, and errors name those flags.
type ReadOptions struct {
	Delimiter  string   // --delimiter: a character, tab or space
	Encoding   string   // --encoding
	Skip       *int     // --skip: lines above the header
	NoHeader   bool     // --no-header: the columns are column1, column2...
	Nulls      []string // --null: replace the usual null words, in text columns too
	Types      []string // --type: COLUMN=TYPE
	TimeFormat string   // --time-format
	TimeZone   string   // --time-zone, of times that give none
	Decimal    string   // --decimal: "." or ","
	// Follow (--follow) waits at the end of the last file for more rows.
	Follow bool

	// BatchBytes is about the size of a batch. A reader holds a few, so lower it
	// when hundreds are open at once.
	BatchBytes int
	// AheadBytes is the memory in which Parquet is decoded ahead of the caller, on other cores.
	AheadBytes int64
	// Dictionaries lets a Parquet file's text stay in its dictionaries. It is for
	// callers to whom a dictionary array is as good as a plain one.
	Dictionaries bool
	// Stdin is the input named "-". It defaults to os.Stdin.
	Stdin io.Reader
	// Logger is warned of each choice that the user may not expect.
	Logger *zap.Logger
}

// Check reports options that no input could satisfy, as an ErrUsage.
func (o ReadOptions) Check() error {
	_, err := o.parse()
	return err
}

// settings are ReadOptions, parsed.
type settings struct {
	ReadOptions
	rules     cell.Rules
	delimiter byte
	encoding  encoding.Encoding
}

func (o ReadOptions) parse() (*settings, error) {
	o.BatchBytes, o.Logger = cmp.Or(max(o.BatchBytes, 0), defaultBatchBytes), cmp.Or(o.Logger, zap.NewNop())
	s := &settings{ReadOptions: o}
	if len(o.Nulls) > 0 {
		s.rules.Nulls = o.Nulls
	}
	var err error
	if s.delimiter, err = delimited.ParseDelimiter(o.Delimiter); err != nil {
		return nil, usagef("--delimiter: %w", err)
	}
	if s.encoding, err = text.ParseEncoding(o.Encoding); err != nil {
		return nil, usagef("--encoding: %w", err)
	}
	if s.rules.Layout, err = cell.ParseLayout(o.TimeFormat); err != nil {
		return nil, usagef("--time-format: %w", err)
	}
	if o.TimeZone != "" {
		if s.rules.Zone, err = cell.ParseZone(o.TimeZone); err != nil {
			return nil, usagef("--time-zone: %w", err)
		}
	}
	for _, flag := range o.Types {
		override, err := cell.ParseOverride(flag)
		if err != nil {
			return nil, usagef("--type: %w", err)
		}
		s.rules.Types = append(s.rules.Types, override)
	}
	switch o.Decimal {
	case "":
	case ".", "point", "dot":
		s.rules.Decimal = '.'
	case ",", "comma":
		s.rules.Decimal = ','
	default:
		return nil, usagef("--decimal: %q is not . or ,", o.Decimal)
	}
	if o.Skip != nil && *o.Skip < 0 {
		return nil, usagef("--skip: %d is not a count of lines", *o.Skip)
	}
	return s, nil
}
