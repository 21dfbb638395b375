package join

// maxSpillLevels bounds how often a partition is split. Only keys whose hashes
// agree in that many bits get that far.
const maxSpillLevels = 8

// reload brings an evicted side that has ended back into memory.
func (h *hashJoin) reload(s *hashSide) {
	files := s.spill.finish()
	s.spill = nil
	rows := 0
	for _, file := range files {
		rows += int(file.rows)
	}
	s.table.reserve(rows)
	for _, file := range files {
		for b := range file.batches() {
			s.table.insert(b)
		}
		file.close()
	}
}

// replay joins spilled rows with a table that has all their matches.
func (h *hashJoin) replay(s *hashSide, files []*spillFile, t *hashTable) {
	for _, file := range files {
		for b := range file.batches() {
			h.probe(s, b, t)
			h.finish(s, b)
			h.out.flush()
		}
		file.close()
	}
}

// joinSpilled finishes once both sides have ended, the first of them on disk.
func (h *hashJoin) joinSpilled(first, second *hashSide) {
	if second.spill == nil {
		h.replay(first, first.spill.finish(), &second.table)
		h.finishTable(second)
		return
	}
	h.joinPartitions(h.left.spill.finish(), h.right.spill.finish(), 1)
}

func (h *hashJoin) joinPartitions(lefts, rights []*spillFile, level int) {
	for p := 0; p < len(lefts) && !h.failed(); p++ {
		build, probe := rights[p], lefts[p]
		if probe.cost < build.cost {
			build, probe = probe, build
		}
		if build.cost > h.stateLimit() && build.mixed && level < maxSpillLevels {
			h.joinPartitions(h.split(lefts[p], level), h.split(rights[p], level), level+1)
			continue
		}
		h.joinInChunks(build, probe)
		build.close()
		probe.close()
	}
}

func (h *hashJoin) split(file *spillFile, level int) []*spillFile {
	parts := h.newSpill(file.side, level)
	defer parts.discard()
	for b := range file.batches() {
		parts.add(b)
	}
	file.close()
	return parts.finish()
}

// joinInChunks loads as much of build as fits, and passes over probe for each
// such chunk. One chunk is all, unless a single key passes the budget on both sides.
func (h *hashJoin) joinInChunks(build, probe *spillFile) {
	table := &build.side.table
	var everMatched []uint64 // A bit for each row of probe.
	pass := func(last bool) {
		if !last && everMatched == nil {
			everMatched = make([]uint64, (probe.rows+63)/64)
		}
		var first int64
		for b := range probe.batches() {
			for row := 0; everMatched != nil && row < len(b.matched); row++ {
				at := first + int64(row)
				b.matched[row] |= matchState(everMatched[at/64] >> (at % 64) & 1)
			}
			h.probe(probe.side, b, table)
			for row := 0; !last && row < len(b.matched); row++ {
				at := first + int64(row)
				everMatched[at/64] |= uint64(b.matched[row]&matched) << (at % 64)
			}
			if first += int64(b.rows); last {
				h.finish(probe.side, b)
			}
			h.out.flush()
		}
		h.finishTable(build.side)
	}
	if build.cost <= h.stateLimit() {
		table.reserve(int(build.rows))
	}
	for b := range build.batches() {
		if len(table.batches) > 0 && table.bytes()+table.costOf(b) > h.stateLimit() {
			pass(false)
		}
		table.insert(b)
	}
	if build.rows > 0 || h.kind.keeps(probe.side.index) {
		pass(true)
	}
}
