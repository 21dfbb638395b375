package summary

import (
	"math/bits"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// A grouping says to which groups some rows belong.
type grouping struct {
	groups []int32
	// count is how many groups the table has. The last of them are new, and begin at the rows of firsts.
	count   int
	firsts  []int32
	scratch *keys.Scratch
}

// skippingNulls returns the groups, with count in place of those whose value is null. An accumulator
// has a spare cell there, so its loops need no test for nulls. The values are not dictionary-encoded.
func (g *grouping) skippingNulls(values arrow.ArrayData) []int32 {
	isNull := values.DataType().ID() == arrow.NULL
	if !isNull && take.ValidityOf(values).All() {
		return g.groups
	}
	groups, spare := keys.Make[int32](g.scratch, len(g.groups)), int32(g.count)
	if isNull {
		for row := range groups {
			groups[row] = spare
		}
		return groups
	}
	copy(groups, g.groups)
	first := values.Offset()
	for i, valid := range values.Buffers()[0].Bytes()[first/8 : (first+len(groups)+7)/8] {
		for nulls := ^valid; nulls != 0; nulls &= nulls - 1 {
			if row := 8*i + bits.TrailingZeros8(nulls) - first%8; row >= 0 && row < len(groups) {
				groups[row] = spare
			}
		}
	}
	return groups
}

// A grouper numbers the values of each key column, then the pairs of those numbers
// and so on, and last gives each key a group in each section in which it occurs.
type grouper struct {
	keys  []keyColumn
	pairs []keys.Table
	// latest is, for each key, one more than its last group, or 0.
	latest   []int32
	count    int
	sections []int
	firsts   []int32
	scratch  keys.Scratch
}

func (g *grouper) group(rows int, values []arrow.ArrayData, breaks []int) (*grouping, error) {
	groups, distinct, err := g.number(rows, values)
	if err != nil {
		return nil, err
	}
	g.latest, g.firsts = extended(g.latest, distinct), g.firsts[:0]
	from := 0
	for _, to := range breaks {
		g.assign(groups[:to], from)
		from, g.sections = to, append(g.sections, g.count)
	}
	g.assign(groups, from)
	return &grouping{groups: groups, count: g.count, firsts: g.firsts, scratch: &g.scratch}, nil
}

// assign replaces keys with their groups in the last section, from a row on.
func (g *grouper) assign(numbers []int32, from int) {
	var earlier int32
	if len(g.sections) > 0 {
		earlier = int32(g.sections[len(g.sections)-1])
	}
	latest := g.latest
	for row := from; row < len(numbers); row++ {
		group := &latest[numbers[row]]
		if *group <= earlier {
			g.count++
			*group, g.firsts = int32(g.count), append(g.firsts, int32(row))
		}
		numbers[row] = *group - 1
	}
}

// number returns the number of each row's key, and how many keys there are.
func (g *grouper) number(rows int, values []arrow.ArrayData) (numbers []int32, distinct int, _ error) {
	if len(values) == 0 {
		numbers = keys.Make[int32](&g.scratch, rows)
		clear(numbers)
		return numbers, 1, nil
	}
	for i := range values {
		own, err := g.keys[i].number(values[i], &g.scratch)
		if err != nil {
			return nil, 0, err
		}
		if i == 0 {
			numbers, distinct = own, g.keys[0].table.Len()
			continue
		}
		pairs, table := keys.Column{Words: keys.Make[int64](&g.scratch, rows)}, &g.pairs[i-1]
		for row := range pairs.Words {
			pairs.Words[row] = int64(numbers[row])<<32 | int64(own[row])
		}
		numbers = table.Number(&pairs, pairs.Hashes(&g.scratch), &g.scratch)
		distinct = table.Len()
	}
	return numbers, distinct, nil
}

func (g *grouper) size() int64 {
	size := 4 * int64(len(g.latest))
	for i := range g.keys {
		size += g.keys[i].table.Size()
	}
	for i := range g.pairs {
		size += g.pairs[i].Size()
	}
	return size
}

func (g *grouper) reset() {
	for i := range g.keys {
		g.keys[i].table = keys.Table{}
		g.keys[i].remember(nil)
	}
	clear(g.pairs)
	g.latest, g.count, g.sections = g.latest[:0], 0, g.sections[:0]
}

// A keyColumn numbers the distinct values of one column.
type keyColumn struct {
	mem   memory.Allocator
	codec *keys.Codec
	table keys.Table
	// known has one more than the number of each entry of the dictionary that a row has used, and last that of null.
	dictionary arrow.ArrayData
	known      []int32
}

func (k *keyColumn) number(values arrow.ArrayData, scratch *keys.Scratch) ([]int32, error) {
	if t, ok := take.Storage(values.DataType()).(*arrow.DictionaryType); ok {
		return k.numberEntries(values, entriesOf(values, t, scratch), scratch)
	}
	return k.numberValues(values, scratch)
}

func (k *keyColumn) numberValues(values arrow.ArrayData, scratch *keys.Scratch) ([]int32, error) {
	column, err := k.codec.Encode([]arrow.ArrayData{values}, scratch)
	if err != nil {
		return nil, err
	}
	return k.table.Number(column, column.Hashes(scratch), scratch), nil
}

// numberEntries looks at each entry of a dictionary once, however many rows and batches use it.
func (k *keyColumn) numberEntries(values arrow.ArrayData, entries []int32, scratch *keys.Scratch) ([]int32, error) {
	if values.Dictionary() != k.dictionary {
		k.remember(values.Dictionary())
	}
	const pending = -1
	var unknown []take.Ref
	numbers, known := keys.Make[int32](scratch, len(entries)), k.known
	for row, entry := range entries {
		if numbers[row] = known[entry] - 1; known[entry] == 0 {
			known[entry], unknown = pending, append(unknown, take.Ref{Row: int32(row)})
		}
	}
	if len(unknown) == 0 {
		return numbers, nil
	}
	sample, err := take.NewGatherer(k.mem, 0).Array(values.DataType(), []arrow.ArrayData{values}, unknown)
	if err != nil {
		return nil, err
	}
	defer sample.Release()
	learnt, err := k.numberValues(sample.Data(), scratch)
	if err != nil {
		return nil, err
	}
	for i, ref := range unknown {
		known[entries[ref.Row]] = learnt[i] + 1
	}
	for row, entry := range entries {
		numbers[row] = known[entry] - 1
	}
	return numbers, nil
}

func (k *keyColumn) remember(dictionary arrow.ArrayData) {
	if k.dictionary != nil {
		k.dictionary.Release()
	}
	if k.dictionary = dictionary; dictionary != nil {
		dictionary.Retain()
		k.known = extended(k.known[:0], dictionary.Len()+1)
	}
}

// entriesOf returns the indexes of a dictionary array, with the dictionary's length for a null.
func entriesOf(values arrow.ArrayData, t *arrow.DictionaryType, scratch *keys.Scratch) []int32 {
	validity := take.ValidityOf(values)
	if t.IndexType.ID() == arrow.INT32 && validity.All() {
		return take.Buffer[int32](values, 1)[:values.Len()]
	}
	entries, at, null := keys.Make[int32](scratch, values.Len()), take.Integers(t.IndexType, values), int32(values.Dictionary().Len())
	for row := range entries {
		if entries[row] = int32(at(row)); validity.Null(row) {
			entries[row] = null
		}
	}
	return entries
}

// extended returns a list of at least n items, of which the new ones are zero.
func extended[T any](list []T, n int) []T {
	return append(list, make([]T, max(n-len(list), 0))...)
}
