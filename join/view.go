package join

// The sources of a stream are merged and then joined. If the merge copied its
// rows, the join would copy them again. So a join that reads a merge directly
// takes its plans instead, and makes views of them. A view is a batch with only
// the key and the time. Its other columns stay in the sources' batches until a
// row goes out, and are never copied for a row that does not.

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

// maxViewSources bounds the batches behind a view, each of which costs time for every column that is copied.
const maxViewSources = 32

// takesViews reports whether the input is a merge whose rows need no conversion.
// The left rows of a left join mostly go out as slices, which are no copies.
func (f *feed) takesViews() bool {
	j := f.job
	return j.joins && f.inner != nil && f.inner.job.merges && len(f.conversions) == 0 && !j.given[maxAheadSetting] && (j.kind != Left || f != j.feeds[0])
}

// view makes a batch of a merge's plan, and takes that over. It returns nil, and
// leaves the plan, if there is nothing to gain or something is wrong with the rows.
func (f *feed) view(p *plan) *batch {
	rows := &p.sides[0]
	var size, all int64
	for _, source := range rows.sources {
		size, all = size+source.size, all+int64(source.rows)
	}
	// Of one source the merge gives a slice. And a view keeps alive all of its sources and its plan.
	if n := len(rows.sources); n == 1 || n > maxViewSources || size > f.job.budget/8 || cap(rows.refs) > 8*len(rows.refs) {
		return nil
	}
	gatherer := f.job.gatherer(f.inner.job.batchLimit())
	fields, columns := f.schema.Fields(), make([]arrow.Array, 0, f.schema.NumFields())
	defer func() { releaseColumns(columns) }()
	for c := range fields {
		if c != f.timeColumn && !slices.Contains(f.keyColumns, c) {
			fields[c].Type, columns = arrow.Null, append(columns, array.NewNull(p.rows()))
			continue
		}
		column, err := gatherer.Array(fields[c].Type, rows.column(c, nil), rows.refs)
		if err != nil {
			return nil
		}
		columns = append(columns, column)
	}
	record := array.NewRecord(arrow.NewSchema(fields, nil), columns, int64(p.rows()))
	defer record.Release()
	b, err := f.prepare(record, f.latest)
	if err != nil {
		return nil
	}
	// Views that follow each other share their sources, so each counts its share of them.
	b.behind, b.size = p, b.size+size*int64(b.rows)/all+8*int64(cap(rows.refs))
	return b
}

// lacks reports whether a column of a view must be found behind it.
func (b *batch) lacks(column int) bool {
	return b.behind != nil && b.record.Column(column).DataType().ID() == arrow.NULL
}

// lookBehind sets p to the same rows as picked, in batches that are not views. It retains none of them.
func (p *picks) lookBehind(picked *picks) {
	type place struct {
		refs  []take.Ref // Nil if the batch is no view.
		first int32      // Of its sources in p.
	}
	places := make([]place, len(picked.sources))
	p.sources, p.refs = nil, p.refs[:0]
	for i, b := range picked.sources {
		if places[i].first = int32(len(p.sources)); b.behind == nil {
			p.sources = append(p.sources, b)
		} else {
			places[i].refs, p.sources = b.behind.sides[0].refs, append(p.sources, b.behind.sides[0].sources...)
		}
	}
	refs := p.grow(len(picked.refs))
	for i, ref := range picked.refs {
		if ref.Source >= 0 {
			at := &places[ref.Source]
			if ref.Source = 0; at.refs != nil {
				ref = at.refs[ref.Row]
			}
			ref.Source += at.first
		}
		refs[i] = ref
	}
}

// allColumns returns all columns of a batch, for the caller to release.
func (f *feed) allColumns(b *batch) (arrow.Record, error) {
	if b.behind == nil {
		b.record.Retain()
		return b.record, nil
	}
	var records []arrow.Record
	for _, source := range b.behind.sides[0].sources {
		records = append(records, source.record)
	}
	return f.job.gatherer(0).Record(f.schema, records, b.behind.sides[0].refs)
}
