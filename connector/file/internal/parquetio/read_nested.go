package parquetio

import (
	"errors"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/parquet-go/bitpack/unsafecast"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

var errLevels = errors.New("its levels contradict each other")

// slots returns one definition level for each slot of the node's array, from the
// last batch of any leaf below it. The other levels of that leaf stand for an
// empty list further out, or for the later elements of a list further in.
func (n *node) slots(c *chunkReader, scratch *[]level) []level {
	if c.leaf.repetition == 0 {
		return c.batchDefinitions
	}
	out, count, repetitions := resize(scratch, len(c.batchDefinitions)), 0, c.batchRepetitions
	for i, definition := range c.batchDefinitions {
		out[count] = definition
		count += atLeast(definition, n.slot) & atLeast(n.repetition, repetitions[i])
	}
	return out[:count]
}

// atLeast is 1 or 0. It has no branch, since levels follow no pattern.
func atLeast(l, least level) int { return int(uint(int(least)-int(l)-1) >> 63) }

// assemble builds the node's array from the last batch of its leaves, and returns
// the chunks that follow those. The caller releases the array.
func (n *node) assemble(chunks []chunkReader, w *workspace) (_ arrow.ArrayData, rest []chunkReader, err error) {
	first := &chunks[0]
	if n.children == nil {
		data := first.batch
		first.batch = nil
		return data, chunks[1:], nil
	}
	children := make([]arrow.ArrayData, len(n.children))
	for i, child := range n.children {
		if children[i], chunks, err = child.assemble(chunks, w); err != nil {
			return nil, nil, err
		}
		defer children[i].Release()
		if children[i].Len() != children[0].Len() {
			return nil, nil, errLevels
		}
	}
	slots := n.slots(first, &w.slots)
	validity, nulls := validityOf(slots, n.definition)
	parts := []*memory.Buffer{validity}
	defer func() { memory.ReleaseBuffers(parts) }()
	t, elements := n.field.Type, len(slots)
	if t.ID() != arrow.STRUCT {
		offsets := n.offsets(first, len(slots), w)
		elements = int(offsets[len(slots)])
		switch {
		case elements != children[0].Len():
		case t.ID() == arrow.FIXED_SIZE_LIST:
			if children[0], err = padded(t.(*arrow.FixedSizeListType), children[0], offsets, slots, n.definition); err != nil {
				return nil, nil, err
			}
			defer children[0].Release()
			elements = children[0].Len()
		case t.ID() == arrow.LARGE_LIST:
			parts = append(parts, spreadOffsets[int64](offsets, nil, len(slots)))
		case t.ID() == arrow.MAP && children[0].Children()[0].NullN() > 0:
			return nil, nil, errors.New("a map has a null key")
		default:
			parts = append(parts, copyOf(unsafecast.Slice[byte](offsets)))
		}
	}
	if elements != children[0].Len() {
		return nil, nil, errLevels
	}
	return array.NewData(t, len(slots), parts, children, nulls, 0), chunks, nil
}

// offsets returns where the elements of each of a list's slots start, and where the last ones end.
func (n *node) offsets(c *chunkReader, slots int, w *workspace) []int32 {
	out, repetitions := resize(&w.indices, slots+1), c.batchRepetitions
	slot, elements := 0, 0
	for i, definition := range c.batchDefinitions {
		out[slot] = int32(elements)
		slot += atLeast(definition, n.slot) & atLeast(n.repetition, repetitions[i])
		elements += atLeast(definition, n.definition+1) & atLeast(n.repetition+1, repetitions[i])
	}
	out[slots] = int32(elements)
	return out
}

// padded returns the elements of lists of a fixed size, which in Arrow a null list has too.
func padded(t *arrow.FixedSizeListType, elements arrow.ArrayData, offsets []int32, slots []level, definition level) (arrow.ArrayData, error) {
	const most = 1 << 27
	if len(slots)*int(t.Len()) > most {
		return nil, errVastPage()
	}
	var refs []take.Ref
	for i, l := range slots {
		if l >= definition && offsets[i+1]-offsets[i] != t.Len() {
			return nil, errors.New("a list is not of the fixed size that the file's Arrow schema gives")
		}
		for k := range t.Len() {
			if refs = append(refs, take.Null); l >= definition {
				refs[len(refs)-1] = take.Ref{Row: offsets[i] + k}
			}
		}
	}
	gathered, err := take.NewGathererFrom(buffers.Get, 0).Array(t.Elem(), []arrow.ArrayData{elements}, refs)
	if err != nil {
		return nil, err
	}
	defer gathered.Release()
	gathered.Data().Retain()
	return gathered.Data(), nil
}
