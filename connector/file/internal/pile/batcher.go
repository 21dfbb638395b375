package pile

import (
	"errors"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// A source is a record in the buffer, or that of a block.
type source struct {
	record   arrow.Record
	rowBytes int64
}

func newSource(record arrow.Record) source {
	return source{record, 1 + take.Size(record)/record.NumRows()}
}

// A span is some consecutive rows of one group.
type span struct {
	Key  Key
	Rows int64
}

// A batcher gathers scattered rows into records of about one size.
type batcher struct {
	schema *arrow.Schema
	limit  int64
	emit   func(arrow.Record, []span) error

	sources []arrow.Record
	places  map[arrow.Record]int32
	refs    []take.Ref
	spans   []span
	bytes   int64
	// blocks counts the sources that only the batcher may be keeping in memory.
	blocks int
}

func newBatcher(schema *arrow.Schema, limit int64, emit func(arrow.Record, []span) error) *batcher {
	return &batcher{schema: schema, limit: limit, emit: emit, places: map[arrow.Record]int32{}}
}

// addRefs adds rows of the buffer.
func (b *batcher) addRefs(key Key, buffer []source, refs []take.Ref) error {
	for len(refs) > 0 {
		from := buffer[refs[0].Source]
		place, room, n := b.place(from), min(b.room(from), len(refs)), 0
		for ; n < room && refs[n].Source == refs[0].Source; n++ {
			b.refs = append(b.refs, take.Ref{Source: place, Row: refs[n].Row})
		}
		if err := b.added(key, from, n); err != nil {
			return err
		}
		refs = refs[n:]
	}
	return nil
}

// addRange adds the rows of a block from one up to another.
func (b *batcher) addRange(key Key, from source, row, end int) error {
	for row < end {
		known := len(b.sources)
		place, n := b.place(from), min(b.room(from), end-row)
		for stop := row + n; row < stop; row++ {
			b.refs = append(b.refs, take.Ref{Source: place, Row: int32(row)})
		}
		b.blocks += len(b.sources) - known
		if err := b.added(key, from, n); err != nil {
			return err
		}
	}
	return nil
}

func (b *batcher) place(s source) int32 {
	place, known := b.places[s.record]
	if !known {
		place = int32(len(b.sources))
		b.sources, b.places[s.record] = append(b.sources, s.record), place
	}
	return place
}

// room returns how many rows of a source would fill the record.
func (b *batcher) room(s source) int { return int(1 + (b.limit-b.bytes)/s.rowBytes) }

func (b *batcher) added(key Key, from source, rows int) error {
	if len(b.spans) == 0 || b.spans[len(b.spans)-1].Key != key {
		b.spans = append(b.spans, span{Key: key})
	}
	b.spans[len(b.spans)-1].Rows += int64(rows)
	if b.bytes += int64(rows) * from.rowBytes; b.bytes < b.limit && b.blocks < 2*fanIn {
		return nil
	}
	return b.flush()
}

func (b *batcher) flush() error {
	if len(b.refs) == 0 {
		return nil
	}
	if hasLargeDictionary(b.sources[0], len(b.refs)) {
		b.sources = append(b.sources, emptyRecord(b.schema)) // With two dictionaries, only the values in use are gathered.
	}
	err := b.gather(b.refs, b.spans)
	clear(b.places)
	clear(b.sources)
	b.sources, b.refs, b.spans, b.bytes, b.blocks = b.sources[:0], b.refs[:0], b.spans[:0], 0, 0
	return err
}

// gather emits rows in one record, or in several if they have more values than a dictionary's indexes can tell apart.
func (b *batcher) gather(refs []take.Ref, spans []span) error {
	record, err := take.NewGatherer(memory.DefaultAllocator, 0).Record(b.schema, b.sources, refs)
	if errors.Is(err, take.ErrTooLarge) && len(refs) > 1 {
		half := len(refs) / 2
		before, after := splitSpans(spans, int64(half))
		if err := b.gather(refs[:half], before); err != nil {
			return err
		}
		return b.gather(refs[half:], after)
	} else if err != nil {
		return err
	}
	defer record.Release()
	return b.emit(record, spans)
}

// splitSpans cuts spans after a row that is not their last.
func splitSpans(spans []span, rows int64) (before, after []span) {
	for ; spans[0].Rows <= rows; spans = spans[1:] {
		before, rows = append(before, spans[0]), rows-spans[0].Rows
	}
	if after = slices.Clone(spans); rows > 0 {
		before, after[0].Rows = append(before, span{spans[0].Key, rows}), spans[0].Rows-rows
	}
	return before, after
}

// hasLargeDictionary reports a dictionary that would outweigh so many rows, if every record had all of it.
func hasLargeDictionary(record arrow.Record, rows int) bool {
	return slices.ContainsFunc(record.Columns(), func(column arrow.Array) bool {
		encoded, ok := column.(*array.Dictionary)
		return ok && encoded.Data().Dictionary().Len() > max(rows, 256)
	})
}

func emptyRecord(schema *arrow.Schema) arrow.Record {
	columns := make([]arrow.Array, schema.NumFields())
	for i := range columns {
		columns[i] = array.MakeFromData(arrowipc.Empty(schema.Field(i).Type))
	}
	return array.NewRecord(schema, columns, 0)
}
