// Package textfile reads the CSV, TSV and JSON files of one input under one understanding.
//
// The files are first learnt, one after another: a finite file to its end, and a live one as far as its
// rows are at hand. Settle then gives each column one type, decimal mark and date order, by its name.
// After that any of those files can be opened, and so can files that come later. The understanding and
// a [Place] in a file can be saved, for another process to go on from there.
package textfile

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/delimited"
	"github.com/braid-fabric/braid/connector/file/internal/jsonl"
	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/connector/file/internal/text"
)

// ErrCaughtUp is what the content of a followed file returns when it has no more for now. A
// Reader gives the whole rows so far and then this. Learn and Continue give it if they cannot tell yet.
var ErrCaughtUp = errors.New("the file has no more for now")

// Input is the bytes of one file, unpacked but not decoded.
type Input struct {
	Name    string
	Content io.Reader
	// Live says that Content is a pipe: it may block, and cannot be read twice.
	Live bool
	// Frugal says that a pipe must not be read ahead.
	Frugal bool
	// Followed says that the file may grow. Content never blocks, and ends in ErrCaughtUp or io.EOF.
	Followed bool
	// batchBytes outranks that of the options.
	batchBytes int
}

func (in *Input) isPipe() bool { return in.Live && !in.Followed }

// An Understanding is what the text files of one input have in common. Learn, Settle,
// KeepText and Restore are called one at a time; the rest is safe for concurrent use.
type Understanding struct {
	options Options
	buffers delimited.Buffers
	notes   notebook

	json    *jsonl.Survey
	groups  []*group
	last    dialect // of the latest file that was learnt
	partial bool
	asText  []string

	mu       sync.Mutex
	tables   map[tableKey]*table
	dialects map[string]dialect
}

// New returns an understanding of no files yet.
func New(options Options) *Understanding {
	u := &Understanding{options: options, partial: options.Growing, notes: notebook{logger: options.Logger}}
	u.options.Rules.Keys = options.Keys
	u.options.dialect.Rules, u.options.dialect.Buffers = &u.options.Rules, &u.buffers
	return u
}

// A File is one that has been learnt.
type File struct {
	u       *Understanding
	input   Input
	dialect dialect
	start   text.Position
	// A pipe keeps what it has read.
	stream *text.Stream
	syntax text.Syntax
}

// Learn takes in a file's rows. It returns text.ErrEmpty if nothing names the columns.
func (u *Understanding) Learn(ctx context.Context, in Input) (*File, error) {
	f, err := u.begin(ctx, in, u.last, false)
	if err != nil {
		return nil, err
	}
	partial, err := f.stream.Survey(ctx, u.surveyor(f.syntax))
	if err != nil && (!in.Followed || !errors.Is(err, ErrCaughtUp)) {
		return nil, err
	}
	u.partial = u.partial || partial || in.Followed
	if table, ok := f.syntax.(*delimited.Table); ok {
		guesses, notes := table.Surveyed()
		if !in.Live && !in.Followed { // Those are told of as they are built.
			u.notes.add(in.Name, notes...)
		}
		f.dialect.Group = u.learnColumns(in.Name, f.dialect.Delimited, guesses)
	} else if u.json.Empty() && (!partial || len(u.options.Rules.Types) == 0) {
		return nil, text.ErrEmpty
	} else {
		u.json.From(in.Name)
		f.dialect.Group = u.groupFor(cell.Context{})
	}
	if reflect.DeepEqual(f.dialect.Delimited, u.last.Delimited) { // A folder may have thousands that are alike.
		f.dialect.Delimited = u.last.Delimited
	}
	if u.last = f.dialect; !in.isPipe() {
		f.dialect.Charset = f.stream.Charset()
		f.stream, f.syntax, f.input.Content = nil, nil, nil
	}
	return f, nil
}

// begin reads a file up to its first row.
func (u *Understanding) begin(ctx context.Context, in Input, previous dialect, continues bool) (*File, error) {
	f := &File{u: u, input: in}
	choose := func(head *bufio.Reader) text.Syntax {
		if options := u.options.dialect; options.Delimiter != 0 || !jsonl.Opens(head) {
			options.Previous, options.Continues, options.Live = previous.Delimited, continues || in.Followed, in.Live || in.Followed
			f.syntax = delimited.New(options, nil)
		} else {
			f.syntax = &jsonl.Table{}
		}
		return f.syntax
	}
	var err error
	if f.stream, err = text.Begin(in.Content, u.options.encoding, choose, u.streamOptions(ctx, in)); err != nil {
		return nil, err
	}
	f.start = f.stream.Position()
	f.dialect = dialect{Version: version, Charset: f.start.Charset}
	switch syntax := f.syntax.(type) {
	case *jsonl.Table:
		f.dialect.InArray = syntax.InArray
	case *delimited.Table:
		var notes []text.Note
		f.dialect.Delimited, notes = syntax.Layout()
		// A CSV file of one column looks the same, as "phone number" above "555 1234" does.
		if layout := f.dialect.Delimited; layout.Delimiter == ' ' && u.options.dialect.Delimiter == 0 && strings.EqualFold(filepath.Ext(in.Name), ".csv") {
			notes = append(notes, text.Notef("it is read as %d columns with blanks between them; if it is one column, pass `delimiter ,`, and else `delimiter space`", len(layout.Names)))
		}
		u.notes.add(in.Name, notes...)
		u.widen(f.stream, len(f.dialect.Delimited.Names))
	}
	return f, nil
}

func (u *Understanding) streamOptions(ctx context.Context, in Input) text.Options {
	options := text.Options{
		BlockBytes: cmp.Or(in.batchBytes, u.options.BatchBytes), Live: in.Live || in.Followed, Tolerant: u.options.BadRows != nil,
		Note: func(note text.Note) { u.notes.add(in.Name, note) },
	}
	if in.isPipe() {
		newFeed := text.NewFeed
		if in.Frugal {
			newFeed = text.NewFrugalFeed
		}
		options.Feed = func(source io.Reader) *text.Feed { return newFeed(ctx, ctx, source) }
	}
	return options
}

// widen gives a wide table larger blocks, since each column of each batch has a cost of its own.
func (u *Understanding) widen(stream *text.Stream, columns int) {
	const wide, perColumn, most = 256, 1 << 10, 16 << 20
	if size := int64(min(columns*perColumn, most)); columns > wide {
		if u.options.Memory > 0 {
			size = min(size, u.options.Memory/4)
		}
		stream.Widen(int(size), u.options.Memory)
	}
}

func (u *Understanding) surveyor(syntax text.Syntax) func(text.Block) text.Task {
	faulty := func(faults []text.Fault) error {
		if i := slices.IndexFunc(faults, u.stops); i >= 0 {
			return explain(faults[i])
		}
		return nil
	}
	if table, ok := syntax.(*delimited.Table); ok {
		return func(block text.Block) text.Task { return table.Survey(block, faulty) }
	}
	if u.json == nil {
		u.json = jsonl.NewSurvey(u.options.Rules)
	}
	return func(block text.Block) text.Task { return u.json.Of(syntax.(*jsonl.Table), block, faulty) }
}

// stops reports whether a fault ends the reading.
func (u *Understanding) stops(fault text.Fault) bool {
	return u.options.BadRows == nil || isFatal(fault.Err)
}

func isFatal(err error) bool {
	return errors.Is(err, limit.ErrExceeded) || errors.Is(err, delimited.ErrNewHeader)
}

func explain(fault text.Fault) error {
	if isFatal(fault.Err) {
		return fault.Located()
	}
	return fmt.Errorf("%w; `bad-rows FILE` sets such rows aside", fault.Located())
}

// Schema returns the file's own columns, in its order. It is valid after Settle, until KeepText.
func (f *File) Schema() *arrow.Schema { return f.u.tableFor(f.dialect).schema }

// InBatchesOf returns the file, to be read in batches of about so much text.
func (f File) InBatchesOf(bytes int) *File {
	f.input.batchBytes = bytes
	return &f
}

// Open reads the file's rows. Its content starts at the first byte again, and is nil for a pipe.
func (f *File) Open(ctx context.Context, content io.Reader) (*Reader, error) {
	if f.stream != nil {
		return f.u.newReader(f.input, f.dialect, f.stream, f.syntax, nil)
	}
	if _, err := io.CopyN(io.Discard, content, f.start.Offset); errors.Is(err, io.EOF) {
		return nil, errors.New("the file changed while it was being read")
	} else if err != nil {
		return nil, err
	}
	in := f.input
	in.Content = content
	return f.u.resume(ctx, in, f.dialect, f.start, nil)
}

// Continue reads a file that takes over from another, from its first byte. Its columns are found by their
// names, and if it has no header they are the other's. The zero Place stands for the last file that was learnt.
func (u *Understanding) Continue(ctx context.Context, in Input, previous Place) (*Reader, error) {
	before, clocks := u.last, clocks(nil)
	if previous.Layout != "" {
		var err error
		if before, clocks, err = u.parsePlace(previous); err != nil {
			return nil, err
		}
	}
	f, err := u.begin(ctx, in, before, true)
	if err != nil {
		return nil, err
	}
	f.dialect.Group = before.Group
	if like := func(g *group) bool { return g.Delimiter == f.dialect.delimiter() }; !like(u.groups[before.Group]) && slices.ContainsFunc(u.groups, like) {
		f.dialect.Group = slices.IndexFunc(u.groups, like)
	}
	return u.newReader(in, f.dialect, f.stream, f.syntax, clocks)
}

// Resume reads on from a place in a file, at whose offset the content starts.
func (u *Understanding) Resume(ctx context.Context, in Input, place Place) (*Reader, error) {
	d, clocks, err := u.parsePlace(place)
	if err != nil {
		return nil, err
	}
	r, err := u.resume(ctx, in, d, text.Position{Offset: place.Offset, Line: place.Line, Charset: d.Charset}, clocks)
	if err == nil {
		r.layout = place.Layout
	}
	return r, err
}

func (u *Understanding) resume(ctx context.Context, in Input, d dialect, from text.Position, clocks clocks) (*Reader, error) {
	var syntax text.Syntax = &jsonl.Table{InArray: d.InArray}
	columns := 0
	if d.Delimited != nil {
		options := u.options.dialect
		options.Live = in.Live || in.Followed
		syntax, columns = delimited.New(options, d.Delimited), len(d.Delimited.Names)
	}
	stream, err := text.Resume(in.Content, from, syntax, u.streamOptions(ctx, in))
	if err != nil {
		return nil, err
	}
	u.widen(stream, columns)
	return u.newReader(in, d, stream, syntax, clocks)
}
