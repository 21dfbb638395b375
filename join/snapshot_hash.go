package join

import (
	"io"
	"math"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// archive copies the spill files too, since they vanish with the process.
func (h *hashJoin) archive(a *archive) {
	a.flag(&h.eager)
	number(a, &h.stamp)
	if a.present(h.small != nil) {
		h.small = h.archiveSide(a, h.small)
	}
	h.hashed.Store(h.eager || h.small != nil)
	for _, s := range []*hashSide{h.left, h.right} {
		number(a, &s.read, &s.evicted)
		if s.backlog = a.batches(s.feed, s.backlog); a.loading() {
			for _, b := range s.backlog {
				s.waiting += b.size
			}
		}
		for _, b := range h.archiveArrived(a, s, s.table.batches) {
			if a.loading() {
				b.needHashes()
				s.table.insert(b)
			}
		}
		if a.present(s.spill != nil) {
			h.archiveSpill(a, s)
		}
	}
	h.tasks = list(a, h.tasks, func(t *task) {
		number(a, &t.level)
		a.flag(&t.loaded)
		t.everMatched = list(a, t.everMatched, func(bits *uint64) { number(a, bits) })
		if t.probe = h.archiveSealed(a, t.probe); a.present(t.build != nil) {
			t.build = h.archiveSealed(a, t.build)
		}
	})
	if failure := h.failure.Load(); h.broken && failure != nil {
		a.check(*failure)
	}
}

func (h *hashJoin) archiveSide(a *archive, s *hashSide) *hashSide {
	if a.present(s == h.right) {
		return h.right
	}
	return h.left
}

// archiveArrived copies batches together with what the join has noted about them.
func (h *hashJoin) archiveArrived(a *archive, s *hashSide, batches []*batch) []*batch {
	return list(a, batches, func(place **batch) {
		b := a.batch(s.feed, *place)
		a.expect(b != nil && !b.mark)
		number(a, &b.stamp)
		b.stamps = list(a, b.stamps, func(stamp *int64) { number(a, stamp) })
		a.expect(b.stamps == nil || len(b.stamps) == b.rows)
		if matched := octets(a, b.matched); a.loading() {
			h.track(s, b)
			copy(b.matched, matched)
		}
		*place = b
	})
}

func (h *hashJoin) archiveSpill(a *archive, s *hashSide) {
	if a.loading() {
		s.spill = h.newSpill(s, 0)
	}
	for _, file := range s.spill.files {
		file.archive(a)
	}
	for _, b := range h.archiveArrived(a, s, s.spill.pending) {
		if a.loading() {
			s.spill.add(b)
		}
	}
}

// archiveSealed copies a file that is complete, and how far it has been read.
func (h *hashJoin) archiveSealed(a *archive, f *spillFile) *spillFile {
	var side *hashSide
	if f != nil {
		side = f.side
	}
	if side = h.archiveSide(a, side); a.loading() {
		f = h.newSpillFile(side)
	}
	f.archive(a)
	f.seal()
	done := f.done
	for number(a, &done); f.done < done && f.peek() != nil; {
		f.advance()
	}
	return f
}

func (f *spillFile) archive(a *archive) {
	number(a, &f.rows, &f.cost)
	number(a, &f.hash)
	if a.flag(&f.mixed); f.rows == 0 {
		return
	}
	var stream recordStream
	defer stream.close()
	if a.loading() {
		for rows := int64(0); rows < f.rows; {
			record := a.record(&stream, nil)
			a.check(arrowipc.Conforms(record, f.schema))
			f.write(record)
			rows += record.NumRows()
		}
		return
	}
	if f.buffer != nil {
		a.check(f.buffer.Flush())
	}
	stored, err := arrowipc.NewReader(io.NewSectionReader(f.storage, 0, math.MaxInt64))
	a.check(err)
	defer stored.Release()
	for rows := int64(0); rows < f.rows; rows += stored.Record().NumRows() {
		more := stored.Next()
		a.check(stored.Err())
		a.expect(more)
		a.record(&stream, stored.Record())
	}
}
