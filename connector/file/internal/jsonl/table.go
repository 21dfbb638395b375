// Package jsonl reads JSON objects as rows: one to a line, spread over lines, or
// in one array. Objects within them become structs, and arrays lists.
package jsonl

import (
	"bytes"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// blockCells is about the most values, null ones too, in a batch of several rows.
const blockCells = 1 << 22

// Table is the text.Syntax of one JSON input.
type Table struct {
	rules   cell.Rules
	note    func(string)
	inArray bool

	root    shape
	shapes  int
	objects int64
	schema  *arrow.Schema
}

// New returns the syntax for one input. note hears what the user should know.
func New(rules cell.Rules, note func(string)) *Table {
	rules.Decimal = '.'
	return &Table{rules: rules, note: note}
}

func (t *Table) Newline() byte { return '\n' }

// Start waits for a whole row.
func (t *Table) Start(head []byte, final bool) (int, error) {
	first := bytes.TrimSpace(head)
	for len(first) > 0 && comment(first) > 0 {
		first = bytes.TrimSpace(first[comment(first):])
	}
	t.inArray = bytes.HasPrefix(first, []byte{'['})
	if !final && t.Cut(head) == 0 {
		return 0, text.ErrMore
	}
	return 0, nil
}

// Cut finds the end of the last whole object. It hands over at once what cannot
// be the start of one, for the parser to report.
func (t *Table) Cut(data []byte) (whole int) {
	// Each missing key takes a null, so objects with few of many keys swell.
	objects := len(data)
	if t.schema != nil {
		objects = blockCells / t.shapes
	}
	// In valid JSON, only rows meet like this, so all before them is whole.
	if i := bytes.LastIndex(data, []byte("}\n{")); i >= 0 && bytes.Count(data, []byte{'{'}) <= objects {
		whole = i + 1
	}
	depth := 0
	for i := whole; i < len(data); i++ {
		switch b := data[i]; {
		case b == '{':
			if objects--; objects < 0 && whole > 0 {
				return whole
			}
			depth++
		case b == '}' && depth > 0:
			if depth--; depth == 0 {
				whole = i + 1
			}
		case depth == 0 && (comment(data[i:]) > 0 || (b == '/' && i == len(data)-1)):
			i += comment(data[i:])
		case depth == 0 && b > ' ' && b != '[' && b != ']' && b != ',':
			return len(data)
		case b == '"':
			for i++; i < len(data) && data[i] != '"'; i++ {
				if data[i] == '\n' {
					return len(data)
				}
				if data[i] == '\\' {
					i++
				}
			}
		case b == '\n' && depth > 0 && i+1 < len(data) && data[i+1] == '{' && !t.inArray && !opensValue(data[:i]):
			return len(data) // a row broke off, and another starts
		}
	}
	return whole
}

func opensValue(before []byte) bool {
	before = bytes.TrimSpace(before)
	return bytes.IndexByte([]byte(":[,"), before[len(before)-1]) >= 0
}

// End checks that an array of rows is closed.
func (t *Table) End(last byte) error {
	if t.inArray && last != ']' {
		return fmt.Errorf("%w: the array of rows is cut short: it has no closing ]", ErrSyntax)
	}
	return nil
}

// Survey gathers what the blocks say about the keys and their types.
func (t *Table) Survey(block text.Block) text.Task {
	return text.Task{Finish: func() error {
		p := parser{data: block.Data, line: block.Line}
		for {
			line, err := p.row(t.inArray)
			if err != nil || line == 0 {
				return err
			}
			if err := t.observe(&t.root, &p, 0, line); err != nil {
				return fmt.Errorf("line %d, %w", line, err)
			}
		}
	}}
}

// Resolve settles the columns. In a stream, each that the user gave a type is
// one, since its key may be yet to come.
func (t *Table) Resolve(partial bool) (*arrow.Schema, error) {
	if partial {
		var names []string
		for _, field := range t.root.fields {
			names = append(names, field.name)
		}
		for _, override := range t.rules.Types {
			if _, err := suggest.Index(names, override.Column); err == nil {
				continue
			}
			if err := t.addField(&t.root, override.Column); err != nil {
				return nil, err
			}
			names = append(names, override.Column)
		}
	}
	if len(t.root.fields) == 0 {
		return nil, text.ErrEmpty
	}
	if err := t.resolve(&t.root, partial); err != nil {
		return nil, err
	}
	t.schema = arrow.NewSchema(t.root.arrowFields(), nil)
	return t.schema, nil
}

// KeepText reads a column as text after all.
func (t *Table) KeepText(column int) *arrow.Schema {
	s := t.root.fields[column]
	s.plan = cell.Fixed(s.path, arrow.BinaryTypes.String, &t.rules)
	t.schema = arrow.NewSchema(t.root.arrowFields(), nil)
	return t.schema
}

// Select cannot save work, as every value of a row must be parsed to find the next.
func (t *Table) Select([]int) *arrow.Schema { return nil }

// Build returns a block's rows.
func (t *Table) Build(block text.Block) (arrow.Record, error) {
	root := newBuilder(&t.root, t.rules.Nulls != nil)
	p := parser{data: block.Data, line: block.Line}
	for {
		good := p.at
		line, err := p.row(t.inArray)
		if err == nil && line == 0 {
			break
		} else if err == nil {
			if err = root.add(&p, 0); err != nil {
				err = fmt.Errorf("line %d, %w", line, err)
			}
		}
		if err != nil {
			before, _ := t.Build(text.Block{Data: block.Data[:good], Line: block.Line})
			return before, err
		}
	}
	columns := make([]arrow.Array, len(root.children))
	for i, child := range root.children {
		columns[i] = array.MakeFromData(child.finish())
	}
	return array.NewRecord(t.schema, columns, int64(root.length)), nil
}
