// Package where applies an expression to the rows of an input, and lets the input skip those that cannot match.
package where

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
)

// Skip hands a filter to a reader, if it can skip rows.
func Skip(info connector.Info, f *expr.Filter) {
	if info.Skip != nil {
		info.Skip(Bounds(f))
	}
}

// Bounds returns a filter as a connector takes it.
func Bounds(f *expr.Filter) connector.Filter {
	return func(parts int, bounds func(path []string) connector.Bounds) []bool {
		return f.MayMatch(parts, func(path []string) expr.Bounds { return expr.Bounds(bounds(path)) })
	}
}

// Early returns the Filter of a [connector.Request] for an expression, which may be nil.
func Early(e *expr.Expr) func(known *arrow.Schema) connector.Filter {
	if e == nil {
		return nil
	}
	return func(known *arrow.Schema) connector.Filter {
		if f := e.Implied(known); f != nil {
			return Bounds(f)
		}
		return nil
	}
}

// Reader returns the rows of input for which an expression is true. Closing it closes input.
func Reader(input connector.Reader, e *expr.Expr) (connector.Reader, error) {
	info := input.Info()
	f, err := e.Filter(info.Schema)
	if err != nil {
		return nil, fmt.Errorf("`where`: %w", err)
	}
	Skip(info, f)
	return &reader{Reader: input, expr: e, filter: f, from: info.Schema, schema: info.Schema}, nil
}

type reader struct {
	connector.Reader
	expr *expr.Expr
	// filter is bound to from, which is the input's schema.
	filter       *expr.Filter
	from, schema *arrow.Schema
	// places are those of the schema's columns in from, or nil for all.
	places []int
	err    error
}

func (r *reader) Info() connector.Info {
	inner := r.Reader.Info()
	info := inner
	info.Schema, info.Select, info.Skip = r.schema, r.selectColumns, nil
	if inner.Digest != "" {
		info.Digest = fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, inner.Digest, " where ", r.expr)))
	}
	if info.KeepText = nil; inner.KeepText != nil && r.places == nil {
		info.KeepText = r.keepText
	}
	if inner.Parts != nil {
		info.Parts = r.parts
	}
	return info
}

// used returns the places of the columns that the filter reads. Binding has found them all.
func (r *reader) used() []int {
	places, _ := fieldpath.Columns(r.from, r.expr.Columns())
	return places
}

// keepText leaves the filter's own columns alone, since their types give it its meaning.
func (r *reader) keepText(place int) {
	if !slices.Contains(r.used(), place) {
		r.Reader.Info().KeepText(place)
		r.from = r.Reader.Info().Schema
		r.schema = r.from
	}
}

func (r *reader) selectColumns(places []int) {
	r.schema, places = annotation.Select(r.schema, places), append([]int{}, places...)
	for i, place := range places {
		if r.places != nil {
			places[i] = r.places[place]
		}
	}
	r.places = places
	choose := r.Reader.Info().Select
	if choose == nil {
		return
	}
	needed := slices.Clone(places)
	for _, place := range r.used() {
		if !slices.Contains(places, place) {
			needed = append(needed, place)
		}
	}
	choose(needed)
	for i := range places {
		places[i] = i
	}
	r.from = r.Reader.Info().Schema
	r.filter, r.err = r.expr.Filter(r.from)
}

func (r *reader) parts() []connector.Part {
	parts := slices.Clone(r.Reader.Info().Parts())
	for i, part := range parts {
		parts[i].Open = func(ctx context.Context, memory int64) (connector.Reader, error) {
			input, err := part.Open(ctx, memory)
			if err != nil {
				return nil, err
			}
			filtered := *r
			filtered.Reader = input
			return &filtered, nil
		}
	}
	return parts
}

func (r *reader) Next(ctx context.Context) (connector.Event, error) {
	for r.err == nil {
		event, err := r.Reader.Next(ctx)
		if err != nil || event.Kind != connector.Batch {
			return event, err
		}
		if event.Record, err = r.keep(event); err != nil {
			return connector.Event{}, err
		} else if event.Record.NumRows() > 0 || event.Bookmark != nil {
			return event, nil
		}
		event.Release()
	}
	return connector.Event{}, r.err
}

// keep releases a batch, and returns what is wanted of it.
func (r *reader) keep(event connector.Event) (arrow.Record, error) {
	record := event.Record
	defer record.Release()
	// The filter reads buffers by the declared types, and any package may have written the input.
	if err := arrowipc.Conforms(record, r.from); err != nil {
		return nil, err
	}
	rows, err := r.filter.Rows(record)
	if failed, ok := errors.AsType[*expr.RowError](err); ok && event.Position >= record.NumRows() {
		return nil, fmt.Errorf("%s, row %d: `where`: %w", r.Info().Name, event.Position-record.NumRows()+int64(failed.Row)+1, err)
	} else if err != nil {
		return nil, fmt.Errorf("%s: `where`: %w", r.Info().Name, err)
	}
	if r.places == nil {
		return expr.Keep(record, rows)
	}
	columns := make([]arrow.Array, len(r.places))
	for i, place := range r.places {
		columns[i] = record.Column(place)
	}
	chosen := array.NewRecord(r.schema, columns, record.NumRows())
	defer chosen.Release()
	return expr.Keep(chosen, rows)
}
