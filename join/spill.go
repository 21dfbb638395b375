package join

import (
	"cmp"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

const (
	spillBits            = 6
	minFanOut, maxFanOut = 4, 1 << spillBits
	// maxSplit is the fan-out of a partition, whose parts are open together with all the other files.
	maxSplit = maxFanOut / 2
	// columnBlock is the bytes of a column in a block that outweigh its overhead.
	columnBlock = 16 * columnOverhead
	// spillGather is how much is best divided at once: enough for large blocks, and not too much for the cache.
	spillGather = 4 << 20
)

// A spill divides one side's rows among files by some bits of their hashes.
// It gathers batches first, so that each file gets large blocks.
type spill struct {
	join    *hashJoin
	side    *hashSide
	shift   int
	files   []*spillFile // A power of two of them.
	pending []*batch
	bytes   int64
}

// fanOut is lower for rows of many columns, whose blocks would otherwise hold a few rows each.
func (j *job) fanOut() int {
	columns := max(j.feeds[0].schema.NumFields(), j.feeds[1].schema.NumFields())
	n := maxFanOut
	for n > minFanOut && int64(n*columns)*columnBlock > j.stateLimit()/2 {
		n /= 2
	}
	return n
}

func (h *hashJoin) newSpill(s *hashSide, level, fanOut int) *spill {
	h.files = slices.DeleteFunc(h.files, func(file *spillFile) bool { return file.closed })
	p := &spill{join: h, side: s, shift: level * spillBits}
	for range fanOut {
		p.files = append(p.files, h.newSpillFile(s))
	}
	return p
}

// add lets the pending rows have half of the memory that the tables leave.
func (p *spill) add(b *batch) {
	b.retain()
	p.pending, p.bytes = append(p.pending, b), p.bytes+b.size
	h := p.join
	wanted := max(spillGather, columnBlock*int64(len(p.files))*b.record.NumCols())
	room := max((h.readingLimit()-h.left.bytes()-h.right.bytes())/2, h.batchLimit()/2)
	if p.bytes >= min(wanted, room) {
		p.flush()
	}
}

// flush writes the pending rows, on all cores.
func (p *spill) flush() {
	defer p.discard()
	if len(p.pending) == 0 {
		return
	}
	h, parts := p.join, p.divide()
	// Rows that came when both sides were on disk have met none, and need no stamps.
	stamped := slices.ContainsFunc(p.pending, func(b *batch) bool {
		return b.stamps != nil || b.stamp < max(h.left.evicted, h.right.evicted)
	})
	errs := make([]error, len(parts))
	h.share(len(parts), 1, func(i, _ int) {
		if len(parts[i]) > 0 {
			errs[i] = p.write(p.files[i], parts[i], stamped)
		}
	})
	p.files[0].check(cmp.Or(errs...))
}

// divide returns the pending rows of each file.
func (p *spill) divide() [][]take.Ref {
	parts, shift, mask := &p.join.parts, p.shift%64, uint64(len(p.files)-1)
	for i := range parts {
		parts[i] = parts[i][:0]
	}
	for source, b := range p.pending {
		b.needHashes()
		for row, hash := range b.hashes {
			if !b.isDead(row) {
				part := &parts[hash>>shift&mask%maxFanOut]
				*part = append(*part, take.Ref{Source: int32(source), Row: int32(row)})
			}
		}
	}
	return parts[:len(p.files)]
}

// write may run for several files at once.
func (p *spill) write(file *spillFile, refs []take.Ref, stamped bool) (err error) {
	hashOf := func(ref take.Ref) uint64 { return p.pending[ref.Source].hashes[ref.Row] }
	if file.rows == 0 {
		file.hash = hashOf(refs[0])
	}
	file.mixed = file.mixed || slices.ContainsFunc(refs, func(ref take.Ref) bool { return hashOf(ref) != file.hash })
	if file.rows += int64(len(refs)); p.join.broken {
		return nil
	}
	for _, b := range p.pending {
		b.retain()
	}
	done := 0
	p.side.feed.copyRows(picks{slices.Clone(p.pending), refs}, func(record arrow.Record) {
		var stamps []int64
		rows := int(record.NumRows())
		if stamped {
			stamps = p.stampsOf(refs[done:][:rows])
		}
		if done += rows; err == nil {
			err = file.write(record, stamps)
		}
		file.cost += take.Size(record) + columnOverhead*record.NumCols() + int64(rows)*(slotCost+9+p.keyCost())
	})
	return err
}

// keyCost is about what the key of a row takes beyond its columns.
func (p *spill) keyCost() int64 { return p.pending[0].key.Size() / int64(p.pending[0].rows) }

func (p *spill) stampsOf(refs []take.Ref) []int64 {
	stamps := make([]int64, len(refs))
	for i, ref := range refs {
		b := p.pending[ref.Source]
		stamps[i] = b.stampOf(int(ref.Row))<<1 | int64(count(b.matched != nil && b.matched[ref.Row] != unmatched))
	}
	return stamps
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
		file.codec.forget()
	}
	return p.files
}

func (p *spill) discard() {
	releaseAll(p.pending)
	p.pending, p.bytes = nil, 0
}
