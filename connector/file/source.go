package file

import (
	"cmp"
	"context"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/textfile"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A Source reads files in order, under one schema. It tells each one's format
// from its content. The same files and settings always give the same rows.
// See docs/inputs.md for folders, patterns and following.
//
// All but Paths override what it would find out for itself; docs/formats.md has their values.
type Source struct {
	// Paths name files, folders or patterns, and "-" is Stdin.
	Paths []string
	// Follow waits for more rows in the files, and for more files in folders and patterns.
	Follow bool

	Delimiter  string // A character, "tab" or "space".
	Quotes     string // "strict" or "none".
	Encoding   string
	Skip       *int     // The lines above the header.
	NoHeader   bool     // The columns are then column1, column2 and so on.
	Nulls      []string // They replace the usual null words, in text columns too.
	Types      []string // Each is COLUMN=TYPE.
	TimeFormat string
	TimeZone   string // Of times that give none.
	Decimal    string // "." or ",".

	SkipAfterHeader *int     // The rows below the header to leave out, such as units.
	Names           []string // They name the columns of files that have no header.
	CombineTime     []string // Each is NAME=COLUMN,COLUMN and so on.
	// Union lets a file lack columns or fields that others have. Those are null.
	Union bool
	// FixedColumns reads the later files and rows of a live input under the columns that it began with.
	// New columns are left out and missing ones are null, with a warning.
	FixedColumns bool
	// BadRows, if it is not nil, takes the rows of text that cannot be read, and the reading goes on.
	BadRows *BadRows

	// Stdin defaults to os.Stdin.
	Stdin io.Reader

	// siblings is set by Split.
	siblings *columnsSeen
	// fixed is set by Snapshot, and takes the place of what Paths stand for.
	fixed []*member
	// batchBytes is about the size of a batch. Open derives it from the memory unless it is set.
	batchBytes int
}

var _ connector.Source = Source{}

// Split returns one source for each path, with the same settings. A column of
// Types need then be in only one of them, which the last to be opened checks.
func (s Source) Split() []Source {
	sources := make([]Source, len(s.Paths))
	s.siblings = &columnsSeen{sources: len(sources)}
	for i := range sources {
		sources[i] = s
		sources[i].Paths = s.Paths[i : i+1 : i+1]
	}
	return sources
}

// Check reports settings that no input could satisfy, as a [connector.ErrUsage].
func (s Source) Check() error {
	_, err := s.parse()
	return err
}

// Open reads a text file to its end to settle the types. Of a pipe or followed
// files it waits for the first row, unless the request has the schema.
func (s Source) Open(ctx context.Context, request connector.Request) (connector.Reader, error) {
	settings, err := s.parse()
	if err != nil {
		return nil, err
	}
	settings.Request, settings.budget = request, budget{request.Memory, cmp.Or(s.batchBytes, batchBytes(request.Memory))}
	text := &settings.text
	text.BatchBytes, text.Memory, text.Keys, text.Logger = settings.budget.batchBytes, request.Memory, request.Keys, request.Logger
	text.Rules.FixedColumns, text.Stateful = s.FixedColumns, request.Resumption != nil
	r, err := openReader(ctx, settings)
	if err != nil {
		return nil, err
	}
	if err := settings.checkTypes(settings.typeable(r.schema)); err != nil {
		_ = r.Close(err) // Only a commit can fail.
		return nil, err
	}
	return r, nil
}

// batchBytes makes batches small enough for a few to fit the memory.
func batchBytes(memory int64) int {
	const least, usual = 16 << 10, 512 << 10
	if memory == 0 || memory >= 4*usual {
		return usual
	}
	return int(max(memory/2, least))
}

// settings are a Source, parsed, and what it is opened for.
type settings struct {
	Source
	connector.Request
	text   textfile.Options
	budget budget
}

func (s Source) parse() (*settings, error) {
	options, err := textfile.Settings{
		Delimiter: s.Delimiter, Encoding: s.Encoding, Quotes: s.Quotes, Skip: s.Skip, SkipAfterHeader: s.SkipAfterHeader, NoHeader: s.NoHeader,
		Names: s.Names, Nulls: s.Nulls, Types: s.Types, CombineTime: s.CombineTime, TimeFormat: s.TimeFormat, TimeZone: s.TimeZone, Decimal: s.Decimal,
	}.Parse()
	if err != nil {
		return nil, usagef("%w", err)
	}
	parsed := &settings{Source: s, text: options}
	switch stdin := slices.Index(s.Paths, "-"); {
	case len(s.Paths) == 0:
		return nil, usagef("no input is given")
	case stdin >= 0 && slices.Contains(s.Paths[stdin+1:], "-"):
		return nil, usagef("standard input can be read only once")
	}
	return parsed, nil
}

// columnsSeen collects the columns of sources that share their settings, and those that they give types.
type columnsSeen struct {
	mu              sync.Mutex
	sources, opened int
	names, typed    []string
}

// add returns those of all the sources once it has them, and until then nil.
func (c *columnsSeen) add(names, typed []string) (allNames, allTyped []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.names, c.typed, c.opened = append(c.names, names...), append(c.typed, typed...), c.opened+1; c.opened == c.sources {
		allNames, allTyped, c.names, c.typed, c.opened = c.names, c.typed, nil, nil, 0
	}
	return allNames, allTyped
}

// typeable returns the names of the columns, and of those nested fields that are given a type.
func (s *settings) typeable(schema *arrow.Schema) []string {
	names := columnNames(schema)
	for _, override := range s.text.Rules.Types {
		if path, err := fieldpath.Find(schema, override.Column); err == nil && path.Nested() {
			names = append(names, override.Column)
		}
	}
	return names
}

// checkTypes reports a type for a column that is not there, which the readers pass over.
func (s *settings) checkTypes(names []string) error {
	var typed []string
	for _, override := range s.text.Rules.Types {
		typed = append(typed, override.Column)
	}
	if s.siblings != nil {
		names, typed = s.siblings.add(names, typed)
	}
	for _, column := range typed {
		if len(names) > 0 && !slices.ContainsFunc(names, func(name string) bool {
			return strings.EqualFold(strings.TrimSpace(name), strings.TrimSpace(column))
		}) {
			_, err := suggest.Index(names, column)
			return usagef("`type`: %w", err)
		}
	}
	return nil
}
