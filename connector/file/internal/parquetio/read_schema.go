package parquetio

import (
	"errors"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// An element is a part of the file's schema, which the footer lists depth first.
type element struct {
	*format.SchemaElement
	children []*element
}

func errTooDeep() error { return limit.Errorf("types are nested more than %d deep", limit.Depth) }

// parseElements takes one element and all below it from the front of a list.
func parseElements(list *[]format.SchemaElement, depth int) (*element, error) {
	if len(*list) == 0 {
		return nil, errors.New("a group has more children than the schema has fields")
	} else if depth > 2*limit.Depth { // A list is two elements deep.
		return nil, errTooDeep()
	}
	e := &element{SchemaElement: &(*list)[0]}
	*list = (*list)[1:]
	for range e.NumChildren.V {
		child, err := parseElements(list, depth+1)
		if err != nil {
			return nil, err
		}
		e.children = append(e.children, child)
	}
	return e, nil
}

func (e *element) isRepeated() bool { return e.RepetitionType.V == format.Repeated }

func (e *element) is(converted deprecated.ConvertedType) bool {
	return e.ConvertedType.Valid && e.ConvertedType.V == converted
}

// A place is where a field lies in the nesting, in terms of levels.
type place struct {
	// definition is the level from which the field is not null.
	definition level
	// repetition counts the lists around the field.
	repetition level
	// slot is the definition level from which the innermost of those lists is not empty.
	slot  level
	depth int
	// exact is set within an extension type, whose storage must be just as it was.
	exact bool
}

func (p place) inList() place {
	p.definition++
	p.repetition, p.slot = p.repetition+1, p.definition
	return p
}

// A node is a field as Arrow has it. A list has one child, and a map has a struct of two.
type node struct {
	field arrow.Field
	place
	children []*node
}

// A leaf is a field that has a chunk in each row group.
type leaf struct {
	*node
	// index is its place among a row group's chunks, and column the name of its outermost field.
	index    int
	column   string
	physical format.Type
	width    int // Of a physical value, or 0 if that varies.
	convert  conversion
	// keepsDictionary says that its arrays hold indices.
	keepsDictionary bool
}

// A column is an outermost field.
type column struct {
	*node
	leaves []*leaf
	// index takes the place of the leaves in a column that the file's metadata alone describes.
	index *annotation.RangeIndex
}

// planColumns maps a file's schema to Arrow. Stored holds the fields that the writer had, if it left them.
func planColumns(list []format.SchemaElement, stored []arrow.Field, int96IsUTC bool) ([]column, error) {
	if len(list) > limit.Columns+1 {
		return nil, limit.Errorf("the schema has more than %d columns", limit.Columns)
	}
	root, err := parseElements(&list, 0)
	if err != nil {
		return nil, err
	} else if len(root.children) == 0 {
		return nil, errors.New("it has no columns")
	}
	p := planner{int96IsUTC: int96IsUTC}
	columns := make([]column, len(root.children))
	for i, e := range root.children {
		first := len(p.leaves)
		p.column = e.Name
		n, err := p.field(e, place{}, counterpart(stored, i, len(columns)))
		if err != nil {
			return nil, fmt.Errorf("column %s: %w", suggest.Quote(e.Name), err)
		}
		columns[i] = column{node: n, leaves: p.leaves[first:]}
	}
	return columns, nil
}

// counterpart returns the writer's form of field i of n, or the zero Field if it is not known.
func counterpart(stored []arrow.Field, i, n int) arrow.Field {
	if len(stored) != n {
		return arrow.Field{}
	}
	return stored[i]
}

func innerFields(stored arrow.Field) []arrow.Field {
	if stored.Type != nil {
		if t, ok := take.Plain(stored.Type).(arrow.NestedType); ok {
			return t.Fields()
		}
	}
	return nil
}

type planner struct {
	column     string
	leaves     []*leaf
	int96IsUTC bool
}

// field plans an element whose parent is at a place.
func (p *planner) field(e *element, at place, stored arrow.Field) (*node, error) {
	optional := e.RepetitionType.V == format.Optional
	if optional {
		at.definition++
	}
	return p.value(e, at, stored, optional, e.isRepeated())
}

// value plans an element at its own place. A repeated element outside a list or a map is a list of itself.
func (p *planner) value(e *element, at place, stored arrow.Field, nullable, repeated bool) (n *node, err error) {
	if at.depth++; at.depth > limit.Depth {
		return nil, errTooDeep()
	}
	at.exact = at.exact || isExtension(stored)
	n = &node{field: arrow.Field{Name: e.Name, Nullable: nullable}, place: at}
	_, isList := e.LogicalType.Value.(*format.ListType)
	_, isMap := e.LogicalType.Value.(*format.MapType)
	isList, isMap = isList || e.is(deprecated.List), isMap || e.is(deprecated.Map) || e.is(deprecated.MapKeyValue)
	switch wraps := len(e.children) == 1 && e.children[0].isRepeated(); {
	case repeated:
		err = p.list(n, e, true, stored)
	case len(e.children) == 0 && e.Type.Valid:
		err = p.leaf(n, e, stored)
	case len(e.children) == 0:
		err = fmt.Errorf("%w: a group has no fields", ErrUnsupported)
	case wraps && isMap && len(e.children[0].children) == 2:
		err = p.pairs(n, e.children[0], stored)
	case wraps && (isList || isMap): // A map may have keys alone.
		err = p.list(n, e.children[0], isOwnElement(e.children[0], e.Name), stored)
	default:
		err = p.fields(n, e, stored)
	}
	if err == nil {
		n.field.Metadata = restoreMetadata(n.field, stored)
	}
	return n, err
}

// isOwnElement applies the format's rules for the lists of old writers, whose
// repeated field is the element itself, and not a wrapper around it.
func isOwnElement(repeated *element, list string) bool {
	return len(repeated.children) != 1 || repeated.children[0].isRepeated() || repeated.Name == "array" || repeated.Name == list+"_tuple"
}

func (p *planner) list(n *node, repeated *element, ownElement bool, stored arrow.Field) (err error) {
	var child *node
	original := counterpart(innerFields(stored), 0, 1)
	if ownElement {
		child, err = p.value(repeated, n.inList(), original, false, false)
	} else {
		child, err = p.field(repeated.children[0], n.inList(), original)
	}
	if err != nil {
		return err
	}
	item := arrow.Field{Name: "item", Type: child.field.Type, Nullable: true, Metadata: child.field.Metadata}
	n.children, n.field.Type = []*node{child}, arrow.ListOfField(item)
	if n.exact && original.Type != nil {
		item.Name, item.Nullable = original.Name, original.Nullable
		switch t := stored.Type.(type) {
		case *arrow.ListType:
			n.field.Type = arrow.ListOfField(item)
		case *arrow.LargeListType:
			n.field.Type = arrow.LargeListOfField(item)
		case *arrow.FixedSizeListType:
			n.field.Type = arrow.FixedSizeListOfField(t.Len(), item)
		}
	}
	return nil
}

func (p *planner) pairs(n *node, repeated *element, stored arrow.Field) error {
	pair := &node{place: n.inList()}
	pair.depth++
	if err := p.fields(pair, repeated, counterpart(innerFields(stored), 0, 1)); err != nil {
		return err
	}
	key, item := pair.children[0].field, pair.children[1].field
	t := arrow.MapOfWithMetadata(key.Type, key.Metadata, item.Type, item.Metadata)
	n.children, n.field.Type, pair.field.Type = []*node{pair}, t, t.Elem()
	return nil
}

func (p *planner) fields(n *node, group *element, stored arrow.Field) error {
	originals, fields := innerFields(stored), make([]arrow.Field, len(group.children))
	for i, e := range group.children {
		original := counterpart(originals, i, len(fields))
		child, err := p.field(e, n.place, original)
		if err != nil {
			return err
		}
		if n.children, fields[i] = append(n.children, child), child.field; n.exact && original.Type != nil {
			fields[i].Nullable = original.Nullable
		}
	}
	n.field.Type = arrow.StructOf(fields...)
	return nil
}

func (p *planner) leaf(n *node, e *element, stored arrow.Field) error {
	l := &leaf{node: n, index: len(p.leaves), column: p.column, physical: e.Type.V}
	p.leaves = append(p.leaves, l)
	if err := l.chooseType(e); err != nil {
		return err
	}
	if t, ok := n.field.Type.(*arrow.TimestampType); ok && l.physical == format.Int96 && (p.int96IsUTC || hasZone(stored)) {
		t.TimeZone = "UTC"
	}
	if stored.Type != nil {
		n.field.Type = restoreType(n.field.Type, take.Plain(stored.Type), n.exact)
	}
	return nil
}
