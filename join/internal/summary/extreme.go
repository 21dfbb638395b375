package summary

// This file has min and max. They pass over nulls, and NaN is greater than any number.

import (
	"bytes"
	"cmp"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

func newExtreme(mem memory.Allocator, c Column) (accumulator, error) {
	values, greatest := newStore(mem, c.Values.Type), c.Function == "max"
	codec, err := codecOf(mem, "the argument of "+c.Function, c.Values)
	if err != nil {
		return nil, err
	}
	switch id := values.typ.ID(); {
	case arrow.IsInteger(id), id == arrow.FLOAT32, id == arrow.FLOAT64,
		id == arrow.DATE32, id == arrow.DATE64, id == arrow.TIME32, id == arrow.TIME64, id == arrow.TIMESTAMP, id == arrow.DURATION:
		e := &wordExtreme{cells: cells[peak]{mem: mem}, typ: values.typ}
		if id != arrow.UINT64 {
			e.flip = 1 << 63
		}
		if !greatest {
			e.flip = ^e.flip
		}
		return e, nil
	}
	return &extreme{store: values, codec: codec, greatest: greatest}, nil
}

// A peak is the greatest rank so far. Seen is 1 once there is one.
type peak struct{ rank, seen uint64 }

// wordExtreme is for values that fit 64 bits. Flipping some of those gives a rank, of which the greatest wins.
type wordExtreme struct {
	cells[peak]
	typ  arrow.DataType
	flip uint64
}

func (e *wordExtreme) types() (result, partial arrow.DataType) { return e.typ, e.partialType() }

func (e *wordExtreme) add(g *grouping, values arrow.ArrayData) error {
	all := e.open(g)
	return plainly(e.mem, g, values, func(groups []int32, values arrow.ArrayData) error {
		if !arrow.IsFloating(e.typ.ID()) {
			raisePeaks(all, groups, integersOf(values, g.scratch), e.flip)
			return nil
		}
		words := keys.Make[int64](g.scratch, len(groups))
		for row, value := range floatsOf(values, g.scratch) {
			if math.IsNaN(value) {
				value = math.NaN() // Others have the sign bit.
			}
			words[row] = inOrder(int64(math.Float64bits(value)))
		}
		raisePeaks(all, groups, words, e.flip)
		return nil
	})
}

// inOrder makes the bits of floats compare as integers do. It is its own inverse.
func inOrder(bits int64) int64 { return bits ^ int64(uint64(bits>>63)>>1) }

func raisePeaks(all []peak, groups []int32, words []int64, flip uint64) {
	for row, word := range words[:len(groups)] {
		p := &all[groups[row]]
		*p = peak{max(p.rank, uint64(word)^flip), 1}
	}
}

func (e *wordExtreme) merge(g *grouping, partials arrow.ArrayData) error {
	return e.combine(g, partials, func(p *peak, later peak) error {
		*p = peak{max(p.rank, later.rank), p.seen | later.seen}
		return nil
	})
}

func (e *wordExtreme) result(groups []int32) (arrow.ArrayData, error) {
	float := func(word int64) float64 { return math.Float64frombits(uint64(inOrder(word))) }
	switch bits := e.typ.(arrow.FixedWidthDataType).BitWidth(); {
	case e.typ.ID() == arrow.FLOAT64:
		return peaks(e, groups, float), nil
	case e.typ.ID() == arrow.FLOAT32:
		return peaks(e, groups, func(word int64) float32 { return float32(float(word)) }), nil
	case bits == 8:
		return peaks(e, groups, narrowed[int8]), nil
	case bits == 16:
		return peaks(e, groups, narrowed[int16]), nil
	case bits == 32:
		return peaks(e, groups, narrowed[int32]), nil
	}
	return peaks(e, groups, narrowed[int64]), nil
}

func narrowed[T int8 | int16 | int32 | int64](word int64) T { return T(word) }

func peaks[T any](e *wordExtreme, groups []int32, value func(word int64) T) arrow.ArrayData {
	return finish(&e.cells, e.typ, groups, func(p *peak) (T, bool) { return value(int64(p.rank ^ e.flip)), p.seen != 0 })
}

// extreme is for values of any type that has an order.
type extreme struct {
	store
	shortlist
	codec    *keys.Codec
	greatest bool
	// words and long are the keys of the values that are kept, and longBytes is the size of the latter.
	words     []int64
	long      [][]byte
	longBytes int64
}

func (e *extreme) size() int64 {
	return e.store.size() + int64(12*len(e.refs)+24*len(e.long)) + e.longBytes
}

func (e *extreme) reset() {
	e.store.reset()
	e.words, e.long, e.longBytes = e.words[:0], nil, 0
}

func (e *extreme) merge(g *grouping, values arrow.ArrayData) error { return e.add(g, values) }

func (e *extreme) add(g *grouping, values arrow.ArrayData) error {
	key, err := e.codec.Encode([]arrow.ArrayData{values}, g.scratch)
	if err != nil {
		return err
	}
	e.grow(g.count)
	if e.words = extended(e.words, g.count); key.HasLong() {
		e.long = extended(e.long, g.count)
	}
	e.choose(g, key)
	rows, groups := keys.Make[int32](g.scratch, len(e.groups))[:0], keys.Make[int32](g.scratch, len(e.groups))[:0]
	for i, group := range e.groups {
		if row := e.shortlist.rows[i]; e.improve(group, key, int(row)) {
			rows, groups = append(rows, row), append(groups, group)
		}
	}
	return e.keep(values, rows, groups)
}

// better reports whether the result of comparing one value with another favours the first.
func (e *extreme) better(order int) bool { return order != 0 && order > 0 == e.greatest }

// choose puts the best row of each group on the shortlist.
func (e *extreme) choose(g *grouping, key *keys.Column) {
	e.begin(g.count)
	for row, group := range g.groups {
		switch place := e.places[group]; {
		case key.IsNull(row):
		case place == 0:
			e.enter(group, row)
		case e.better(keys.Compare(key, row, key, int(e.shortlist.rows[place-1]))):
			e.shortlist.rows[place-1] = int32(row)
		}
	}
}

// improve notes the key of a row if that is better than the group's, and reports whether it is.
func (e *extreme) improve(group int32, key *keys.Column, row int) bool {
	order := cmp.Compare(key.Words[row], e.words[group])
	if order == 0 && key.HasLong() {
		order = bytes.Compare(key.Long(row), e.long[group])
	}
	if e.refs[group] != take.Null && !e.better(order) {
		return false
	}
	if e.words[group] = key.Words[row]; key.HasLong() {
		e.longBytes -= int64(cap(e.long[group]))
		e.long[group] = append(e.long[group][:0], key.Long(row)...)
		e.longBytes += int64(cap(e.long[group]))
	}
	return true
}
