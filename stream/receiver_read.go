package stream

import (
	"errors"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/stream/internal/columnar"
)

var _ array.RecordReader = (*Receiver)(nil)

// Schema returns the offered schema, and after Start the columns that cross.
func (r *Receiver) Schema() *arrow.Schema {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.schema
}

// Next waits for the next batch or watermark, and returns its credit. When it
// returns false, Err is nil only if the source's end mark has been reached.
func (r *Receiver) Next() bool {
	r.reading.Lock()
	defer r.reading.Unlock()
	r.decoder.drop()
	if r.decoder.ended {
		return false
	}
	a, ok := r.take()
	if !ok {
		return false
	}
	defer a.payload.Release()
	if err := r.decoder.decode(a, r.pool); err != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.readErr = r.named(fmt.Errorf("%w: %w", ErrProtocol, err))
		r.fail(r.readErr)
	}
	return r.decoder.record != nil
}

func (r *Receiver) take() (arrival, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.waited.run(false)
	for r.verdict == nil {
		if a, ok := r.inbox.take(); ok {
			r.stats.Drained = a.end()
			r.report()
			return a, true
		}
		r.waited.run(true)
		r.mu.Unlock()
		select {
		case <-r.readable:
		case <-r.done:
		}
		r.mu.Lock()
	}
	if r.readErr == nil {
		r.readErr = ErrCommitted
	}
	return arrival{}, false
}

// Record returns the current batch, which is valid until the next call of Next.
func (r *Receiver) Record() arrow.Record { return r.decoder.record }

// Err returns why the stream has failed. It is ErrCommitted if an early Commit
// has cut Next short.
func (r *Receiver) Err() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err != nil {
		return r.err
	}
	return r.readErr
}

// Retain adds a reference.
func (r *Receiver) Retain() { r.refs.Add(1) }

// Release drops a reference. The last one aborts a stream that is not committed.
func (r *Receiver) Release() {
	if r.refs.Add(-1) != 0 {
		return
	}
	r.Abort(errors.New("the sink stopped reading without committing"))
	r.reading.Lock()
	defer r.reading.Unlock()
	r.decoder.release()
}

// frameDecoder turns frames into records. It must see them in order, since a
// frame may bring dictionaries for later ones.
type frameDecoder struct {
	batches  *arrowipc.Decoder
	unpacker *columnar.Decoder
	record   arrow.Record
	ended    bool
}

func newPlainDecoder(schema []byte) (*arrowipc.Decoder, error) {
	decoder, err := arrowipc.NewDecoder(schema)
	if err != nil {
		return nil, err
	}
	decoder.Plain = true
	return decoder, nil
}

func (d *frameDecoder) decode(a arrival, shared *columnar.Memory) (err error) {
	switch {
	case a.kind == kindBatch && a.codec == codecColumnar:
		d.record, err = d.unpacker.Decode(a.payload.Bytes(), a.rows, a.size)
	case a.kind == kindBatch:
		d.record, err = decodeRecord(d.batches, a, 0, a.rows)
	case a.kind == kindMark:
		d.record, err = decodeMark(a, d.batches.Schema(), shared)
	default:
		d.ended = true
	}
	return err
}

// decodeRecord decodes the rest of a payload: any dictionaries, and one record.
func decodeRecord(decoder *arrowipc.Decoder, a arrival, at int, rows int64) (record arrow.Record, err error) {
	for record == nil {
		if record, at, err = decoder.Next(a.payload, at); err != nil {
			return nil, err
		}
	}
	if record.NumRows() != rows || at != a.payload.Len() {
		record.Release()
		return nil, fmt.Errorf("a frame does not hold just the %d rows that it declares", rows)
	}
	return record, nil
}

func (d *frameDecoder) drop() {
	if d.record != nil {
		d.record.Release()
		d.record = nil
	}
}

func (d *frameDecoder) release() {
	d.drop()
	if d.batches != nil {
		d.batches.Release()
		d.unpacker.Release()
	}
}
