package stream

import (
	"errors"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/stream/internal/columnar"
)

// framer turns rows into frames. It is the state of the goroutine that writes.
//
// Plain and packed frames may alternate. Each encoder has its own decoder at the
// sink, which sees the same frames in the same order.
type framer struct {
	schema  *arrow.Schema // of the batches that cross
	rows    int64         // written so far, the skipped ones included
	batches *arrowipc.Encoder
	packer  *columnar.Encoder // nil unless both ends have agreed on it
	always  bool              // pack whether or not it pays
	packing packingRecord
}

func newFramer(offer Offer, w welcome, config Config) (f framer, err error) {
	if err := config.satisfiedBy(offer.Features, w.Features); err != nil {
		return f, err
	}
	f.schema, f.always = w.project(offer.Schema), config.Compression == Columnar
	if terms := w.Features.Columnar; terms != nil && config.wanted(offer.Features).Columnar != nil && terms.Budget <= mostBudget(offer.Features) {
		f.packer = columnar.NewEncoder(f.schema, terms.Budget)
	}
	f.batches, err = arrowipc.NewEncoder(f.schema)
	return f, err
}

// packs reports whether to pack the next frame of a record.
func (f *framer) packs(record arrow.Record, price columnar.Price) bool {
	// A small batch would be mostly metadata, and is as quickly packed as described.
	const smallRows, smallSize = 16, 4 << 10
	return f.packer != nil && (f.always || f.packing.pays(price) || f.packing.trialDue(price) ||
		record.NumRows() <= smallRows && arrowipc.Size(record) <= smallSize)
}

// frame returns the frame for some rows of a record. The caller releases it.
func (f *framer) frame(record arrow.Record, from, to int64, price columnar.Price) (*frame, error) {
	if f.always {
		price = max(price, slowPrice)
	}
	if f.packs(record, price) {
		if packed, err := f.pack(record, from, to, price); !errors.Is(err, columnar.ErrTooLarge) {
			return packed, err
		}
	}
	messages, err := f.batches.EncodeRows(record, from, to)
	if err != nil {
		return nil, err
	}
	plain := &frame{header: header{kind: kindBatch, rows: to - from}, owner: record}
	for _, m := range messages {
		plain.pieces, plain.size = m.AppendTo(plain.pieces), plain.size+m.Size()
	}
	plain.length = plain.size
	plain.retain()
	return plain, nil
}

// An IPC message spends about this many bytes on metadata, and these on each column.
const messageMetadata, columnMetadata = 96, 48

func (f *framer) pack(record arrow.Record, from, to int64, price columnar.Price) (*frame, error) {
	began := time.Now()
	payload, size, err := f.packer.Encode(record, from, to, price)
	if err != nil {
		return nil, err
	}
	length := int64(payload.Len())
	f.packing.note(size+messageMetadata+columnMetadata*record.NumCols(), length, began, time.Now())
	return &frame{
		header: header{kind: kindBatch, codec: codecColumnar, length: length, size: size, rows: to - from},
		pieces: [][]byte{payload.Bytes()}, owner: payload,
	}, nil
}

func (f *framer) release() {
	if f.batches != nil {
		f.batches.Release()
	}
	if f.packer != nil {
		f.packer.Release()
	}
}
