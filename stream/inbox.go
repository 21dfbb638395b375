package stream

import (
	"cmp"
	"slices"

	"github.com/apache/arrow/go/v15/arrow/memory"
)

// arrival is an ordered frame at the sink.
type arrival struct {
	header
	payload *memory.Buffer
}

// inbox puts frames back in order and drops repeats. Frames that it holds never
// overlap, so the credit that was given bounds their size.
type inbox struct {
	position           // of what has arrived without a gap
	bytes    int64     // that it takes unpacked
	ended    bool      // the end mark is among it
	ready    []arrival // in order, and not yet read
	early    []arrival // beyond a gap, by offset
}

// put takes over the frame's payload.
func (b *inbox) put(a arrival) error {
	at, repeat := slices.BinarySearchFunc(b.early, a.offset, func(e arrival, offset int64) int { return cmp.Compare(e.offset, offset) })
	if repeat || a.end() <= b.Offset {
		a.payload.Release()
		return nil
	}
	if a.offset < b.Offset || at > 0 && b.early[at-1].end() > a.offset || at < len(b.early) && a.end() > b.early[at].offset {
		a.payload.Release()
		return violation("the frame at %d overlaps another", a.offset)
	}
	b.early = slices.Insert(b.early, at, a)
	for len(b.early) > 0 && b.early[0].offset == b.Offset {
		if err := b.advance(b.early[0]); err != nil {
			return err
		}
		b.early[0], b.early = arrival{}, b.early[1:]
	}
	return nil
}

func (b *inbox) advance(a arrival) error {
	switch {
	case a.kind == kindEnd && a.value != b.Rows:
		return violation("it ends after %d rows, and %d have arrived", a.value, b.Rows)
	case a.kind == kindBatch && b.ended:
		return violation("rows follow the end")
	case a.kind == kindMark:
		b.Marked = min(a.value, maxOffset) + 1
	}
	b.Offset, b.Rows, b.bytes = a.end(), b.Rows+a.rows, b.bytes+a.plainCost()
	if b.ended { // a restarted source says again what it has said
		a.payload.Release()
		return nil
	}
	b.ready, b.ended = append(b.ready, a), a.kind == kindEnd
	return nil
}

func (b *inbox) take() (a arrival, ok bool) {
	if len(b.ready) == 0 {
		return a, false
	}
	a, b.ready[0], b.ready = b.ready[0], arrival{}, b.ready[1:]
	return a, true
}

// dropEarly forgets what lies beyond a gap: a new run cuts its frames afresh.
func (b *inbox) dropEarly() {
	for _, a := range b.early {
		a.payload.Release()
	}
	b.early = nil
}

func (b *inbox) discard() {
	b.early, b.ready = append(b.early, b.ready...), nil
	b.dropEarly()
}
