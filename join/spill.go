package join

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

const (
	spillBits   = 5
	spillFanOut = 1 << spillBits
)

// A spill divides one side's rows among files by some bits of their hashes.
// It gathers batches first, so that each file gets large ones.
type spill struct {
	join    *hashJoin
	side    *hashSide
	shift   int
	files   []*spillFile
	pending []*batch
	bytes   int64
}

// A spillPart is the pending rows that go to one file.
type spillPart struct {
	refs   []take.Ref
	stamps []int64
}

func (h *hashJoin) newSpill(s *hashSide, level int) *spill {
	h.files = slices.DeleteFunc(h.files, func(file *spillFile) bool { return file.closed })
	p := &spill{join: h, side: s, shift: level * spillBits}
	for range spillFanOut {
		p.files = append(p.files, h.newSpillFile(s))
	}
	return p
}

func (h *hashJoin) newSpillFile(s *hashSide) *spillFile {
	if s.stamped == nil {
		s.stamped = arrow.NewSchema(append(s.feed.schema.Fields(), arrow.Field{Name: "stamp", Type: arrow.PrimitiveTypes.Int64}), nil)
	}
	file := &spillFile{join: h, side: s, schema: s.stamped}
	h.files = append(h.files, file)
	return file
}

func (p *spill) add(b *batch) {
	b.retain()
	p.pending, p.bytes = append(p.pending, b), p.bytes+b.size
	if p.bytes >= p.join.batchLimit()/2 {
		p.flush()
	}
}

func (p *spill) flush() {
	defer p.discard()
	parts := &p.join.parts
	for i := range parts {
		parts[i].refs, parts[i].stamps = parts[i].refs[:0], parts[i].stamps[:0]
	}
	for source, b := range p.pending {
		b.needHashes()
		rowSize := b.size / int64(b.rows)
		for row, hash := range b.hashes {
			if b.isDead(row) {
				continue
			}
			i := hash >> p.shift % spillFanOut
			stamp := b.stampOf(row) << 1
			if b.matched != nil && b.matched[row] != unmatched {
				stamp |= 1
			}
			parts[i].refs = append(parts[i].refs, take.Ref{Source: int32(source), Row: int32(row)})
			parts[i].stamps = append(parts[i].stamps, stamp)
			p.files[i].note(hash, rowSize)
		}
		b.dropHashes()
	}
	for i, part := range parts {
		if len(part.refs) == 0 {
			continue
		}
		picked := picks{refs: part.refs}
		for _, b := range p.pending {
			picked.adopt(b)
		}
		p.side.feed.copyRows(picked, func(rows arrow.Record) {
			p.write(p.files[i], rows, part.stamps[:rows.NumRows()])
			part.stamps = part.stamps[rows.NumRows():]
		})
	}
}

func (p *spill) write(file *spillFile, rows arrow.Record, stamps []int64) {
	data := array.NewData(arrow.PrimitiveTypes.Int64, len(stamps), []*memory.Buffer{nil, memory.NewBufferBytes(arrow.Int64Traits.CastToBytes(stamps))}, nil, 0, 0)
	defer data.Release()
	column := array.MakeFromData(data)
	defer column.Release()
	record := array.NewRecord(file.schema, append(slices.Clip(rows.Columns()), column), rows.NumRows())
	defer record.Release()
	file.write(record)
}

// cost estimates the size of a table of all the rows.
func (p *spill) cost() int64 {
	p.flush()
	var total int64
	for _, file := range p.files {
		total += file.cost
	}
	return total
}

// finish returns the files, ready to be read.
func (p *spill) finish() []*spillFile {
	p.flush()
	for _, file := range p.files {
		file.seal()
	}
	return p.files
}

func (p *spill) discard() {
	releaseAll(p.pending)
	p.pending, p.bytes = nil, 0
}
