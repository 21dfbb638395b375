package jsonl

import (
	"fmt"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Resolve settles the columns. In a stream, each that the user gave a type is one, since
// its key may be yet to come. If the columns of an earlier run are given, they are the ones.
func (t *Survey) Resolve(partial bool, earlier []arrow.Field) ([]cell.Plan, error) {
	for _, override := range t.rules.Types {
		if !partial {
			break
		}
		if err := t.declare(&t.root, override.Column); err != nil {
			return nil, err
		}
	}
	return t.resolveFields(&t.root, partial, earlier)
}

// declare gives an object a key unless it has that. A dotted name leads into the objects that it has.
func (t *Survey) declare(s *shape, name string) error {
	if _, err := suggest.Index(s.keys.names, name); err == nil {
		return nil
	}
	for _, field := range s.fields {
		if rest, ok := strings.CutPrefix(name, field.name+"."); ok && field.kinds == kindObject && field.forced == nil {
			return t.declare(field, rest)
		}
	}
	return t.addField(s, name)
}

func (t *Survey) resolveFields(s *shape, partial bool, earlier []arrow.Field) ([]cell.Plan, error) {
	fields := earlier
	if fields == nil {
		for _, name := range s.keys.names {
			fields = append(fields, arrow.Field{Name: name})
		}
	}
	plans := make([]cell.Plan, len(fields))
	for i, field := range fields {
		at, known := s.keys.find([]byte(field.Name), i)
		var err error
		if !known {
			if at, err = len(s.fields), t.addField(s, field.Name); err != nil {
				return nil, err
			}
		}
		if plans[i], err = t.resolve(s.fields[at], partial, field.Type); err != nil {
			return nil, err
		}
		plans[i].KeyAt = len(plans[i].Name) - len(field.Name)
	}
	return plans, nil
}

// resolve settles a shape's type. Values of clashing kinds are kept as text.
func (t *Survey) resolve(s *shape, partial bool, earlier arrow.DataType) (cell.Plan, error) {
	list, wasList := earlier.(*arrow.ListType)
	object, wasObject := earlier.(*arrow.StructType)
	switch {
	case s.forced != nil:
	case wasList:
		return t.resolveList(s, partial, list.Elem())
	case wasObject:
		return t.resolveObject(s, partial, object.Fields())
	case earlier != nil:
	case s.kinds == kindArray:
		return t.resolveList(s, partial, nil)
	case s.kinds == kindObject && len(s.fields) > 0:
		return t.resolveObject(s, partial, nil)
	}
	plan, err := s.guess.ResolveAs(s.path, earlier, cell.Context{Delimiter: ',', Partial: partial})
	if err != nil || s.forced != nil {
		return plan, err
	}
	id := plan.Type.ID()
	isTime := id == arrow.TIMESTAMP || id == arrow.DATE32 || id == arrow.TIME64
	if earlier == nil && (s.kinds >= kindArray || (!isTime && (s.spelled || s.kinds == kindString))) {
		plan.Type, plan.Note = arrow.BinaryTypes.String, ""
		if s.kinds&(s.kinds-1) != 0 {
			plan.Note = s.guess.Say(fmt.Sprintf("column %s is read as text, since its values are of several JSON types; see `type` and `null`", suggest.Quote(s.path)))
		}
	}
	plan.Unquoted = s.kinds&(kindNumber|kindBool) != 0 && plan.Type.ID() != arrow.STRING
	return plan, nil
}

func (t *Survey) resolveList(s *shape, partial bool, earlier arrow.DataType) (_ cell.Plan, err error) {
	if s.element == nil {
		if s.element, err = t.newShape("item", s.path+"[]", nil); err != nil {
			return cell.Plan{}, err
		}
	}
	element, err := t.resolve(s.element, partial, earlier)
	if err != nil {
		return cell.Plan{}, err
	}
	return cell.Plan{Name: s.path, Type: arrow.ListOf(element.Type), Parts: []cell.Plan{element}}, nil
}

func (t *Survey) resolveObject(s *shape, partial bool, earlier []arrow.Field) (cell.Plan, error) {
	parts, err := t.resolveFields(s, partial, earlier)
	return cell.Plan{Name: s.path, Type: arrow.StructOf(cell.Fields(parts)...), Parts: parts}, err
}
