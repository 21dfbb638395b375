package format

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/zeebo/xxh3"

	"github.com/braid-fabric/braid/internal/annotation"
	"github.com/braid-fabric/braid/internal/format/text"
	"github.com/braid-fabric/braid/internal/suggest"
	"github.com/braid-fabric/braid/internal/take"
	"github.com/braid-fabric/braid/internal/unify"
)

var errReleased = errors.New("the reader was released")

// Reader reads files in order, under one schema. The same files and options
// always give the same rows. Release may be called while Next is blocked.
type Reader struct {
	ctx      context.Context
	cancel   context.CancelCauseFunc
	inputs   []*input
	settings *settings
	schema   *arrow.Schema
	digest   func() string
	refs     atomic.Int64

	mu      sync.Mutex // held through Next
	current int
	record  arrow.Record
	err     error
}

var _ array.RecordReader = (*Reader)(nil)

// Open opens files, of which "-" is standard input, and tells each one's format
// from its content. It reads a text file to its end to settle the types, and
// waits for the first row of a pipe. Cancelling ctx ends Open and the reader.
func Open(ctx context.Context, paths []string, options ReadOptions) (_ *Reader, err error) {
	s, err := options.parse()
	if err != nil {
		return nil, err
	}
	if len(paths) == 0 {
		return nil, usagef("no input is given")
	}
	if i := slices.Index(paths, "-"); i >= 0 && slices.Contains(paths[i+1:], "-") {
		return nil, usagef("standard input can be read only once")
	}
	r := &Reader{settings: s}
	r.ctx, r.cancel = context.WithCancelCause(ctx)
	defer func() {
		if err != nil {
			r.cancel(err)
		}
	}()
	for i, path := range paths {
		in, err := openInput(r.ctx, path, s.Follow && i == len(paths)-1, s)
		if cause := context.Cause(r.ctx); cause != nil {
			return nil, cause
		} else if errors.Is(err, text.ErrEmpty) && (len(r.inputs) > 0 || i < len(paths)-1) {
			s.Logger.Warn(suggest.Printable(path) + " is empty")
			continue
		} else if err != nil {
			return nil, err
		}
		r.inputs = append(r.inputs, in)
	}
	if r.schema, err = commonSchema(r.inputs); err != nil {
		return nil, err
	}
	r.digest = sync.OnceValue(r.fingerprint)
	r.refs.Store(1)
	return r, nil
}

// commonSchema reads a column as text in every text file if it is text in any
// input, just as if the files were one.
func commonSchema(inputs []*input) (*arrow.Schema, error) {
	if len(inputs) == 1 {
		return inputs[0].Schema(), nil
	}
	isText := map[string]bool{}
	for _, in := range inputs {
		for _, field := range in.Schema().Fields() {
			if id := take.Plain(field.Type).ID(); id == arrow.STRING || id == arrow.LARGE_STRING || id == arrow.STRING_VIEW {
				isText[strings.ToLower(field.Name)] = true
			}
		}
	}
	names, schemas := make([]string, len(inputs)), make([]*arrow.Schema, len(inputs))
	for i, in := range inputs {
		if reader, ok := in.batches.(*text.Reader); ok {
			for column, field := range in.Schema().Fields() {
				if isText[strings.ToLower(field.Name)] && field.Type.ID() != arrow.STRING {
					reader.KeepText(column)
				}
			}
		}
		names[i], schemas[i] = in.name, in.Schema()
	}
	return unify.Schemas(names, schemas)
}

func isEnd(err error) bool { return err == io.EOF } //nolint:errorlint // an error that wraps io.EOF is a failure

// Select keeps only the named columns, in that order and each once. A Parquet
// file's others are then not even read. It must come before the first Next.
func (r *Reader) Select(names []string) error {
	var places []int
	for _, name := range names {
		at, err := suggest.Column(r.schema, name)
		if err != nil {
			return fmt.Errorf("%s: %w", r.Name(), err)
		}
		if !slices.Contains(places, at) {
			places = append(places, at)
		}
	}
	r.schema = annotation.Select(r.schema, places)
	for _, in := range r.inputs {
		selectFrom(in.batches, unify.Places(in.Schema(), r.schema))
	}
	return nil
}

// Name names the files for messages.
func (r *Reader) Name() string {
	if len(r.inputs) > 1 {
		return fmt.Sprintf("%s and %d more", r.inputs[0].name, len(r.inputs)-1)
	}
	return r.inputs[0].name
}

// Live reports whether an input is a pipe or a followed file.
func (r *Reader) Live() bool {
	return slices.ContainsFunc(r.inputs, func(in *input) bool { return in.content == nil })
}

// Fingerprint returns a digest of the files' content and the options, or "" if
// the reader is live or a file cannot be read. The first call reads the files.
func (r *Reader) Fingerprint() string { return r.digest() }

func (r *Reader) fingerprint() string {
	if r.Live() {
		return ""
	}
	hash, o, skip := xxh3.New(), r.settings, -1
	if o.Skip != nil {
		skip = *o.Skip
	}
	fmt.Fprintf(hash, "%q %d %t %q %q", []string{o.Delimiter, o.Encoding, o.TimeFormat, o.TimeZone, o.Decimal}, skip, o.NoHeader, o.Nulls, o.Types)
	buffer := make([]byte, 256<<10)
	for _, in := range r.inputs {
		fmt.Fprintf(hash, " %d ", in.content.Size())
		if _, err := io.CopyBuffer(hash, in.fromStart(), buffer); err != nil {
			return ""
		}
	}
	return fmt.Sprintf("1:%x", hash.Sum128().Bytes())
}

func (r *Reader) Schema() *arrow.Schema { return r.schema }
func (r *Reader) Record() arrow.Record  { return r.record }
func (r *Reader) Err() error            { return r.err }
func (r *Reader) Retain()               { r.refs.Add(1) }

func (r *Reader) Next() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.forget()
	for r.record == nil && r.err == nil && r.current < len(r.inputs) {
		if r.err = context.Cause(r.ctx); r.err != nil {
			break
		}
		in := r.inputs[r.current]
		switch record, err := r.read(in); {
		case err == nil:
			r.record = record
		case isEnd(err):
			in.batches = nil
			r.current++
		default:
			r.err = cmp.Or(context.Cause(r.ctx), fmt.Errorf("%s: %w", in.name, withoutPath(err)))
		}
	}
	return r.record != nil
}

// read returns nil for a batch of no rows.
func (r *Reader) read(in *input) (arrow.Record, error) {
	record, err := in.Read()
	if err != nil || (record.NumRows() > 0 && record.Schema() == r.schema) {
		return record, err
	}
	defer record.Release()
	if record.NumRows() == 0 {
		return nil, nil
	}
	return unify.Record(memory.DefaultAllocator, record, r.schema)
}

func (r *Reader) Release() {
	if r.refs.Add(-1) == 0 {
		r.cancel(errReleased)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.forget()
	}
}

func (r *Reader) forget() {
	if r.record != nil {
		r.record.Release()
		r.record = nil
	}
}

// CheckTypes reports a --type whose column is in none of the schemas. Readers
// pass over such a name, as it may be meant for another input.
func (o ReadOptions) CheckTypes(schemas ...*arrow.Schema) error {
	s, err := o.parse()
	if err != nil {
		return err
	}
	var names []string
	for _, schema := range schemas {
		names = append(names, columnNames(schema)...)
	}
	for _, override := range s.rules.Types {
		if !slices.ContainsFunc(names, func(name string) bool {
			return strings.EqualFold(strings.TrimSpace(name), strings.TrimSpace(override.Column))
		}) {
			_, err := suggest.Index(names, override.Column)
			return usagef("--type: %w", err)
		}
	}
	return nil
}
