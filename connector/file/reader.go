package file

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/connector/file/internal/textfile"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

var errClosed = errors.New("the reader was closed")

// A reader is an open Source.
type reader struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	// stop makes pipes and followed files take in no more.
	stop   context.CancelCauseFunc
	inputs []*input
	schema *arrow.Schema
	digest string

	current int
}

func openReader(ctx context.Context, s *settings) (_ *reader, err error) {
	r := &reader{}
	r.ctx, r.cancel = context.WithCancelCause(ctx)
	defer func() {
		if err != nil {
			r.cancel(err)
		}
	}()
	s.text.BatchBytes, s.text.Memory, s.text.Logger, s.text.Earlier, s.text.Keys = s.batchBytes, s.Memory, s.Logger, s.Schema, s.Keys
	if s.BadRows != nil {
		s.text.BadRows = func(rows []textfile.BadRow) error {
			bad := make([]badRow, len(rows))
			for i, row := range rows {
				bad[i] = badRow{row.File, row.Line, row.Reason, row.Text}
			}
			return s.BadRows.add(bad...)
		}
	}
	o := opening{settings: s, understanding: textfile.New(s.text)}
	if o.intake, r.stop = context.WithCancelCause(r.ctx); s.Digest {
		o.digest = newDigest(&s.Source)
	}
	for i, path := range s.Paths {
		in, err := o.open(r.ctx, path, s.Follow && i == len(s.Paths)-1)
		if cause := context.Cause(r.ctx); cause != nil {
			return nil, cause
		} else if errors.Is(err, text.ErrEmpty) && (len(r.inputs) > 0 || i < len(s.Paths)-1) {
			s.Logger.Warn(suggest.Printable(path) + " is empty")
			continue
		} else if err != nil {
			return nil, err
		}
		r.inputs = append(r.inputs, in)
	}
	if s.Digest && !r.isLive() {
		r.digest = o.digest.String()
	}
	r.schema, err = commonSchema(r.ctx, o.understanding, r.inputs)
	return r, err
}

// commonSchema reads a column as text in every text file if it is text in any
// input, just as if the files were one.
func commonSchema(ctx context.Context, u *textfile.Understanding, inputs []*input) (*arrow.Schema, error) {
	if err := u.Settle(); err != nil {
		return nil, err
	}
	for _, in := range inputs {
		for i := 0; in.text == nil && i < in.Schema().NumFields(); i++ {
			field := in.Schema().Field(i)
			if id := take.Plain(field.Type).ID(); id == arrow.STRING || id == arrow.LARGE_STRING || id == arrow.STRING_VIEW {
				u.KeepText(field.Name)
			}
		}
	}
	names, schemas := make([]string, len(inputs)), make([]*arrow.Schema, len(inputs))
	for i, in := range inputs {
		if in.text != nil {
			var content io.Reader
			var err error
			if in.content != nil {
				content, _, err = unpack(in.fromStart())
			}
			if err == nil {
				in.batches, err = in.text.Open(ctx, content)
			}
			if err != nil {
				return nil, fmt.Errorf("%s: %w", in.name, err)
			}
		}
		names[i], schemas[i] = in.name, in.Schema()
	}
	if len(inputs) == 1 {
		return schemas[0], nil
	}
	return unify.Schemas(names, schemas)
}

func isEnd(err error) bool { return err == io.EOF } //nolint:errorlint // an error that wraps io.EOF is a failure

func (r *reader) isLive() bool {
	return slices.ContainsFunc(r.inputs, func(in *input) bool { return in.content == nil })
}

func (r *reader) Info() connector.Info {
	info := connector.Info{Name: r.inputs[0].name, Schema: r.schema, Lifetime: connector.Live, Digest: r.digest, Select: r.selectColumns}
	if len(r.inputs) > 1 {
		info.Name = fmt.Sprintf("%s and %d more", info.Name, len(r.inputs)-1)
	}
	if !r.isLive() {
		info.Lifetime, info.Repeatable = connector.Finite, true
	}
	return info
}

func (r *reader) selectColumns(places []int) {
	r.schema = annotation.Select(r.schema, places)
	for _, in := range r.inputs {
		selectFrom(in.batches, unify.Places(in.Schema(), r.schema))
	}
}

func (r *reader) Next(ctx context.Context) (connector.Event, error) {
	if ctx.Err() != nil {
		r.stop(context.Cause(ctx))
	}
	defer context.AfterFunc(ctx, func() { r.stop(context.Cause(ctx)) })()
	for r.current < len(r.inputs) {
		in := r.inputs[r.current]
		if in.content != nil && ctx.Err() != nil { // A file can be read again, so nothing need be saved from it.
			return connector.Event{}, context.Cause(ctx)
		}
		switch record, err := r.read(in); {
		case isEnd(err):
			in.batches = nil
			r.current++
		case err != nil:
			return connector.Event{}, cmp.Or(context.Cause(r.ctx), fmt.Errorf("%s: %w", in.name, withoutPath(err)))
		case record != nil:
			return connector.Event{Kind: connector.Batch, Record: record}, nil
		}
	}
	return connector.Event{Kind: connector.End}, nil
}

// read returns nil for a batch of no rows.
func (r *reader) read(in *input) (arrow.Record, error) {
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

func (r *reader) Close(error) error {
	r.cancel(errClosed)
	return nil
}
