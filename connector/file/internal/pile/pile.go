// Package pile keeps the rows of any number of files that are not yet written, in bounded
// memory and with one descriptor, and gives back each file's rows in the order in which they came.
//
// It is a small log-structured merge tree. Rows wait in a buffer. A full buffer becomes a run on
// disk, which is sorted by file. Small runs are merged into larger ones, so that the rows of one
// file are never scattered widely, however many files there are. A run never changes, so making all
// rows durable takes one new run, and not a write for each file.
package pile

import (
	"cmp"
	"maps"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/disk"
)

const (
	// fanIn is how many runs of one level are merged.
	fanIn = 16
	// A merge holds up the job, so none writes more than largestMerge bytes.
	largestMerge = 512 << 20
	// cachedBlocks is how many runs may keep a block in memory.
	cachedBlocks = 4 * fanIn
	// columnOverhead is about what a column costs in each record or block, whatever its rows.
	columnOverhead = 512
)

// A Key names a group. It is never used for another.
type Key int64

// A Group is the rows of one file.
type Group struct {
	key Key
	// buffered are its rows in the buffer.
	buffered []take.Ref
}

// A Pile is for one goroutine at a time.
type Pile struct {
	folder
	schema                  *arrow.Schema
	decoder                 *arrowipc.Decoder
	bufferLimit, blockBytes int64

	groups map[Key]*Group
	buffer []source
	// bufferBytes counts all of the buffer, and bufferRows those of its rows that have not been dropped.
	bufferBytes, bufferRows int64
	// runs has the oldest first.
	runs   []*run
	cached int
}

// New returns an empty pile, which makes its folder when it first needs it. Only a durable one may be saved.
func New(fsys disk.FS, dir string, schema *arrow.Schema, memory int64, durable bool) (*Pile, error) {
	encoded, err := arrowipc.EncodeSchema(schema)
	if err != nil {
		return nil, err
	}
	p := &Pile{folder: folder{fsys: fsys, dir: dir, durable: durable}, schema: schema, groups: map[Key]*Group{}, bufferLimit: memory / 2}
	p.blockBytes = max(min(memory/4/cachedBlocks, 256<<10), 4*columnOverhead*int64(schema.NumFields()))
	p.decoder, err = arrowipc.NewDecoder(encoded)
	return p, err
}

// Group starts a group, or returns to one of a pile that has been restored.
func (p *Pile) Group(key Key) *Group {
	p.groups[key] = &Group{key: key}
	return p.groups[key]
}

// Add puts each row of a record into the group at its place.
func (p *Pile) Add(record arrow.Record, groups []*Group) error {
	record, err := trimmed(record)
	if err != nil {
		return err
	}
	for row, group := range groups {
		group.buffered = append(group.buffered, take.Ref{Source: int32(len(p.buffer)), Row: int32(row)})
	}
	const refBytes = 12 // A slice that grows is partly empty.
	p.buffer, p.bufferRows = append(p.buffer, newSource(record)), p.bufferRows+record.NumRows()
	if p.bufferBytes += take.Size(record) + refBytes*record.NumRows() + columnOverhead*record.NumCols(); p.bufferBytes < p.bufferLimit {
		return nil
	}
	return p.flush()
}

// trimmed retains a record, or copies it if it is a slice that would hold on to a far larger batch.
func trimmed(record arrow.Record) (arrow.Record, error) {
	var held int64
	for _, column := range record.Columns() {
		held += footprint(column.Data())
	}
	if held <= 2*take.Size(record)+columnOverhead*record.NumCols() {
		record.Retain()
		return record, nil
	}
	rows := make([]int32, record.NumRows())
	for i := range rows {
		rows[i] = int32(i)
	}
	return take.Rows(memory.DefaultAllocator, record, rows)
}

func footprint(data arrow.ArrayData) (bytes int64) {
	for _, buffer := range data.Buffers() {
		if buffer != nil {
			bytes += int64(buffer.Len())
		}
	}
	for _, child := range data.Children() {
		bytes += footprint(child)
	}
	return bytes
}

// flush turns the buffer into a run.
func (p *Pile) flush() error {
	if p.bufferRows == 0 {
		return nil
	}
	var groups []*Group
	for group := range maps.Values(p.groups) {
		if len(group.buffered) > 0 {
			groups = append(groups, group)
		}
	}
	slices.SortFunc(groups, func(a, b *Group) int { return cmp.Compare(a.key, b.key) })
	flushed, err := p.writeRun(0, func(b *batcher) error {
		for _, group := range groups {
			if err := b.addRefs(group.key, p.buffer, group.buffered); err != nil {
				return err
			}
			group.buffered = nil
		}
		return nil
	})
	if p.emptyBuffer(); err != nil {
		return err
	}
	for p.runs = append(p.runs, flushed); mergeable(p.runs); {
		if err := p.merge(len(p.runs)-fanIn, len(p.runs), p.runs[len(p.runs)-1].Level+1); err != nil {
			return err
		}
	}
	return nil
}

func (p *Pile) emptyBuffer() {
	for _, s := range p.buffer {
		s.record.Release()
	}
	p.buffer, p.bufferBytes, p.bufferRows = nil, 0, 0
}

// mergeable reports whether the newest runs are to be merged.
func mergeable(runs []*run) bool {
	if len(runs) < fanIn {
		return false
	}
	var bytes float64
	for _, r := range runs[len(runs)-fanIn:] {
		if r.Level != runs[len(runs)-1].Level {
			return false
		}
		bytes += float64(r.IndexAt) * float64(r.Live) / float64(r.Rows)
	}
	return bytes <= largestMerge
}

// merge replaces the runs from one place up to another by one, without the rows that have been dropped.
func (p *Pile) merge(from, to, level int) error {
	p.forgetBlocks()
	defer p.forgetBlocks()
	merged, err := p.writeRun(level, func(b *batcher) error {
		for _, key := range slices.Sorted(maps.Keys(p.groups)) {
			for _, r := range p.runs[from:to] {
				if _, err := p.readRun(r, key, b); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, r := range p.runs[from:to] {
		p.retire(r.ID)
	}
	p.runs = slices.Replace(p.runs, from, to, merged)
	return nil
}

// Read gives a group's rows to each, in records of about so many bytes. Groups are read fastest in the order of their
// keys. It returns a function that drops the group, which must be called before any other method, or not at all.
func (p *Pile) Read(group *Group, bytes int64, each func(arrow.Record) error) (drop func(), _ error) {
	b := newBatcher(p.schema, bytes, func(record arrow.Record, _ []span) error { return each(record) })
	found := make([]int64, len(p.runs))
	for i, r := range p.runs {
		var err error
		if found[i], err = p.readRun(r, group.key, b); err != nil {
			return nil, err
		}
	}
	if err := b.addRefs(group.key, p.buffer, group.buffered); err != nil {
		return nil, err
	}
	return func() {
		for i, r := range p.runs {
			r.Live -= found[i]
		}
		if p.bufferRows -= int64(len(group.buffered)); p.bufferRows == 0 {
			p.emptyBuffer()
		}
		group.buffered = nil
		delete(p.groups, group.key)
	}, b.flush()
}

// Tidy frees the space of groups that have been dropped.
func (p *Pile) Tidy() error {
	p.forgetBlocks()
	for i, r := range slices.Backward(p.runs) {
		if r.Live == 0 {
			p.retire(r.ID)
			p.runs = slices.Delete(p.runs, i, i+1)
		} else if r.Live < r.Rows/4 && len(r.index) > fanIn {
			if err := p.merge(i, i+1, r.Level); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *Pile) forgetBlocks() {
	for _, r := range p.runs {
		r.last = nil
	}
	p.cached = 0
}

// Close frees the memory, and the folder too unless the pile is durable.
func (p *Pile) Close() {
	if p.emptyBuffer(); p.durable || !p.exists {
		return
	}
	_ = p.sweep(nil) // What is left lies in a temporary folder.
	_ = p.fsys.Remove(p.dir)
	p.runs, p.exists = nil, false
}
