package jsonl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/internal/text/option"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A node is the plan of the values at one place in the rows, made ready for building.
type node struct {
	plan     *cell.Plan
	children []*node
	keys     keys
	size     int // fields within a struct, at any depth
}

func newNode(plan *cell.Plan, count *int) *node {
	n := &node{plan: plan}
	*count++
	for i := range plan.Parts {
		child := newNode(&plan.Parts[i], count)
		if n.children = append(n.children, child); plan.Type.ID() == arrow.STRUCT {
			n.keys.add(plan.Type.(*arrow.StructType).Field(i).Name)
			n.size += 1 + child.size
		}
	}
	return n
}

// builder gathers the values of one node.
type builder struct {
	*node
	leaf     *cell.Builder
	children []*builder
	length   int
	valid    cell.Bits
	offsets  []int32
	nulls    bool
}

// newBuilder makes room for so many values.
func newBuilder(n *node, nulls bool, room int) *builder {
	b := &builder{node: n, nulls: nulls}
	for _, child := range n.children {
		b.children = append(b.children, newBuilder(child, nulls, room))
	}
	switch n.plan.Type.ID() {
	case arrow.LIST:
		b.offsets = []int32{0}
	case arrow.STRUCT:
	default:
		b.leaf = cell.NewBuilder(n.plan, room, 0)
	}
	return b
}

func (b *builder) appendNull() {
	if b.length++; b.leaf != nil {
		b.leaf.AppendNull()
		return
	}
	b.close(false)
}

// close ends a list or a struct, giving a null to each key that it lacked.
func (b *builder) close(valid bool) {
	if b.valid.Append(valid); b.offsets != nil {
		b.offsets = append(b.offsets, int32(b.children[0].length))
		return
	}
	for _, child := range b.children {
		if child.length < b.length {
			child.appendNull()
		}
	}
}

// add appends the value at token i. With an error it still appends some value, so that the columns stay in step.
func (b *builder) add(p *parser, i int32) (err error) {
	value := p.tokens[i]
	if value.kind == kindNull {
		b.appendNull()
		return nil
	}
	b.length++
	switch {
	case b.leaf != nil:
		if v := p.content(value); value.kind == kindString && b.plan.Unquoted && cell.KindOf(v) > cell.Word {
			err = b.surprise("a string")
		} else {
			err = b.leaf.Append(v, !b.nulls || len(v) == 0)
		}
		if err != nil {
			b.leaf.AppendNull()
		}
		return err
	case value.kind == kindArray && b.offsets != nil:
		for i++; i < value.next && err == nil; i = p.tokens[i].next {
			err = b.children[0].add(p, i)
		}
	case value.kind == kindObject && b.offsets == nil:
		err = b.addMembers(p, i+1, value.next)
	default:
		err = b.surprise(suggest.Quote(string(p.content(value))))
	}
	b.close(true)
	return err
}

func (b *builder) addMembers(p *parser, i, end int32) error {
	if p.cells += b.size; p.cells > limit.Row {
		return fmt.Errorf("column %s: %w", suggest.Quote(b.plan.Name),
			limit.Errorf("with a null for each missing key, a row has more than %d values; `type COLUMN=text` keeps it as text", limit.Row))
	}
	for at := -1; i < end; i = p.tokens[i+1].next {
		key := p.content(p.tokens[i])
		var known bool
		if at, known = b.keys.find(key, at+1); !known {
			if err := p.newKey(b.pathOf(key)); err != nil {
				return err
			}
			continue
		}
		if b.children[at].length == b.length {
			return errRepeated(b.children[at].plan.Name)
		}
		if err := b.children[at].add(p, i+1); err != nil {
			return err
		}
	}
	return nil
}

func (b *builder) pathOf(key []byte) string {
	if b.plan.Name == "" {
		return string(key)
	}
	return b.plan.Name + "." + string(key)
}

// newKey refuses a key that came after the columns were fixed, or notes that it is left out.
func (p *parser) newKey(path string) error {
	const mostNoted = 16
	if !p.fixedColumns {
		declared, _, _ := strings.Cut(path, "[]") // A field inside a list has no name of its own.
		return fmt.Errorf("column %s: the stream's first rows, which fixed its columns, lack this key; pass `fixed-columns` to go on without it, or declare it, as in %s",
			suggest.Quote(path), option.Type(declared, "text"))
	}
	if len(p.newKeys) < mostNoted && !slices.Contains(p.newKeys, path) {
		p.newKeys = append(p.newKeys, path)
	}
	return nil
}

func (b *builder) surprise(what string) error {
	return fmt.Errorf("column %s: %s does not fit the type %s, which the stream's first rows fixed; pass %s",
		suggest.Quote(b.plan.Name), what, suggest.Printable(b.plan.Type.String()), option.Type(b.plan.Column(), "text"))
}

func (b *builder) finish() arrow.ArrayData {
	if b.leaf != nil {
		return b.leaf.Finish()
	}
	children := make([]arrow.ArrayData, len(b.children))
	for i, child := range b.children {
		children[i] = child.finish()
	}
	buffers := []*memory.Buffer{b.valid.Validity()}
	if b.offsets != nil {
		buffers = append(buffers, memory.NewBufferBytes(arrow.Int32Traits.CastToBytes(b.offsets)))
	}
	return array.NewData(b.plan.Type, b.length, buffers, children, b.valid.Unset, 0)
}
