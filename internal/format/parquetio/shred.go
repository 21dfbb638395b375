package parquetio

import (
	"errors"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/apache/arrow/go/v15/parquet"
	"github.com/apache/arrow/go/v15/parquet/schema"

	"github.com/braid-fabric/braid/internal/take"
)

// shredder splits the values of a field into leaves and their levels.
type shredder struct {
	node     schema.Node
	stored   arrow.DataType // the Arrow type of what the file holds
	required bool
	children []*shredder

	// A leaf has these, for the batch at hand.
	write                    leafWriter
	values                   arrow.ArrayData
	rows                     []int32 // of values, that are present
	definitions, repetitions []int16
}

// newShredder maps a field to Parquet. Only what Parquet needs to be is required,
// so that a null in a field that claims to have none is still written.
func newShredder(name string, t arrow.DataType, required bool) (s *shredder, err error) {
	s = &shredder{required: required}
	repetition := parquet.Repetitions.Optional
	if required {
		repetition = parquet.Repetitions.Required
	}
	var nodes schema.FieldList
	var fields []arrow.Field
	add := func(name string, t arrow.DataType, required bool) {
		child, problem := newShredder(name, t, required)
		if err = errors.Join(err, problem); problem == nil {
			s.children, nodes = append(s.children, child), append(nodes, child.node)
			fields = append(fields, arrow.Field{Name: name, Type: child.stored, Nullable: true})
		}
	}
	wrap := func(inner string, logical schema.LogicalType) (schema.Node, error) {
		repeated, err := schema.NewGroupNode(inner, parquet.Repetitions.Repeated, nodes, -1)
		if err != nil {
			return nil, err
		}
		return schema.NewGroupNodeLogical(name, repetition, schema.FieldList{repeated}, logical, -1)
	}
	switch t := take.Plain(t).(type) {
	case *arrow.StructType:
		for _, field := range t.Fields() {
			add(field.Name, field.Type, false)
		}
		if err == nil && len(nodes) == 0 {
			err = fmt.Errorf("%w: a struct with no fields", ErrUnsupported)
		}
		if err == nil {
			s.stored = arrow.StructOf(fields...)
			s.node, err = schema.NewGroupNode(name, repetition, nodes, -1)
		}
	case *arrow.MapType:
		add("key", t.KeyType(), true)
		if add("value", t.ItemType(), false); err == nil {
			s.stored = arrow.MapOf(fields[0].Type, fields[1].Type)
			s.node, err = wrap("key_value", schema.MapLogicalType{})
		}
	case arrow.ListLikeType:
		if add("element", t.Elem(), false); err == nil {
			s.stored = arrow.ListOf(fields[0].Type)
			s.node, err = wrap("list", schema.NewListLogicalType())
		}
	default:
		l, ok := layoutOf(t)
		if !ok {
			return nil, fmt.Errorf("%w: type %s; write Arrow, CSV or JSON Lines", ErrUnsupported, t)
		}
		s.stored, s.write = l.stored, l.write
		s.node, err = schema.NewPrimitiveNodeLogical(name, repetition, l.logical, l.physical, l.width, -1)
	}
	return s, err
}

func (s *shredder) leaves(list []*shredder) []*shredder {
	if s.children == nil {
		return append(list, s)
	}
	for _, child := range s.children {
		list = child.leaves(list)
	}
	return list
}

// mark notes in each leaf a place that is defined only so far.
func (s *shredder) mark(definition, repetition int16) {
	if s.children == nil {
		s.definitions, s.repetitions = append(s.definitions, definition), append(s.repetitions, repetition)
	}
	for _, child := range s.children {
		child.mark(definition, repetition)
	}
}

// visitor shreds one row, given the levels that its parents have reached.
type visitor func(row int, definition, repetition int16)

// bind returns the visitor of an array that lies within depth lists.
func (s *shredder) bind(a arrow.Array, depth int16) (visitor, error) {
	if !arrow.TypeEqual(a.DataType(), take.Plain(a.DataType())) {
		plain, err := take.Decode(memory.DefaultAllocator, a.Data())
		if err != nil {
			return nil, err
		}
		a = array.MakeFromData(plain)
	}
	present, err := s.bindPresent(a, depth)
	validity, none := take.ValidityOf(a.Data()), a.DataType().ID() == arrow.NULL
	if s.required {
		return present, err
	}
	return func(row int, definition, repetition int16) {
		if none || validity.Null(row) {
			s.mark(definition, repetition)
		} else {
			present(row, definition+1, repetition)
		}
	}, err
}

func (s *shredder) bindPresent(a arrow.Array, depth int16) (visitor, error) {
	if s.children == nil {
		s.values, s.rows, s.definitions, s.repetitions = a.Data(), s.rows[:0], s.definitions[:0], s.repetitions[:0]
		return func(row int, definition, repetition int16) {
			s.rows = append(s.rows, int32(row))
			s.mark(definition, repetition)
		}, nil
	}
	list, isList := a.(array.ListLike)
	if isList {
		depth++
	}
	children := make([]visitor, len(s.children))
	for i, child := range s.children {
		var inner arrow.Array
		switch a := a.(type) {
		case *array.Struct:
			inner = a.Field(i)
		case *array.Map:
			inner = a.ListValues().(*array.Struct).Field(i)
		default:
			inner = list.ListValues()
		}
		var err error
		if children[i], err = child.bind(inner, depth); err != nil {
			return nil, err
		}
	}
	all := func(row int, definition, repetition int16) {
		for _, child := range children {
			child(row, definition, repetition)
		}
	}
	if !isList {
		return all, nil
	}
	return func(row int, definition, repetition int16) {
		start, end := list.ValueOffsets(row)
		if start == end {
			s.mark(definition, repetition)
		}
		for i := start; i < end; i++ {
			all(int(i), definition+1, repetition)
			repetition = depth
		}
	}, nil
}
