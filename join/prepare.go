package join

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// byTime reports whether the input is ordered by a time column, not by its key.
func (f *feed) byTime() bool { return f.job.time != "" && !f.job.byKey }

func (f *feed) orderColumns() []int {
	if f.byTime() {
		return []int{f.timeColumn}
	}
	if f.job.byKey {
		return append(slices.Clip(f.keyColumns), f.timeColumn)
	}
	return f.keyColumns
}

// prepare encodes a record of the feed's schema, which follows the time latest.
// Any goroutine may call it.
func (f *feed) prepare(record arrow.Record, latest int64) (*batch, error) {
	b := &batch{record: record, rows: int(record.NumRows()), follows: latest}
	fields := make([]arrow.ArrayData, len(f.keyColumns))
	for i, c := range f.keyColumns {
		fields[i] = record.Column(c).Data()
	}
	var times arrow.ArrayData
	if f.timeColumn >= 0 {
		times = record.Column(f.timeColumn).Data()
	}
	if err := f.encode(b, fields, times, latest); err != nil {
		return nil, err
	}
	b.size = batchOverhead + columnOverhead*record.NumCols() + take.Size(record) + int64(8*len(b.times)+len(b.dead))
	if b.key != nil {
		if b.size += b.key.Size(); f.job.byKey {
			b.size += b.order.Size()
		}
		if f.job.hashed.Load() {
			b.needHashes()
		}
	}
	return b, nil
}

func (f *feed) encode(b *batch, fields []arrow.ArrayData, times arrow.ArrayData, latest int64) (err error) {
	j := f.job
	b.scratch.Get, b.hashScratch.Get, b.idScratch.Get = j.recycled, j.recycled, j.recycled
	if len(fields) > 0 {
		if b.key, err = j.codec.Encode(fields, &b.scratch); err != nil {
			return err
		}
		if b.order = b.key; !j.nullsEqual {
			b.dead = b.key.Null
		}
	}
	if times != nil {
		if b.times, b.timeless, err = j.clock.Times(times, &b.scratch); err != nil {
			if outside := (*keys.RangeError)(nil); errors.As(err, &outside) {
				outside.Field = -1
			}
			return err
		}
	}
	if f.byTime() {
		b.placeTimeless(latest)
		b.order = &keys.Column{Words: b.times}
	} else if j.byKey {
		b.placeTimeless(latest)
		if b.order, err = j.keyAndTime.Encode(append(fields, times), &b.scratch); err != nil {
			return err
		}
	}
	if j.ordered {
		b.ascending, b.strict = b.order.Ascending()
	}
	b.record.Retain()
	b.refs.Store(1)
	return nil
}

func (b *batch) placeTimeless(latest int64) {
	if b.timeless == nil {
		return
	}
	dead := slices.Clone(b.timeless)
	for i, timeless := range b.timeless {
		if timeless {
			b.times[i] = latest
		}
		latest = max(latest, b.times[i])
		dead[i] = timeless || b.isDead(i)
	}
	b.dead = dead
}

func (b *batch) latest() int64 {
	switch {
	case b.times == nil: // A watermark that only passes through.
		return math.MinInt64
	case b.ascending:
		return b.times[b.rows-1]
	}
	return slices.Max(b.times)
}

// prepareMark makes a batch of a watermark's bound, or returns nil if that
// says nothing of this order. The leading columns of a key are enough.
func (f *feed) prepareMark(bound arrow.Record) (*batch, error) {
	switch j := f.job; {
	case j.byKey, j.lookup && f != j.feeds[0]:
		return nil, nil
	case !j.ordered:
		return f.passingMark(bound), nil
	}
	if bound.NumRows() != 1 {
		return nil, fmt.Errorf("the bound of a watermark has %d rows, not one", bound.NumRows())
	}
	var fields []arrow.Field
	var columns []arrow.Array
	var data []arrow.ArrayData
	for _, c := range f.orderColumns() {
		name := f.schema.Field(c).Name
		path, err := fieldpath.Find(bound.Schema(), name)
		if err != nil || path.Field.Name != name && f.schema.HasField(path.Field.Name) || slices.Contains(f.respelled, c) {
			break
		}
		column, err := path.Array(bound)
		if err != nil {
			return nil, err
		}
		defer column.Release()
		fields, columns, data = append(fields, path.Field), append(columns, column), append(data, column.Data())
	}
	if len(data) == 0 {
		return nil, nil
	}
	var times arrow.ArrayData
	if f.timeColumn >= 0 {
		times = data[0]
	}
	if f.byTime() {
		data = nil
	}
	b := &batch{record: array.NewRecord(arrow.NewSchema(fields, nil), columns, 1), rows: 1, mark: true, size: batchOverhead}
	defer b.record.Release()
	if err := f.encode(b, data, times, 0); err != nil {
		return nil, fmt.Errorf("a watermark for column %s: %w", f.columnNames(f.orderColumns()), err)
	}
	if f.byTime() && b.isTimeless(0) {
		b.release()
		return nil, nil
	}
	b.dead = []bool{true}
	return b, nil
}

// passingMark is prepareMark without an order of the job's own. Only the order of a single
// input lasts, or that of a lookup's left one, so other watermarks say nothing.
func (f *feed) passingMark(bound arrow.Record) *batch {
	if len(f.job.feeds) > 1 && !f.job.lookup || f.job.roster != nil ||
		slices.ContainsFunc(f.respelled, func(c int) bool { return bound.Schema().HasField(f.schema.Field(c).Name) }) {
		return nil
	}
	b := &batch{record: bound, rows: 1, mark: true, size: batchOverhead}
	bound.Retain()
	b.refs.Store(1)
	return b
}

// describeOrder spells out what a row or a watermark is ordered by.
func (f *feed) describeOrder(b *batch, row int) string {
	if !b.mark {
		return describe(b.record, f.orderColumns(), row)
	}
	columns := make([]int, b.record.NumCols())
	for i := range columns {
		columns[i] = i
	}
	return "the watermark " + describe(b.record, columns, 0)
}
