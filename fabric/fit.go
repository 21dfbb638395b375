package fabric

import (
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/net/feature"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/stream"
)

// A plan says how a sink gets what it wishes from one source.
type plan struct {
	// terms are in the source's spelling.
	terms stream.Terms
	// schema has the wished columns of the source.
	schema *arrow.Schema
	// flattens says that some of those are nested fields, which the sink takes out of the columns that cross.
	flattens bool
	// lacking has the wished names that the source has not, which only a union allows.
	lacking []string

	// The rest is the work that the source cannot do. The filter reads records of
	// the schema tested: what crosses, and nulls for what is lacking.
	where   *filter
	tested  *arrow.Schema
	sorts   bool
	sorting session.Sorting
}

// checkState lets only a durable source meet a durable sink, and the reverse.
func checkState(wish session.Wish, offer stream.Offer) error {
	switch has := offer.Features; {
	case (wish.Job != "") == (has.Durable != nil):
		return nil
	case has.Served != nil:
		return session.ErrServed
	case has.Durable != nil:
		return fmt.Errorf("%w: the source has `state` and the sink has none; the feature durable/1 needs `state` at both ends", session.ErrState)
	case has.Filter != nil:
		return fmt.Errorf("%w: the sink has `state` and the source has none; the feature durable/1 needs `state` at both ends", session.ErrState)
	}
	return fmt.Errorf("%w: the sink has `state`, which needs the feature durable/1, and the source's release lacks it; "+
		"upgrade the source and give it `state` too", session.ErrState)
}

// isLive reports whether a source may go on for ever.
func isLive(offer stream.Offer) bool {
	if durable := offer.Features.Durable; durable != nil {
		return durable.Live
	}
	return offer.Fingerprint == ""
}

// fit checks a wish against what a source offers.
func fit(wish session.Wish, offer stream.Offer) (p plan, err error) {
	offered := offer.Schema
	p = plan{terms: stream.Terms{Partition: wish.Partition, Partitions: wish.Partitions}, schema: offered, sorting: wish.Sorting}
	if p.terms.Features.Served, err = fitServer(wish, offer.Features.Served); err != nil {
		return p, err
	}
	if offered.NumFields() == 0 {
		return p, nil // It has no rows.
	}
	if p.terms.Order, err = spell(offered, wish.Order); err != nil {
		return p, err
	}
	if p.terms.Keys, err = spell(offered, wish.Keys); err == nil && len(wish.Keys) > 0 {
		err = keys.CheckPartition(offered, p.terms.Keys)
	}
	if err != nil {
		return p, err
	}
	var taken []int
	if len(wish.Columns) > 0 {
		paths, err := p.find(offered, slices.Concat(wish.Columns, p.terms.Order), wish.Union)
		if err != nil {
			return p, err
		}
		p.choose(offered, paths, len(paths)-len(wish.Order))
		taken = holders(nil, paths)
	}
	if taken, err = p.divideWork(wish, offer, taken); err != nil {
		return p, err
	}
	for _, place := range taken {
		p.terms.Columns = append(p.terms.Columns, offered.Field(place).Name)
	}
	return p, nil
}

// divideWork leaves the filter and the sort to the source if it can do them. It
// returns the places of the columns that must then cross, or none for all.
func (p *plan) divideWork(wish session.Wish, offer stream.Offer, taken []int) ([]int, error) {
	offered, able := offer.Schema, offer.Features.Filter != nil
	// A source without state that can sort knows better whether its input ends.
	if wish.Sort && isLive(offer) && (!able || offer.Features.Durable != nil) {
		return nil, errors.New("`sort` needs all the rows first, and this source may never end; allow some disorder with `lateness` instead")
	}
	names, err := filterColumns(wish.Where)
	if err != nil {
		return nil, err
	}
	known := len(p.lacking)
	read, err := p.find(offered, names, wish.Union)
	if err != nil {
		return nil, fmt.Errorf("`where`: %w", err)
	}
	nulls := p.lacking[known:]
	asked := feature.Filter{Sort: able && wish.Sort, Exact: able && wish.Exact && wish.Where == "" && len(wish.Order) > 0}
	p.sorts = wish.Sort && !able
	if able && len(nulls) == 0 {
		asked.Where = wish.Where
		_, err = newFilter(wish.Where, offered)
	} else if wish.Where != "" {
		fields := offered.Fields()
		if len(taken) > 0 {
			taken = holders(taken, read)
			fields = annotation.Select(offered, taken).Fields()
		}
		for _, name := range nulls {
			fields = append(fields, arrow.Field{Name: name, Type: arrow.Null, Nullable: true})
		}
		p.tested = arrow.NewSchema(fields, nil)
		p.where, err = newFilter(wish.Where, p.tested)
	}
	if asked != (feature.Filter{}) {
		p.terms.Features.Filter = &asked
	}
	return taken, err
}

// find resolves names. A union passes over those that are lacking.
func (p *plan) find(offered *arrow.Schema, names []string, union bool) (paths []fieldpath.Path, _ error) {
	for _, name := range names {
		switch path, err := fieldpath.Find(offered, name); {
		case err == nil:
			paths = append(paths, path)
		case union:
			p.lacking = append(p.lacking, name)
		default:
			return nil, err
		}
	}
	return paths, nil
}

// choose makes the schema of the first so many paths, and of the others unless they can be reached in those.
func (p *plan) choose(offered *arrow.Schema, paths []fieldpath.Path, wished int) {
	var fields []arrow.Field
	for i, path := range paths {
		if !slices.ContainsFunc(paths[:i], func(earlier fieldpath.Path) bool {
			return slices.Equal(earlier.Names, path.Names) || i >= wished && earlier.Column == path.Column && !earlier.Nested()
		}) {
			fields, p.flattens = append(fields, path.Field), p.flattens || path.Nested()
		}
	}
	p.schema = annotation.Reshaped(offered, fields)
}

// holders appends the places of the columns that hold some paths, each once.
func holders(places []int, paths []fieldpath.Path) []int {
	for _, path := range paths {
		if !slices.Contains(places, path.Column) {
			places = append(places, path.Column)
		}
	}
	return places
}

// flatten returns those of the schema's columns that can be reached in a batch or in a
// bound, which has only some. The caller releases the result.
func (p *plan) flatten(record arrow.Record) (arrow.Record, error) {
	if !p.flattens {
		record.Retain()
		return record, nil
	}
	var paths []fieldpath.Path
	var fields []arrow.Field
	for _, field := range p.schema.Fields() {
		if path, err := fieldpath.Find(record.Schema(), field.Name); err == nil {
			paths, fields = append(paths, path), append(fields, path.Field)
		}
	}
	return fieldpath.Project(arrow.NewSchema(fields, nil), paths, record)
}

// spell returns names as a schema spells them.
func spell(schema *arrow.Schema, names []string) (spelt []string, _ error) {
	for _, name := range names {
		path, err := fieldpath.Find(schema, name)
		if err != nil {
			return nil, err
		}
		spelt = append(spelt, path.Field.Name)
	}
	return spelt, nil
}
