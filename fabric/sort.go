package fabric

import (
	"cmp"
	"context"
	"io"
	"slices"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/internal/net/feature"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/join"
)

// sortBy sorts an input in one of so many equal parts of the memory.
func (f *Fabric) sortBy(input connector.Reader, order []string, with session.Sorting, parts int) (connector.Reader, error) {
	memory := cmp.Or(with.SortMemory, f.config.Memory) / int64(parts)
	return join.Sort(input, join.On(order...), join.Memory(memory), join.SpillDir(with.SpillDir), join.Logger(f.config.Logger))
}

// sorted returns the outlet's rows in the order that its sink needs.
func (o *outlet) sorted(info connector.Info) (connector.Reader, error) {
	places, err := fieldpath.Columns(info.Schema, o.terms.Columns)
	if err != nil {
		return nil, err
	}
	// The sender takes a record with as many columns as the offer's to have them in that order.
	slices.Sort(places)
	rows := &outletRows{outlet: o, places: places}
	rows.info = connector.Info{Name: cmp.Or(info.Name, o.offer.Source), Schema: info.Schema, Lifetime: o.lifetime}
	if len(places) > 0 {
		rows.info.Schema = annotation.Select(info.Schema, places)
	}
	return o.fabric.sortBy(rows, o.terms.Order, o.sorting, o.sorts)
}

// outletRows are the rows that an outlet takes, with only the columns at some places, if any are given.
type outletRows struct {
	outlet *outlet
	places []int
	info   connector.Info
}

func (r *outletRows) Info() connector.Info { return r.info }
func (r *outletRows) Close(error) error    { return nil }

func (r *outletRows) Next(ctx context.Context) (connector.Event, error) {
	for {
		step, err := r.outlet.next(ctx)
		switch {
		case err == io.EOF: //nolint:errorlint // A wrapped EOF is a failure.
			return connector.Event{Kind: connector.End}, nil
		case err != nil:
			return connector.Event{}, err
		case step.Rows == nil:
			release(step)
			continue
		case len(r.places) == 0:
			step.Rows.Retain()
			defer release(step)
			return connector.Event{Kind: connector.Batch, Record: step.Rows}, nil
		}
		defer release(step)
		return connector.Event{Kind: connector.Batch, Record: columnsAt(step.Rows, r.places)}, nil
	}
}

// nextRows returns a reader's next batch as a step, or io.EOF.
func nextRows(ctx context.Context, reader connector.Reader) (feature.Step, error) {
	for {
		switch event, err := reader.Next(ctx); {
		case err != nil:
			return feature.Step{}, err
		case event.Cut:
			return feature.Step{}, flow.ErrCut
		case event.Kind == connector.End:
			return feature.Step{}, io.EOF
		case event.Kind == connector.Batch:
			return feature.Step{Rows: event.Record}, nil
		default:
			event.Release()
		}
	}
}
