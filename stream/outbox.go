package stream

import (
	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrowipc"
)

// frame is an ordered frame, kept until the sink has acknowledged it.
type frame struct {
	header
	pieces [][]byte
	record arrow.Record // what the pieces alias; nil unless it is a batch
	lane   *sendLane    // nil while it waits for one
}

func (f *frame) retain() {
	if f.record != nil {
		f.record.Retain()
	}
}

func (f *frame) release() {
	if f.record != nil {
		f.record.Release()
	}
}

// frameQueue holds frames by offset.
type frameQueue struct {
	frames []*frame
	cost   int64
}

func (q *frameQueue) push(f *frame) { q.frames, q.cost = append(q.frames, f), q.cost+f.cost() }

func (q *frameQueue) first() *frame {
	if len(q.frames) == 0 {
		return nil
	}
	return q.frames[0]
}

func (q *frameQueue) pop() (f *frame) {
	f, q.frames[0], q.frames = q.frames[0], nil, q.frames[1:]
	q.cost -= f.cost()
	return f
}

// frameWriter puts frames on one connection.
type frameWriter struct {
	sink       arrowipc.Gatherer
	compressor compressor
	headers    []byte
	pieces     [][]byte
}

// write returns the bytes that the ordered frames took.
func (w *frameWriter) write(control []byte, frames ...*frame) (written int64, err error) {
	w.pieces, w.headers = append(w.pieces[:0], control), w.headers[:0]
	w.compressor.reset()
	for i, f := range frames {
		h, payload := f.header, f.pieces
		h.more = i+1 < len(frames)
		if f.kind == kindBatch {
			if packed := w.compressor.compress(f.pieces, f.size); packed != nil {
				h.codec, h.length, payload = w.compressor.codec, int64(len(packed)), [][]byte{packed}
			}
		}
		w.headers = h.append(w.headers)
		w.pieces = append(append(w.pieces, w.headers[len(w.headers)-headerSize:]), payload...)
		written += headerSize + h.length
	}
	defer clear(w.pieces)
	return written, w.sink.Write(w.pieces)
}
