package stream

import "github.com/braid-fabric/braid/internal/arrow/arrowipc"

// frame is an ordered frame, kept until the sink has acknowledged it.
type frame struct {
	header
	pieces [][]byte
	owner  counted // what the pieces alias; nil unless it is a batch
	// compress is what a lane should try on a plain batch.
	compress codec
	lane     *sendLane // nil while it waits for one
}

// counted is memory with a count of references.
type counted interface {
	Retain()
	Release()
}

func (f *frame) retain() {
	if f.owner != nil {
		f.owner.Retain()
	}
}

func (f *frame) release() {
	if f.owner != nil {
		f.owner.Release()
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
	last       precedent
}

// write returns the bytes that the ordered frames took.
func (w *frameWriter) write(control []byte, frames ...*frame) (written int64, err error) {
	w.pieces, w.headers = append(w.pieces[:0], control), w.headers[:0]
	w.compressor.reset()
	for i, f := range frames {
		h, payload := f.header, f.pieces
		h.more = i+1 < len(frames)
		if f.compress != codecNone {
			if smaller := w.compressor.compress(f.compress, f.pieces, f.size); smaller != nil {
				h.codec, h.length, payload = f.compress, int64(len(smaller)), [][]byte{smaller}
			}
		}
		start := len(w.headers)
		if h.short() {
			w.headers = h.appendShort(w.headers, w.last)
		} else {
			w.headers = h.append(w.headers)
		}
		w.pieces = append(append(w.pieces, w.headers[start:]), payload...)
		w.last, written = w.last.after(h), written+int64(len(w.headers)-start)+h.length
	}
	defer clear(w.pieces)
	return written, w.sink.Write(w.pieces)
}
