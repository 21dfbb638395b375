package summary

// This file numbers keys. Hashing each row's key is the last resort: where the keys are small
// numbers already, as a dictionary's indexes are, a list remembers the answer for each.

import (
	"math/bits"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// A memo has, for each of some small codes, one more than the number of its key, or 0 if no row has had it.
type memo []int32

// number returns the number of each row's code. It asks learn for those of new codes, by one row of each.
func (m memo) number(codes []int32, scratch *keys.Scratch, learn func(rows []take.Ref) ([]int32, error)) ([]int32, error) {
	numbers := keys.Make[int32](scratch, len(codes))
	if m.recall(codes, numbers) {
		return numbers, nil
	}
	const pending = -1
	var unknown []take.Ref
	for row, code := range codes {
		if m[code] == 0 {
			m[code], unknown = pending, append(unknown, take.Ref{Row: int32(row)})
		}
	}
	learnt, err := learn(unknown)
	if err != nil {
		return nil, err
	}
	for i, ref := range unknown {
		m[codes[ref.Row]] = learnt[i] + 1
	}
	m.recall(codes, numbers)
	return numbers, nil
}

// recall reports whether all codes are known.
func (m memo) recall(codes, numbers []int32) bool {
	var signs int32
	numbers = numbers[:len(codes)]
	for row, code := range codes {
		number := m[code] - 1
		numbers[row], signs = number, signs|number
	}
	return signs >= 0
}

// A keyColumn numbers the distinct values of one column.
type keyColumn struct {
	mem   memory.Allocator
	codec *keys.Codec
	table keys.Table
	// entries is for those of the dictionary, and last for null.
	dictionary arrow.ArrayData
	entries    memo
}

func (k *keyColumn) number(values arrow.ArrayData, scratch *keys.Scratch) ([]int32, error) {
	t, ok := take.Storage(values.DataType()).(*arrow.DictionaryType)
	if !ok {
		return k.hash(values, scratch)
	}
	if dictionary := values.Dictionary(); dictionary != k.dictionary {
		if k.remember(dictionary); dictionary.Len() <= values.Len()/2 { // Most entries will be needed.
			numbers, err := k.hash(dictionary, scratch)
			if err != nil {
				return nil, err
			}
			for entry, number := range numbers {
				k.entries[entry] = number + 1
			}
		}
	}
	return k.entries.number(entriesOf(values, t, scratch), scratch, func(rows []take.Ref) ([]int32, error) {
		sample, err := take.NewGatherer(k.mem, 0).Array(values.DataType(), []arrow.ArrayData{values}, rows)
		if err != nil {
			return nil, err
		}
		defer sample.Release()
		return k.hash(sample.Data(), scratch)
	})
}

func (k *keyColumn) hash(values arrow.ArrayData, scratch *keys.Scratch) ([]int32, error) {
	column, err := k.codec.Encode([]arrow.ArrayData{values}, scratch)
	if err != nil {
		return nil, err
	}
	return k.table.Number(column, column.Hashes(scratch), scratch), nil
}

func (k *keyColumn) remember(dictionary arrow.ArrayData) {
	if k.dictionary != nil {
		k.dictionary.Release()
	}
	if k.dictionary = dictionary; dictionary != nil {
		dictionary.Retain()
		k.entries = extended(k.entries[:0], dictionary.Len()+1)
	}
}

// entriesOf returns the indexes of a dictionary array, with the dictionary's length for a null.
func entriesOf(values arrow.ArrayData, t *arrow.DictionaryType, scratch *keys.Scratch) []int32 {
	validity := take.ValidityOf(values)
	if t.IndexType.ID() == arrow.INT32 && validity.All() {
		return take.Buffer[int32](values, 1)[:values.Len()]
	}
	entries := keys.Make[int32](scratch, values.Len())
	if t.IndexType.ID() == arrow.INT32 {
		copy(entries, take.Buffer[int32](values, 1))
	} else {
		at := take.Integers(t.IndexType, values)
		for row := range entries {
			entries[row] = int32(at(row))
		}
	}
	null := int32(values.Dictionary().Len())
	for row := range validity.Nulls(len(entries)) {
		entries[row] = null
	}
	return entries
}

// maxGrid is the most pairs of numbers that a memo is kept for.
const maxGrid = 1 << 16

// A pairing numbers the distinct pairs of two numbers.
type pairing struct {
	table keys.Table
	// The code of a pair in grid is the first number shifted, plus the second.
	grid  memo
	shift int
}

// number takes each row's two numbers, and how many there are of each.
func (p *pairing) number(a, b []int32, as, bs int, scratch *keys.Scratch) ([]int32, error) {
	shift := bits.Len(uint(bs))
	if as > maxGrid>>shift {
		words := keys.Make[int64](scratch, len(a))
		for row := range words {
			words[row] = pairOf(a[row], b[row])
		}
		return p.hash(words, scratch), nil
	}
	if shift != p.shift {
		p.grid, p.shift = p.grid[:0], shift
	}
	p.grid = extended(p.grid, as<<shift)
	codes := keys.Make[int32](scratch, len(a))
	for row := range codes {
		codes[row] = a[row]<<(shift&31) | b[row]
	}
	return p.grid.number(codes, scratch, func(rows []take.Ref) ([]int32, error) {
		words := make([]int64, len(rows))
		for i, ref := range rows {
			words[i] = pairOf(a[ref.Row], b[ref.Row])
		}
		return p.hash(words, scratch), nil
	})
}

func pairOf(a, b int32) int64 { return int64(a)<<32 | int64(b) }

func (p *pairing) hash(words []int64, scratch *keys.Scratch) []int32 {
	pairs := keys.Column{Words: words}
	return p.table.Number(&pairs, pairs.Hashes(scratch), scratch)
}
