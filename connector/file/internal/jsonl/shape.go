package jsonl

import (
	"fmt"
	"iter"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A Survey gathers the keys of one or more files, and what their values allow their types to be.
type Survey struct {
	rules   cell.Rules
	root    shape
	shapes  int
	objects int64
}

// NewSurvey returns an empty survey.
func NewSurvey(rules cell.Rules) *Survey {
	rules.Decimal = '.'
	return &Survey{rules: rules}
}

// Of returns the task of taking in a block of a table. It passes the rows that cannot be read to faulty.
func (t *Survey) Of(table *Table, block text.Block, faulty func([]text.Fault) error) text.Task {
	return text.Task{Finish: func() error {
		return faulty(table.eachRow(&block, func(p *parser, place text.Place) error { return t.observe(&t.root, p, 0, place.Line) }))
	}}
}

// From names the file that the latest rows came from, for messages.
func (t *Survey) From(file string) { t.root.from(file) }

// Empty reports whether no row so far had a key.
func (t *Survey) Empty() bool { return len(t.root.fields) == 0 }

// Guesses returns the guess of each column.
func (t *Survey) Guesses() iter.Seq2[string, *cell.Guess] {
	return func(yield func(string, *cell.Guess) bool) {
		for _, field := range t.root.fields {
			if !yield(field.name, &field.guess) {
				return
			}
		}
	}
}

// keys finds the keys of an object among those that are known.
type keys struct {
	names []string
	index map[string]int
}

// find tries first the place after the last key.
func (k *keys) find(key []byte, likely int) (int, bool) {
	if likely < len(k.names) && k.names[likely] == string(key) {
		return likely, true
	}
	i, ok := k.index[string(key)]
	return i, ok
}

func (k *keys) add(name string) {
	if k.index == nil {
		k.index = map[string]int{}
	}
	k.index[name], k.names = len(k.names), append(k.names, name)
}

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
	keys    keys
	seenIn  int64 // the last object that had this key
}

func (s *shape) from(file string) {
	if s.guess.From(file); s.element != nil {
		s.element.from(file)
	}
	for _, field := range s.fields {
		field.from(file)
	}
}

func (t *Survey) newShape(name, path string, forced arrow.DataType) (*shape, error) {
	if t.shapes++; t.shapes > limit.Columns {
		return nil, limit.Errorf("the rows have more than %d different keys; `type COLUMN=text` keeps an object as text", limit.Columns)
	}
	return &shape{name: name, path: path, forced: forced, guess: cell.NewGuess(&t.rules, path, forced)}, nil
}

func (t *Survey) addField(s *shape, name string) error {
	path, forced := name, arrow.DataType(nil)
	if s != &t.root {
		path = s.path + "." + name
	}
	if _, isColumn := t.root.keys.index[path]; !isColumn { // A column of that very name outranks a nested field.
		forced = t.rules.TypesFor([]string{path})[0]
	}
	child, err := t.newShape(name, path, forced)
	if err != nil {
		return err
	}
	s.keys.add(name)
	s.fields = append(s.fields, child)
	return nil
}

func errRepeated(path string) error {
	return fmt.Errorf("column %s: %w: an object has this key twice", suggest.Quote(path), ErrSyntax)
}

// observe takes in the value at token i.
func (t *Survey) observe(s *shape, p *parser, i int32, line int64) (err error) {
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
			if at, known = s.keys.find(key, at+1); !known {
				if err := t.addField(s, string(key)); err != nil {
					return err
				}
				at = len(s.fields) - 1
			}
			child := s.fields[at]
			if child.seenIn == object {
				return errRepeated(child.path)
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
