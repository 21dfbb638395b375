package join

import (
	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/take"
)

const (
	hugePage = 2 << 20
	// packFrom is about the size up to which a table stays in the processor's caches.
	packFrom = 16 << 20
)

// pack moves the rows of a large table that is complete into one block of huge
// pages, if there is room for both copies.
func (h *hashJoin) pack(s *hashSide) {
	t := &s.table
	if t.pinned < packFrom || t.bytes()+t.pinned > h.budget*3/4 || !h.recycles() {
		return
	}
	block := make([]byte, t.pinned+hugePage)
	preferHugePages(block)
	carve := func(n int) *memory.Buffer {
		if n > len(block) {
			return memory.NewBufferBytes(make([]byte, n))
		}
		piece := block[:n:n]
		block = block[min((n+63)&^63, len(block)):]
		return memory.NewBufferBytes(piece)
	}
	var refs []take.Ref
	for i, old := range t.batches {
		for row := len(refs); row < old.rows; row++ {
			refs = append(refs, take.Ref{Row: int32(row)})
		}
		record, err := take.NewGathererFrom(carve, 0).Record(s.feed.schema, []arrow.Record{old.record}, refs[:old.rows])
		if err != nil {
			return // The rest is as good where it is, only slower.
		}
		b, err := s.feed.prepare(record, 0)
		if record.Release(); err != nil {
			return
		}
		b.dropHashes()
		b.hashState, t.batches[i] = old.hashState, b
		old.release()
	}
}
