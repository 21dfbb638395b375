package join

// A hash join settles a row without a match only when the other input has come
// to its real end. It takes no LateRows, so after a cut it counts such rows.

func (h *hashJoin) holds(c *cursor) bool {
	s := h.left
	if c != s.cursor {
		s = h.right
	}
	return h.comesOut(s) && (s.bytes() > 0 || s.spill != nil)
}

// comesOut reports whether rows of a side can be part of the result.
func (h *hashJoin) comesOut(s *hashSide) bool { return s == h.left || !h.kind.filters() }

// countUnmatched counts the rows of a batch that are not known to have matched, but might have.
func (h *hashJoin) countUnmatched(s *hashSide, b *batch) {
	rows := 0
	for row := range b.rows {
		rows += count(!b.isDead(row) && (b.matched == nil || b.matched[row] == unmatched))
	}
	if h.comesOut(s) {
		s.feed.dropped.Add(int64(rows))
	}
}

// giveUp counts all rows that remain, and joins no more of them.
func (h *hashJoin) giveUp() need {
	h.broken = true
	h.stopReading(nil)
	h.out.beginGaps()
	for _, file := range h.files {
		if !file.closed && h.comesOut(file.side) {
			file.side.feed.dropped.Add(file.rows - file.done)
		}
		file.close()
	}
	for _, s := range []*hashSide{h.left, h.right} {
		for s.poll() && s.has() {
			s.backlog = append(s.backlog, h.take(s))
		}
		if s.spill != nil {
			s.backlog, s.spill = append(s.backlog, s.spill.pending...), nil
		}
		for _, b := range s.backlog {
			h.countUnmatched(s, b)
			b.release()
		}
		s.backlog = nil
		h.finishTable(s)
	}
	if !h.left.ended || !h.right.ended {
		return await(forever)
	}
	return need{finished: true}
}
