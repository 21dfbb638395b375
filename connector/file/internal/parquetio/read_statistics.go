package parquetio

// Statistics decide which row groups are never read, so they are used only where
// the format, and what is known of their writer, leave no doubt of their meaning.

import (
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

type chunkStatistics struct {
	// ordered follows the column's order. The older signed compares every type as signed numbers or bytes.
	ordered, signed valueRange
	nulls, nans     thrift.Null[int64]
}

type valueRange struct{ min, max thrift.Null[string] }

func (r valueRange) isWhole() bool { return r.min.Valid && r.max.Valid }

// These are the members of ColumnOrder. The second is for floats alone.
const typeDefinedOrder, totalOrder = 1, 2

// rangeOf returns bounds that hold in the order of a leaf's Arrow type, or else no whole range.
// A truncated bound is still a bound.
func (f *footer) rangeOf(l *leaf, s *chunkStatistics) valueRange {
	t := take.Plain(l.field.Type).ID()
	isFloat := arrow.IsFloating(t) || t == arrow.FLOAT16
	isBytes := l.physical == format.ByteArray || l.physical == format.FixedLenByteArray
	hasOrder := l.index < len(f.orders)
	switch {
	case l.physical == format.Int96 || t == arrow.NULL || t == arrow.INTERVAL_MONTH_DAY_NANO:
		return valueRange{}
	case arrow.IsBinaryLike(t) && t != arrow.STRING, t == arrow.LARGE_BINARY, t == arrow.FIXED_SIZE_BINARY:
		return valueRange{} // It may be of a logical type that is unknown here, with an order of its own.
	case isBytes && arrow.IsDecimal(t) && strings.HasPrefix(f.createdBy, "parquet-cpp version"):
		return valueRange{} // Before Arrow 4.0 it compared their bytes wrongly.
	case hasOrder && f.orders[l.index] != typeDefinedOrder && (f.orders[l.index] != totalOrder || !isFloat):
		return valueRange{}
	case hasOrder && s.ordered.isWhole():
		return s.ordered
	case isBytes || arrow.IsUnsignedInteger(t):
		return valueRange{}
	}
	return s.signed
}

// boundsExcludeNaN reports whether the file's writer gives no bounds for a chunk that has a NaN.
func (f *footer) boundsExcludeNaN() bool {
	return strings.HasPrefix(f.createdBy, "braid version") || strings.HasPrefix(f.createdBy, "DuckDB version v1.5.")
}

// bounds returns what the statistics say of a leaf outside any list. The caller releases the arrays.
func (f *footer) bounds(l *leaf, groups []*groupToRead) (b connector.Bounds) {
	b.NoNulls, b.OnlyNulls, b.NoNaNs = make([]bool, len(groups)), make([]bool, len(groups)), make([]bool, len(groups))
	least, most := make([]thrift.Null[string], len(groups)), make([]thrift.Null[string], len(groups))
	for i, group := range groups {
		b.NoNulls[i] = l.definition == 0
		s := group.chunks[l.index].statistics
		if s == nil {
			continue
		}
		r := f.rangeOf(l, s)
		if r.isWhole() && (l.width == 0 || (len(r.min.V) == l.width && len(r.max.V) == l.width)) {
			least[i], most[i] = r.min, r.max
		}
		// Some writers have not counted the nulls of a field's parents.
		b.NoNulls[i] = b.NoNulls[i] || (s.nulls == thrift.New[int64](0) && l.depth == 1 && l.field.Type.ID() != arrow.NULL)
		b.OnlyNulls[i] = s.nulls == thrift.New(group.rows)
		b.NoNaNs[i] = s.nans == thrift.New[int64](0) || (!s.nans.Valid && least[i].Valid && f.boundsExcludeNaN())
	}
	b.Min, b.Max = decodeBounds(l, least), decodeBounds(l, most)
	return b
}

// decodeBounds makes an array of the leaf's type, as if the bounds were a page of an optional column.
// It returns nil if one is no value of that type.
func decodeBounds(l *leaf, bounds []thrift.Null[string]) arrow.Array {
	flat := *l
	flat.node = &node{field: arrow.Field{Type: take.Plain(l.field.Type)}, place: place{definition: 1}}
	flat.keepsDictionary = false
	c := chunkReader{pageReader: pageReader{leaf: &flat}, batchDefinitions: make([]level, len(bounds))}
	var w workspace
	w.values.reset(l.width)
	for i, bound := range bounds {
		if bound.Valid {
			c.batchDefinitions[i] = 1
			w.values.add([]byte(bound.V))
		}
	}
	if err := c.makeArray(&w); err != nil {
		return nil
	}
	defer c.batch.Release()
	return array.MakeFromData(c.batch)
}

// find returns the column that a filter's path starts with, and the leaf if it ends at one outside any list.
func (p *projection) find(path []string) (at int, _ *leaf) {
	places := p.schema.FieldIndices(path[0])
	if len(places) != 1 {
		return -1, nil
	}
	c := p.columns[places[0]]
	n := c.node
	for _, name := range path[1:] {
		child := slices.IndexFunc(n.children, func(child *node) bool { return child.field.Name == name })
		if child < 0 || n.field.Type.ID() != arrow.STRUCT {
			return -1, nil
		}
		n = n.children[child]
	}
	if i := slices.IndexFunc(c.leaves, func(l *leaf) bool { return l.node == n }); i >= 0 {
		return places[0], c.leaves[i]
	}
	return places[0], nil
}

// candidates returns the row groups in which a filter may find a row.
func (p *projection) candidates(filter connector.Filter, groups []*groupToRead) []*groupToRead {
	var arrays []arrow.Array
	may := filter(len(groups), func(path []string) (b connector.Bounds) {
		if at, l := p.find(path); l != nil {
			b = p.footer.bounds(l, groups)
		} else if at >= 0 && p.columns[at].index != nil {
			b = indexBounds(p.columns[at].index, groups)
		}
		arrays = append(arrays, b.Min, b.Max)
		return b
	})
	for _, a := range arrays {
		if a != nil {
			a.Release()
		}
	}
	var kept []*groupToRead
	for i, group := range groups {
		if may[i] {
			kept = append(kept, group)
		}
	}
	return kept
}
