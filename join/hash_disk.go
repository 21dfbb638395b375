package join

import (
	"math/bits"
	"slices"
)

// maxSpillLevels bounds how often a partition is split. Only keys whose hashes
// agree in that many bits get that far.
const maxSpillLevels = 8

// A task joins the rows of the file probe with the other side's table.
//
// If there is a file build, the table is filled from that. The task loads as
// much as fits, and passes over probe for each such chunk. One chunk is all,
// unless a single key passes the budget on both sides.
type task struct {
	build, probe *spillFile
	level        int      // How often these rows have been partitioned.
	loaded       bool     // A pass over probe is under way.
	everMatched  []uint64 // A bit for each row of probe, if there are several passes.
}

// reload brings an evicted side that has ended back into memory.
func (h *hashJoin) reload(s *hashSide) {
	files := s.takeFiles()
	rows := 0
	for _, file := range files {
		rows += int(file.rows)
	}
	s.table.reserve(rows)
	for _, file := range files {
		for b := range file.batches() {
			s.table.insert(b)
		}
		file.retire()
	}
}

func (s *hashSide) takeFiles() []*spillFile {
	files := s.spill.finish()
	s.spill = nil
	return files
}

// retire closes a file that has been used, unless its rows are still to be counted.
func (f *spillFile) retire() {
	if !f.join.broken {
		f.close()
	}
}

// planReplay is for a spilled side whose matches are all in the other's table.
func (h *hashJoin) planReplay(s *hashSide) {
	for _, file := range slices.Backward(s.takeFiles()) {
		h.tasks = append(h.tasks, task{probe: file})
	}
}

// planDisk follows the end of both sides, the first of them on disk.
func (h *hashJoin) planDisk() {
	if h.small.other.spill == nil {
		h.planReplay(h.small)
	} else {
		h.planPartitions(h.left.takeFiles(), h.right.takeFiles(), 1)
	}
}

func (h *hashJoin) planPartitions(lefts, rights []*spillFile, level int) {
	for p, probe := range slices.Backward(lefts) {
		build := rights[p]
		if probe.cost < build.cost {
			build, probe = probe, build
		}
		h.tasks = append(h.tasks, task{build: build, probe: probe, level: level})
	}
}

// work takes the next task one step further.
func (h *hashJoin) work() {
	last := len(h.tasks) - 1
	t := &h.tasks[last]
	switch build, probe := t.build, t.probe; {
	case build != nil && build.cost > h.stateLimit() && build.mixed && t.level < maxSpillLevels && build.done == 0:
		// So many parts leave each at most half of the memory, if they are even.
		fanOut := min(2<<bits.Len64(uint64(build.cost/max(h.stateLimit(), 1))), h.fanOut, maxSplit)
		if h.tasks = h.tasks[:last]; build.side == h.left {
			build, probe = probe, build
		}
		h.planPartitions(h.split(probe, t.level, fanOut), h.split(build, t.level, fanOut), t.level+1)
	case build != nil && !t.loaded:
		h.load(t)
	case h.needsProbe(t) && probe.peek() != nil:
		// Blocks are small, and each flush costs the stages after this one a batch.
		for pinned := int64(0); pinned <= min(h.budget/16, spillGather)/2 && probe.peek() != nil; probe.advance() {
			pinned += probe.peek().size
			h.pass(t, probe.peek())
		}
		h.out.flush()
	case !t.lastPass():
		h.finishTable(build.side)
		probe.rewind()
		t.loaded = false
	default:
		if build != nil {
			h.finishTable(build.side)
			build.retire()
		}
		probe.retire()
		h.tasks = h.tasks[:last]
	}
}

func (t *task) lastPass() bool { return t.build == nil || t.build.done == t.build.rows }

func (h *hashJoin) needsProbe(t *task) bool {
	return t.build == nil || t.build.rows > 0 || t.build.side.cut || h.kind.keeps(t.probe.side.index)
}

func (h *hashJoin) split(file *spillFile, level, fanOut int) []*spillFile {
	parts := h.newSpill(file.side, level, fanOut)
	defer parts.discard()
	for b := range file.batches() {
		parts.add(b)
	}
	file.retire()
	return parts.finish()
}

// load fills the table with the next chunk of a task.
func (h *hashJoin) load(t *task) {
	table := &t.build.side.table
	if t.build.cost <= h.stateLimit() {
		table.reserve(int(t.build.rows))
	}
	for b := range t.build.batches() {
		if len(table.batches) > 0 && table.bytes()+table.costOf(b) > h.stateLimit() {
			break
		}
		table.insert(b)
	}
	if t.loaded = true; !t.lastPass() && t.everMatched == nil {
		t.everMatched = make([]uint64, (t.probe.rows+63)/64)
	}
}

// pass joins the current batch of a task's probe file with the table.
func (h *hashJoin) pass(t *task, b *batch) {
	s, first := t.probe.side, t.probe.done
	for row := 0; t.everMatched != nil && row < len(b.matched); row++ {
		at := first + int64(row)
		b.matched[row] |= matchState(t.everMatched[at/64] >> (at % 64) & 1)
	}
	h.probe(s, b, &s.other.table)
	if t.lastPass() {
		h.finish(s, b)
	} else {
		for row, state := range b.matched {
			at := first + int64(row)
			t.everMatched[at/64] |= uint64(state&matched) << (at % 64)
		}
	}
}
