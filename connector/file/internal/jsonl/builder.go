package jsonl

import (
	"fmt"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// builder gathers the values of one shape.
type builder struct {
	shape    *shape
	leaf     *cell.Builder
	children []*builder
	length   int
	valid    cell.Bits
	offsets  []int32
	nulls    bool // the user named null words, which hold in strings too
}

func newBuilder(s *shape, nulls bool) *builder {
	b := &builder{shape: s, nulls: nulls}
	switch s.plan.Type.ID() {
	case arrow.LIST:
		b.children, b.offsets = []*builder{newBuilder(s.element, nulls)}, []int32{0}
	case arrow.STRUCT:
		for _, field := range s.fields {
			b.children = append(b.children, newBuilder(field, nulls))
		}
	default:
		b.leaf = cell.NewBuilder(&s.plan, 0, 0)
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

// add appends the value at token i.
func (b *builder) add(p *parser, i int32) (err error) {
	value := p.tokens[i]
	if value.kind == kindNull {
		b.appendNull()
		return nil
	}
	b.length++
	switch {
	case b.leaf != nil:
		v := p.content(value)
		if value.kind == kindString && b.shape.forced == nil && b.shape.kinds&(kindNumber|kindBool) != 0 &&
			b.shape.plan.Type.ID() != arrow.STRING && cell.KindOf(v) > cell.Word {
			return b.surprise("a string")
		}
		return b.leaf.Append(v, !b.nulls || len(v) == 0)
	case value.kind == kindArray && b.offsets != nil:
		for i++; i < value.next && err == nil; i = p.tokens[i].next {
			err = b.children[0].add(p, i)
		}
	case value.kind == kindObject && b.offsets == nil:
		if p.cells += b.shape.size; p.cells > limit.Row {
			return fmt.Errorf("column %s: %w", suggest.Quote(b.shape.path),
				limit.Errorf("with a null for each missing key, a row has more than %d values; `type COLUMN=text` keeps it as text", limit.Row))
		}
		at := -1
		for i++; i < value.next && err == nil; i = p.tokens[i+1].next {
			key := p.content(p.tokens[i])
			var known bool
			if at, known = b.shape.field(key, at+1); !known && b.shape.path == "" {
				return fmt.Errorf("column %s: the stream's first rows, which fixed its columns, lack this key; declare it, as in %s",
					suggest.Quote(string(key)), cell.TypeSetting(string(key), "text"))
			} else if !known {
				return b.surprise("the key " + suggest.Quote(string(key)))
			}
			if b.children[at].length == b.length {
				return errRepeated(b.children[at].shape)
			}
			err = b.children[at].add(p, i+1)
		}
	default:
		return b.surprise(suggest.Quote(string(p.content(value))))
	}
	b.close(true)
	return err
}

func (b *builder) surprise(what string) error {
	top := b.shape.path
	if i := strings.IndexAny(top, ".["); i > 0 && b.shape.name != top {
		top = top[:i]
	}
	return fmt.Errorf("column %s: %s does not fit the type %s, which the stream's first rows fixed; pass %s",
		suggest.Quote(b.shape.path), what, suggest.Printable(b.shape.plan.Type.String()), cell.TypeSetting(top, "text"))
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
	return array.NewData(b.shape.plan.Type, b.length, buffers, children, b.valid.Unset, 0)
}
