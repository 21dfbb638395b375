package jsonl

import (
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// shape is what the values at one place in the rows have been like.
type shape struct {
	name, path string
	kinds      kind
	forced     arrow.DataType
	guess      cell.Guess
	// spelled says that some string stands for more than a null or a NaN.
	spelled bool
	element *shape
	fields  []*shape
	index   map[string]int
	seenIn  int64 // the last object that had this key

	plan cell.Plan // Type is set for every shape, the rest for leaves
	size int       // fields within a struct, at any depth
}

// field finds a key, trying first the place after the last one.
func (s *shape) field(key []byte, likely int) (int, bool) {
	if likely < len(s.fields) && s.fields[likely].name == string(key) {
		return likely, true
	}
	i, ok := s.index[string(key)]
	return i, ok
}

func (t *Table) newShape(name, path string, forced arrow.DataType) (*shape, error) {
	if t.shapes++; t.shapes > limit.Columns {
		return nil, limit.Errorf("the rows have more than %d different keys; `type COLUMN=text` keeps an object as text", limit.Columns)
	}
	return &shape{name: name, path: path, forced: forced, guess: cell.NewGuess(&t.rules, forced)}, nil
}

func (t *Table) addField(s *shape, name string) error {
	path, forced := s.path+"."+name, arrow.DataType(nil)
	if s == &t.root {
		path, forced = name, t.rules.TypesFor([]string{name})[0]
	}
	child, err := t.newShape(name, path, forced)
	if err != nil {
		return err
	}
	if s.index == nil {
		s.index = map[string]int{}
	}
	s.index[name], s.fields = len(s.fields), append(s.fields, child)
	return nil
}

func errRepeated(s *shape) error {
	return fmt.Errorf("column %s: %w: an object has this key twice", suggest.Quote(s.path), ErrSyntax)
}

// observe takes in the value at token i.
func (t *Table) observe(s *shape, p *parser, i int32, line int64) (err error) {
	value := p.tokens[i]
	s.kinds |= value.kind &^ kindNull
	switch {
	case value.kind == kindNull || (value.kind >= kindArray && s.forced != nil):
	case value.kind == kindArray:
		if s.element == nil {
			s.element, err = t.newShape("item", s.path+"[]", nil)
		}
		for i++; i < value.next && err == nil; i = p.tokens[i].next {
			err = t.observe(s.element, p, i, line)
		}
	case value.kind == kindObject:
		t.objects++
		object, at := t.objects, -1
		for i++; i < value.next && err == nil; i = p.tokens[i+1].next {
			key := p.content(p.tokens[i])
			var known bool
			if at, known = s.field(key, at+1); !known {
				if err := t.addField(s, string(key)); err != nil {
					return err
				}
				at = len(s.fields) - 1
			}
			child := s.fields[at]
			if child.seenIn == object {
				return errRepeated(child)
			}
			child.seenIn = object
			err = t.observe(child, p, i+1, line)
		}
	case !s.guess.Settled():
		v := p.content(value)
		s.guess.Observe(v, line)
		s.spelled = s.spelled || (value.kind == kindString && !t.rules.IsPlaceholder(v))
	}
	return err
}

// resolve settles a shape's type. Values of clashing kinds are kept as text.
func (t *Table) resolve(s *shape, partial bool) (err error) {
	switch {
	case s.forced == nil && s.kinds == kindArray:
		if err = t.resolve(s.element, partial); err == nil {
			s.plan.Type = arrow.ListOf(s.element.plan.Type)
		}
		return err
	case s == &t.root || (s.forced == nil && s.kinds == kindObject && len(s.fields) > 0):
		for _, child := range s.fields {
			if err := t.resolve(child, partial); err != nil {
				return err
			}
			s.size += 1 + child.size
		}
		s.plan.Type = arrow.StructOf(s.arrowFields()...)
		return nil
	}
	if s.plan, err = s.guess.Resolve(s.path, cell.Context{Delimiter: ',', Partial: partial}); err != nil || s.forced != nil {
		return err
	}
	id := s.plan.Type.ID()
	isTime := id == arrow.TIMESTAMP || id == arrow.DATE32
	if s.kinds >= kindArray || (!isTime && (s.spelled || s.kinds == kindString)) {
		s.plan.Type, s.plan.Note = arrow.BinaryTypes.String, ""
		if s.kinds&(s.kinds-1) != 0 {
			s.plan.Note = fmt.Sprintf("column %s is read as text, since its values are of several JSON types; see `type` and `null`", suggest.Quote(s.path))
		}
	}
	if s.plan.Note != "" {
		t.note(s.plan.Note)
	}
	return nil
}

func (s *shape) arrowFields() []arrow.Field {
	fields := make([]arrow.Field, len(s.fields))
	for i, child := range s.fields {
		fields[i] = arrow.Field{Name: child.name, Type: child.plan.Type, Nullable: true}
	}
	return fields
}
