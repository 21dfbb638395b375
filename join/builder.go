package join

import (
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A builder copies the rows of a plan into records, cut by bytes.
type builder struct {
	job     *job
	schema  *arrow.Schema
	columns []origin
	plan    *plan // Nil once it is used up.
	done    int   // Rows of the plan.
	stride  int   // How many rows to try at once.
	most    int   // What the stride may grow to.
	limit   int64 // The most bytes in a record of several rows.
	// copies forbids slices of the sources, which would keep them alive.
	copies bool
	behind []picks // For each side with views, the plan's rows behind those, once they are needed.
}

func newBuilder(j *job, schema *arrow.Schema, columns []origin) builder {
	return builder{job: j, schema: schema, columns: columns, stride: maxOutputRows, most: maxOutputRows, limit: j.batchLimit()}
}

// copier takes picked rows of a feed over, and builds records of about size bytes of them, keys included.
func (f *feed) copier(picked picks, size int64) builder {
	var bytes, rows int64
	for _, source := range picked.sources {
		bytes, rows = bytes+source.size-columnOverhead*source.record.NumCols(), rows+int64(source.rows)
	}
	b := newBuilder(f.job, f.schema, ownColumns(f.schema))
	b.plan, b.limit = &plan{sides: []picks{picked}}, 2*size
	// Records of equal length leave no small one at the end.
	records := int64(len(picked.refs))*max(bytes/rows, 1)/size + 1
	b.most = min(len(picked.refs)/int(records)+1, maxOutputRows)
	b.stride = b.most
	return b
}

func (b *builder) drop() {
	if b.plan != nil {
		b.plan.release()
	}
	b.plan, b.done = nil, 0
	for i := range b.behind {
		b.behind[i].sources = nil
	}
}

// next returns the next record of the plan.
func (b *builder) next() (arrow.Record, error) {
	for {
		rows := min(b.stride, b.plan.rows()-b.done)
		record, err := b.build(b.done, b.done+rows)
		if errors.Is(err, take.ErrTooLarge) && rows > 1 {
			b.stride = (rows + 1) / 2
			continue
		}
		if err != nil {
			return nil, err
		}
		if rows == b.stride {
			b.stride = min(rows+rows/16+1, b.most)
		}
		if b.done += rows; b.done == b.plan.rows() {
			b.drop()
		}
		return record, nil
	}
}

func (b *builder) build(from, to int) (arrow.Record, error) {
	limit := b.limit
	if to-from == 1 {
		limit = 0
	}
	gatherer := b.job.gatherer(limit)
	runs := make([]bool, len(b.plan.sides))
	for i, side := range b.plan.sides {
		runs[i] = !b.copies && isRun(side.refs[from:to])
	}
	columns := make([]arrow.Array, 0, len(b.columns))
	defer func() { releaseColumns(columns) }()
	for c, origin := range b.columns {
		field := b.schema.Field(c)
		sources, refs, side := b.locate(origin, from, to)
		if first := refs[0]; side >= 0 && runs[side] && canSlice(field.Type, sources[first.Source]) {
			data := array.NewSliceData(sources[first.Source], int64(first.Row), int64(first.Row)+int64(len(refs)))
			columns = append(columns, array.MakeFromData(data))
			data.Release()
			continue
		}
		column, err := gatherer.Array(field.Type, sources, refs)
		if err != nil {
			return nil, fmt.Errorf("column %s: %w", suggest.Quote(field.Name), err)
		}
		columns = append(columns, column)
	}
	return array.NewRecord(b.schema, columns, int64(to-from)), nil
}

func (j *job) gatherer(limit int64) *take.Gatherer {
	if j.ownAllocator {
		return take.NewGatherer(j.mem, limit)
	}
	return take.NewGathererFrom(j.recycled, limit)
}

func releaseColumns(columns []arrow.Array) {
	for _, column := range columns {
		column.Release()
	}
}

// picked returns the rows of a side, in batches that have a column.
func (b *builder) picked(side, column int) *picks {
	own := &b.plan.sides[side]
	if !slices.ContainsFunc(own.sources, func(source *batch) bool { return source.lacks(column) }) {
		return own
	}
	if b.behind == nil {
		b.behind = make([]picks, len(b.plan.sides))
	}
	if b.behind[side].sources == nil {
		b.behind[side].lookBehind(own)
	}
	return &b.behind[side]
}

// locate returns the values of a column, and their side if they are that side's own picks.
func (b *builder) locate(from origin, first, end int) (sources []arrow.ArrayData, refs []take.Ref, only int) {
	for side, column := range from {
		if column < 0 {
			continue
		}
		picked := b.picked(side, column)
		if refs == nil {
			if refs, only = picked.refs[first:end], side; picked != &b.plan.sides[side] {
				only = -1
			}
		} else {
			refs, only = slices.Clone(refs), -1
			for i, ref := range picked.refs[first:end] {
				if refs[i].Source < 0 && ref.Source >= 0 {
					refs[i] = take.Ref{Source: ref.Source + int32(len(sources)), Row: ref.Row}
				}
			}
		}
		sources = picked.column(column, sources)
	}
	return sources, refs, only
}

// isRun reports whether refs are consecutive rows of one source.
func isRun(refs []take.Ref) bool {
	next := refs[0]
	for _, ref := range refs {
		if ref != next {
			return false
		}
		next.Row++
	}
	return next.Source >= 0
}

// canSlice leaves out nested types, some of which Arrow's writers get wrong when sliced.
func canSlice(t arrow.DataType, source arrow.ArrayData) bool {
	_, isFixed := t.(arrow.FixedWidthDataType)
	return (isFixed || arrow.IsBaseBinary(t.ID())) && arrow.TypeEqual(t, source.DataType())
}

// copyRows takes picked rows of a feed over, and hands copies of them to use,
// in order. It stops if the job is aborted.
func (f *feed) copyRows(picked picks, use func(arrow.Record)) {
	b := newBuilder(f.job, f.schema, ownColumns(f.schema))
	b.plan, b.copies = &plan{sides: []picks{picked}}, true
	defer b.drop()
	for len(picked.refs) > 0 && b.plan != nil && !f.job.aborted() {
		record, err := b.next()
		if err != nil {
			f.job.abort(f.blame(err))
			return
		}
		use(record)
		record.Release()
	}
}

// rebatch is copyRows for rows that follow the time latest, and gives batches.
func (f *feed) rebatch(picked picks, latest int64) (batches []*batch) {
	f.copyRows(picked, func(record arrow.Record) {
		b, err := f.prepare(record, latest)
		if err != nil {
			f.job.abort(f.blame(err))
			return
		}
		if f.byTime() {
			latest = b.latest()
		}
		batches = append(batches, b)
	})
	return batches
}
