package summary

import (
	"unsafe"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

type cell interface {
	int64 | exactTotal | floatTotal | moments | peak
}

// cells are the state of a function that is a few numbers for each group. A partial
// result is a cell as it lies in memory, as an Arrow value is.
type cells[C cell] struct {
	mem memory.Allocator
	all []C
}

func widthOf[T any]() int { return int(unsafe.Sizeof(*new(T))) }

func (c *cells[C]) size() int64 { return int64(len(c.all) * widthOf[C]()) }
func (c *cells[C]) reset()      { c.all = c.all[:0] }

func (c *cells[C]) partialType() arrow.DataType {
	return &arrow.FixedSizeBinaryType{ByteWidth: widthOf[C]()}
}

// open returns a cell for each group, and the spare one of skippingNulls.
func (c *cells[C]) open(g *grouping) []C {
	c.all = extended(c.all[:g.count-len(g.firsts)], g.count+1)
	return c.all
}

// combine merges partial results. It stops at the first error.
func (c *cells[C]) combine(g *grouping, partials arrow.ArrayData, merge func(into *C, later C) error) error {
	all, later := c.open(g), take.Buffer[C](partials, 1)
	for row, group := range g.groups {
		if err := merge(&all[group], later[row]); err != nil {
			return err
		}
	}
	return nil
}

func (c *cells[C]) partial(groups []int32) (arrow.ArrayData, error) {
	return finish(c, c.partialType(), groups, func(cell *C) (C, bool) { return *cell, true }), nil
}

// finish makes an array of a value for each of some groups, or a null where value reports false.
func finish[C cell, T any](c *cells[C], t arrow.DataType, groups []int32, value func(*C) (T, bool)) arrow.ArrayData {
	c.all = extended(c.all, 1) // A table that has had no rows is asked for an empty group.
	validity, buffer := memory.NewResizableBuffer(c.mem), memory.NewResizableBuffer(c.mem)
	defer validity.Release()
	defer buffer.Release()
	validity.Resize((len(groups) + 7) / 8)
	buffer.Resize(len(groups) * widthOf[T]())
	bitutil.SetBitsTo(validity.Bytes(), 0, int64(len(groups)), true)
	values, nulls := unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(buffer.Bytes()))), len(groups)), 0
	var block [256]C
	for from := 0; from < len(groups); from += len(block) {
		part := groups[from:min(from+len(block), len(groups))]
		for i, group := range part { // In a loop of their own, the cache misses overlap.
			block[i] = c.all[group]
		}
		for i := range part {
			var valid bool
			if values[from+i], valid = value(&block[i]); !valid {
				bitutil.ClearBit(validity.Bytes(), from+i)
				nulls++
			}
		}
	}
	return array.NewData(t, len(groups), []*memory.Buffer{validity, buffer}, nil, nulls, 0)
}

// count counts the rows, or those whose value is not null.
type count struct{ cells[int64] }

func (c *count) types() (result, partial arrow.DataType) {
	return arrow.PrimitiveTypes.Int64, c.partialType()
}

func (c *count) add(g *grouping, values arrow.ArrayData) error {
	all, groups := c.open(g), g.groups
	if values != nil {
		// Decoding a dictionary array shows further nulls only if the dictionary has some.
		if t := take.Storage(values.DataType()); t.ID() != arrow.DICTIONARY || values.Dictionary().NullN() != 0 {
			plain, err := take.Decode(c.mem, values)
			if err != nil {
				return err
			}
			defer plain.Release()
			values = plain
		}
		groups = g.skippingNulls(values)
	}
	for _, group := range groups {
		all[group]++
	}
	return nil
}

func (c *count) merge(g *grouping, partials arrow.ArrayData) error {
	return c.combine(g, partials, func(into *int64, later int64) error {
		*into += later
		return nil
	})
}

func (c *count) result(groups []int32) (arrow.ArrayData, error) {
	return finish(&c.cells, arrow.PrimitiveTypes.Int64, groups, func(n *int64) (int64, bool) { return *n, true }), nil
}
