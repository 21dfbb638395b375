package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/watermark"
	"github.com/braid-fabric/braid/internal/net/feature"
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
	for r.decoder.record == nil {
		step, err := r.read(context.Background())
		if err != nil {
			return false
		}
		if r.decoder.record = step.Rows; step.Bound != nil {
			r.decoder.record = watermark.New(r.decoder.batches.Schema(), step.Bound)
			step.Bound.Release()
		}
	}
	return true
}

// Read is Next with the notes of features, and a context for its wait. It gives io.EOF at
// the end, and the caller releases the step's record. Only package fabric calls it.
func (r *Receiver) Read(ctx context.Context) (feature.Step, error) {
	r.reading.Lock()
	defer r.reading.Unlock()
	return r.read(ctx)
}

func (r *Receiver) read(ctx context.Context) (feature.Step, error) {
	if r.decoder.ended {
		return feature.Step{}, io.EOF
	}
	a, err := r.take(ctx)
	if err != nil {
		return feature.Step{}, err
	}
	defer a.payload.Release()
	step, err := r.decoder.decode(a, r.pool)
	switch {
	case err != nil:
		r.mu.Lock()
		defer r.mu.Unlock()
		r.readErr = r.named(fmt.Errorf("%w: %w", ErrProtocol, err))
		r.fail(r.readErr)
		return step, r.readErr
	case r.decoder.ended:
		return step, io.EOF
	}
	return step, nil
}

func (r *Receiver) take(ctx context.Context) (arrival, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.waited.run(false)
	for r.verdict == nil {
		if a, ok := r.inbox.take(); ok {
			r.stats.Drained = a.end()
			r.report()
			return a, nil
		}
		if r.absent != nil {
			r.fail(r.named(r.absent))
			break
		}
		if ctx.Err() != nil {
			return arrival{}, context.Cause(ctx)
		}
		r.waited.run(true)
		r.mu.Unlock()
		select {
		case <-r.readable:
		case <-r.done:
		case <-ctx.Done():
		}
		r.mu.Lock()
	}
	if r.readErr == nil {
		r.readErr = ErrCommitted
	}
	return arrival{}, cmp.Or(r.err, r.readErr)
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
	barrier  int64 // the latest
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

func (d *frameDecoder) decode(a arrival, shared *columnar.Memory) (step feature.Step, err error) {
	switch {
	case a.kind == kindBatch && a.codec == codecColumnar:
		step.Rows, err = d.unpacker.Decode(a.payload.Bytes(), a.rows, a.size)
	case a.kind == kindBatch:
		step.Rows, err = decodeRecord(d.batches, a, 0, a.rows)
	case a.kind == kindMark && a.codec == codecColumnar:
		step.Bound, err = unpackBound(a, d.batches.Schema(), shared)
	case a.kind == kindMark:
		step.Bound, err = decodeBound(a)
	case a.kind == kindBarrier && (a.value == 0 || a.value > maxOffset-d.barrier):
		err = errors.New("a barrier is out of range")
	case a.kind == kindBarrier:
		d.barrier += a.value
		step.Barrier = d.barrier
	case a.kind == kindIdle:
		step.Idle = true
	default:
		d.ended = true
	}
	return step, err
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
