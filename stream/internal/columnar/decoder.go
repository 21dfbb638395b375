package columnar

import (
	"cmp"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Decoder unpacks the frames of one stream, and trusts nothing in them. It is
// for one goroutine at a time.
type Decoder struct {
	schema *arrow.Schema
	budget int64
	memory *Memory
	tree   *tree // nil before the first frame, and after an error
}

// NewDecoder returns a decoder for an Encoder with this schema and budget.
func NewDecoder(schema *arrow.Schema, budget int64, memory *Memory) *Decoder {
	return &Decoder{schema: schema, budget: budget, memory: memory}
}

// Decode returns the record in a frame, whose arrays take at most size bytes.
// The first frame of a new Encoder may come at any time.
func (d *Decoder) Decode(frame []byte, rows, size int64) (arrow.Record, error) {
	record, err := d.decode(frame, rows, size)
	if err != nil {
		d.Release()
		return nil, fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	return record, nil
}

func (d *Decoder) decode(frame []byte, rows, size int64) (_ arrow.Record, err error) {
	defer catch(&err)
	if size < 0 || size > MaxSize || rows < 0 || rows > maxLength {
		fail("it declares %d rows in %d bytes", rows, size)
	}
	room := &allowance{pool: &d.memory.Pool}
	room.left.Store(size)
	readers := make([]*reader, workersFor(size, d.schema.NumFields()))
	for i := range readers {
		readers[i] = d.memory.newReader(frame, room)
		defer d.memory.free(readers[i])
	}
	d.begin(readers[0].byte())

	columns := make([]arrow.Array, d.schema.NumFields())
	defer func() {
		for _, column := range columns {
			if column != nil {
				column.Release()
			}
		}
	}()
	if err := d.decodeColumns(readers, columns, int(rows), divisible(size)); err != nil {
		return nil, err
	}
	if d.tree.held() > maxHeld {
		fail("its dictionaries are over the limit of %d bytes", maxHeld)
	}
	d.tree.evict()
	return array.NewRecord(d.schema, columns, rows), nil
}

func (d *Decoder) begin(opening byte) {
	switch {
	case opening == version:
		d.Release()
		d.tree = newTree(d.schema, d.budget)
	case opening != 0:
		fail("it has version %d of the format, and this release reads version %d", opening, version)
	case d.tree == nil:
		fail("it continues a stream that has not begun")
	}
}

func (d *Decoder) decodeColumns(readers []*reader, columns []arrow.Array, rows int, divided bool) (err error) {
	first := readers[0]
	if !divided {
		for _, i := range d.tree.relate(nil)[0] {
			if columns[i], err = d.decodeColumn(first, i, rows, false); err != nil {
				return err
			}
		}
		first.end()
		return nil
	}
	stages := d.tree.relate(d.tree.readRelations(first))
	lengths, packed := make([]int, len(columns)), make([][]byte, len(columns))
	for i := range lengths {
		lengths[i] = first.count(len(first.in))
	}
	for i, length := range lengths {
		packed[i] = first.take(length)
	}
	first.end()
	errs := make([]error, len(columns))
	for _, stage := range stages {
		inParallel(len(readers), stage, func(worker, i int) {
			readers[worker].in = packed[i]
			columns[i], errs[i] = d.decodeColumn(readers[worker], i, rows, true)
		})
		if err := cmp.Or(errs...); err != nil {
			return err
		}
	}
	return nil
}

// decodeColumn reads one column, which is all that r holds if alone is set.
func (d *Decoder) decodeColumn(r *reader, i, rows int, alone bool) (_ arrow.Array, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("column %s: %w", suggest.Quote(d.schema.Field(i).Name), err)
		}
	}()
	defer catch(&err)
	data := d.tree.columns[i].decodeValid(r, rows)
	defer data.Release()
	if alone {
		r.end()
	}
	return array.MakeFromData(data), nil
}

// Release lets go of all that the Decoder remembers.
func (d *Decoder) Release() {
	if d.tree != nil {
		d.tree.release()
		d.tree = nil
	}
}
