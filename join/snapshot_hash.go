package join

import (
	"math/bits"
	"slices"
	"unsafe"
)

// archiveStep is how much is copied at once, so that a damaged length takes no more memory than the snapshot has.
const archiveStep = 256 << 10

// bulk is list for plain numbers, which it copies as they lie in memory, as Arrow does its columns.
func bulk[T matchState | int64 | uint64](a *archive, values []T) []T {
	n := len(values)
	if number(a, &n); a.loading() {
		values = nil
	}
	for from := 0; from < n; from += archiveStep {
		to := min(from+archiveStep, n)
		if a.loading() {
			values = slices.Grow(values, to-from)[:to]
		}
		a.raw(unsafe.Slice((*byte)(unsafe.Pointer(&values[from])), (to-from)*int(unsafe.Sizeof(values[0]))))
	}
	return values
}

// archive copies the spill files too, since they vanish with the process.
func (h *hashJoin) archive(a *archive) {
	a.flag(&h.eager)
	number(a, &h.stamp)
	h.fanOut = a.index(h.fanOut, maxFanOut+1)
	a.expect(bits.OnesCount(uint(h.fanOut)) == 1)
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
		distinct := s.table.used
		number(a, &distinct)
		arrived := h.archiveArrived(a, s, s.table.batches)
		if a.loading() {
			s.table.reserve(min(rowsIn(arrived), distinct))
		}
		for _, b := range arrived {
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
		t.everMatched = bulk(a, t.everMatched)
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
		b.stamps = bulk(a, b.stamps)
		a.expect(b.stamps == nil || len(b.stamps) == b.rows)
		if matched := bulk(a, b.matched); a.loading() {
			h.track(s, b)
			copy(b.matched, matched)
		}
		*place = b
	})
}

func (h *hashJoin) archiveSpill(a *archive, s *hashSide) {
	if a.loading() {
		s.spill = h.newSpill(s, 0, h.fanOut)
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
	done := f.done
	for number(a, &done); f.done < done && f.peek() != nil; {
		f.advance()
	}
	return f
}

// archive copies the file's bytes as they are.
func (f *spillFile) archive(a *archive) {
	number(a, &f.rows, &f.cost, &f.size)
	number(a, &f.hash)
	a.flag(&f.mixed)
	if a.expect(f.size >= 0 && (f.rows == 0) == (f.size == 0)); f.size == 0 {
		return
	}
	a.check(f.side.feed.spillError(f.create()))
	a.spilled(f.side.feed, f.storage, 0, f.size)
}

// spilled copies some bytes of a spill file, or adds them to a new one.
func (a *archive) spilled(f *feed, storage spillStorage, from, to int64) {
	buffer := f.job.pool.Get(archiveStep)
	defer buffer.Release()
	for at := from; at < to; at += archiveStep {
		piece := buffer.Bytes()[:min(archiveStep, to-at)]
		var err error
		if a.loading() {
			a.raw(piece)
			_, err = storage.Write(piece)
		} else if _, err = storage.ReadAt(piece, at); err == nil {
			a.raw(piece)
		}
		a.check(f.spillError(err))
	}
}
