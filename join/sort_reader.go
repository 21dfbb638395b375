package join

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/flow"
)

// An arranger puts the rows of a finite input into another order.
type arranger interface {
	// pick returns the next rows, or none at the end.
	pick(ctx context.Context) (picks, error)
	discard()
}

// An arranged is the events of an arranger. Unlike an operator it has no driver
// and no snapshots, since it always gives the same rows in the same order.
type arranged struct {
	input    connector.Reader
	info     connector.Info
	feed     *feed
	arranger arranger
	builder  builder
	position int64
}

// newArranged returns the events without their arranger. Its feed only encodes keys, and is never started.
func newArranged(c config, input connector.Reader) (*arranged, error) {
	info := input.Info()
	j, err := newUnion(c, []array.RecordReader{flow.Records(description{info})})
	if err != nil {
		return nil, err
	}
	f := j.feeds[0]
	if j.time != "" || len(j.on) > 0 {
		if err := j.requireOrder(); err != nil {
			return nil, err
		}
		f.schema = arrow.NewSchema(f.schema.Fields(), new(annotation.ForRows(f.schema.Metadata(), -1)))
	}
	result := connector.Info{Name: info.Name, Schema: f.visible(), Lifetime: info.Lifetime, Repeatable: info.Repeatable}
	if info.Digest != "" {
		result.Digest = fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%s %s %q %q %q", info.Digest, c.operator, c.on, c.time, c.sourceColumn)))
	}
	return &arranged{input: input, info: result, feed: f}, nil
}

// A description is an input without its rows.
type description struct{ info connector.Info }

func (d description) Info() connector.Info { return d.info }
func (d description) Close(error) error    { return nil }

func (d description) Next(context.Context) (connector.Event, error) {
	return connector.Event{Kind: connector.End}, nil
}

func (a *arranged) Info() connector.Info { return a.info }

func (a *arranged) Next(ctx context.Context) (connector.Event, error) {
	if ctx.Err() != nil && (a.feed.finite() || flow.Abandoned(ctx)) {
		return connector.Event{}, context.Cause(ctx)
	}
	if a.builder.plan == nil {
		picked, err := a.arranger.pick(ctx)
		if cut := errors.Is(err, flow.ErrCut); err != nil && !cut {
			return connector.Event{}, err
		} else if len(picked.refs) == 0 {
			return connector.Event{Kind: connector.End, Position: a.position, Cut: cut}, nil
		}
		a.builder = a.feed.copier(picked, min(a.feed.job.batchLimit(), max(4<<20, a.feed.blockSize())))
	}
	record, err := a.builder.next()
	if err != nil {
		return connector.Event{}, a.feed.blame(err)
	}
	defer record.Release()
	a.position += record.NumRows()
	return connector.Event{Kind: connector.Batch, Record: a.feed.reveal(record), Position: a.position}, nil
}

func (a *arranged) Close(failure error) error {
	a.builder.drop()
	a.arranger.discard()
	return a.input.Close(failure)
}

// A recordSource gives the rows of a reader, in records that are small enough to encode.
type recordSource struct {
	reader connector.Reader
	name   string
	schema *arrow.Schema
	record arrow.Record
	done   int64 // Rows of the record.
	first  int64 // How many rows came before it.
}

func newRecordSource(reader connector.Reader, name string, schema *arrow.Schema) recordSource {
	return recordSource{reader: reader, name: name, schema: schema}
}

// next returns the next batch, or nil at the end.
func (s *recordSource) next(ctx context.Context, f *feed) (*batch, error) {
	for s.record == nil {
		event, err := s.reader.Next(ctx)
		switch {
		case err != nil:
			return nil, err
		case event.Cut:
			return nil, flow.ErrCut
		case event.Kind == connector.End:
			return nil, nil
		case event.Kind != connector.Batch || event.Record.NumRows() == 0:
			event.Release()
		default:
			s.record, s.first, s.done = event.Record, max(s.first+s.done, event.Position-event.Record.NumRows()), 0
		}
	}
	// The feed words its errors, and fills the source column, by these.
	if f.rows = s.first + s.done; f.name != s.name {
		defer func(whole string) { f.name = whole }(f.name)
		f.name = s.name
	}
	if err := arrowipc.Conforms(s.record, s.schema); err != nil {
		return nil, f.blame(markedError{err, ErrType})
	}
	part := s.record.NewSlice(s.done, min(s.done+maxInputRows, s.record.NumRows()))
	defer part.Release()
	if s.done += part.NumRows(); s.done == s.record.NumRows() {
		s.discard()
	}
	b, err := f.convert(part)
	if err != nil {
		return nil, f.blame(err)
	}
	b.first = f.rows
	return b, nil
}

func (s *recordSource) discard() {
	if s.record != nil {
		s.record.Release()
		s.record = nil
	}
}
