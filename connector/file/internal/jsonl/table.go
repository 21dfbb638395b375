// Package jsonl reads JSON objects as rows: one to a line, spread over lines, or
// in one array. Objects within them become structs, and arrays lists.
package jsonl

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// blockCells is about the most values, null ones too, in a batch of several rows.
const blockCells = 1 << 22

// Table is the text.Syntax of one JSON file.
type Table struct {
	// InArray says that the rows stand in one array. Start finds it out.
	InArray bool

	root   *node
	schema *arrow.Schema
	nodes  int
	nulls  bool // the user named null words, which hold in strings too
	// fixedColumns says that keys without a column are left out.
	fixedColumns bool
}

// Opens reports whether text opens with an object, or an array of objects, after
// any comments. A CSV header such as "[mm],[s]" does not.
func Opens(r *bufio.Reader) bool {
	var marks []byte
	comment := false
	for n := 1; len(marks) < 2; n++ {
		head, _ := r.Peek(n) // the error comes again with the next read
		if len(head) < n {
			return len(marks) == 1 && n <= r.Size()
		}
		b := head[n-1]
		if comment = b != '\n' && (comment || (len(marks) == 0 && (b == '#' || b == '/'))); b > ' ' && !comment {
			if marks = append(marks, b); marks[0] != '{' && marks[0] != '[' {
				return false
			}
		}
	}
	switch string(marks) {
	case `{"`, "{}", "{'", "[{", "[]", `["`, "[[":
		return true
	}
	return false
}

// Use says how to build the columns.
func (t *Table) Use(plans []cell.Plan, schema *arrow.Schema, rules *cell.Rules) {
	t.fixedColumns = rules.FixedColumns
	t.root = newNode(&cell.Plan{Type: arrow.StructOf(schema.Fields()...), Parts: plans}, &t.nodes)
	t.schema, t.nulls = schema, rules.Nulls != nil
}

func (t *Table) Newline() byte { return '\n' }

// Start waits for a whole row.
func (t *Table) Start(head []byte, final bool) (int, error) {
	first := bytes.TrimSpace(head)
	for len(first) > 0 && comment(first) > 0 {
		first = bytes.TrimSpace(first[comment(first):])
	}
	t.InArray = bytes.HasPrefix(first, []byte{'['})
	if !final && t.Cut(head, false) == 0 {
		return 0, text.ErrMore
	}
	return 0, nil
}

// Cut finds the end of the last whole object. It also hands over the whole lines that
// cannot be part of one, for the parser to report.
func (t *Table) Cut(data []byte, _ bool) (whole int) {
	// Each missing key takes a null, so objects with few of many keys swell.
	objects := len(data)
	if t.schema != nil {
		objects = blockCells / t.nodes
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
			n := bytes.IndexByte(data[i:], '\n')
			if n < 0 {
				return whole
			}
			i += n
			whole = i + 1
		case b == '"':
			for i++; i < len(data) && data[i] != '"' && data[i] != '\n'; i++ {
				if data[i] == '\\' && i+1 < len(data) && data[i+1] != '\n' {
					i++
				}
			}
			if i < len(data) && data[i] == '\n' {
				whole, depth = i+1, 0
			}
		case b == '\n' && depth > 0 && i+1 < len(data) && data[i+1] == '{' && !t.InArray && !opensValue(data[:i]):
			whole, depth = i+1, 0 // a row broke off, and another starts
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
	if t.InArray && last != ']' {
		return fmt.Errorf("%w: the array of rows is cut short: it has no closing ]", ErrSyntax)
	}
	return nil
}

// Stuck has nothing to report, since the next row ends one that broke off.
func (t *Table) Stuck([]byte) string { return "" }

// eachRow parses a block's rows in turn, and returns those that are not JSON or that visit refuses.
func (t *Table) eachRow(block *text.Block, visit func(p *parser, place text.Place) error) (faults []text.Fault) {
	p := parser{data: block.Data, line: block.Line, fixedColumns: t.fixedColumns}
	for rows := 0; p.nextRow(t.InArray); {
		place := text.Place{Line: p.line, Start: p.at}
		err := p.row()
		if err != nil {
			p.recover(place.Start, place.Line)
		}
		place.End = p.at
		if block.Flawed() {
			err = cmp.Or(block.Flaw(place), err)
		}
		if err != nil {
			faults = append(faults, text.Fault{Place: place, Row: rows, Err: err})
			continue
		}
		if err := visit(&p, place); err != nil {
			faults = append(faults, text.Fault{Place: place, Row: rows, Built: true, Err: err})
		}
		if rows++; len(faults) > 0 && errors.Is(faults[len(faults)-1].Err, limit.ErrExceeded) {
			break
		}
	}
	return faults
}

// Build returns a block's rows.
func (t *Table) Build(block text.Block, placed bool) text.Rows {
	root := newBuilder(t.root, t.nulls, min(int(block.End().Line-block.Line), bytes.Count(block.Data, []byte{'{'}))+1)
	for _, child := range root.children {
		if child.leaf != nil {
			child.leaf.DeferFolds = true
		}
	}
	var rows text.Rows
	var newKeys []string
	rows.Faults = t.eachRow(&block, func(p *parser, place text.Place) error {
		if placed {
			rows.Places = append(rows.Places, place)
		}
		err := root.add(p, 0)
		newKeys = p.newKeys
		return err
	})
	for _, key := range newKeys {
		note := "the key " + suggest.Quote(key) + " is new, and is left out"
		rows.Notes = append(rows.Notes, text.Note{Kind: note, Text: note})
	}
	columns := make([]arrow.Array, len(root.children))
	for i, child := range root.children {
		if columns[i] = array.MakeFromData(child.finish()); child.leaf != nil {
			rows.AddFolds(i, child.leaf.Folds)
		}
	}
	rows.Record = array.NewRecord(t.schema, columns, int64(root.length))
	return rows
}
