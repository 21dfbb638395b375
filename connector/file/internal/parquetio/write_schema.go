package parquetio

import (
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A route leads from a batch to one field.
type route struct {
	// column is the place of the outermost field, and steps lead from its array to the field's.
	column int
	steps  []step
	// path has the names of the elements on the way.
	path                   []string
	definition, repetition level
}

// A step goes one level down in a nested array.
type step struct {
	kind  stepKind
	child int // Of a struct.
}

type stepKind uint8

const (
	pastNulls stepKind = iota
	refuseNulls
	intoList
	intoStruct
)

func (r route) then(s step) route {
	r.steps = append(slices.Clip(r.steps), s)
	switch s.kind {
	case pastNulls:
		r.definition++
	case intoList:
		r.definition, r.repetition = r.definition+1, r.repetition+1
	}
	return r
}

// A target is a leaf of the file's schema, and the way to its values.
type target struct {
	route
	layout
	// allowsDeltas says that the values are integers, which may be written as their differences.
	allowsDeltas bool
}

// A mapping is a schema as Parquet has it.
type mapping struct {
	options  *WriteOptions
	elements []format.SchemaElement
	targets  []*target
	// stored is the Arrow schema of what the file holds.
	stored *arrow.Schema
}

func newMapping(from *arrow.Schema, options *WriteOptions) (*mapping, error) {
	m, fields := &mapping{options: options}, from.Fields()
	m.elements = []format.SchemaElement{{Name: "schema", NumChildren: thrift.New(int32(len(fields)))}}
	for i, field := range fields {
		if len(from.FieldIndices(field.Name)) > 1 {
			return nil, fmt.Errorf("%w: two columns named %s; write CSV or Arrow", ErrUnsupported, suggest.Quote(field.Name))
		}
		var err error
		if fields[i], err = m.add(field, route{column: i}, format.Optional); err != nil {
			return nil, fmt.Errorf("column %s: %w", suggest.Quote(field.Name), err)
		}
	}
	m.stored = arrow.NewSchema(fields, new(from.Metadata()))
	return m, nil
}

// add maps a field, and returns its stored form. Only a map's key is required,
// so that a null in a field that claims to have none is still written.
func (m *mapping) add(field arrow.Field, r route, repetition format.FieldRepetitionType) (stored arrow.Field, err error) {
	if r.path = append(slices.Clip(r.path), field.Name); len(r.path) > 2*limit.Depth {
		return stored, errTooDeep()
	}
	if repetition == format.Optional {
		r = r.then(step{kind: pastNulls})
	} else {
		r = r.then(step{kind: refuseNulls})
	}
	stored = arrow.Field{Name: field.Name, Nullable: true}
	var children []arrow.Field
	switch t := take.Plain(field.Type).(type) {
	case *arrow.StructType:
		if t.NumFields() == 0 {
			return stored, fmt.Errorf("%w: a struct with no fields", ErrUnsupported)
		}
		m.group(field.Name, repetition, nil, t.NumFields())
		if children, err = m.addAll(t.Fields(), r, format.Optional); err == nil {
			stored.Type = arrow.StructOf(children...)
		}
	case *arrow.MapType:
		m.group(field.Name, repetition, &format.MapType{}, 1)
		key, item := t.KeyField(), t.ItemField()
		key.Name, item.Name = "key", "value"
		if children, err = m.addAll([]arrow.Field{key, item}, m.repeated("key_value", r, 2), format.Required); err == nil {
			stored.Type = arrow.MapOfWithMetadata(children[0].Type, children[0].Metadata, children[1].Type, children[1].Metadata)
		}
	case arrow.ListLikeType:
		m.group(field.Name, repetition, &format.ListType{}, 1)
		item := t.ElemField()
		item.Name = "element"
		if item, err = m.add(item, m.repeated("list", r, 1), format.Optional); err == nil {
			item.Name = "item"
			stored.Type = arrow.ListOfField(item)
		}
	default:
		stored.Type, err = m.leaf(field, r, repetition)
	}
	if err != nil {
		return stored, err
	}
	return describe(stored, field), nil
}

// describe gives a stored field the metadata of the original.
func describe(stored, original arrow.Field) arrow.Field {
	switch {
	case isUUIDText(original):
		stored.Metadata = annotation.Overlay(without(metadataFor(original, stored.Type), annotation.UUIDText().Keys()...), extensionMetadata(uuidExtension))
	case isExtension(original) && original.Type.ID() != arrow.DICTIONARY:
		stored.Type, stored.Metadata = original.Type, original.Metadata
	default:
		stored.Metadata = metadataFor(original, stored.Type)
	}
	return stored
}

// addAll maps the fields of a struct, of which only the first may be required.
func (m *mapping) addAll(fields []arrow.Field, r route, repetition format.FieldRepetitionType) (_ []arrow.Field, err error) {
	for i, field := range fields {
		if fields[i], err = m.add(field, r.then(step{intoStruct, i}), repetition); err != nil {
			return nil, err
		}
		repetition = format.Optional
	}
	return fields, nil
}

func (m *mapping) repeated(name string, r route, children int) route {
	m.group(name, format.Repeated, nil, children)
	r.path = append(slices.Clip(r.path), name)
	return r.then(step{kind: intoList})
}

func (m *mapping) group(name string, repetition format.FieldRepetitionType, logical format.LogicalTypeValue, children int) {
	m.element(name, repetition, logical).NumChildren.Set(int32(children))
}

func (m *mapping) leaf(field arrow.Field, r route, repetition format.FieldRepetitionType) (arrow.DataType, error) {
	l, ok := layoutOf(field, m.options, r.path[0])
	if !ok {
		return nil, fmt.Errorf("%w: type %s; write Arrow, CSV or JSON Lines", ErrUnsupported, take.Plain(field.Type))
	}
	e := m.element(field.Name, repetition, l.logical)
	if e.Type.Set(l.physical); l.physical == format.FixedLenByteArray {
		e.TypeLength.Set(int32(l.width))
	}
	m.targets = append(m.targets, &target{r, l, !m.options.NoDeltas && (l.physical == format.Int32 || l.physical == format.Int64)})
	return l.stored, nil
}

// element adds an element, with the older form of its logical type too where there is one.
func (m *mapping) element(name string, repetition format.FieldRepetitionType, logical format.LogicalTypeValue) *format.SchemaElement {
	e := &extend(&m.elements, 1)[0]
	*e = format.SchemaElement{Name: name, RepetitionType: thrift.New(repetition), LogicalType: format.LogicalType{Value: logical}}
	if decimal, ok := logical.(*format.DecimalType); ok {
		e.ConvertedType, e.Precision, e.Scale = thrift.New(deprecated.Decimal), thrift.New(decimal.Precision), thrift.New(decimal.Scale)
	} else if logical != nil {
		spelling := logical.String()
		for converted, meaning := range convertedTypes {
			if meaning.FieldID() == logical.FieldID() && meaning.String() == spelling {
				e.ConvertedType.Set(converted)
			}
		}
	}
	return e
}
