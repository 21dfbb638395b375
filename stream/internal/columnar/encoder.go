package columnar

import (
	"encoding/binary"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// Encoder packs the records of one stream. It is for one goroutine at a time.
type Encoder struct {
	tree *tree
	pool arrowipc.Pool
	// idle holds writers, whose memory goes back to the system if the stream is quiet.
	idle  sync.Pool
	plan  relationPlan
	begun bool
}

// NewEncoder returns an encoder whose dictionaries take at most budget bytes
// between frames. The Decoder must be given the same budget.
func NewEncoder(schema *arrow.Schema, budget int64) *Encoder {
	return &Encoder{tree: newTree(schema, budget)}
}

// Encode packs the rows of a record from one index up to another. It returns a
// frame, which the caller releases, and the bytes that it will take unpacked.
// The record must have the Encoder's types.
func (e *Encoder) Encode(record arrow.Record, from, to int64, price Price) (frame *memory.Buffer, size int64, err error) {
	parts, size, err := e.flatten(record, int(from), int(to-from))
	if err != nil {
		return nil, 0, err
	}
	writers := make([]*writer, workersFor(size, len(parts)))
	for i := range writers {
		w, ok := e.idle.Get().(*writer)
		if !ok {
			w = new(writer)
		}
		defer e.idle.Put(w)
		writers[i], w.out, w.price = w, w.out[:0], price
	}
	var relations []relation
	if divisible(size) {
		relations = e.plan.choose(writers[0], e.tree, parts)
	}
	packed := make([][]byte, len(parts))
	for _, stage := range e.tree.relate(relations) {
		inParallel(len(writers), stage, func(worker, column int) {
			w := writers[worker]
			start := len(w.out)
			e.tree.columns[column].encode(w, parts[column])
			packed[column] = w.out[start:]
		})
	}
	e.plan.record(packed, int(to-from), len(relations) > 0)
	e.tree.evict()
	return e.assemble(packed, size), size, nil
}

// flatten cuts out the rows and checks the limits, before any state changes.
func (e *Encoder) flatten(record arrow.Record, from, n int) (parts []arrowipc.Part, size int64, err error) {
	for _, shared := range e.tree.shared {
		shared.next = nil
	}
	parts = make([]arrowipc.Part, len(e.tree.columns))
	for i, column := range e.tree.columns {
		if parts[i], err = arrowipc.Flatten(record.Column(i).Data(), from, n); err != nil {
			return nil, 0, err
		}
		columnSize, err := column.measure(parts[i])
		if err != nil {
			return nil, 0, err
		}
		size += columnSize
	}
	if size > MaxSize || e.tree.held() > maxHeld {
		return nil, 0, ErrTooLarge
	}
	return parts, size, nil
}

func (e *Encoder) assemble(columns [][]byte, size int64) *memory.Buffer {
	head := []byte{0}
	if !e.begun {
		head[0], e.begun = version, true
	}
	if divisible(size) {
		head = appendRelations(head, e.tree.relations)
	}
	total := 0
	for _, column := range columns {
		if total += len(column); divisible(size) {
			head = binary.AppendUvarint(head, uint64(len(column)))
		}
	}
	frame := e.pool.Get(len(head) + total)
	at := copy(frame.Bytes(), head)
	for _, column := range columns {
		at += copy(frame.Bytes()[at:], column)
	}
	return frame
}

// Release lets go of the Arrow dictionaries that were sent last.
func (e *Encoder) Release() { e.tree.release() }
