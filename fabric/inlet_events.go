package fabric

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/internal/arrow/watermark"
	"github.com/braid-fabric/braid/internal/net/feature"
)

// A live source that cannot say when it is idle is taken to be so, once, after this long in quiet.
const presumedIdle, idlePoll = time.Second, 100 * time.Millisecond

// newEvents returns the source's events, with the work done that the source could not do.
func (in *inlet) newEvents(schema *arrow.Schema, sources int) (_ connector.Reader, err error) {
	p, offer := in.plan, in.receiver.Offer()
	a := &arrivals{
		inlet: in, info: connector.Info{Name: in.Name(), Schema: schema, Lifetime: connector.Finite},
		convert: unify.NewConverter(schema), presumesIdle: in.live() && offer.Features.Idle == nil,
	}
	if in.live() {
		a.info.Lifetime = connector.Live
	}
	if p.where != nil {
		// A source that feeds partitions goes at the pace of the slowest, so no other may wait for it in vain.
		if a.chooser, err = newChooser(p.where, p.tested, p.terms.Order, in.live(), p.terms.Partitions > 1); err != nil {
			return nil, err
		}
		a.test = unify.NewConverter(p.tested)
	}
	if !p.sorts {
		return a, nil
	}
	a.chooser.order = nil
	return in.fabric.sortBy(a, p.terms.Order, p.sorting, sources)
}

// arrivals are the events of a stream, filtered if need be, under the sink's schema.
type arrivals struct {
	inlet        *inlet
	info         connector.Info
	chooser      chooser
	test         *unify.Converter
	convert      *unify.Converter
	presumesIdle bool
	// seen is the schema of the last batch, and alike says that it needs no conversion.
	seen  *arrow.Schema
	alike bool
	// read counts the rows that have crossed, and given those that have passed.
	read, given int64
	// bound is a watermark that follows the last batch.
	bound arrow.Record
}

func (a *arrivals) Info() connector.Info { return a.info }

func (a *arrivals) Close(error) error {
	release(feature.Step{Bound: a.bound})
	a.bound = nil
	return nil
}

func (a *arrivals) Next(ctx context.Context) (connector.Event, error) {
	for {
		step, err := a.step(ctx)
		event := connector.Event{Position: a.given}
		switch {
		case err == io.EOF: //nolint:errorlint // A wrapped EOF is a failure.
			event.Kind = connector.End
			return event, nil
		case err != nil:
			return connector.Event{}, err
		case step.Rows != nil:
			a.given += step.Rows.NumRows()
			event = connector.Event{Kind: connector.Batch, Position: a.given}
			event.Record, err = a.convertRows(step.Rows)
		case step.Bound != nil:
			event.Kind = connector.Watermark
			event.Record, err = a.convertBound(step.Bound)
		case step.Barrier > 0:
			event = connector.Event{Kind: connector.Barrier, Position: step.Barrier}
		case step.Idle:
			event.Kind = connector.Idle
		default:
			continue
		}
		if release(step); err != nil {
			return connector.Event{}, fmt.Errorf("%s: %w", a.info.Name, err)
		}
		return event, nil
	}
}

// step returns a step with at most one part.
func (a *arrivals) step(ctx context.Context) (feature.Step, error) {
	if bound := a.bound; bound != nil {
		a.bound = nil
		return feature.Step{Bound: bound}, nil
	}
	step, err := a.receive(ctx)
	a.inlet.member.Wake()
	if step.Rows == nil || a.test == nil {
		return step, err
	}
	defer step.Rows.Release()
	tested, err := a.test.Convert(step.Rows)
	if err != nil {
		return feature.Step{}, fmt.Errorf("%s: %w", a.info.Name, err)
	}
	defer tested.Release()
	a.read += tested.NumRows()
	chosen, err := a.chooser.choose(batch{record: tested, read: a.read})
	if err != nil {
		return feature.Step{}, fmt.Errorf("%s: %w", a.info.Name, err)
	}
	a.bound = chosen.Bound
	return feature.Step{Rows: chosen.Rows}, nil
}

var errPolled = errors.New("nothing has come")

func (a *arrivals) receive(ctx context.Context) (feature.Step, error) {
	for a.presumesIdle {
		poll, cancel := context.WithTimeoutCause(ctx, idlePoll, errPolled)
		step, err := a.inlet.receiver.Read(poll)
		if cancel(); !errors.Is(err, errPolled) {
			return step, err
		}
		if a.inlet.reportedQuiet() >= presumedIdle {
			a.presumesIdle = false
			return feature.Step{Idle: true}, nil
		}
	}
	return a.inlet.receiver.Read(ctx)
}

func (a *arrivals) convertRows(rows arrow.Record) (arrow.Record, error) {
	rows, err := a.inlet.plan.flatten(rows)
	if err != nil {
		return nil, err
	}
	defer rows.Release()
	if schema := rows.Schema(); schema != a.seen {
		a.seen, a.alike = schema, slices.EqualFunc(schema.Fields(), a.info.Schema.Fields(), arrow.Field.Equal)
	}
	if !a.alike {
		return a.convert.Convert(rows)
	}
	rows.Retain()
	return rows, nil
}

func (a *arrivals) convertBound(bound arrow.Record) (arrow.Record, error) {
	bound, err := a.inlet.plan.flatten(bound)
	if err != nil {
		return nil, err
	}
	defer bound.Release()
	mark := watermark.New(a.info.Schema, bound)
	defer mark.Release()
	converted, err := a.convert.Convert(mark)
	if err != nil {
		return nil, err
	}
	defer converted.Release()
	bound, _ = watermark.Bound(converted)
	bound.Retain()
	return bound, nil
}
