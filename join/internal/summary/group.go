package summary

import (
	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/hugepage"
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
	for row := range take.ValidityOf(values).Nulls(len(groups)) {
		groups[row] = spare
	}
	return groups
}

// A grouper numbers the values of each key column, then the pairs of those numbers
// and so on, and last gives each key a group in each section in which it occurs.
type grouper struct {
	keys  []keyColumn
	pairs []pairing
	// latest is, for each key, one more than its last group, or 0.
	latest []int32
	// renumbered says that some group's number is not that of its key.
	renumbered bool
	count      int
	sections   []int
	firsts     []int32
	scratch    keys.Scratch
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
	if !g.hasOwnGroup(distinct - 1) {
		g.assign(groups, from)
	}
	return &grouping{groups: groups, count: g.count, firsts: g.firsts, scratch: &g.scratch}, nil
}

// hasOwnGroup reports whether a key, and each before it, is known to be in the group of its own
// number. That is usual, since keys are mostly numbered in order of first sight too.
func (g *grouper) hasOwnGroup(key int) bool {
	return key < g.count && !g.renumbered && len(g.sections) == 0
}

// assign replaces keys with their groups in the last section, from a row on.
func (g *grouper) assign(numbers []int32, from int) {
	var earlier int32
	if len(g.sections) > 0 {
		earlier = int32(g.sections[len(g.sections)-1])
	}
	latest := g.latest
	for row := from; row < len(numbers); row++ {
		if g.hasOwnGroup(int(numbers[row])) {
			continue
		}
		group := &latest[numbers[row]]
		if *group <= earlier {
			g.renumbered = g.renumbered || int(numbers[row]) != g.count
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
		pairs := &g.pairs[i-1]
		if numbers, err = pairs.number(numbers, own, distinct, g.keys[i].table.Len(), &g.scratch); err != nil {
			return nil, 0, err
		}
		distinct = pairs.table.Len()
	}
	return numbers, distinct, nil
}

func (g *grouper) size() int64 {
	size := 4 * int64(len(g.latest))
	for i := range g.keys {
		size += g.keys[i].table.Size()
	}
	for i := range g.pairs {
		size += g.pairs[i].table.Size()
	}
	return size
}

func (g *grouper) reset() {
	for i := range g.keys {
		g.keys[i].table = keys.Table{}
		g.keys[i].remember(nil)
	}
	clear(g.pairs)
	g.latest, g.renumbered, g.count, g.sections = g.latest[:0], false, 0, g.sections[:0]
}

// extended returns a list of at least n items, of which the new ones are zero.
func extended[T any](list []T, n int) []T {
	if n > cap(list) {
		larger := make([]T, 0, n+n/4)
		hugepage.Prefer(larger)
		list = append(larger, list...)
	}
	return append(list, make([]T, max(n-len(list), 0))...)
}
