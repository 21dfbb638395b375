package columnar

import (
	"encoding/binary"
	"slices"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// A relation says that one column mostly follows from another, as a city does from
// its postal code, or as any column that a join has added does from the key. It
// holds for one frame, in which both columns go through their dictionaries.
type relation struct{ dependent, key int }

// maxRelations bounds the memory that a frame's predictors can take.
const maxRelations = 32

// keyedLayout is the layout of a column that can be part of a relation.
type keyedLayout interface {
	// dictionary returns the one that the values go through, if there is any.
	dictionary() *dictionary
	// identify fills keys with a number for each of the first rows, equal for equal values.
	identify(p arrowipc.Part, keys []int64)
}

// keyed returns the layout of a column that can be part of a relation, or nil.
func (n *node) keyed() keyedLayout {
	if len(n.children) == 0 && len(n.layouts) == 1 {
		if l, ok := n.layouts[0].(keyedLayout); ok && l.dictionary() != nil {
			return l
		}
	}
	return nil
}

// role is what a column's dictionary does for the relations of the present frame.
type role uint8

const (
	unrelated role = iota
	leading        // it notes its entries, as keys for others
	following      // it has a predictor
)

// relate gives the columns their roles, and returns them in two stages: first
// those that depend on no other, and then the rest.
func (t *tree) relate(relations []relation) (stages [2][]int) {
	for _, old := range t.relations {
		t.columns[old.dependent].assign(unrelated, nil)
		t.columns[old.key].assign(unrelated, nil)
	}
	t.relations = relations
	for _, r := range relations {
		t.columns[r.dependent].assign(following, t.columns[r.key])
		t.columns[r.key].assign(leading, nil)
		stages[1] = append(stages[1], r.dependent)
	}
	for i, column := range t.columns {
		if column.role != following {
			stages[0] = append(stages[0], i)
		}
	}
	return stages
}

func (n *node) assign(r role, leader *node) {
	d := n.keyed().dictionary()
	n.role, n.leader, n.keys = r, leader, nil
	d.role, d.noted, d.predictor.keys = r, nil, nil
}

// compatible reports whether a relation can be added to others. A column depends
// on one other at most, and then none depends on it.
func (r relation) compatible(others []relation) bool {
	return r.dependent != r.key && !slices.ContainsFunc(others, func(o relation) bool {
		return o.dependent == r.dependent || o.dependent == r.key || o.key == r.dependent
	})
}

func appendRelations(b []byte, relations []relation) []byte {
	b = binary.AppendUvarint(b, uint64(len(relations)))
	for _, r := range relations {
		b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(r.dependent)), uint64(r.key))
	}
	return b
}

func (t *tree) readRelations(r *reader) (relations []relation) {
	column := func() int {
		i := r.count(len(t.columns))
		if i == len(t.columns) || t.columns[i].keyed() == nil {
			fail("column %d cannot be part of a relation", i)
		}
		return i
	}
	for range r.count(maxRelations) {
		next := relation{dependent: column(), key: column()}
		if !next.compatible(relations) {
			fail("its relations conflict")
		}
		relations = append(relations, next)
	}
	return relations
}

// takeKeys gives a following column's predictor the keys of its rows that are not null.
func (n *node) takeKeys(validity bitmap) {
	if n.role != following {
		return
	}
	keys := n.leader.keys
	if validity != nil {
		keys = gather(make([]uint16, len(keys)), keys, validity)
	}
	n.keyed().dictionary().predictor.expect(keys, len(n.leader.keyed().dictionary().numbers))
}

// giveKeys spreads what a leading column has noted over its rows, with zero for a null.
func (n *node) giveKeys(rows int, validity bitmap) {
	if n.role != leading {
		return
	}
	noted := n.keyed().dictionary().noted
	if n.keys = noted; validity != nil {
		n.keys = make([]uint16, rows)
		scatter(n.keys, slices.Grow(noted, 1), validity)
	}
}
