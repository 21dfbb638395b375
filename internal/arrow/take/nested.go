package take

import (
	"math"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
)

// child gathers child c of the sources, as the next child of p.
func (g *Gatherer) child(p *parts, t arrow.DataType, c int, sources []arrow.ArrayData, refs []Ref) error {
	children := make([]arrow.ArrayData, len(sources))
	for i, source := range sources {
		children[i] = source.Children()[c]
	}
	data, err := g.data(t, children, refs)
	if err == nil {
		p.children = append(p.children, data)
	}
	return err
}

// shifted applies the sources' offsets, which their children do not share.
func shifted(sources []arrow.ArrayData, refs []Ref) []Ref {
	if !slices.ContainsFunc(sources, func(d arrow.ArrayData) bool { return d.Offset() != 0 }) {
		return refs
	}
	out := slices.Clone(refs)
	for i, ref := range refs {
		if ref.Source >= 0 {
			out[i].Row += int32(sources[ref.Source].Offset())
		}
	}
	return out
}

func (g *Gatherer) fields(p *parts, fields []arrow.Field, sources []arrow.ArrayData, refs []Ref) error {
	for c, field := range fields {
		if err := g.child(p, field.Type, c, sources, refs); err != nil {
			return err
		}
	}
	return nil
}

// elements makes room for the references to n list elements.
func (g *Gatherer) elements(n int64) ([]Ref, error) {
	if n > math.MaxInt32 || n > g.room {
		return nil, ErrTooLarge
	}
	return make([]Ref, 0, n), nil
}

func gatherLists[O offset](g *Gatherer, p *parts, t arrow.DataType, sources []arrow.ArrayData, refs []Ref) error {
	isView := t.ID() == arrow.LIST_VIEW || t.ID() == arrow.LARGE_LIST_VIEW
	offsets, sizes := offsetsOf[O](sources, 1), offsetsOf[O](sources, 2)
	span := func(i int) (start, size O) {
		source, row := refs[i].Source+1, refs[i].Row
		switch {
		case !p.valid(i):
			return 0, 0
		case isView:
			return offsets[source][row], sizes[source][row]
		}
		return offsets[source][row], offsets[source][row+1] - offsets[source][row]
	}
	var total int64
	for i := range refs {
		start, size := span(i)
		if int64(start)+int64(size) > math.MaxInt32 {
			return ErrTooLarge
		}
		total += int64(size)
	}
	elements, err := g.elements(total)
	if err != nil {
		return err
	}
	var starts, lengths []O
	if isView {
		starts, lengths = add[O](g, p, len(refs)), add[O](g, p, len(refs))
	} else {
		starts = add[O](g, p, len(refs)+1)
		starts[len(refs)] = O(total)
	}
	for i, ref := range refs {
		start, size := span(i)
		starts[i] = O(len(elements))
		if isView {
			lengths[i] = size
		}
		for row := start; row < start+size; row++ {
			elements = append(elements, Ref{ref.Source, int32(row)})
		}
	}
	return g.child(p, t.(arrow.NestedType).Fields()[0].Type, 0, sources, elements)
}

func (g *Gatherer) fixedLists(p *parts, t *arrow.FixedSizeListType, sources []arrow.ArrayData, refs []Ref) error {
	elements, err := g.elements(int64(len(refs)) * int64(t.Len()))
	if err != nil {
		return err
	}
	for _, ref := range shifted(sources, refs) {
		for k := range t.Len() {
			if ref.Source < 0 {
				elements = append(elements, Null)
			} else {
				elements = append(elements, Ref{ref.Source, ref.Row*t.Len() + k})
			}
		}
	}
	return g.child(p, t.Elem(), 0, sources, elements)
}

// union gives a null as a null of the first member, since a union has none of its own.
func (g *Gatherer) union(p *parts, t arrow.UnionType, sources []arrow.ArrayData, refs []Ref) error {
	codes := add[arrow.UnionTypeCode](g, p, len(refs))
	gatherFixed(codes, 1, sources, refs)
	for i, ref := range refs {
		if ref.Source < 0 && len(t.TypeCodes()) > 0 {
			codes[i] = t.TypeCodes()[0]
		}
	}
	if t.Mode() == arrow.SparseMode {
		return g.fields(p, t.Fields(), sources, shifted(sources, refs))
	}
	offsets := add[int32](g, p, len(refs))
	gatherFixed(offsets, 2, sources, refs)
	members, ids := make([][]Ref, t.NumFields()), t.ChildIDs()
	for i, ref := range refs {
		member := &members[ids[codes[i]]]
		*member = append(*member, Ref{ref.Source, offsets[i]})
		offsets[i] = int32(len(*member) - 1)
	}
	for c, field := range t.Fields() {
		if err := g.child(p, field.Type, c, sources, members[c]); err != nil {
			return err
		}
	}
	return nil
}

// WithFields returns a nested type like t, with other fields in place of its own.
func WithFields(t arrow.NestedType, fields []arrow.Field) arrow.DataType {
	switch t := t.(type) {
	case *arrow.MapType:
		pair := fields[0].Type.(*arrow.StructType).Fields()
		changed := arrow.MapOfWithMetadata(pair[0].Type, pair[0].Metadata, pair[1].Type, pair[1].Metadata)
		changed.KeysSorted = t.KeysSorted
		changed.SetItemNullable(pair[1].Nullable)
		return changed
	case *arrow.ListType:
		return arrow.ListOfField(fields[0])
	case *arrow.LargeListType:
		return arrow.LargeListOfField(fields[0])
	case *arrow.ListViewType:
		return arrow.ListViewOfField(fields[0])
	case *arrow.LargeListViewType:
		return arrow.LargeListViewOfField(fields[0])
	case *arrow.FixedSizeListType:
		return arrow.FixedSizeListOfField(t.Len(), fields[0])
	case *arrow.RunEndEncodedType:
		return arrow.RunEndEncodedOf(fields[0].Type, fields[1].Type)
	case arrow.UnionType:
		return arrow.UnionOf(t.Mode(), fields, t.TypeCodes())
	}
	return arrow.StructOf(fields...)
}
